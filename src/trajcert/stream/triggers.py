"""Starts and ends of runs, from a Bool topic, a field of any topic, or an action's status."""

from collections.abc import Callable
from functools import partial
from typing import Any

from trajcert.errors import InputError
from trajcert.spec.sources import Trigger
from trajcert.stream.cutter import Cutter
from trajcert.stream.fields import Getter, UnlistedError, compile_field, type_name
from trajcert.stream.goals import Goals, JoinedGoals, any_canceling
from trajcert.stream.target import Target
from trajcert.stream.values import compile_flag


def start_run(target: Target, received: int) -> None:
    """Open a run."""
    target.signal(partial(Cutter.start, received=received), received)


def settles(trigger: Trigger, message: Any) -> bool:
    """Whether a valid message of the trigger shows a reader that joins late if a run is open."""
    return not (trigger.action and any_canceling(goal.status for goal in message.status_list))


class TriggerReader:
    """Turns the messages of a trigger's topic into starts and ends. `preempt` is that of the spec."""

    def __init__(self, trigger: Trigger, preempt: str, target: Target) -> None:
        self.topic = trigger.topic or f"{str(trigger.action).rstrip('/')}/_action/status"
        self._trigger, self._target = trigger, target
        start, end = partial(start_run, target), target.end
        self._goals = JoinedGoals(start, end, self._join) if preempt == "continue" else Goals(start, end)
        self._tests: dict[type, tuple[Getter, Callable[[Any], bool]]] = {}
        """For each type of message, what reads the field and what tests it."""
        self._running, self._nan = False, f"`{trigger.field}` is NaN on {self.topic}"
        self.problem = ""
        """Why none of the messages so far had a value in the trigger's field."""
        self.doubt = ""
        """Why the latest value of that field cannot be used, or nothing."""

    def receive(self, message: Any, received: int) -> None:
        """Take a message of `topic`."""
        if self._trigger.action:
            _expect(message, "action_msgs/msg/GoalStatusArray")
            self._goals.follow({bytes(s.goal_info.goal_id.uuid): s.status for s in message.status_list}, received)
        elif self._says_running(message) != self._running:
            self._running = not self._running
            start_run(self._target, received) if self._running else self._target.end(received)

    def _join(self, received: int) -> None:
        self._target.signal(partial(Cutter.join, received=received), received)

    def _says_running(self, message: Any) -> bool:
        if not self._trigger.field:
            _expect(message, "std_msgs/msg/Bool", " For another type, add `field` and `equals`.")
            return bool(message.data)
        try:
            if message.__class__ not in self._tests:
                compiled = compile_field(self._trigger.field, message), compile_flag(self._trigger, message)
                self._tests[message.__class__], self.problem = compiled, self._nan
            get, test = self._tests[message.__class__]
            if (value := get(message)) != value:  # Ignore NaN: ending the run there would split it in two.
                self.doubt = self._nan
                return self._running
            self.problem = self.doubt = ""
            return test(message)
        except UnlistedError as error:  # That is another publisher's message, with other elements.
            self.problem = self.problem if self._tests else f"{self.topic}: {error}"
            return self._running


def _expect(message: Any, wanted: str, hint: str = "") -> None:
    if type_name(message) != wanted:
        raise InputError(f"`episodes.start` needs a {wanted} there, not a {type_name(message)}.{hint}")
