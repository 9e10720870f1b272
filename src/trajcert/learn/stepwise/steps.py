"""What stepwise conditions ask of the bare network along a run, and which step stands in the way."""

from collections.abc import Sequence

import numpy as np

from trajcert.alarm.value.arrival import last_attempt
from trajcert.alarm.value.conditions import ARRIVED, Conditions
from trajcert.alarm.value.guards import guards_of
from trajcert.alarm.value.network import Network, scaling
from trajcert.learn.set_values import Constraints
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

BASE, SLOPE = 0.8, 0.3
"""A step's room: this share of 1/T, and so much for each half-span that it moves, as runs differ most in long steps."""
MOST_IN_STEP, MOST_IN_RUN = 0.4, 2.0
DEEP = 0.5
"""A late arrival leaves V room to be above -1 outside the goal, and new runs room to differ."""


def stepped(spec: Spec, run: Episode, deep: float) -> tuple[Array, int]:
    """The state that each step reads, and the step by which V should have arrived.

    That is when the run is first as far into the goal as the share `deep` of the furthest that it gets.
    """
    states = run.states[Conditions(spec).rows(run.times)]
    if spec.geometry.goal is None:
        return states, 0
    begin = last_attempt(spec, states)
    depth = spec.geometry.goal.sd(states[begin:].T)
    return states, begin + int((depth <= max(deep * depth.min(), depth.min())).argmax())


def step_constraints(spec: Spec, run: Episode, deep: float = DEEP, every_step: bool = False) -> Constraints:
    """What a run asks of the bare network. The evaluator, which sees the guards too, has the last word."""
    conditions = Conditions(spec)
    states, arrival = stepped(spec, run, deep)
    if not spec.avoids:
        states = states[: arrival + 1]
    moved = _lengths(spec, states)
    ends = np.arange(1, len(states))
    falling = ends <= arrival
    limit = np.where(falling, conditions.before(0.0), conditions.after)
    allowance = 1 / conditions.steps
    room = np.minimum(SLOPE * moved, MOST_IN_STEP)
    room = BASE * allowance + room * min(1.0, MOST_IN_RUN / max(room.sum(), 1e-9))
    if arrival:  # V has only 1 to fall in all.
        spare = max(1 - arrival * allowance, 0.02)
        room[falling] *= min(1.0, 0.5 * spare / room[falling].sum())
    steps = Constraints(states, ends, ends - 1, limit, room, 0.1 / room)
    # A step that hardly moves cannot rise by much, and a run that has settled has many.
    parts = [steps.only(np.flatnonzero(falling | every_step | (moved > 0.1 * allowance)))]
    parts.append(Constraints.bounding(states[:1], 0.0, above=False, room=0.0, weight=1.0))
    if spec.reaches:
        parts.append(Constraints.bounding(states[[arrival]], ARRIVED, above=False, room=0.1, weight=1.0))
        outside = states[~guards_of(spec, states).in_goal]
        parts.append(Constraints.bounding(outside[-2:], ARRIVED, above=True, room=0.02, weight=5.0))
    return Constraints.join(parts)


def obstacle(spec: Spec, network: Network, runs: Sequence[Episode]) -> str:
    """Why stepwise conditions do not fit these runs.

    It names the shortest step in which V fails to fall as it must, or else the one in which it rises most.
    """
    conditions, found = Conditions(spec), []
    for run in runs[:100]:
        states, arrival = stepped(spec, run, 0.0)
        if len(states) < 2:
            continue
        falling = np.arange(1, len(states)) <= arrival
        change = np.diff(guards_of(spec, states).value(network(states)))
        excess = change - np.where(falling, conditions.before(0.0), conditions.after)
        slowness = np.where(falling & (excess > 0), -_lengths(spec, states), -np.inf)
        k = int(slowness.argmax() if slowness.max() > -np.inf else excess.argmax())
        found.append((float(slowness[k]), float(excess[k]), run.id, k, bool(falling[k]), states[k : k + 2]))
    advice = "Use `conditions: envelope`, which lets a robot wait and be noisy, or a longer `period`."
    if not found:
        return f"The runs are shorter than one step. {advice}"
    _, _, name, k, falls, pair = max(found, key=lambda entry: entry[:2])
    start, end = ("(" + ", ".join(f"{value:.4g}" for value in state) + ")" for state in pair)
    moves = f"stands still at {start}" if start == end else f"goes from {start} to {end}"
    demand = f"fall by 1/{conditions.steps}" if falls else f"rise by less than 1/{conditions.steps}"
    return (
        f"Stepwise conditions do not fit these runs. The obstacle is step {k + 1} of "
        f"{f'run `{name}`' if name else 'a run'}, {k * conditions.period:g} s in: the state ({', '.join(spec.names)}) "
        f"{moves}, and V must {demand} there. {advice}"
    )


def _lengths(spec: Spec, states: Array) -> Array:
    """Of each step, in half-spans."""
    return np.linalg.norm(np.diff(states, axis=0) / scaling(spec)[1], axis=1)
