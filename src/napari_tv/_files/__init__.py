"""Image files with their axes and calibration."""
