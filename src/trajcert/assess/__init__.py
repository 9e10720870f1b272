"""What is said of a certificate and of many runs: its claim, verification, warnings, and what it catches."""
