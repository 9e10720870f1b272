"""RViz markers: the sets, the zero level of V, and the robot coloured by its verdict."""

import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from trajcert.certificate.model import Certificate
from trajcert.errors import nearest
from trajcert.monitor.supervisor import Supervisor
from trajcert.nodes.base import LATCHED, WARN, BaseNode
from trajcert.report.slices import Plane, goal_outline, views_of
from trajcert.spec.base import Array

_COLOURS = {
    "initial": (0.0, 0.45, 0.7),
    "goal": (0.0, 0.62, 0.45),
    "unsafe": (0.84, 0.37, 0.0),
    "level": (1.0, 1.0, 1.0),
    "idle": (0.6, 0.6, 0.6),
    "ok": (0.1, 0.8, 0.1),
    "stale": (0.6, 0.2, 0.8),
    "alert": (1.0, 0.7, 0.0),
    "violation": (1.0, 0.0, 0.0),
}


class Markers:
    """Draws the slice through the current state, and only while something listens."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._frame = node.setting("marker_frame", "", "The frame of the markers. The default is that of the states.")
        self._axes = node.setting(
            "marker_axes", "", "Two states to draw as x and y, like `x,y`. The default follows the sets."
        )
        self._publisher = node.publisher(MarkerArray, "~/markers", LATCHED)
        self._lines: list[Any] = []
        self._drawn: tuple[tuple[int, bytes], float] = ((0, b""), 0.0)
        self._next = 0.0

    def publish(self, supervisor: Supervisor, verdict: str, frames: dict[str, str]) -> None:
        """Publish the robot five times a second, and redraw the lines once a second and for a new goal."""
        certificate, now = supervisor.certificate, time.monotonic()
        if certificate is None or now < self._next or not self._publisher.get_subscription_count():
            return
        self._next = now + 0.2
        spec, axes = certificate.spec, self._choose_axes(certificate)
        source = list(spec.state.values())[axes[0]]
        frame = self._frame or source.reference or frames.get(source.topic or "") or "map"
        low, high = spec.geometry.low, spec.geometry.high
        size = float(max(high[axis] - low[axis] for axis in axes))
        known = supervisor.values is not None and not supervisor.blind
        state = np.array(supervisor.values) if known else (low + high) / 2
        if not known:
            state[spec.held] = np.nan
        subject = id(certificate), state[spec.held_goal].tobytes()
        if self._drawn[0] != subject or now > self._drawn[1] + 1:
            self._lines, self._drawn = _outlines(certificate, axes, state, size), (subject, now)
        robot = _marker("robot", Marker.SPHERE, verdict, size / 30)
        robot.action = Marker.ADD if known and np.isfinite(state[list(axes)]).all() else Marker.DELETE
        if robot.action == Marker.ADD:
            robot.pose.position = Point(x=float(state[axes[0]]), y=float(state[axes[1]]))
        for marker in (*self._lines, robot):
            marker.header.frame_id = frame
        self._publisher.publish(MarkerArray(markers=[*self._lines, robot]))

    def _choose_axes(self, certificate: Certificate) -> tuple[int, int]:
        names, wanted = certificate.spec.names, [name.strip() for name in self._axes.split(",")]
        if len(wanted) == 2 and set(wanted) <= set(names):
            return names.index(wanted[0]), names.index(wanted[1])
        if self._axes:
            self._node.say("markers", WARN, f"`marker_axes` must name two states. {nearest('', names)}")
        return views_of(certificate.spec)[0]


def _marker(name: str, kind: int, colour: str, size: float) -> Any:
    marker = Marker(ns=name, type=kind, color=ColorRGBA(**dict(zip("rgba", (*_COLOURS[colour], 1.0), strict=True))))
    marker.scale.x = marker.scale.y = marker.scale.z = size
    return marker


def _outlines(certificate: Certificate, axes: tuple[int, int], state: Array, size: float) -> list[Any]:
    spec, plane = certificate.spec, Plane.through(certificate.spec, axes, state, 80)
    outlines = {"level": plane.outline(certificate.value(plane.states) - 1e-9)}
    for name in ("initial", "goal", "unsafe"):
        if name == "goal" and spec.held_goal:
            outlines[name] = goal_outline(spec, axes, state)
        elif getattr(spec, name) and (region := getattr(spec.geometry, name)):
            outlines[name] = plane.outline(region.sd(np.moveaxis(plane.states, -1, 0)))
    markers = []
    for name, lines in outlines.items():
        marker = _marker(name, Marker.LINE_LIST, name, size / 250)
        ends = [point for line in lines for point in np.repeat(line, 2, axis=0)[1:-1].tolist()]
        marker.points = [Point(x=x, y=y) for x, y in ends]
        marker.action = Marker.ADD if ends else Marker.DELETE
        markers.append(marker)
    return markers
