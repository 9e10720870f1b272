"""What the name of a field or a column says about it."""

import re

GIVES_AWAY, COUNTS, MARKS = "is the label, or gives it away", "is a counter, an index or a clock", "marks the runs"
"""Why a signal is no state."""
_COMMANDED = {
    *("target", "targets", "setpoint", "setpoints", "sp", "ref", "reference", "desired", "des", "demand", "goal"),
    *("cmd", "command", "commands", "commanded", "action", "actions", "request", "requested", "plan", "planned"),
    *("initialpose", "clicked", "waypoint"),
}
_MEASURED = {"actual", "measured", "meas", "feedback", "observation", "obs"}
_COUNTING = {
    *("index", "idx", "id", "frame", "seq", "sequence", "count", "counter", "step", "tick", "sample", "unnamed"),
    *("episode", "sec", "secs", "nsec", "nsecs", "nanosec", "num", "nr", "number", "row", "indices", "steps", "ticks"),
    *("cycle", "run", "trial", "rollout", "serial", "uid", "uuid", "clock"),
}
_VERDICTS = {
    *("success", "successes", "successful", "succeeded", "done", "dones", "reward", "rewards", "terminal", "terminals"),
    *("terminated", "truncated", "timeouts", "failed", "failure", "passed", "outcome", "verdict", "label", "anomaly"),
}
_VERDICTS_AT_THE_END = {"result", "score", "return", "discount", "fail", "ok", "nok", "class"}
_SUCCESS = {"success", "successful", "succeeded", "passed"}
_RUNNING = {"active", "running", "busy", "executing", "recording"}
_OF_A_RUN = {"is", "in", "run", "task", "cycle", "episode", "trial", "job", "mission", "program", "robot", "flag"}
_MODES = {"mode", "phase", "stage", "status", "gear"}
_NO_SIGNAL = re.compile(r"stamp|time|covariance", re.I)
_UNIT = re.compile(r"(?:\s*[(\[][^\d()\[\]]{1,6}[)\]]|[\s_/](?:m|cm|mm|rad|deg)|[\s_/]m(?:/s|_s|ps))$")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")
_PLACES = {"position", "translation", "point", "pose", "pos", "p", "t"}
_SPEEDS = {"velocity", "vel", "v"}
_HEADINGS = {"yaw", "heading", "theta", "psi", "rz"}
_JOINT = re.compile(
    r"position\[(.+)\]|field\.(position\d+)|observation\.(state\[\d+\])|observation\.state\[(.+)\]"
    r"|interface_values\[(.+)\]\.values\[position\]"
    r"|((?:(?:actual|measured)_)?q_?\d+)",
    re.I,
)

Axis = tuple[tuple[str, ...], str]
"""The words that name a vector, and `x`, `y` or `z`."""


def words(name: str) -> list[str]:
    """Such as `actual`, `tcp`, `pose` for `actual_TCP_pose_0 [m]`: in lower case, without numbers and the unit."""
    return [word.lower() for word in _WORD.findall(_UNIT.sub("", name)) if not word.isdigit()]


def is_commanded(name: str) -> bool:
    """Whether it is what the robot was told to do, such as `target_q_0` or `/cmd_vel`."""
    return bool(_COMMANDED.intersection(words(name))) and not is_measured(name)


def is_measured(name: str) -> bool:
    """Whether it says that it is a measurement, as `actual_q_0` does."""
    return bool(_MEASURED.intersection(words(name)))


def is_bookkeeping(name: str) -> bool:
    """Whether it is a counter, a time or the like, such as `frame_index`."""
    if "origin" in words(name) or is_verdict(name):  # An origin is where a map lies.
        return True
    if joint(name) or position_axis(name) or velocity_axis(name) or is_heading(name):  # Even in `/pose_stamped`.
        return False
    return bool(_NO_SIGNAL.search(name) or _COUNTING.intersection(words(name)[-1:]))


def is_verdict(name: str) -> bool:
    """Whether it tells how a run went, as a label, a reward or `done` does."""
    found = words(name)
    return bool(_VERDICTS.intersection(found) or _VERDICTS_AT_THE_END.intersection(found[-1:]))


def is_success(name: str) -> bool:
    """Whether it is true in a run that succeeded, as `next.success` is."""
    found = [word for word in words(name) if word != "flag"]
    return bool(_SUCCESS.intersection(found[-1:])) and not {"not", "no"}.intersection(found)


def is_running(name: str) -> bool:
    """Whether it is true during a run, as `active` or `in_cycle` is. `gripper_active` is not."""
    found = words(name.rpartition("/")[2])
    said = bool(_RUNNING.intersection(found)) or (len(found) == 2 and found[0] == "in")
    return said and set(found) <= _RUNNING | _OF_A_RUN


def is_mode(name: str) -> bool:
    """Whether its numbers stand for the modes of a controller."""
    return bool(_MODES.intersection(words(name)[-1:]))


def skip_for(name: str) -> str | list[str] | None:
    """The `skip` of a command or a mode. A policy's action stays watched, since one that goes wild is a symptom."""
    if is_commanded(name):
        return ["frozen"] if {"action", "actions"}.intersection(words(name)) else "all"
    return "all" if is_mode(name) else None


def joint(name: str) -> str | None:
    """The joint whose position this is, or the element of a LeRobot state."""
    match = _JOINT.fullmatch(name)
    return match and match[match.lastindex or 0]


def position_axis(name: str) -> Axis | None:
    """For names such as `x`, `TX`, `actual_x` and `pose.position.x`."""
    axis = _axis(name, _PLACES)
    return axis if axis and (set(axis[0]) <= _MEASURED or axis[0][-1] in _PLACES) else None


def velocity_axis(name: str) -> Axis | None:
    """For names such as `vx` and `twist.linear.x`."""
    axis = _axis(name, _SPEEDS)
    if not axis or not axis[0] or {"angular", "ang", "delta"}.intersection(axis[0]):
        return None
    return axis if axis[0][-1] in _SPEEDS or axis[0][-2:] == ("twist", "linear") else None


def compass_axis(stem: str, name: str) -> Axis | None:
    """For north, east and down after one letter, as in ArduPilot's `PN` or `VD`."""
    found = words(name)
    axis = {f"{stem}n": "x", f"{stem}e": "y", f"{stem}d": "z"}.get(found[-1]) if found else None
    return ((*found[:-1], stem), axis) if axis else None


def is_heading(name: str) -> bool:
    """For names such as `yaw`, `heading` and `pose.orientation as yaw`."""
    found = words(name)
    return bool(_HEADINGS.intersection(found[-1:])) and not {"delta", "rate", "error", *_SPEEDS}.intersection(found)


def _axis(name: str, stems: set[str]) -> Axis | None:
    *before, last = words(name) or [""]
    if last[-1:] in ("x", "y", "z") and last[:-1] in {"", *stems}:
        return (*before, *filter(None, [last[:-1]])), last[-1]
    return None
