"""Choosing an energy from the data alone."""
