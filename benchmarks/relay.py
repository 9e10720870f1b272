"""The monitor's baseline: a bare rclpy node that answers each Odometry, and each /tf unread, with a Float64."""

from contextlib import suppress

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from std_msgs.msg import Float64
from tf2_msgs.msg import TFMessage

rclpy.init()
node = rclpy.create_node("relay")
publisher = node.create_publisher(Float64, "relay/out", 1000)
node.create_subscription(Odometry, "relay/in", lambda m: publisher.publish(Float64(data=m.pose.pose.position.x)), 1000)
node.create_subscription(TFMessage, "/tf", lambda _: publisher.publish(Float64()), 4000, raw=True)
with suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
