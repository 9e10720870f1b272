"""Recordings in the shape that Nav2, PX4 and ros2_control give them: their topics, types, rates and QoS."""

import math
import struct

import numpy as np
from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bag_helpers import goals, header, make, odometry, transform, turned, write_bag
from ulog_helpers import record

EXECUTING, SUCCEEDED, ABORTED = 2, 4, 6
STATUS = "/navigate_to_pose/_action/status"


def offered(reliable, latched):
    reliability = QosReliability.RELIABLE if reliable else QosReliability.BEST_EFFORT
    durability = QosDurability.TRANSIENT_LOCAL if latched else QosDurability.VOLATILE
    never = QosTime(0, 0)
    return Qos(QosHistory.KEEP_LAST, 1, reliability, durability, never, never, QosLiveliness.AUTOMATIC, never, False)


def by_time(messages):
    return sorted(messages, key=lambda message: message[1])


def scan(t, nearest):
    """Some beams see nothing (inf), and some fail (0 and NaN)."""
    ranges = np.array([np.inf, 0, nearest + 0.5, nearest, np.nan, np.inf], np.float32)
    limits = -3.14, 3.14, 1.256, 0.0, 0.2, 0.12, 12.0
    return make("sensor_msgs/LaserScan", header(t, "base_scan"), *limits, ranges, np.zeros(0, np.float32))


def stamped_pose(t, x, y):
    pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", float(x), float(y), 0.0), turned(0))
    return make("geometry_msgs/PoseStamped", header(t, "map"), pose)


class Nav2:
    """A robot in the hall of nav2_map.yaml. Its odometry starts at zero, and AMCL stamps map > odom a second ahead."""

    def __init__(self, x=1.5, y=1.2):
        self._home, self.at, self._tick, self._statuses = np.array([x, y]), np.array([x, y]), 0, []
        self.messages = [("/tf_static", 0, transform(0, "base_footprint", "base_link", 0))]

    @property
    def t(self):
        return self._tick / 20

    def park(self, seconds):
        for _ in range(round(20 * seconds)):
            self._step(0.0, 1.0)

    def send(self):
        """A goal is accepted and executes. One that was executing is then aborted."""
        self._status(*self._statuses, 1)
        self._status(*self._statuses[:-1], EXECUTING)
        if EXECUTING in self._statuses[:-1]:
            self._status(*self._statuses[:-2], ABORTED, EXECUTING)
        self.park(0.15)  # The planner takes a moment.

    def drive(self, goal, seconds=math.inf, speed=0.5, clearance=0.7):
        """Until the goal checker is content. The plan is made anew each second."""
        start = self._tick
        while (left := math.dist(self.at, goal)) > 0.25 and self._tick - start < 20 * seconds:
            if (self._tick - start) % 20 == 0:
                poses = [stamped_pose(self.t, *point) for point in np.linspace(self.at, goal, 2 + int(4 * left))]
                self.messages.append(("/plan", self.t, make("nav_msgs/Path", header(self.t, "map"), poses)))
            self.at = self.at + (goal - self.at) / left * speed / 20
            self._step(speed, clearance)

    def finish(self, status=SUCCEEDED):
        self._status(*self._statuses[:-1], status)

    def trip(self, goal, **how):
        self.send()
        self.drive(goal, **how)
        self.finish()
        self.park(0.5)

    def write(self, path, namespace=""):
        qos = {"/scan": offered(False, False), "/tf_static": offered(True, True), STATUS: offered(True, True)}
        messages = [(namespace + topic, t, message) for topic, t, message in by_time(self.messages)]
        return write_bag(path, messages, qos={namespace + topic: one for topic, one in qos.items()})

    def _status(self, *statuses):
        self._statuses = list(statuses)
        self.messages.append((STATUS, self.t, goals(*statuses)))

    def _step(self, speed, clearance):
        t, (x, y) = self.t, self.at - self._home
        if self._tick % 4 == 0:
            self.messages.append(("/scan", t + 0.01, scan(t, clearance)))
            self.messages.append(("/tf", t + 0.02, transform(t + 1, "map", "odom", *self._home)))
        self.messages.append(("/odom", t + 0.002, odometry(t, x, y, speed)))
        self.messages.append(("/tf", t + 0.003, transform(t, "odom", "base_footprint", x, y)))
        self._tick += 1


_FLAGS, _AXES = ("xy_valid", "z_valid", "v_xy_valid", "v_z_valid"), ("x", "y", "z", "vx", "vy", "vz")
_UORB = {
    "vehicle_local_position": [*(f"float {axis}" for axis in _AXES), *(f"bool {flag}" for flag in _FLAGS)],
    "vehicle_status": ["uint8_t arming_state"],
}


