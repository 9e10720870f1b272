"""How a draft cuts its data into runs. A cut is proposed only after the data has been read with it."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from trajcert import limits
from trajcert.errors import InputError
from trajcert.recordings.discovery import Data
from trajcert.recordings.reading import digest_data
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.loading import Draft
from trajcert.spec.model import Spec
from trajcert.survey.choice import Choice, domain_of, horizon_for, initial_box, max_gap_for
from trajcert.survey.facts import Field, Survey
from trajcert.survey.markers import running_flag

_PARKED = 1.0
"""A robot that stays at its start for so many seconds is waiting there."""
_ARMED = 2  # VehicleStatus.ARMING_STATE_ARMED of PX4
_MOST_TRIED = 3


class Cut(NamedTuple):
    """The spec's `episodes` with the reason for them, and what the runs are then like."""

    episodes: dict[str, Any]
    why: str
    initial: dict[str, list[float]]
    runs: int
    longest: float
    horizon: float
    longest_gap: float


def choose_cut(data: Data, found: Survey, choice: Choice, jobs: int = 1) -> Cut:
    """By an action or an arming state; else by departure, if the robot waits at its start; else as the data is."""
    stream, trial = choice.stream, _Trial(data, choice, jobs)
    longest = max(stream.durations, default=0.0)
    initial = initial_box(choice, {name: choice.states[name].starts for name in choice.places})
    whole = Cut(
        stream.settings.get("episodes", {}), "", initial, stream.runs, longest, horizon_for(longest), stream.longest_gap
    )
    if whole.episodes or "episode" in stream.settings.get("table", {}):
        return whole
    return _by_trigger(trial, found, whole) or _by_departure(trial, whole) or whole


def triggers(found: Survey) -> Iterator[tuple[dict[str, Any], str]]:
    """The `episodes` for each flag, arming state and action in the data, the likeliest first, and what a run is."""
    yield from filter(None, [running_flag(found)])
    for stream in found.streams:
        if stream.type.endswith("/VehicleStatus") and "arming_state" in stream.fields:
            start = {"topic": stream.name, "field": "arming_state", "equals": _ARMED}
            yield {"start": start}, "A run lasts from arming to disarming."
        elif stream.type in ("mavros_msgs/msg/State", "ardupilot/msg/ARMING"):
            yield {"start": {"topic": stream.name, "field": "armed"}}, "A run lasts from arming to disarming."
    actions = [stream for stream in found.streams if stream.name.endswith("/_action/status") and stream.messages]
    # A task's own action has fewer goals than those that it calls, such as Nav2's planner.
    for stream in sorted(actions, key=lambda stream: ("/navigate_" not in stream.name, stream.messages)):
        start = {"action": stream.name.removesuffix("/_action/status")}
        yield (
            {"start": start, "preempt": "continue"},
            "Each goal is a run, and one that replaces another joins its run.",
        )


def drafted_spec(choice: Choice, cut: Cut) -> Spec:
    """The spec that `init` would write, with no unsafe or goal set."""
    state = {name: field.source for name, field in choice.states.items()}
    keys = {"property": "safety", "horizon": cut.horizon, "max_gap": max_gap_for(cut.longest_gap)}
    keys |= {"state": state, "domain": domain_of(choice), "initial": {"box": cut.initial}}
    return Draft.model_validate(choice.stream.settings | keys | {"episodes": cut.episodes})


class _Trial:
    """Reads the data with a draft's states."""

    def __init__(self, data: Data, choice: Choice, jobs: int) -> None:
        self._data, self.choice, self._jobs = data, choice, jobs

    def read(self, cut: Cut, digest: Callable[[Spec, Episode], Any]) -> list[Any]:
        """What `digest` makes of each run. Nothing, if the data cannot be read so or a recording has no run."""
        try:
            spec = drafted_spec(self.choice, cut)
            runs, reading = digest_data(spec, self._data, partial(digest, spec), self._jobs, None, None)
        except (InputError, ValueError):
            return []
        return [] if any(note.endswith("holds no run") for note in reading.notes) else list(runs.values())


