"""Axes, spacing, data types and missing data, handled once for every model."""
