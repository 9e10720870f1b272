"""Live: how long a state waits for a slower source."""

from collections import deque

from trajcert.stream.timeline import Timeline

_REVIEW = 10.0
"""Real seconds over which the sources' lag is measured."""


class Patience:
    """Passes on the states that have waited long enough for slower sources. `least` and `wait` are in real seconds.

    The wait doubles when a sample arrives after its state was passed on. Waiting delays every verdict, so the wait then
    shrinks again, to twice the recent lag between the sources.
    """

    def __init__(self, timeline: Timeline, least: float, most: float) -> None:
        self._timeline, self._most = timeline, most
        self.wait = self._least = min(least, most)
        self._late = 0
        self._newest: deque[tuple[float, int]] = deque()
        self._reviewed: tuple[float, int] | None = None

    def tick(self, steady: float) -> None:
        """Let time pass, in real seconds."""
        timeline = self._timeline
        if timeline.ledger.late > self._late:
            self.wait, self._late = min(self._most, max(2 * self.wait, 0.02)), timeline.ledger.late
        if (newest := timeline.newest) is None:
            self._newest.clear()
            return
        self._review(steady, newest)
        self._newest.append((steady, newest))
        while self._newest and steady - self._newest[0][0] >= self.wait:
            timeline.drain(min(self._newest.popleft()[1], newest))

    def _review(self, steady: float, newest: int) -> None:
        since, then = self._reviewed = self._reviewed or (steady, newest)
        if steady - since < _REVIEW:
            return
        merger = self._timeline.merger
        if newest > then:
            lag = merger.spread * (steady - since) / (newest - then)  # A simulation's stamps are not real time.
            self.wait = min(self.wait, max(self._least, 2 * lag))
        self._reviewed, merger.spread = (steady, newest), 0
