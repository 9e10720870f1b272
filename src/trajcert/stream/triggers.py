"""Starts and ends of runs, from a Bool topic or an action's status."""

from functools import partial
from typing import Any

from trajcert.errors import InputError
from trajcert.spec.sources import Trigger
from trajcert.stream.cutter import Cutter
from trajcert.stream.fields import type_name
from trajcert.stream.target import Target

_ACCEPTED, _EXECUTING, _CANCELING, _ABORTED = 1, 2, 3, 6  # action_msgs/GoalStatus
_WAS_ABORTED = "the action was aborted"


def start_run(target: Target, received: int) -> None:
    """Open a run."""
    target.signal(partial(Cutter.start, received=received), received)


class TriggerReader:
    """Turns the messages of a trigger's topic into starts and ends."""

    def __init__(self, trigger: Trigger, target: Target) -> None:
        self.topic = trigger.topic or f"{str(trigger.action).rstrip('/')}/_action/status"
        self._is_action, self._target = bool(trigger.action), target
        self._running = False
        self._goal: bytes | None = None
        self._known: set[bytes] = set()
        self._before: dict[bytes, int] | None = None
        """Each goal's status in the previous message."""

    def receive(self, message: Any, received: int) -> None:
        """Take a message of `topic`."""
        wanted = "action_msgs/msg/GoalStatusArray" if self._is_action else "std_msgs/msg/Bool"
        if type_name(message) != wanted:
            raise InputError(f"`episodes.start` needs a {wanted} there, not a {type_name(message)}.")
        if self._is_action:
            self._follow_goals({bytes(s.goal_info.goal_id.uuid): s.status for s in message.status_list}, received)
        elif bool(message.data) != self._running:
            self._running = not self._running
            start_run(self._target, received) if self._running else self._target.end(received)

    def _follow_goals(self, goals: dict[bytes, int], received: int) -> None:
        status = goals.get(self._goal or b"")
        if self._goal and status not in (_EXECUTING, _CANCELING):
            fault = {_ABORTED: _WAS_ABORTED, None: "the action's goal vanished"}.get(status)
            self._target.end(received, fault)
            self._goal = None
            # A goal that the ended one seemed to replace may have gone on.
            self._known = {goal for goal in self._known if goals.get(goal) != _EXECUTING}
        self._known &= goals.keys()
        before, self._before = goals if self._before is None else self._before, goals
        for goal, status in goals.items():
            # A server keeps only its latest message, so the one in which such a goal executed may never have been sent.
            if status == _ABORTED and before.get(goal, _ACCEPTED) == _ACCEPTED and not self._goal:
                start_run(self._target, received)
                self._target.end(received, _WAS_ABORTED)
        for goal, status in goals.items():
            if status == _EXECUTING and goal not in self._known:
                self._known.add(goal)
                if self._goal:
                    self._target.end(received)
                self._goal = goal
                start_run(self._target, received)
