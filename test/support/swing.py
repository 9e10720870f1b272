"""A swinging axis that is sampled at any rate, with jitter in its stamps or in its sampling."""

import numpy as np

from trajcert import Episode
from trajcert.spec.model import Spec

NOISE = 0.002
SWING = Spec.model_validate(
    {
        "name": "swing",
        "property": "safety",
        "horizon": 12.0,
        "confidence": 0.999,
        "max_gap": 1.0,
        "state": ["x", "v", "load"],
        "domain": {"x": [-4, 4], "v": [-6, 6], "load": [-4, 4]},
        "initial": {"box": {"x": [-2, 2], "v": [-3, 3], "load": [-2, 2]}},
        "unsafe": {"box": {"x": [3.5, 4]}},
    }
)


def swing(rng, rate=10, stamps=0.0, sampling=0.0, noise=NOISE, quantum=0.0, step=0.0):
    """A run of 10 s. `stamps` and `sampling` are jitter in seconds, and `load` is rounded to `quantum`.

    From 5 s, `x` reads too high by `step` deviations of the noise.
    """
    due = np.arange(round(10 * rate) + 1) / rate
    t = np.sort(due + rng.normal(0, sampling, len(due)))
    size, pace, phase = rng.uniform(0.8, 1.2), rng.uniform(0.9, 1.1), rng.uniform(-0.3, 0.3)
    angle = pace * t + phase
    states = size * np.column_stack([np.sin(angle), pace * np.cos(angle), 0.5 * np.sin(angle / 3)])
    states += rng.normal(0, 1, states.shape) * noise
    states[t >= 5, 0] += step * noise
    if quantum:
        states[:, 2] = np.round(states[:, 2] / quantum) * quantum
    stamped = np.sort(t + rng.normal(0, stamps, len(t)))
    return Episode(stamped - stamped[0], states)
