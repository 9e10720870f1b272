"""What the nodes' benchmark sends: the demo robot's odometry, read as 4 states or as 17."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from common import variant

import trajcert
from ros_helpers import odometry
from trajcert.demo.basic.robot import Robot, simulate
from trajcert.files import config_file
from trajcert.messages.fields import compile_number
from trajcert.spec.model import Spec

DEMO = trajcert.load_spec(config_file("demo_spec.yaml"))


@dataclass(frozen=True)
class Traffic:
    """A spec, and messages for it."""

    spec: Spec

    def __str__(self) -> str:
        return f"{len(self.spec.state)} states"

    def write_spec(self, folder: Path) -> Path:
        """The spec as a file."""
        keys = self.spec.model_dump(mode="json", by_alias=True, exclude_none=True, exclude={"definitions"})
        (folder / "spec.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
        return folder / "spec.yaml"

    def certify(self, folder: Path) -> Path:
        """A `forecast` certificate from 120 runs at 50 Hz, so that the monitor does all of its real work."""
        rng, first = np.random.default_rng(0), odometry(0, 0, 0)
        getters = [compile_number(str(source.field), source.angle, first) for source in self.spec.state.values()]
        states = ([[get(message) for get in getters] for message in _run(rng, 50, 0.0)] for _ in range(120))
        certificate = trajcert.synthesize(self.spec, [trajcert.Episode(np.arange(len(s)) / 50, s) for s in states])
        assert certificate.scorer is not None
        certificate.save(folder / "certificate.json")
        return folder / "certificate.json"

    def messages(self, rate: int) -> Iterator[Any]:
        """Odometry at a rate, run after run."""
        rng, start = np.random.default_rng(1), time.time()
        for number in range(100):
            yield from _run(rng, rate, start + number * (DEMO.horizon + 1 / rate))


def demo_traffic() -> Traffic:
    """The demo's own spec."""
    return Traffic(DEMO)


def wide_traffic() -> Traffic:
    """The same task with 17 states: all of the pose and the twist, and the orientation in several forms."""
    fields = {"z": "pose.pose.position.z", "qz": "pose.pose.orientation.z", "qw": "pose.pose.orientation.w"}
    fields |= {f"v{axis}": f"twist.twist.linear.{axis}" for axis in "yz"}
    fields |= {f"w{axis}": f"twist.twist.angular.{axis}" for axis in "xyz"} | {"qx": "pose.pose.orientation.x"}
    more = {name: {"topic": "/odom", "field": field} for name, field in fields.items()}
    for angle in ("roll", "pitch", "cos_yaw", "sin_yaw"):
        more[angle] = {"topic": "/odom", "field": "pose.pose.orientation", "as": angle}
    return Traffic(variant(DEMO, state=DEMO.state | more, domain=DEMO.domain | dict.fromkeys(more, (-2, 2))))


def _run(rng: np.random.Generator, rate: int, start: float) -> Iterator[Any]:
    """One run of the demo robot, whose body sways on a rough floor."""
    run = simulate(DEMO, Robot(rng))
    times = np.arange(round(DEMO.horizon * rate) + 1) / rate
    x, y, speed, heading = (np.interp(times, run.times, column) for column in run.states.T)
    sway = 0.02 * np.sin(rng.uniform(2, 6, (8, 1)) * times + rng.uniform(0, math.tau, (8, 1)))
    turns = Rotation.from_euler("ZYX", np.column_stack([heading, *sway[:2]])).as_quat()
    for values in np.column_stack([times, x, y, speed, *sway[2:], turns]):
        row = values.tolist()
        message = odometry(start + row[0], row[1], row[2])
        pose, linear, angular = message.pose.pose, message.twist.twist.linear, message.twist.twist.angular
        linear.x, linear.y, linear.z, angular.x, angular.y, angular.z, pose.position.z = row[3:10]
        pose.orientation.x, pose.orientation.y, pose.orientation.z, pose.orientation.w = row[10:]
        yield message
