"""The default robot: a differential drive that passes an obstacle."""
