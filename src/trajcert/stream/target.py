"""What the readers of messages give their results to."""

from typing import Protocol

from trajcert.stream.channel import Sample
from trajcert.stream.merger import Event


class Target(Protocol):
    """A timeline, or a log that keeps its input for one. Receive times are in nanoseconds."""

    def add(self, index: int, sample: Sample) -> None:
        """Take a sample of a channel."""

    def miss(self, index: int, received: int, values: list[float | None], cause: str) -> None:
        """Take a message of a channel that gives no sample, with those of its values that are known."""

    def glimpse(self, index: int, received: int, values: list[float]) -> None:
        """Take values that a channel has between two samples. They are judged only if they break the property."""

    def signal(self, event: Event, received: int) -> None:
        """Apply an event, such as a start, after all the samples so far."""

    def end(self, received: int, fault: str | None = None) -> None:
        """End the open run. With a `fault`, it counts against the bound."""