def px4_flights(*flights):
    """(uORB name, microseconds since boot, values). The estimate is wild and not valid for the first two seconds.

    Each flight takes 10 s, after 4 s on the pad. It goes `north` metres out and back, and may be `blind` for a while.
    """
    messages = []
    for tick in range(140 * len(flights) + 20):
        number, step = divmod(tick, 140)
        armed = number < len(flights) and step >= 40
        flight = flights[number] if armed else {"north": 0}
        phase = math.pi * (step - 40) / 100 * armed
        out, rate = math.sin(phase) ** 2, math.sin(2 * phase) * math.pi / 10
        state = [flight["north"] * out, 0.1, -5 * out, flight["north"] * rate, 0, -5 * rate]
        seen = tick >= 20 and not (flight.get("blind") and 80 <= step < 90)
        state[0] = state[0] if seen else 500.0
        stamp = 20_000_000 + 100_000 * tick
        if tick % 5 == 0:
            messages.append(("vehicle_status", stamp - 1000, [2 if armed else 1]))
        messages.append(("vehicle_local_position", stamp, [*state, seen, tick >= 5, seen, tick >= 5]))
    return messages


def write_ulog(path, messages):
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), record(b"B", bytes(40))]
    parts += [record(b"F", f"{name}:uint64_t timestamp;{';'.join(own)};".encode()) for name, own in _UORB.items()]
    parts += [record(b"A", struct.pack("<BH", 0, number) + name.encode()) for number, name in enumerate(_UORB)]
    for name, stamp, values in messages:
        number = list(_UORB).index(name)
        parts.append(record(b"D", struct.pack("<HQ" + ("6f4?", "B")[number], number, stamp, *values)))
    path.write_bytes(b"".join(parts))
    return path


def write_px4_bag(path, messages):
    """As uXRCE-DDS sends them: best effort and transient local, and stamped on the companion computer's clock."""
    store, kinds = get_typestore(Stores.EMPTY), {name: name.title().replace("_", "") for name in _UORB}
    for name, own in _UORB.items():
        text = "\n".join(["uint64 timestamp", *own]).replace("float", "float32").replace("_t ", " ")
        store.register(get_types_from_msg(text, f"px4_msgs/msg/{kinds[name]}"))
    boot = 1_700_000_000 * 10**6
    sent = [
        (f"/fmu/out/{name}", stamp / 1e6 + 0.004, make(f"px4_msgs/{kinds[name]}", boot + stamp, *values, store=store))
        for name, stamp, values in messages
    ]
    return write_bag(path, sent, store=store, qos={f"/fmu/out/{name}": offered(False, True) for name in _UORB})


_UR = ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")


def arm_cycles(*cycles):
    """A UR's joints at 100 Hz, in a new order in each cycle, beside a gripper's own publisher.

    Each cycle goes to the bin in `seconds`, while the shoulder may `sag`. The arm then returns and waits.
    """
    rng, messages, tick = np.random.default_rng(0), [], 0
    for cycle in cycles:
        home = np.array([0, -1.57, 1.57, -1.57, -1.57, 0]) + rng.uniform(-0.02, 0.02, 6)
        steps, order = round(100 * cycle.get("seconds", 2)), rng.permutation(6)
        out = (1 - np.cos(np.linspace(0, np.pi, steps))) / 2
        path = home + np.outer(out, [1.5, 0.57, -0.37, 0, 0, 0])
        path[:, 1] += cycle.get("sag", 0) * np.sin(np.pi * out)
        back = np.linspace(path[-1], home, 150)
        path = np.concatenate([[home] * 50, path, [path[-1]] * 20, back])
        for step, (at, rate) in enumerate(zip(path, 100 * np.gradient(path, axis=0), strict=True)):
            t, tick = tick / 100, tick + 1
            if step in (50, 60 + steps):
                messages.append(("/cycle_running", t, make("std_msgs/Bool", step == 50)))
            names = [f"{_UR[joint]}_joint" for joint in order]
            joints = header(t, "base_link"), names, at[order], rate[order], np.full(6, np.nan)
            messages.append(("/joint_states", t, make("sensor_msgs/JointState", *joints)))
            if tick % 10 == 0:
                finger = header(t, ""), ["finger_joint"], np.zeros(1), np.zeros(0), np.zeros(0)
                messages.append(("/joint_states", t, make("sensor_msgs/JointState", *finger)))
    return messages
