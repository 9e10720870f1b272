"""Cutting a stream of states into runs."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Literal

from trajcert.messages.samples import Channel
from trajcert.runs.episode import NANOSECONDS
from trajcert.runs.rows import BETWEEN_RUNS, PAST_HORIZON, SIGNAL_MISSING
from trajcert.spec.base import TOLERANCE
from trajcert.spec.model import Spec
from trajcert.spec.sources import NO_DATA
from trajcert.stream.run_start import Departure, Leaving, Wait, can_start
from trajcert.stream.sinks import Sink

Mode = Literal["file", "initial_set", "departure", "trigger"]
NO_FIRST_STATE = "no state came within max_gap of the start"
_NOT_FRESH = "a source was silent, or had not begun, when the robot left the initial set"


def mode_of(spec: Spec, live: bool) -> Mode:
    """How a stream is cut into runs. The `~/start` and `~/end` services are a trigger live, but are not in a bag."""
    start = spec.live_start if live else spec.episodes.start
    if start is None:
        return "file"
    if start == "service":
        return "trigger" if live else "file"
    return start if isinstance(start, str) else "trigger"


def is_past_horizon(horizon: float, elapsed: int) -> bool:
    """Whether a state that comes so many nanoseconds after a run's first is no longer in that run."""
    return elapsed / NANOSECONDS > horizon + TOLERANCE


