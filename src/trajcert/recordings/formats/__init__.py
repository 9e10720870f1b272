"""A file for each format. `base.py` has the interface, and `discovery.FORMATS` the list."""
