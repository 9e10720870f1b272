"""The logbook: a line for each run that the monitor has judged, and the data of each failed one."""
