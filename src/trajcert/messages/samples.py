"""What messages are turned into: samples of channels, and the interface that takes them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from trajcert.runs.episode import NANOSECONDS


class Sample(NamedTuple):
    """The values that one message gives. Times are in nanoseconds; `stamp` is None if it has none."""

    stamp: int | None
    received: int
    values: list[float]
    doubt: str = ""
    """Why the values may be out of date, such as an old tf link. They are judged, and the run is stale."""


class Sequel(Sample):
    """A sample of a message or row that is counted elsewhere, such as the second joint of a JointState."""

    __slots__ = ()


@dataclass
class Channel:
    """State variables that always arrive in the same message."""

    name: str
    columns: list[int]
    problem: str = ""
    """Why its latest message gave no values."""
    held: bool = False
    """Whether its values stay valid until the next message, however long that takes. Such channels are listed last."""
    lapses: bool = False
    """For feedback, which is `held`: its values last only until the run's trigger ends it, and at most max_gap."""
    late: bool = False
    """Offline: whether its first samples are missing, going by its rate."""

    def place(self, values: list[float], state: list[float]) -> None:
        """Put a sample's values into a state."""
        for position, column in enumerate(self.columns):  # A strict `zip` takes twice as long.
            state[column] = values[position]


class SampleSink(Protocol):
    """What the readers of messages feed: a timeline live, or a store of samples offline. Times are in nanoseconds."""

    def add(self, index: int, sample: Sample) -> None:
        """Take a sample of a channel."""

    def miss(self, index: int, received: int, values: list[float | None], cause: str) -> None:
        """Take a message of a channel that gives no sample, with those of its values that are known."""

    def glimpse(self, index: int, received: int, values: list[float]) -> None:
        """Take values that a channel has between two samples. They are judged only if they break the property."""

    def watch_links(self, index: int, links: dict[str, str]) -> dict[str, Callable[[int, int], None]]:
        """Take the moving tf links that do not pace a channel, as each child frame's description.

        Returns what to call with a link's stamps and receive times, for those that are watched.
        """

    def start(self, received: int) -> None:
        """Open a run, after all the samples so far."""

    def join(self, received: int) -> None:
        """Let a new goal join the latest run."""

    def end(self, received: int, fault: str | None = None) -> None:
        """End the open run. With a `fault`, it counts against the bound."""


def clock_reach(gap: int) -> int:
    """The largest difference that counts as a delay. Times that differ by more are on different clocks."""
    return 10 * max(gap, NANOSECONDS)
