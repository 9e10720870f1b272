"""Checks: scores of the run so far, which add alerts to those of V."""
