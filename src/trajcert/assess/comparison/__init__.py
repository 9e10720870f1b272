"""What changed between two sets of runs: each run's `measures`, an exact `permutation` test, and the `changes`."""
