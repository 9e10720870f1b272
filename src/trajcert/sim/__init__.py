"""The demo robot and the benchmark systems."""
