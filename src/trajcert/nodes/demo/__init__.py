"""The demo: a simulated robot, its controller, and a director that tells the story."""
