"""From messages to runs. The same code serves the nodes and the offline commands."""
