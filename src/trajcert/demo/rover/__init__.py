"""A rover with the topics of a Nav2 robot.

The cart stands somewhere new in each trip, and about one goal in five is resent. Three good trips are monitored before
the drive runs away towards 1.5 m/s. The alert comes at the domain's edge, 1.1 m/s, at the latest. Without `tf2_msgs`,
the demo's folder gets a spec that reads the pose from `odom`.
"""
