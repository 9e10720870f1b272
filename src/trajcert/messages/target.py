"""The interface through which message readers pass on samples and events."""

from typing import Protocol

from trajcert.messages.channel import Sample
from trajcert.stream.merger import Event


class Target(Protocol):
    """A `Timeline` (live), or a `Log` that stores its input for one (offline). Receive times are in nanoseconds."""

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
