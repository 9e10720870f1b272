"""A file for each format. `base.py` has the interface."""
