"""Real bags, written with rosbags."""

import math
import sqlite3
from contextlib import closing

import numpy as np
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

STORE = get_typestore(Stores.ROS2_JAZZY)
EPOCH = 1_700_000_000 * 10**9


def make(kind, *values, store=STORE):
    return store.types[kind.replace("/", "/msg/")](*values)


def ns(seconds):
    return EPOCH + round(seconds * 1e9)


def header(seconds, frame="odom"):
    """`seconds` count from EPOCH; None is a zero stamp."""
    return make(
        "std_msgs/Header", make("builtin_interfaces/Time", *divmod(0 if seconds is None else ns(seconds), 10**9)), frame
    )


def vector(x=0.0, y=0.0):
    return make("geometry_msgs/Vector3", float(x), float(y), 0.0)


def turned(yaw):
    return make("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


def odometry(seconds, x, y=0.0, speed=0.0, yaw=0.0, frame="odom"):
    pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", float(x), float(y), 0.0), turned(yaw))
    return make(
        "nav_msgs/Odometry",
        header(seconds, frame),
        "base_link",
        make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        make("geometry_msgs/TwistWithCovariance", make("geometry_msgs/Twist", vector(speed), vector()), np.zeros(36)),
    )


def transform(seconds, parent, child, x, y=0.0, yaw=0.0):
    pose = make("geometry_msgs/Transform", vector(x, y), turned(yaw))
    return make("tf2_msgs/TFMessage", [make("geometry_msgs/TransformStamped", header(seconds, parent), child, pose)])


def goals(*statuses):
    """The status of goals 0, 1, ..."""
    infos = [
        make("action_msgs/GoalInfo", make("unique_identifier_msgs/UUID", np.full(16, i, np.uint8)), header(0).stamp)
        for i in range(len(statuses))
    ]
    return make(
        "action_msgs/GoalStatusArray", [make("action_msgs/GoalStatus", *p) for p in zip(infos, statuses, strict=True)]
    )


def driven(run, start=0.0):
    """A run's states as (topic, seconds, message)."""
    return [("/odom", start + t, odometry(start + t, *state)) for t, state in zip(run.times, run.states, strict=True)]


def write_bag(path, messages, storage="mcap", compression=None, store=STORE, qos=None):
    """`qos` has the profile that a topic's publisher offered."""
    writer = Writer(path, version=9, storage_plugin=StoragePlugin[storage.upper()])
    if compression:
        writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for topic, seconds, message in messages:
            if topic not in connections:
                offered = [qos[topic]] if qos and topic in qos else []
                connections[topic] = writer.add_connection(
                    topic, message.__msgtype__, typestore=store, offered_qos_profiles=offered
                )
            writer.write(connections[topic], ns(seconds), store.serialize_cdr(message, message.__msgtype__))
    return path


def strip_definitions(bag, digests=False):
    """As Humble records."""
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute("DROP TABLE message_definitions")
        if not digests:
            database.execute("ALTER TABLE topics DROP COLUMN type_description_hash")
    return bag


def scan(seconds, ranges, limits=(0.125, 8.0)):
    arrays = np.array(ranges, np.float32), np.zeros(0, np.float32)
    return make("sensor_msgs/LaserScan", header(seconds, "laser"), -1.0, 1.0, 0.1, 0.0, 0.1, *limits, *arrays)


def fix(seconds, latitude, longitude, status=0):
    quality = make("sensor_msgs/NavSatStatus", status, 1)
    return make("sensor_msgs/NavSatFix", header(seconds, "gps"), quality, latitude, longitude, 488.0, np.zeros(9), 0)
