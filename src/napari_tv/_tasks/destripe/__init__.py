"""Removing stripes."""
