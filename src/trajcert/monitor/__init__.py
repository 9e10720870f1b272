"""Live verdicts, the stop, lag and silence. It knows nothing of ROS."""
