"""An arm in MuJoCo that picks and places.

Three good cycles are monitored before the elbow loses its torque, over half a second.
"""
