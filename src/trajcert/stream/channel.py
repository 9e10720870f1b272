"""One source's stamps: telling a stray stamp from a gap and from a clock jump."""

from dataclasses import dataclass
from typing import Literal, NamedTuple


class Sample(NamedTuple):
    """The values that one message gives. Times are in nanoseconds; `stamp` is None if it has none."""

    stamp: int | None
    received: int
    values: list[float]


@dataclass
class Channel:
    """States that always arrive together, and what is known of their clock."""

    name: str
    columns: list[int]
    problem: str = ""
    """Why its latest message gave no values."""
    accepted: int = 0
    """How many times its stamp has advanced."""
    first: int | None = None
    """Its first stamp on the present clock."""
    latest: int | None = None
    heard: int = 0
    """When the stamp last advanced, in receive time."""
    repeats: int = 0
    applied: int | None = None
    """The stamp of its values in the current state."""
    held: tuple[int, Sample] | None = None
    """A sample with an unexpected stamp, until the next one shows what it was."""
    stamped: bool = False

    def place(self, values: list[float], state: list[float]) -> None:
        """Put a sample's values into a state."""
        for column, value in zip(self.columns, values, strict=True):
            state[column] = value

    def forget_clock(self) -> None:
        """Start over after a clock jump."""
        self.first = self.latest = self.applied = self.held = None


def classify(first: int, latest: int, held: int, following: int, gap: int) -> Literal["gap", "stray", "late", "jump"]:
    """What an unexpected stamp was, given the first stamp and those before and after it."""
    if held > latest:
        return "gap" if following >= held else "stray"
    if held < following <= min(latest, held + gap) and abs(held - first) < (following - held) / 2:
        return "jump"  # The clock starts over, even if it has hardly run: a run may be aborted at once.
    if following >= latest:
        return "stray"
    if latest - held <= gap:
        return "late"
    return "jump" if following >= held else "stray"


def starts_with_stray(samples: list[Sample], gap: int) -> bool:
    """Whether the first of three samples has a stamp that the other two disown."""
    stamps = [sample.stamp for sample in samples[:3] if sample.stamp is not None]
    if len(stamps) < 3 or not 0 <= stamps[2] - stamps[1] <= gap or stamps[1] == 0:
        return False
    return stamps[0] > stamps[2] or (stamps[1] - stamps[0] > gap >= samples[1].received - samples[0].received)
