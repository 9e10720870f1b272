"""What changed between two sets of runs: `measures` of each run, an exact `permutation` test, and the `changes` found."""
