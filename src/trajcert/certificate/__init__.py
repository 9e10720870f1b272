"""V, its conditions, verdicts, risk bounds and the file format."""
