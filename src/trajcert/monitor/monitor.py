"""The monitor, without ROS: states in, verdicts out."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from trajcert.alarm.evaluator import SEVERITY, Evaluator, Run, Status, Verdict, judge
from trajcert.alarm.explain import causes as reasons
from trajcert.alarm.explain.phrases import Cause
from trajcert.alarm.value.guards import guards
from trajcert.certificate.model import Certificate, as_states
from trajcert.errors import InputError
from trajcert.runs.breach import deepest
from trajcert.runs.rests import PAUSED
from trajcert.spec.model import Spec
from trajcert.spec.regions import Region


def read_state(certificate: Certificate, state: list[float]) -> tuple[float, bool, bool, bool]:
    """V at one state, and whether it is unsafe, has escaped the domain and is in the goal."""
    if not all(map(math.isfinite, state)):
        return math.nan, False, False, False
    found = guards(certificate.spec, state)
    value = max(min(float(certificate.net(state)), found.cap), found.floor)  # type: ignore[arg-type]
    return float(value), bool(found.unsafe), bool(found.escaped), bool(found.in_goal)


def can_wait(spec: Spec, state: list[float]) -> bool:
    """Whether a state lacks only held values that are not needed until a run starts, such as the first goal."""
    known = [axis for axis, value in enumerate(state) if math.isfinite(value)]
    return len(known) < len(state) and set(known) >= set(spec.needed_between_runs)


def outside_run(spec: Spec, state: list[float], value: float, inside: list[Region]) -> tuple[Verdict, Cause]:
    """The verdict and cause outside any run, `inside` these parts of the unsafe set. The text has no values."""
    if inside and spec.geometry.unsafe:
        name = spec.geometry.unsafe.part_at(np.array(state), deepest(inside, state) or inside[0])[1]
        return "violation", Cause("unsafe", "", "in the unsafe set, outside a run" + (f": `{name}`" if name else ""))
    if math.isnan(value) and not can_wait(spec, state):
        return "stale", reasons.not_finite(spec, state)
    return "idle", Cause("", "", "no run is open")


def differences(one: Certificate, other: Certificate) -> list[str]:
    """The keys in which two certificates' specs differ, apart from `synthesis`."""
    first, second = one.spec, other.spec
    keys = [key for key in Spec.model_fields if key != "synthesis"]
    return [key for key in keys if first.model_dump_json(include={key}) != second.model_dump_json(include={key})]


class Monitor:
    """Judges one run at a time against a certificate. A verdict only worsens until `reset`."""

    def __init__(self, certificate: Certificate) -> None:
        self.certificate = certificate
        self.reset()

    def reset(self) -> None:
        """Forget the run. The next state starts another."""
        self._evaluator = Evaluator(self.certificate.spec, self.certificate.net, self.certificate.scorer)
        self._start: float | None = None
        self._latest = -math.inf

    def update(self, time: float, state: ArrayLike, *, paused: bool = False) -> Status:
        """Take the next state, at `time` seconds on any clock. The run starts at the first.

        Past the horizon a good run reads `idle`, and the unsafe set is still reported. While the robot is `paused`,
        the alarm rests.
        """
        vector = as_states(self.certificate.spec, state)
        if vector.ndim != 1:
            raise InputError(f"`update` takes one state, not an array {vector.shape}. See `judge` for a whole run.")
        if not math.isfinite(time) or time < self._latest:
            raise InputError(
                f"The time {time} is not finite, or is before the previous one, {self._latest}. Call `reset` before a "
                "new run."
            )
        self._start, self._latest = time if self._start is None else self._start, time
        values = vector.tolist()
        reading = read_state(self.certificate, values)
        self._evaluator.observe(round(float(time - self._start), 9), values, *reading, PAUSED * paused)
        status = self._evaluator.status()
        if self._evaluator.finished:
            unsafe = self.certificate.spec.geometry.unsafe
            inside = unsafe.parts_holding(values) if unsafe else []
            verdict, cause = outside_run(self.certificate.spec, values, reading[0], inside)
            if status.verdict == "ok" or SEVERITY[verdict] > SEVERITY[status.verdict]:
                check, signal = (status.check, status.signal) if status.check else cause[:2]
                return replace(status, verdict=verdict, reason=cause.text, value=reading[0], check=check, signal=signal)
        return status

    def finish(self) -> Status:
        """End the run and judge it on what it has."""
        self._evaluator.finish()
        return self._evaluator.status()

    def judge(self, episode: Run) -> Status:
        """The verdict on a whole episode. It leaves the current run alone."""
        as_states(self.certificate.spec, episode.states)
        return judge(self.certificate.spec, self.certificate.net, episode, self.certificate.scorer)
