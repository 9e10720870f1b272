"""The buffer: the folder in which the recorder keeps its runs."""
