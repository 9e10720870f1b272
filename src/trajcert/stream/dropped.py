"""Counts the messages that were dropped or came out of order."""

from collections import Counter

from trajcert.errors import count
from trajcert.messages.channel import Sample, Sequel

STRAY = "with a stray stamp"


class Ledger:
    """Counts each message that is not judged, by its source and its cause."""

    def __init__(self) -> None:
        self.dropped: Counter[tuple[str, str]] = Counter()
        self.unjudged: Counter[str] = Counter()
        """The messages or rows whose samples were dropped, by cause. One with several samples counts once."""
        self.late = 0
        """Samples that came out of order, and were judged at the latest time."""
        self.jumps = 0
        """How many times the clock jumped back."""

    @property
    def strays(self) -> int:
        """How many samples were dropped for their stamps."""
        return sum(number for (_, cause), number in self.dropped.items() if cause == STRAY)

    def drop(self, source: str, cause: str, sample: Sample | None = None) -> None:
        """Count a dropped message. `cause` completes a sentence that begins "dropped 3 samples"."""
        self.dropped[source, cause] += 1
        if sample is not None and not isinstance(sample, Sequel):
            self.unjudged[cause] += 1

    def losses(self) -> list[str]:
        """A sentence for each source and cause."""
        return [f"dropped {count(n, 'sample')} {cause}, from {source}" for (source, cause), n in self.dropped.items()]

    def notes(self) -> list[str]:
        """All that the user should know."""
        notes = self.losses()
        if self.late:
            notes.append(f"moved {count(self.late, 'sample')} that came out of order forward in time")
        if self.jumps:
            notes.append(f"the clock jumped back {count(self.jumps, 'time')}, which ends a run")
        return notes
