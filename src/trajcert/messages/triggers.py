"""Starts and ends of runs, from a Bool topic, a field of any topic, or the status of an action's goals."""

from collections.abc import Callable, Iterable
from typing import Any

from trajcert.errors import InputError
from trajcert.messages.fields import Getter, UnlistedError, compile_field, type_name
from trajcert.messages.samples import SampleSink
from trajcert.messages.values import compile_flag
from trajcert.spec.sources import Trigger

Statuses = dict[bytes, int]
"""Each goal's status, by its id."""
_ACCEPTED, _EXECUTING, _CANCELING, _CANCELED, _ABORTED = 1, 2, 3, 5, 6  # action_msgs/GoalStatus
_RUNNING = (_EXECUTING, _CANCELING)
_FAULTS = {_ABORTED: "the action was aborted", None: "the action's goal vanished"}


def any_canceling(statuses: Iterable[int]) -> bool:
    """Whether a goal is being canceled. It is still running, but starts no run."""
    return _CANCELING in statuses


class Goals:
    """Each goal is a run. `start` and `end` get the receive time, and `end` also why the run failed, if it did."""

    def __init__(self, start: Callable[[int], None], end: Callable[[int, str | None], None]) -> None:
        self._start, self._end = start, end
        self._open: list[bytes] = []
        """The goals of the open run, oldest first."""
        self._known: set[bytes] = set()
        self._before: Statuses | None = None
        """The previous message, with the goals in the order in which they first came."""

    def follow(self, goals: Statuses, received: int) -> None:
        """Take a message."""
        before = goals if self._before is None else self._before
        self._before = {goal: goals[goal] for goal in before if goal in goals} | goals
        if self._open and not self._goes_on(self._before):
            self._end(received, _FAULTS.get(goals.get(self._open[-1])))
            self._open = []
            # A goal that seemed to be replaced by the one that just ended may still be executing.
            self._known = {goal for goal in self._known if goals.get(goal) != _EXECUTING}
        self._known &= goals.keys()
        for goal, status in goals.items():
            # A server keeps only its latest status, so a goal can be aborted without ever being reported as executing.
            unseen = before.get(goal, _ACCEPTED) == _ACCEPTED and goal not in self._known
            if status == _ABORTED and unseen and not self._open:
                self._start(received)
                self._end(received, _FAULTS[_ABORTED])
        for goal, status in goals.items():
            if status == _EXECUTING and goal not in self._known:
                self._known.add(goal)
                self._begin(goal, received)

    def _goes_on(self, goals: Statuses) -> bool:
        return goals.get(self._open[-1]) in _RUNNING

    def _begin(self, goal: bytes, received: int) -> None:
        if self._open:
            self._end(received, None)
        self._open = [goal]
        self._start(received)


class JoinedGoals(Goals):
    """For `preempt: continue`: a goal that replaces another continues the same run, which ends with its last goal.

    `join` is called with the receive time whenever a goal joins.
    """

    def __init__(
        self, start: Callable[[int], None], end: Callable[[int, str | None], None], join: Callable[[int], None]
    ) -> None:
        super().__init__(start, end)
        self._join = join

    def follow(self, goals: Statuses, received: int) -> None:
        """Take a message."""
        before = set(self._open)
        super().follow(goals, received)
        if before and not before.issuperset(self._open):
            self._join(received)

    def _goes_on(self, goals: Statuses) -> bool:
        going, last = [goal for goal in self._open if goals.get(goal) in _RUNNING], self._open[-1]
        if not going and goals.get(last) in (_ACCEPTED, _CANCELED, _ABORTED):
            # A server may end the old goal before the new one executes, or in the same message.
            since = list(goals)[list(goals).index(last) :]
            going = [goal for goal in since if goals[goal] in (_ACCEPTED, *_RUNNING)]
        self._known.update(going)
        self._open = going or self._open
        return bool(going)

    def _begin(self, goal: bytes, received: int) -> None:
        if not self._open:
            self._start(received)
        self._open.append(goal)


def settles(trigger: Trigger, message: Any) -> bool:
    """Whether a valid message of the trigger shows a reader that joins late if a run is open."""
    return not (trigger.action and any_canceling(goal.status for goal in message.status_list))


class TriggerReader:
    """Turns the messages of a trigger's topic into starts and ends. `preempt` is that of the spec."""

    def __init__(self, trigger: Trigger, preempt: str, sink: SampleSink) -> None:
        self.topic = trigger.topic or f"{str(trigger.action).rstrip('/')}/_action/status"
        self._trigger, self._sink = trigger, sink
        start, end = sink.start, sink.end
        self._goals = JoinedGoals(start, end, sink.join) if preempt == "continue" else Goals(start, end)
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
            self._sink.start(received) if self._running else self._sink.end(received)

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
