"""Learning the checks from the warm-up: a file for each check. `learner.py` has the interface."""
