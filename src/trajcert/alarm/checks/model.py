"""The checks of a certificate, as they are stored."""

from __future__ import annotations

from trajcert.alarm.checks.grid import Grid
from trajcert.alarm.checks.likeness import Likeness
from trajcert.alarm.checks.predictor import Forecast
from trajcert.spec.base import Array, Model, Positive


class Checks(Model):
    """What was learned from the warm-up, and the most that each score may be."""

    grid: Grid
    forecast: Forecast
    likeness: Likeness
    limits: list[Positive]
    """The limits of the forecast scores, then of the likeness scores. Nothing else depends on the runs in the bound."""

    def at(self, limits: Array) -> Checks:
        """The same checks with other limits."""
        return self.model_copy(update={"limits": limits.tolist()})
