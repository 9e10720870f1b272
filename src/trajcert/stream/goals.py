"""Starts and ends of runs, from the status of an action's goals."""

from collections.abc import Callable, Iterable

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
