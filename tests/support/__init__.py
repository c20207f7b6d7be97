"""Independent oracles and stand-ins for the tests."""
