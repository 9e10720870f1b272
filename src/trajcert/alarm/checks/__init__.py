"""Checks: scores of how unusual the run is so far. A score above its limit is an alert, in addition to those of V.

`check.py` has the interface. Checks read the states at even time steps (the *grid*). A *tick* is a step's number, and a
*spread* is the usual size of an error. In array shapes, n is the number of states.
"""
