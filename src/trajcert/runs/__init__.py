"""A run, whatever it was read from."""
