"""The `offset` check: a state that stays a little high or low, for this time into the run."""

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.checks.check import Alert, Block, Packed
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.checks.stretches import StretchCheck, Stretches, Totals
from trajcert.alarm.explain.phrases import Cause, amount
from trajcert.spec.base import Array

_STILL_OFF = 1 / 3
"""An offset is said to have begun with the earliest stretch in a row that departs by this share of the last one."""


class OffsetCheck(StretchCheck):
    """Its features are the states. The joint score takes every stretch so far, as multiway PCA does."""

    name, Stored, SPANS = "offset", Stretches, np.array([1, 3, 1000])

    def __init__(self, scales: Scales, stored: Stretches) -> None:
        self._scales = scales
        super().__init__(stored, scales.states)
        self.axes = np.append(np.tile(np.arange(scales.states), len(self.SPANS)), -1)
        self._ended = so_far(np.ones(len(self.ends) * scales.states), len(self.ends)) > 0

    def loadings(self, stored: Packed) -> Array:
        return so_far(stored.array(len(self.ends) * self._scales.states, None).T, len(self.ends)).transpose(1, 2, 0)

    def features(self, block: Block) -> Array:
        return self._scales.wrapped(block.steps.values)

    def gathered(self, departures: Array) -> Array:
        return np.abs(departures).reshape(len(departures), -1)

    def jointly(self, totals: Totals, stretches: NDArray[np.intp], departures: Array) -> Array:
        return np.where(self._ended[stretches], self._each(totals).ravel(), 0.0)

    def explain(self, alert: Alert, score: int) -> Cause:
        scales, totals, axis = self._scales, alert.memory, int(self.axes[score])
        stretch = self.latest(alert.tick)
        each, last = self._each(totals), int(stretch[0])
        if axis < 0:
            shares = self.shares(totals, stretch).reshape(each.shape)
            axis = int(shares.sum(axis=0).argmax())
            first = last = int(shares[:, axis].argmax())
        else:
            first = max(last + 1 - int(self.SPANS[score // scales.states]), 0)
            first += int(np.abs(each[first : last + 1, axis]).argmax())
        alike = each[:, axis] * np.sign(each[first, axis]) >= _STILL_OFF * abs(each[first, axis])
        last = first
        while last < stretch[0] and alike[last + 1]:
            last += 1
        while first and alike[first - 1]:
            first -= 1

        value = totals.means(np.array([last]), np.array([last + 1 - first]))[0, 0, axis]
        edges = np.append(0, self.ends)[first : last + 2]
        usual = np.average(self.usual[first : last + 1, 0, axis], weights=np.diff(edges))
        size, expected = abs(value - usual) * scales.scale[axis], alert.in_units(axis, usual)
        by = (
            f"{float(f'{100 * size / abs(expected):.2g}'):g}%"
            if size < 0.99 * abs(expected)  # A state that fell to 0 must not get its words from a rounding error.
            else amount(scales.spec, axis, size, 2)
        )
        name = scales.spec.names[axis]
        return Cause(
            self.name,
            name,
            f"{name} was {by} {'high' if value > usual else 'low'} from {alert.seconds(edges[0])} to "
            f"{alert.seconds(edges[-1])}: {alert.off(axis, value, usual - value, usual - value, 'averaged {}')}"
            + self.together(alert),
        )

    def _each(self, totals: Totals) -> Array:
        """[stretches, n]: the departure in each single stretch. Those that have not ended mean nothing."""
        means = (totals.sums[1:] - totals.sums[:-1]) / np.maximum(totals.steps[1:] - totals.steps[:-1], 1)[:, None]
        return np.asarray((means - self.usual[:, 0]) * self.sharpness[:, 0])


def so_far(values: Array, stretches: int) -> Array:
    """From values [..., stretches * n], a row [..., stretches, stretches * n] for each stretch, 0 for later ones."""
    owners = np.arange(values.shape[-1]) // (values.shape[-1] // stretches)
    return np.where(owners <= np.arange(stretches)[:, None], values[..., None, :], 0.0)
