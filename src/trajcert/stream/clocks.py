"""Whether stamps are on one clock, and how far that clock is from receive time. Times are in nanoseconds."""

from trajcert.runs.episode import NANOSECONDS
from trajcert.stream.channel import Sample

GRACE = 0.1
"""Seconds that a message may be on its way."""


def clock_reach(gap: int) -> int:
    """Times that differ by more than this are on different clocks. A smaller difference is a delay."""
    return 10 * max(gap, NANOSECONDS)


def offset_of(stamp: int, received: int, gap: int) -> int:
    """What to add to a receive time to put it on a stamp's clock. A mere delay adds nothing."""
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
