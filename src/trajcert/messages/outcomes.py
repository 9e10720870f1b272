"""Labels from the messages of the spec's `outcome` topic."""

from collections.abc import Callable
from typing import Any

from trajcert.errors import InputError
from trajcert.messages.fields import Getter, UnlistedError, compile_field, compile_number, field_names, type_name
from trajcert.messages.values import compile_flag
from trajcert.runs.outcomes import meanings
from trajcert.spec.sources import Label, Validity

_MOST_VALUES = 1000


class OutcomeReader:
    """Calls `take` with whether each message says success, and with its receive time. A blank says nothing."""

    def __init__(self, label: Label, take: Callable[[bool, int], None]) -> None:
        self.topic, self._label, self._take = str(label.topic), label, take
        self._getters: dict[type, Getter] = {}
        self.values: dict[str, bool | None] = {}
        """The different values so far, with their meanings."""

    def receive(self, message: Any, received: int) -> None:
        """Take a message of `topic`."""
        try:
            if message.__class__ not in self._getters:
                self._getters[message.__class__] = self._compile(message)
            value = self._getters[message.__class__](message)
        except UnlistedError:  # That is another publisher's message, with other elements.
            return
        text = value.strip() if isinstance(value, str) else repr(float(value)).removesuffix(".0")
        try:
            succeeded = self.values[text] if text in self.values else meanings(self._label, [text])[0]
        except InputError as error:
            raise InputError(f"the outcome {error}") from None
        if succeeded or len(self.values) < _MOST_VALUES:
            self.values[text] = succeeded
        if succeeded is not None:
            self._take(succeeded, received)

    def _compile(self, message: Any) -> Getter:
        if not self._label.field and "data" not in field_names(message):
            raise InputError(f"a {type_name(message)} has no `data`. Name the label's `field` in `outcome`.")
        path = self._label.field or "data"
        if self._label.equals is not None:
            compile_flag(Validity(field=path, equals=self._label.equals), message)  # Refuses what can never match.
        get = compile_field(path, message)
        return get if isinstance(get(message), str) else compile_number(path, None, message)