def _by_trigger(trial: _Trial, found: Survey, whole: Cut) -> Cut | None:
    """The first trigger whose runs cover the robot's motion. Those of a gripper's action, say, do not."""
    states, places = trial.choice.states, trial.choice.places
    for episodes, why in list(triggers(found))[:_MOST_TRIED]:
        runs = trial.read(whole._replace(episodes=episodes, horizon=limits.HORIZON_SECONDS), _outline)
        seen = {name: Field({}) for name in states}
        for outline, *_ in runs:
            for field, values in zip(seen.values(), outline.T, strict=True):
                field.add(values, starts_run=True)
        shares = [seen[name].values.width / width for name in places if (width := states[name].values.width)]
        longest = max((length for _, length, _ in runs), default=0.0)
        if longest and ("topic" in episodes["start"] or np.median(shares or [1]) >= 0.5):
            initial = initial_box(trial.choice, {name: seen[name].starts or states[name].starts for name in places})
            within = min(whole.longest_gap, max(gap for *_, gap in runs))  # A logger may pause between runs.
            return Cut(episodes, why, initial, len(runs), longest, horizon_for(longest), within)
    return None


def _by_departure(trial: _Trial, whole: Cut) -> Cut | None:
    """Cut by departure, if that leaves out only waiting. A table with a single trip is left whole."""
    files = trial.read(whole._replace(horizon=limits.HORIZON_SECONDS), _trips)
    trips = [trip for own in files for trip in own]
    if not files or not all(files) or not any(trip.waited for trip in trips) or not all(trip.far for trip in trips):
        return None
    if trial.choice.stream.type == "table" and len(trips) == len(files):
        return None
    longest, room = max(trip.length for trip in trips), min(trip.room for trip in trips)
    if room <= longest:
        return None
    horizon = horizon_for(longest) if horizon_for(longest) < room else round((longest + room) / 2, 3)
    why = "The robot waits at its start, so a run begins when it leaves `initial`. If it never leaves, it is in no run."
    cut = Cut({"start": "departure"}, why, whole.initial, len(trips), longest, horizon, whole.longest_gap)
    return cut if len(trial.read(cut, _outline)) == len(trips) else None


class _Trip(NamedTuple):
    """From leaving the initial set until the robot waits there again, or the recording ends."""

    length: float
    room: float
    """Seconds from its start to that of the next."""
    waited: bool
    """Whether the robot waited before it."""
    far: bool
    """Whether it goes further from the initial set than that is wide. A robot that sways in place does not."""


def _trips(spec: Spec, run: Episode) -> list[_Trip]:
    times, (low, high) = run.times, spec.geometry.initial.bounds(spec.geometry.low, spec.geometry.high)
    far = (run.states < 2 * low - high) | (run.states > 2 * high - low)
    inside = spec.geometry.initial.contains(run.states)
    stays = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2) - [0, 1]
    # The first stay need not be long: a recording may begin as the robot sets off.
    waits = [(came, left) for came, left in stays if came == 0 or times[left] - times[came] >= _PARKED]
    last, trips = len(times) - 1, []
    for (came, left), (back, again) in pairwise([*waits, (last, last)]):
        if left < last:
            length, room = times[back] - times[left], times[again] - times[left] if again < last else np.inf
            waited = times[left] - times[came] >= _PARKED
            trips.append(_Trip(float(length), float(room), waited, bool(far[left : back + 1].any())))
    return trips


def _outline(_: Spec, run: Episode) -> tuple[Array, float, float]:
    """A run's first, least and greatest values, its length, and its longest gap."""
    values = np.array([run.states[0], np.fmin.reduce(run.states), np.fmax.reduce(run.states)])
    return values, float(run.times[-1]), float(np.diff(run.times, append=run.end).max())
