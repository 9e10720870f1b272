"""Messages for /tf, and a /tf as busy as a humanoid's."""

import struct
import time

from geometry_msgs.msg import TransformStamped
from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage

from ros_helpers import odometry

TF_STATE = {name: {"frame": "base_link", "in": "odom", "field": f"translation.{name}"} for name in "xy"}


def link(parent, child, x=0.0, y=0.0, stamp=0.0):
    transform = TransformStamped(header=odometry(stamp, 0, 0, parent).header, child_frame_id=child)
    transform.transform.translation.x, transform.transform.translation.y = float(x), float(y)
    return transform


def tf_message(parent, child, x=0.0, y=0.0):
    return TFMessage(transforms=[link(parent, child, x, y, time.time())])


def heavy_tf(publisher, seconds, x=0.0, y=0.0):
    """Publish odom > base_link and 49 joints at 400 Hz, and yield after each message.

    Python cannot build such messages that fast, so each is the bytes of the first with a new stamp.
    """
    first = 1_234_567_890
    joints = [link("base_link", f"joint_{number}", stamp=first) for number in range(49)]
    data = serialize_message(TFMessage(transforms=[link("odom", "base_link", x, y, first), *joints]))
    parts, started = data.split(struct.pack("iI", first, 0)), time.monotonic()
    for number in range(round(400 * seconds)):
        time.sleep(max(0.0, started + number / 400 - time.monotonic()))
        publisher.publish(struct.pack("iI", *divmod(time.time_ns(), 10**9)).join(parts))
        yield
