"""The robots that the demo can show. This list imports nothing of theirs, so it needs no ROS."""

from typing import NamedTuple

from trajcert.errors import InputError, nearest, require


class Files(NamedTuple):
    """A robot's files in config/. Its code is the package of its name, whose `nodes` defines `ROLE`."""

    parameters: str
    spec: str
    extra: str = ""
    """A module that it needs, which trajcert's extra of the same name installs."""
    controller: bool = True
    """Whether its controller is a node of its own."""


DEFAULT = "basic"
ROBOTS = {
    DEFAULT: Files("demo.yaml", "demo_spec.yaml"),
    "arm": Files("demo_arm.yaml", "demo_arm_spec.yaml", extra="mujoco", controller=False),
    "rover": Files("demo_rover.yaml", "demo_rover_spec.yaml"),
    "spiral": Files("demo_spiral.yaml", "demo_spiral_spec.yaml", controller=False),
}


def files_of(robot: str) -> Files:
    """A robot's files, or an error that says why it cannot run."""
    if robot not in ROBOTS:
        raise InputError(f"The demo has no robot `{robot}`. {nearest(robot, ROBOTS)}")
    if extra := ROBOTS[robot].extra:
        require(extra)
    return ROBOTS[robot]
