"""The spec's sources as subscriptions, feeding runs to a sink."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from trajcert.errors import InputError, count
from trajcert.messages.outcomes import OutcomeReader
from trajcert.messages.reader import MessageReader, channels_of
from trajcert.messages.triggers import settles
from trajcert.monitor.lag import Lag
from trajcert.monitor.watchdog import Watchdog
from trajcert.nodes.base import ERROR, OK, WARN, BaseNode, Health
from trajcert.nodes.pauses import LivePause
from trajcert.nodes.subscription import AnySubscription, Arrivals
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.model import Spec
from trajcert.spec.sources import Trigger
from trajcert.stream.cutter import Cutter, mode_of
from trajcert.stream.labeller import Labeller
from trajcert.stream.sinks import Sink
from trajcert.stream.timeline import Timeline

_BY_SERVICES = (
    "the spec has no `episodes.start` and no `horizon`, so call ~/start and ~/end around each run, or set "
    "`episodes.start` to a topic or an action"
)
_NO_PAUSE = "`episodes.pause` names no `topic`, so the alarm does not rest while the robot waits"
_ESTIMATED = "times of arrival are estimated, as this middleware is not known to give them"
_UNNUMBERED = "lost messages cannot be counted, as this ROS gives no sequence numbers"


class Inputs:
    """Everything between the topics and a sink. `wait` and `failing` are the watchdog's.

    A sink that is `urgent` needs each state while it is current. For a recorder, a delay does no harm.
    The topic of the spec's `outcome` is read only if the sink is also given as the `labeller`.
    """

    def __init__(
        self,
        node: BaseNode,
        spec: Spec,
        sink: Sink,
        wait: float,
        failing: Callable[[], bool] = lambda: False,
        urgent: bool = False,
        labeller: Labeller | None = None,
    ) -> None:
        self._clock = node.get_clock()
        self._simulated = False
        channels = channels_of(spec)
        mode = mode_of(spec, live=True)
        self.automatic = mode == "initial_set"
        self._trigger = spec.episodes.start if isinstance(spec.episodes.start, Trigger) else None
        self._on_request, self._heard = spec.live_start == "service", False
        self._by_default = self._on_request and spec.episodes.start is None
        if self._by_default:
            node.get_logger().warning(f"No run starts by itself: {_BY_SERVICES}.")
        elif self.automatic and spec.initial is None:
            node.get_logger().info(
                f"The spec has no `initial` and no `episodes.start`, so runs of {spec.horizon:g} s follow each other, "
                "whatever the robot does. If its task has a beginning, set `episodes.start`."
            )
        self.asked = False
        """Whether `~/start` or `~/end` has been called."""
        self.cutter = Cutter(spec, sink, mode, urgent)
        self._timeline = Timeline(spec, channels, self.cutter, live=True, labeller=labeller)
        self._watchdog = Watchdog(self._timeline, wait, failing)
        self._lag = Lag(self._timeline) if urgent else None
        self._reader = reader = MessageReader(spec, channels, self._timeline)
        topics = [source.topic for source in spec.state.values()]
        streams = {topics[channel.columns[0]] for channel in channels if not channel.held}
        held = {topics[channel.columns[0]] for channel in channels if channel.held} - streams
        ordered = [topic for topic in reader.handlers if topic == reader.trigger_topic or topic in held]
        latched = {reader.static_topic, *ordered}  # Not the outcome's topic: what it has stored is of an earlier run.
        pause = spec.episodes.pause
        self._pause = LivePause(node, pause, self._timeline.pause) if pause and pause.topic else None
        self._node, self._no_pause = node, _NO_PAUSE * bool(pause and not pause.topic)
        self._optional = ""
        """The pause's topic, unless more is read from it. Nothing that is wrong with it stops the robot."""
        if self._pause:
            if self._pause.topic not in reader.handlers:
                self._optional = self._pause.topic
                ordered.append(self._optional)
                latched.add(self._optional)
            reader.handlers.setdefault(self._pause.topic, []).insert(0, self._pause.receive)
        self.labels = OutcomeReader(spec.outcome, self._timeline.label) if labeller and spec.outcome else None
        if self.labels:
            ordered += [self.labels.topic] * (self.labels.topic not in reader.handlers)
            reader.handlers.setdefault(self.labels.topic, []).append(self.labels.receive)
        self._arrivals = Arrivals(ordered, self._receive)
        self._subscriptions = self._arrivals.subscriptions = {
            topic: AnySubscription(
                node,
                topic,
                partial(self._arrivals.receive, topic),
                latched=topic in latched,
                ordered=topic in ordered,
                as_bytes="tf2_msgs/msg/TFMessage" if topic in reader.takes_bytes else None,
                then=self._arrivals.release,
            )
            for topic in reader.handlers
        }
        self.problem = "no data yet"
        """Why the data cannot be trusted now, or nothing."""
        sink.pause(False)  # The sink may have had other inputs.
        self.tick()

    @property
    def frames(self) -> dict[str, str]:
        """The frame_id of each topic."""
        return self._reader.frames

    @property
    def unheard(self) -> str:
        """Why a run may be under way without this node knowing, or nothing."""
        if self.cutter.open:
            return ""
        if self._trigger and not self._heard:
            return f"it is not known whether a run is open: {self._reader.trigger_topic} has not said so yet"
        if self._by_default and not self.asked:
            return f"no run is being watched: {_BY_SERVICES}"
        if self._on_request and not self.asked:
            return "it is not known whether a run is open: neither ~/start nor ~/end has been called yet"
        return ""

    def tick(self) -> None:
        """Update the subscriptions, and check for time-outs, clock jumps and old data."""
        for subscription in self._subscriptions.values():
            subscription.refresh()
        self._arrivals.release()
        self._simulated = self._clock.ros_time_is_active
        now = self._now() if self._simulated else time.monotonic_ns()  # A jump of the system clock is not a time-out.
        problem = self._watchdog.tick(now, time.monotonic(), self._simulated)
        self._timeline.await_label(self._now())
        if self._pause:
            self._pause.tick(self._subscriptions[self._pause.topic], self._now())
        self._node.say("pause", WARN, self._pause_warning)
        needed = {topic: s for topic, s in self._subscriptions.items() if topic != self._optional}
        if self._lag and (lag := self._lag.tick(self._now(), time.monotonic(), self._simulated)) and not problem:
            self.cutter.fault(problem := lag)
        if not problem and any(subscription.mixed for subscription in needed.values()):
            self.cutter.fault(problem := "the messages of a publisher cannot be received")
        static = self._reader.static_topic
        causes = [s.problem for topic, s in needed.items() if s.problem and (topic != static or s.mixed)]
        trigger = self._subscriptions.get(self._reader.trigger_topic or "")
        if problem and causes:
            problem = f"{problem} ({'; '.join(causes)})"
        elif (
            not problem
            and trigger
            and not self.cutter.open
            and (why := trigger.problem or self._reader.trigger_problem or self._reader.trigger_doubt)
        ):
            problem = f"no run can start: {why}"
        self.problem = problem

    def start(self) -> tuple[bool, str]:
        """Open a run, for `~/start`."""
        self.asked = True
        self._arrivals.catch_up()
        if self.cutter.open:
            return False, "a run is already open; end it first"
        self._timeline.start(self._now())
        self._timeline.drain(self._timeline.newest)
        return True, "the run starts with the next state"

    def end(self) -> tuple[bool, str]:
        """End the open run, for `~/end`."""
        self.asked = True
        self._arrivals.catch_up()
        if not self.cutter.open:
            return False, "no run is open"
        self._timeline.end(self._now())
        self._timeline.drain(self._timeline.newest)
        self.cutter.settle()  # The caller may read the run as soon as it has the answer.
        return True, "the run has ended"

    def carry_on(self) -> None:
        """If the horizon has ended a run whose trigger goes on, open another for the rest of it."""
        if self._trigger and self.cutter.cut_short:
            self.cutter.start(None)

    def health(self) -> Health:
        """The state of the sources."""
        counts, newest = self._timeline.counts, self._timeline.newest
        missed = sum(subscription.missed for subscription in self._subscriptions.values())
        estimated = any(subscription.estimated for subscription in self._subscriptions.values())
        numbered = all(subscription.numbered for subscription in self._subscriptions.values())
        values: dict[str, Any] = {
            "missed": missed if numbered or missed else None,
            "stray_stamps": counts.strays,
            "dropped": counts.dropped.total(),
            "late": counts.late,
            "clock_jumps": counts.jumps,
            "limits": "; ".join([_ESTIMATED] * estimated + [_UNNUMBERED] * (not numbered)),
        }
        if self.problem:
            return Health(ERROR, self.problem, values)
        warnings = [f"{count(missed, 'message')} did not arrive"] * bool(missed) + counts.losses() + self.cutter.notes()
        warnings += filter(None, [self._pause_warning])
        if self._by_default and (unheard := self.unheard):
            warnings.append(unheard)
        if newest is not None and abs(self._now() - newest) > 2 * self._timeline.gap:
            values |= {"stamp": newest / NANOSECONDS, "clock": self._now() / NANOSECONDS}
            warnings.append(
                f"the stamps ({values['stamp']:.0f} s) are far from this node's clock ({values['clock']:.0f} s), so a "
                "steady delay would go unseen. Give every node the same use_sim_time, and synchronise the machines"
            )
        return Health(WARN, "; ".join(warnings), values) if warnings else Health(OK, "receiving", values)

    def flush(self) -> None:
        """Pass on the states that still wait for a slower source."""
        self._arrivals.catch_up()
        self._timeline.flush()

    def close(self) -> None:
        """Stop listening."""
        for subscription in self._subscriptions.values():
            subscription.close()

    @property
    def _pause_warning(self) -> str:
        return self._pause.warning if self._pause else self._no_pause

    def _now(self) -> int:
        return self._clock.now().nanoseconds if self._simulated else time.time_ns()

    def _receive(self, topic: str, message: Any, waited: int) -> None:
        """`waited` is how many nanoseconds the message lay in this node's queue."""
        if self._lag and waited > self._timeline.gap:
            self._incident(f"the monitor is more than max_gap behind on {topic}. Is this machine overloaded?")
        received = self._now() - (0 if self._simulated else waited)
        try:
            for handler in self._reader.handlers[topic]:
                handler(message, received)
            if not self._heard and self._trigger and topic == self._reader.trigger_topic:
                self._heard = settles(self._trigger, message)
        except InputError as error:
            self._timeline.counts.drop(topic, "that could not be read")
            self._incident(f"{topic}: {error}")
        self._timeline.drain()

    def _incident(self, reason: str) -> None:
        self.problem = reason
        self._watchdog.incident(reason, time.monotonic())
