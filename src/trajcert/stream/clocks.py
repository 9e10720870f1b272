"""Checks that timestamps share one clock, and finds its offset from receive time. Times are in nanoseconds."""

from trajcert.runs.episode import NANOSECONDS
from trajcert.stream.channel import Sample

GRACE = 0.1
"""Seconds allowed for a message to be delivered."""


def clock_reach(gap: int) -> int:
    """The largest difference that counts as a delay. Times that differ by more are on different clocks."""
    return 10 * max(gap, NANOSECONDS)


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
