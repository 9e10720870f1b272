"""Which run a label on a topic belongs to: one rule for bags and for the recorder.

A label counts for the run that is open, or that ended at most `GRACE` before, unless the next has begun. One that comes
as a run begins may be latched, or be the late label of the run before, so it counts for neither. Nor do its repeats.
A run that begins with such a success and loses it has failed, unless the label stays false for longer than that lasted.
"""

from typing import Protocol

from trajcert.runs.episode import NANOSECONDS
from trajcert.runs.outcomes import GRACE
from trajcert.spec.model import Spec
from trajcert.spec.sources import Trigger
from trajcert.stream.cutter import Mode
from trajcert.stream.sinks import Sink

_GRACE = round(GRACE * NANOSECONDS)


class LabelledSink(Sink, Protocol):
    """A sink that keeps outcomes."""

    def label(self, outcome: bool | None) -> None:
        """The outcome of the run that has ended. It comes once for each run, before the next begins."""


class Labeller:
    """A sink that passes everything on, and adds each run's outcome. Moments are nanoseconds on the states' clock."""

    def __init__(self, spec: Spec, sink: LabelledSink, mode: Mode) -> None:
        self._sink, self._whole = sink, mode == "file"
        self._has_trigger = isinstance(spec.episodes.start, Trigger)
        self._guard = round(min(GRACE, spec.horizon / 2) * NANOSECONDS)
        self._running = False
        """Whether the trigger says that the run goes on. It may do so past the horizon."""
        self._accepting = False
        self._began: int | None = None
        self._ended: int | None = None
        self._earlier: int | None = None
        """When the run before this one ended."""
        self._outcome: bool | None = None
        self._stray: int | None = None
        """When a success last came that counted for no run, unless another value has come since."""
        self._repeated = self._lapsed = False
        self._reset_at: int | None = None
        """If the run has lost a success that it began with: after when another can count."""
        self.pending = False
        """Whether a run has ended, and its outcome is not settled yet."""

    def begin(self) -> None:
        self.settle()
        self._earlier = self._ended
        self._began = self._ended = self._outcome = self._reset_at = None
        self._accepting, self._repeated, self._lapsed = True, False, False
        self._sink.begin()

    def state(self, t: float | None, values: list[float], stamp: int) -> None:
        if t is not None and self._began is None:
            self._began = stamp
        self._sink.state(t, values, stamp)

    def lose(self, t: float, reason: str) -> None:
        self._sink.lose(t, reason)

    def pause(self, paused: bool) -> None:
        self._sink.pause(paused)

    def end(self, t: float) -> None:
        self._sink.end(t)
        self.pending = True
        if self._began is not None and self._ended is None and not (self._running or self._whole):
            self._ended = self._began + round(t * NANOSECONDS)
        if self._outcome or self._began is None:
            self.settle()

    def started(self, moment: int) -> None:
        """The trigger starts a run. Call it before the cutter hears of that."""
        self.stopped(moment)
        self._running, self._accepting = self._has_trigger, False

    def stopped(self, moment: int) -> None:
        """The trigger ends a run. Call it after the cutter has heard of that."""
        self._running = False
        if self._ended is None and self._began is not None and not self._whole:
            self._ended = moment

    def take(self, succeeded: bool, moment: int) -> None:
        """Take a label, in its place among the states."""
        repeats = succeeded and self._stray is not None and abs(moment - self._stray) <= 2 * self._guard
        fits = self._fits(moment)
        if fits and self._began is not None:
            if not succeeded and self._stray is not None:
                self._reset_at = 2 * moment - self._began
            self._lapsed |= succeeded and self._reset_at is not None and moment <= self._reset_at
        # In a file that is one run, a success that is said to the very end is that run's own.
        self._repeated = self._whole and fits and repeats
        self._stray = moment if succeeded and (repeats or not fits) else None
        if repeats or not fits:
            return
        self._outcome = (succeeded and not self._lapsed) or bool(self._outcome)
        if self._outcome:
            self.settle()

    def advance(self, moment: int) -> None:
        """Let time pass without a label."""
        if self._began is not None and self._ended is not None and not self._began <= moment <= self._ended + _GRACE:
            self.settle()

    def settle(self) -> None:
        """Wait no longer for the label of a run that has ended."""
        if self.pending:
            self.pending = self._accepting = False
            self._sink.label(self._repeated or self._outcome)

    def _fits(self, moment: int) -> bool:
        if not self._accepting or self._began is None or moment < self._began:
            return False
        if self._ended is None:
            return moment - self._began >= self._guard
        is_clear = self._earlier is None or not 0 <= moment - self._earlier < self._guard
        return is_clear and moment <= self._ended + _GRACE
