"""The baseline for the monitor's latency: a bare rclpy node that answers each Odometry with a Float64."""

from contextlib import suppress

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from std_msgs.msg import Float64

rclpy.init()
node = rclpy.create_node("relay")
publisher = node.create_publisher(Float64, "relay/out", 1000)
node.create_subscription(Odometry, "relay/in", lambda m: publisher.publish(Float64(data=m.pose.pose.position.x)), 1000)
with suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
