"""Simulated robots that only benchmarks and tests use."""
