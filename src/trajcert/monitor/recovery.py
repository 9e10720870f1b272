"""`resume_after`: when a stop that a short loss of data caused may be released without an operator."""

from trajcert.runs.episode import NANOSECONDS

SHORT = 30.0
"""The longest loss that is short, in seconds. After a longer one, nobody expects the robot to move by itself."""


class Recovery:
    """Measures, on the states' own clock, how long the data was lost and for how long it has been good since."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._latest: int | None = None
        self._lost: int | None = None
        self._good: int | None = None

    def state(self, stamp: int, usable: bool, gap: float) -> None:
        """Take a state."""
        if not usable or self._latest is None or not 0 <= stamp - self._latest <= gap * NANOSECONDS:
            self._good = None
        if usable and self._good is None:
            self._good = stamp
        self._latest = stamp

    def spoil(self) -> None:
        """The data cannot be trusted now."""
        self._good = None

    def arm(self) -> None:
        """Missing data has stopped the robot, after the latest state."""
        self._lost, self._good = self._latest, None

    def disarm(self) -> None:
        """The stop is over, or has another cause too."""
        self._lost = None

    @property
    def due(self) -> bool:
        """Whether to release the stop now."""
        if not self._seconds or self._lost is None or self._good is None or self._latest is None:
            return False
        lost, good = (self._good - self._lost) / NANOSECONDS, (self._latest - self._good) / NANOSECONDS
        return 0 <= lost <= SHORT and good >= self._seconds
