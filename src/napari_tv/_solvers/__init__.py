"""Iteration schemes, stopping and reports."""
