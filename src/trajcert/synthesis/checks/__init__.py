"""Learning the checks from the warm-up."""
