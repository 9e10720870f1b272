"""Timestamps, in nanoseconds: whether they share a clock, and whether an odd one is a stray, a gap, late or a jump."""

from typing import Literal

from trajcert.messages.samples import Sample, clock_reach
from trajcert.runs.episode import NANOSECONDS

Surprise = Literal["gap", "stray", "late", "jump"]
GRACE = 0.1
"""Seconds allowed for a message to be delivered."""


class Stamps:
    """What is known of one source's clock. Times are in nanoseconds, and `gap` is the longest interval allowed.

    A timestamp that goes back, or ahead by more than `gap`, is unexpected. Only the next one shows why, so the sample
    waits in `held` until then. (This is unrelated to `hold: true` in a spec.)
    """

    def __init__(self, gap: int) -> None:
        self._gap = gap
        self.stamped = False
        """Whether the source has stamps of its own, and not only zeros."""
        self.advances = 0
        """How many times its stamp has advanced."""
        self.heard = 0
        """The receive time at which it last advanced."""
        self.repeats = 0
        """How many samples have had the latest stamp again."""
        self._first = 0
        self.latest: int | None = None
        self.held: tuple[int, Sample] | None = None
        self.links: dict[str, Stamps] = {}
        """For a pose from tf, the stamps of the other links that it is made of, each under the link's description."""

    def read(self, sample: Sample, offset: int) -> int:
        """A sample's stamp. Without one, it is the receive time, moved by `offset` onto the other sources' clock."""
        if sample.stamp or (self.stamped and sample.stamp == 0):
            self.stamped = True
            return sample.stamp
        stamp = sample.received + offset
        return self.latest if self.latest is not None and 0 < self.latest - stamp <= self._gap else stamp

    def expects(self, stamp: int) -> bool:
        """Whether a stamp follows the latest one in the usual way."""
        return self.latest is None or 0 <= stamp - self.latest <= self._gap

    def take(self, stamp: int, received: int) -> bool:
        """Make a stamp the latest. Returns whether it is a new one."""
        if stamp == self.latest:
            self.repeats += 1
            return False
        if self.latest is None:
            self._first = stamp
        self.latest, self.heard, self.repeats = stamp, received, 0
        self.advances += 1
        return True

    def explain(self, following: int | None) -> Surprise:
        """Classify the waiting timestamp by the next one. `following` is None if there is no time to wait."""
        assert self.held is not None and self.latest is not None
        held, latest = self.held[0], self.latest
        if held > latest:
            return "gap" if following is None or following >= held else "stray"
        if following is None:
            return "stray"
        if held < following <= min(latest, held + self._gap) and abs(held - self._first) < (following - held) / 2:
            return "jump"  # The clock is back at its first value. That is a reset even after a very short run.
        if following >= latest:
            return "stray"
        if latest - held <= self._gap:
            return "late"
        return "jump" if following >= held else "stray"

    def follow(self, stamp: int, received: int) -> None:
        """Take a stamp that has no sample to place. An unexpected one counts only if the next one bears it out."""
        if self.held and self.explain(stamp) in ("gap", "jump"):
            self.take(self.held[0], self.held[1].received)
        self.stamped, self.held = True, None
        if self.expects(stamp):
            self.take(stamp, received)
        else:
            self.held = stamp, Sample(stamp, received, [])

    def forget(self) -> None:
        """Start over on a new clock."""
        self.latest = self.held = None


def starts_with_stray(samples: list[Sample], gap: int) -> bool:
    """Whether the first of three samples has a stamp that does not fit the other two."""
    stamps = [sample.stamp for sample in samples[:3] if sample.stamp is not None]
    if len(stamps) < 3 or not 0 <= stamps[2] - stamps[1] <= gap or stamps[1] == 0:
        return False
    return stamps[0] > stamps[2] or (stamps[1] - stamps[0] > gap >= samples[1].received - samples[0].received)


def leapt(moved: float, real: float, gap: float) -> bool:
    """Whether /clock jumped, if it `moved` so far in so much `real` time. All three are in seconds."""
    return moved < 0 or moved > max(5 * gap, 500 * real)


def offset_of(stamp: int, received: int, gap: int) -> int:
    """The offset from receive time to the timestamp's clock. Zero if they differ by at most `gap`: that is a delay."""
    return stamp - received if abs(stamp - received) > gap else 0


def mismatch(latest: dict[str, Sample], gap: int) -> str:
    """What to tell the user if the sources' latest samples are stamped on different clocks, or else nothing."""
    clocks = sorted((one.stamp, one.stamp - one.received, name) for name, one in latest.items() if one.stamp)
    if not clocks:
        return ""
    (low, low_offset, low_name), (high, high_offset, high_name) = clocks[0], clocks[-1]
    if min(high - low, abs(high_offset - low_offset)) <= clock_reach(gap):
        return ""
    return (
        f"the stamps are on different clocks: {low_name} is at {low / NANOSECONDS:.3f} s and {high_name} "
        f"at {high / NANOSECONDS:.3f} s. Give every node the same use_sim_time, or set `time: receive`"
    )
