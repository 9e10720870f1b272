"""A source of states, and the values that one of its messages gives."""

from dataclasses import dataclass
from typing import NamedTuple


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
    late: bool = False
    """Offline: whether its first samples are missing, going by its rate."""

    def place(self, values: list[float], state: list[float]) -> None:
        """Put a sample's values into a state."""
        for position, column in enumerate(self.columns):  # A strict `zip` takes twice as long.
            state[column] = values[position]
