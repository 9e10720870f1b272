"""Whether the robot waits, from the messages of the spec's `episodes.pause`."""

from collections.abc import Callable
from typing import Any

from trajcert.errors import InputError
from trajcert.messages.fields import UnlistedError, type_name
from trajcert.messages.values import compile_flag
from trajcert.spec.sources import Pause, Validity


class PauseReader:
    """Calls `take` with whether the robot waits, and with the receive time, each time that this changes."""

    def __init__(self, pause: Pause, take: Callable[[bool, int], None]) -> None:
        self.topic, self._pause, self._take = str(pause.topic), pause, take
        self._tests: dict[type, Callable[[Any], bool]] = {}
        self.paused = self.heard = False

    def receive(self, message: Any, received: int) -> None:
        """Take a message of `topic`. One that cannot be read ends the pause, and is an error."""
        try:
            if message.__class__ not in self._tests:
                self._tests[message.__class__] = self._compile(message)
            paused = self._tests[message.__class__](message)
        except UnlistedError:  # That is another publisher's message, with other elements.
            return
        except InputError as error:
            self.set(False, received)
            raise InputError(f"`episodes.pause` cannot be read: {error}") from None
        self.heard = True
        self.set(paused, received)

    def set(self, paused: bool, received: int) -> None:
        """Begin or end a pause."""
        if paused != self.paused:
            self.paused = paused
            self._take(paused, received)

    def _compile(self, message: Any) -> Callable[[Any], bool]:
        field, equals = self._pause.field, self._pause.equals
        if not field and equals is None and type_name(message) != "std_msgs/msg/Bool":
            raise InputError(f"a {type_name(message)} is not a std_msgs/msg/Bool. Add `field` and `equals`.")
        return compile_flag(Validity(field=field or "data", equals=equals), message)
