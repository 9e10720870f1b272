"""The paper's spiral: two states that circle in on a goal, past an unsafe set."""
