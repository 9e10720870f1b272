"""V, the learned function of the state, and the conditions that it must meet along a run."""
