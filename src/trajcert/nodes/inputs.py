"""The spec's sources as subscriptions, feeding runs to a sink."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from trajcert.errors import InputError
from trajcert.nodes.base import ERROR, OK, WARN, BaseNode, Health
from trajcert.nodes.subscription import AnySubscription
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.model import Spec
from trajcert.stream.cutter import Cutter, Sink
from trajcert.stream.messages import TF_STATIC, Handler, MessageReader, channels_of
from trajcert.stream.timeline import Timeline
from trajcert.stream.triggers import end_run, start_run
from trajcert.stream.watchdog import Watchdog


class Inputs:
    """Everything between the topics and a sink. `wait` and `failing` are the watchdog's."""

    def __init__(
        self, node: BaseNode, spec: Spec, sink: Sink, wait: float, failing: Callable[[], bool] = lambda: False
    ) -> None:
        self._clock = node.get_clock()
        self._simulated = False
        channels = channels_of(spec)
        self.automatic = spec.episodes.start in (None, "initial_set")
        self.cutter = Cutter(spec, sink, "initial_set" if self.automatic else "trigger")
        self._timeline = Timeline(spec, channels, self.cutter, live=True)
        self._watchdog = Watchdog(self._timeline, wait, failing)
        self._reader = reader = MessageReader(spec, channels, self._timeline)
        self.frames = reader.frames
        self._subscriptions = {
            topic: AnySubscription(
                node, topic, partial(self._receive, topic, handlers), topic in (TF_STATIC, reader.trigger_topic)
            )
            for topic, handlers in reader.handlers.items()
        }
        self.problem = "no data yet"
        """Why the data cannot be trusted now, or nothing."""
        self.tick()

    def tick(self) -> None:
        """Follow the publishers, and watch for what no message can report."""
        for subscription in self._subscriptions.values():
            subscription.refresh()
        self._simulated = self._clock.ros_time_is_active
        now = self._now() if self._simulated else time.monotonic_ns()  # A step of the system clock is no silence.
        problem = self._watchdog.tick(now, time.monotonic(), self._simulated)
        causes = [s.problem for topic, s in self._subscriptions.items() if s.problem and topic != TF_STATIC]
        self.problem = f"{problem} ({'; '.join(causes)})" if problem and causes else problem

    def start(self) -> tuple[bool, str]:
        """Open a run, for `~/start`."""
        if self.cutter.open:
            return False, "a run is already open; end it first"
        start_run(self._timeline, self._now())
        self._timeline.drain(self._timeline.newest)
        return True, "the run starts with the next state"

    def end(self) -> tuple[bool, str]:
        """End the open run, for `~/end`."""
        if not self.cutter.open:
            return False, "no run is open"
        end_run(self._timeline, self._now())
        self._timeline.drain(self._timeline.newest)
        return True, "the run has ended"

    def health(self) -> Health:
        """The state of the sources."""
        counts, newest = self._timeline.counts, self._timeline.newest
        missed = sum(subscription.missed for subscription in self._subscriptions.values())
        values: dict[str, float] = {
            "missed": missed,
            "stray_stamps": counts["stray"],
            "late": counts["late"],
            "clock_jumps": counts["jump"],
        }
        if self.problem:
            return Health(ERROR, self.problem, values)
        if (trigger := self._subscriptions.get(self._reader.trigger_topic or "")) and trigger.problem:
            return Health(WARN, f"no run can start: {trigger.problem}", values)
        if newest is not None and abs(self._now() - newest) > 2 * self._timeline.gap:
            values |= {"stamp": newest / NANOSECONDS, "clock": self._now() / NANOSECONDS}
            message = (
                f"the stamps ({values['stamp']:.0f} s) are far from this node's clock ({values['clock']:.0f} s), so a "
                "delay would go unseen. Give every node the same use_sim_time, and synchronise the machines"
            )
            return Health(WARN, message, values)
        return Health(WARN, f"{missed} messages were missed", values) if missed else Health(OK, "receiving", values)

    def close(self) -> None:
        """Stop listening."""
        for subscription in self._subscriptions.values():
            subscription.close()

    def _now(self) -> int:
        return self._clock.now().nanoseconds if self._simulated else time.time_ns()

    def _receive(self, topic: str, handlers: list[Handler], message: Any) -> None:
        received = self._now()
        try:
            for handler in handlers:
                handler(message, received)
        except InputError as error:
            self.problem = f"{topic}: {error}"
            self._watchdog.incident(self.problem, time.monotonic())
        self._timeline.drain()
