"""From samples to states, runs and live verdicts, without ROS or files.

A *channel* (or source) is a group of state variables that arrive in the same message, and a *sample* is their values in
one message. A *state* combines the latest sample of every channel. A *held* channel (`hold: true`), such as a goal, is
published once and keeps its value. A *sink* receives the runs: the collector, recorder or monitor.
"""
