"""Whether runs fail more often than the certificate's risk, by a test that may be consulted at any time."""

import numpy as np

_EXCESSES = np.array([0.01, 0.03, 0.1, 0.3, 0.9])


class DriftTest:
    """A mixture of likelihood ratios, over how much worse the robot has become and over the run at which it did.

    While each run fails with probability at most `risk`, the mixture is a supermartingale that starts at 1. By Ville's
    inequality it then ever reaches 1 / (1 - confidence) with probability at most 1 - confidence.
    """

    def __init__(self, risk: float, confidence: float) -> None:
        self.runs = self.failed = 0
        self.drifted = False
        """Once true, it stays so."""
        self._threshold = 1 / (1 - confidence)
        self._on_failure, self._on_success = 1 + (1 / risk - 1) * _EXCESSES, 1 - _EXCESSES
        self._evidence = np.zeros(len(_EXCESSES))

    def add(self, failed: bool) -> None:
        """Take the outcome of a run."""
        self.runs, self.failed = self.runs + 1, self.failed + failed
        if not self.drifted:
            changes_now = 1 / (self.runs * (self.runs + 1))  # These weights sum to 1.
            self._evidence = (self._evidence + changes_now) * (self._on_failure if failed else self._on_success)
            self.drifted = bool(self._evidence.mean() + 1 / (self.runs + 1) >= self._threshold)
