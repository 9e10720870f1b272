"""An arm in MuJoCo that picks and places."""
