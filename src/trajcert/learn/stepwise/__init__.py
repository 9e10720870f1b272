"""The learners of stepwise conditions, the paper's. They fit V to runs that they pick."""