class Cutter:
    """Opens and ends runs. Timestamps and receive times are in nanoseconds.

    A trigger's end message can arrive before the run's last states, which may show the crash that ended it. So the sink
    is told of the end only after those states. With `urgent` it is told at once: the monitor stops the robot for a
    crash whether or not a run is open.

    With `patient`, a file's run may wait for a held or a valid value: see `Wait`.
    """

    def __init__(self, spec: Spec, sink: Sink, mode: Mode, urgent: bool = False, patient: bool = True) -> None:
        self._spec, self._sink, self._mode = spec, sink, mode
        self._unsafe = None if urgent or mode != "trigger" else spec.geometry.unsafe
        self._tail: tuple[int, int] | None = None
        """The first and last timestamp of a run that has ended, but whose last states may still arrive."""
        self._initial = spec.geometry.initial
        self._departure = Departure(spec) if mode == "departure" else None
        self.open = False
        self.doubt = ""
        """Why the latest state may be out of date, or nothing."""
        self._origin: int | None = None
        self._latest = 0.0
        self._asked_at: int | None = None
        self._file_starts = mode == "file"
        self._file_waits = spec.episodes.start in (None, "initial_set")
        """Whether a file's run starts at its first valid state. With a trigger or `departure`, it starts at once."""
        self._jumped = self._given_up = False
        self._wait: Wait | None = None
        self._patient = patient
        self._finds_hidden_starts = mode == "initial_set" and not urgent
        self._start_hidden = False
        """Whether the robot seemed to be in the initial set while a missing source kept a run from starting."""
        self._late_starts: list[str] = []
        self._cut_at_horizon = False
        """Whether the latest run has passed its horizon, and its file or its trigger has not ended it."""
        self.overtime: Callable[[], float] = float
        """Gives the seconds by which stops have moved the open run's horizon."""
        self.left_out: Counter[str] = Counter()
        """The messages or rows whose states were in no run, by cause."""

    @property
    def waiting(self) -> bool:
        """Whether a run is open and has no state yet."""
        return self.open and self._origin is None

    @property
    def overdue(self) -> bool:
        """Whether a file's run has waited for a complete state, and has none yet."""
        return self._file_starts and self._wait is not None

    @property
    def complete(self) -> bool:
        """Whether the latest state of the run is at its horizon."""
        return self._latest >= self._horizon - TOLERANCE

    @property
    def cut_short(self) -> bool:
        """Whether the horizon has ended the latest run, though its file or its trigger goes on."""
        return self._cut_at_horizon

    @property
    def _horizon(self) -> float:
        return self._spec.horizon + self.overtime()

    def notes(self) -> list[str]:
        """What the user should know of how the runs were cut."""
        return self._departure.notes() if self._departure else self._late_starts

    def expect(self, stamp: int, absent: Channel) -> None:
        """A file's run begins at `stamp`, where the source `absent` has no value yet."""
        if not self._file_starts:
            return
        self._wait = Wait(self._spec, stamp, self._patient)
        self._wait.follow(stamp, [math.nan] * len(self._spec.state), absent, "")

    def state(
        self,
        stamp: int,
        received: int,
        values: list[float],
        fresh: bool,
        doubt: str = "",
        absent: Channel | None = None,
        rows: int = 1,
    ) -> None:
        """Take a state, which comes from so many `rows` or messages.

        `fresh` is false if a source, `absent`, has timed out or not begun. `doubt` says why the values are unreliable,
        which makes the run stale.
        """
        self.doubt = doubt
        if self._jumped:
            # After a simulator reset or a bag loop, the next run starts. Otherwise the run went on but its time is
            # lost, so it fails.
            afresh = self._mode != "trigger" and can_start(self._initial, values)
            if self._spec.initial is None and self._origin is not None:  # Then only the clock can show a new start.
                afresh &= (stamp - self._origin) / NANOSECONDS <= min(self._spec.gap, self._latest / 10)
            self.stop(None if afresh or self.complete else "the clock jumped back in mid-run")
        self.advance(stamp)
        if self._tail and self._unsafe and self._unsafe.parts_holding(values):
            self._latest = max(self._latest, (stamp - self._tail[0]) / NANOSECONDS)
            self._sink.state(self._latest, values, stamp)
            self.settle()
            return
        if self.open:
            self.settle()
        if self._departure:
            fault = doubt if fresh else doubt or _NOT_FRESH
            if left := self._departure.follow(stamp, values, fault, self.open):
                self._depart(left, stamp)
        if (
            not self.open
            and fresh
            and not (doubt and self._file_waits and any(map(math.isnan, values)))  # Some value is not valid.
            and (self._file_starts or (self._mode == "initial_set" and can_start(self._initial, values)))
        ):
            self._file_starts = False
            self.start(None)
        elif self._start_hidden and fresh:
            self.start(None)
            self._sink.lose(0.0, _NOT_FRESH)
        if self.open and self._origin is None and fresh:
            self._origin = stamp
            if self._asked_at is not None and received - self._asked_at > self._spec.gap * NANOSECONDS:
                self._sink.lose(0.0, NO_FIRST_STATE)
            elif self._wait:
                self._end_wait(self._wait, stamp, values)
            self._wait = None
        if self._origin is None:
            self._leave_out(stamp, values, fresh, doubt, absent, rows)
            self._sink.state(None, values, stamp)
        else:
            self._latest = max(self._latest, (stamp - self._origin) / NANOSECONDS)
            if doubt:
                self._sink.lose(self._latest, doubt)
            self._sink.state(self._latest, values, stamp)

    def start(self, received: int | None) -> None:
        """Open a run, whose time starts at the next state."""
        if self.open:
            self.stop()
        self.open, self._asked_at, self._given_up, self._cut_at_horizon = True, received, False, False
        self._start_hidden = False
        if not self._tail:
            self._begin()

    def stop(self, fault: str | None = None, at: float | None = None) -> None:
        """End the open run, if there is one. With a `fault`, it counts against the bound."""
        self.settle()
        self._cut_at_horizon = False
        if self.open:
            self._wait = None
            if fault or self._origin is None:
                self._sink.lose(self._latest, fault or "the run ended before any state came")
            self.open, self._origin, self._jumped = False, None, False
            self._sink.end(self._latest if at is None else at)

    def give_empty_run(self) -> None:
        """Count a file's run that has gone by without a complete state. It fails."""
        self.stop()
        self.start(None)
        self.stop(self.doubt or "the sources never all had data at the same time")

    def give_up(self) -> None:
        """End the open run, if there is one, because an operator takes over."""
        self.stop()
        self._given_up = True

    def join(self, received: int) -> None:
        """A new goal joins the latest run.

        If an operator ended that run, start a new one so that the goal is monitored.
        """
        if self._given_up:
            self.start(received)

    def end(self, fault: str | None, until: int | None) -> None:
        """End the open run because its trigger says so. Unsafe states stamped up to `until` still count toward it."""
        if self._unsafe is None or self._origin is None or until is None:
            self.stop(fault)
            return
        if fault:
            self.fault(fault)
        self._tail = self._origin, min(until, self._origin + round(self._spec.horizon * NANOSECONDS))
        self.open, self._origin, self._jumped = False, None, False

    def settle(self) -> None:
        """Stop waiting for the last states of a run that has been ended. The next run, if one is open, then begins."""
        if self._tail:
            self._tail = None
            self._sink.end(self._latest)
            if self.open:
                self._begin()

    def advance(self, stamp: int) -> None:
        """Let time pass, which ends a run at its horizon."""
        if self._tail and stamp > self._tail[1]:
            self.settle()
        if self._origin is not None and is_past_horizon(horizon := self._horizon, stamp - self._origin):
            if horizon - self._latest > self._spec.gap + TOLERANCE:
                self._sink.lose(self._latest + self._spec.gap, NO_DATA.format(self._spec.gap))
            self.stop(at=horizon)
            self._cut_at_horizon = self._mode in ("file", "trigger")

    def pause(self, paused: bool) -> None:
        """The robot says whether it waits. That holds until it says otherwise, whatever runs start and end."""
        self._sink.pause(paused)

    def silence(self, stamp: int, reason: str) -> None:
        """Report that a source has timed out, from `stamp` on."""
        self._spoil(reason)
        if self._origin is not None and (t := (stamp - self._origin) / NANOSECONDS) < self._horizon - TOLERANCE:
            self._sink.lose(max(t, 0.0), reason)

    def fault(self, reason: str) -> None:
        """The data cannot be trusted from now on."""
        self._spoil(reason)
        if self.open:
            self.settle()
            self._sink.lose(self._latest, reason)

    def jump(self) -> None:
        """The clock has jumped back, which ends a run. The next state tells whether it was cut short."""
        self.settle()
        self._spoil("the clock jumped back when the robot left the initial set")
        self._jumped = self._origin is not None
        if self.overdue:
            self.give_empty_run()
        self._file_starts, self._wait = self._mode == "file", None
        if self._departure:
            self._departure.jump()

    def _leave_out(
        self, stamp: int, values: list[float], fresh: bool, doubt: str, absent: Channel | None, rows: int
    ) -> None:
        if due := self._file_starts or self.open:
            self._wait = self._wait or Wait(self._spec, stamp, self._patient)
            self._wait.follow(stamp, values, absent, doubt)
        if self._cut_at_horizon and not due:
            cause = PAST_HORIZON
        else:
            is_idle = not due and (fresh or self._mode == "trigger" or (absent is not None and absent.held))
            cause = BETWEEN_RUNS if is_idle else SIGNAL_MISSING
        self.left_out[cause] += rows
        if self._finds_hidden_starts and absent and not absent.held and can_start(self._initial, values):
            self._start_hidden = True
        if self._departure:
            self._departure.note_left_out(values, cause, rows)

    def _end_wait(self, wait: Wait, stamp: int, values: list[float]) -> None:
        if fault := wait.fault(stamp, values):
            self._sink.lose(0.0, fault)
        if self._mode == "file" and (note := wait.note(stamp, fault)):
            self._late_starts.append(note)

    def _spoil(self, reason: str) -> None:
        if self._departure and (left := self._departure.spoil(reason)):
            self._depart(left, left.states[-1][0])

    def _depart(self, left: Leaving, stamp: int) -> None:
        """Open a run that begins with the states before `stamp`. The sink has already seen them, as outside a run."""
        self.start(None)
        self.left_out -= left.left_out
        self._origin = origin = left.states[0][0] if left.timed else stamp
        if left.fault:
            self._sink.lose(0.0, left.fault)
        for at, values in left.states if left.timed else [(stamp, left.states[0][1])]:
            self._latest = max(self._latest, (at - origin) / NANOSECONDS)
            self._sink.state(self._latest, values, at)
        self.advance(stamp)

    def _begin(self) -> None:
        self._latest = 0.0
        self._sink.begin()
