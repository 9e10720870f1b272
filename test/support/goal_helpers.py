"""A small robot for tests: it turns to a goal anywhere in a room, drives there and stops."""

import math

import numpy as np

from trajcert import Episode
from trajcert.spec.model import Spec

ODOM = {"x": "pose.pose.position.x", "y": "pose.pose.position.y", "speed": "twist.twist.linear.x"}
ROOM = {
    "name": "room",
    "property": "reach_while_avoid",
    "horizon": 20.0,
    "confidence": 0.99,
    "state": {name: {"topic": "odom", "field": field} for name, field in ODOM.items()}
    | {"near": {"topic": "scan", "field": "ranges", "as": "min"}}
    | {f"g{name}": {"topic": "goal_pose", "field": f"pose.position.{name}", "hold": True} for name in "xy"}
    | {"left": {"expr": "hypot(x - gx, y - gy)"}},
    "domain": {name: [0, 10] for name in ("x", "y", "gx", "gy")}
    | {"speed": [-0.5, 1.5], "near": [0, 6], "left": [-1, 15]},
    "initial": {"box": {"x": [0.5, 9.5], "y": [0.5, 9.5], "speed": [-0.1, 0.1]}},
    "goal": {"inequality": "hypot(x - gx, y - gy) <= 0.3"},
    "unsafe": {"box": {"near": [0, 0.2]}},
}
FAULTS = ("veers", "stalls", "wrong place")
ONSET = 2.0


def room_spec(**changes):
    return Spec.model_validate(ROOM | changes)


def room_run(rng, fault="", late=0.0, jitter=0.0, replaced=None):
    """The goal is heard `late` seconds in, sent again each second with `jitter`, and `replaced` at that time."""

    def far_from(place):
        while math.dist(point := rng.uniform(1, 9, 2), place) < 3:
            pass
        return point

    x, y = start = rng.uniform(1, 9, 2)
    goal = aim = far_from(start)
    heading, speed, rows, still, noise = rng.uniform(-math.pi, math.pi), 0.0, [], 0, np.zeros(2)
    previous = start + rng.uniform(-0.1, 0.1, 2)
    for step in range(200):
        t, faulty = step / 10, fault if step / 10 >= ONSET else ""
        if t == replaced:
            goal = aim = far_from((x, y))
        if faulty == "wrong place" and t == ONSET:
            aim = far_from(goal)
        if step % 10 == 0:
            noise = rng.normal(0, jitter, 2)
        gx, gy = previous if t < late else goal + noise
        seen_x, seen_y, seen_speed, near = rng.normal([x, y, speed, min(x, y, 10 - x, 10 - y)], 0.005)
        rows.append([seen_x, seen_y, seen_speed, near, gx, gy, np.hypot(seen_x - gx, seen_y - gy)])
        left = math.dist((x, y), aim)
        if (still := still + (left < 0.15)) > 5:
            break
        error = math.remainder(math.atan2(aim[1] - y, aim[0] - x) - heading + 0.8 * (faulty == "veers"), math.tau)
        wanted = 0.0 if faulty == "stalls" or t < late else min(1.0, left) * max(math.cos(error), 0.0) ** 2
        heading += 0.1 * np.clip(3 * error, -2, 2) + rng.normal(0, 0.01)
        speed += 0.3 * (wanted - speed) + rng.normal(0, 0.005)
        x, y = x + 0.1 * speed * math.cos(heading), y + 0.1 * speed * math.sin(heading)
    return Episode(np.arange(len(rows)) / 10, rows)


def room_runs(count, seed, **how):
    rng = np.random.default_rng(seed)
    return [room_run(rng, **how) for _ in range(count)]
