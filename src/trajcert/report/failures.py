"""The failed runs of a report, grouped by cause, and which of them get a picture.

With over 10 failures, each cause gets up to 3 pictures and the page 24, violations first, and the first 8 causes get a
joint picture. The rest are listed with their reasons.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from trajcert.alarm.status import Status
from trajcert.assess.verification import JudgedEpisode
from trajcert.runs.selection import states_key

COLOURS = ("#c2185b", "#1f4fd8", "#b8860b", "#7b2fbe", "#00838f", "#7a4a1e", "#f06eb4", "#5f7f00")
OTHER_COLOUR = "#1a202c"
"""For every cause after the first few, since more colours could not be told apart."""
PICTURES_PER_CAUSE, PICTURES = 3, 24
_FEW = 10
"""If no more runs than this failed, each gets a picture, whatever its cause."""

CHECKS = {
    "unsafe": ("{} entered the unsafe set", "No alert came before it. Look at the part of the set that is named."),
    "domain": ("{} left the domain", "The domain is the range that the spec allows each state. Is it too narrow?"),
    "goal": ("{} ended short of the goal", "The run ended, or its time ran out, before it reached the goal."),
    "no_data": ("{} stopped arriving", "Data was lost, so the run could not be judged. Look at the source."),
    "nan": ("{} was not a number", "A value was NaN or infinite, so the run could not be judged. Look at its source."),
    "value": ("{} went where good runs do not", "V, the learned score of the state, rose above its limit."),
    "schedule": ("{} fell behind schedule", "The robot was late on its way to the goal. Was it slow or blocked?"),
    "arrival": ("{} arrived in an unusual way", "The robot reached the goal, but not where the recorded runs did."),
    "forecast": ("{} did not move as predicted", "The prediction is from the recent past. Look for a push or a lag."),
    "response": ("{} responded unusually", "The robot did not do what it usually does here. Look at drives and load."),
    "range": ("{} left its recorded range", "It was far above or below everything that was recorded."),
    "rate": ("{} jumped", "It changed much faster than it ever did. Look at that sensor or estimate."),
    "band": ("{} was unusual for the time", "It was far from its usual value at that time. Is the robot late?"),
    "frozen": ("{} froze", "It kept exactly the same value for too long. Look at that sensor or its driver."),
    "nearest": ("{} did not fit the other states", "Together, the states were unlike any recorded moment."),
    "offset": ("{} stayed too high or too low", "The offset is small, but it lasts. Look for a leak, wear or a bias."),
    "average": ("{} was rougher or calmer than usual", "No one moment stood out. Look at noise, friction and tuning."),
    "duration": ("{} lasted too long", "It went on far longer than the recorded runs. Is the robot stalled?"),
    "known": ("{} resembled a known failure", "It differs from the good runs as a failure that taught the alarm did."),
    "outcome": ("{} failed with no alert", "It is labelled a failure, and the alarm missed it. Does a state show it?"),
    "timing": ("{} had unusual timing", "States came at other intervals than recorded. Look at rates and stamps."),
}
"""For each check, a title with a place for the signal, and what it means."""


@dataclass
class Failure:
    """A failed run, and the later runs that repeat it exactly."""

    run: JudgedEpisode
    repeats: list[JudgedEpisode] = field(default_factory=list)


@dataclass
class Group:
    """The failures in which the same check broke first, on the same signal. Violations come first."""

    number: int
    check: str
    signal: str
    failures: list[Failure]
    pictured: int = 0
    """So many of the first failures get a picture of their own."""

    @property
    def title(self) -> str:
        """Such as `torque jumped`."""
        return title_of(self.check, self.signal)

    @property
    def meaning(self) -> str:
        """What the check says, and where to look."""
        return CHECKS[self.check][1]

    @property
    def colour(self) -> str:
        """Its colour in every picture."""
        return COLOURS[self.number - 1] if self.number <= len(COLOURS) else OTHER_COLOUR

    @property
    def runs(self) -> list[JudgedEpisode]:
        """Its runs, without their repeats."""
        return [failure.run for failure in self.failures]

    @property
    def repeats(self) -> int:
        """How many more runs repeat one of these."""
        return sum(len(failure.repeats) for failure in self.failures)

    @property
    def violations(self) -> int:
        """How many of its runs broke the property."""
        return _violations(self.failures)


def title_of(check: str, signal: str) -> str:
    """A cause in a few words."""
    return CHECKS[check][0].format(signal or {"no_data": "The data", "nan": "A value"}.get(check, "The run"))


def by_cause(runs: Sequence[JudgedEpisode], pictures: int = PICTURES) -> list[Group]:
    """The failed ones among some runs. The cause with the most violations is first, and then the commonest."""
    causes: dict[tuple[str, str], list[Failure]] = {}
    for failure in sorted(_failures(runs), key=lambda failure: failure.run.status.verdict != "violation"):
        causes.setdefault((failure.run.status.check, failure.run.status.signal), []).append(failure)
    ranked = sorted(causes, key=lambda cause: (-_violations(causes[cause]), -len(causes[cause])))
    groups = [Group(number, *cause, causes[cause]) for number, cause in enumerate(ranked, 1)]
    each = _FEW if sum(map(len, causes.values())) <= _FEW else PICTURES_PER_CAUSE
    for group, _ in in_turn(groups, each)[:pictures]:
        group.pictured += 1
    return groups


def in_turn(groups: Sequence[Group], each: int) -> list[tuple[Group, JudgedEpisode]]:
    """The first run of every group, then the second of every group, and so on up to `each`."""
    rounds = zip_longest(*([(group, failure.run) for failure in group.failures[:each]] for group in groups))
    return [pair for pairs in rounds for pair in pairs if pair]


def story(status: Status) -> tuple[str, str]:
    """A reason in the order of time: the first failure, and the worse one that followed, if any."""
    later, _, first = status.reason.rpartition("; before that, ")
    return first, later


def _failures(runs: Sequence[JudgedEpisode]) -> list[Failure]:
    found: dict[object, Failure] = {}
    for index, run in enumerate(runs):
        if run.failed:
            empty = np.isnan(run.episode.states).all()  # Runs without data are all alike, and no copies.
            key = index if empty else (states_key(run.episode.fingerprint), run.status.reason)
            if key in found:
                found[key].repeats.append(run)
            else:
                found[key] = Failure(run)
    return list(found.values())


def _violations(failures: Sequence[Failure]) -> int:
    return sum(failure.run.status.verdict == "violation" for failure in failures)
