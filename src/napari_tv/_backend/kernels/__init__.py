"""The mathematics at one pixel."""
