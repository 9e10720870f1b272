"""A press with a noisy, repeated cycle: a small machine on which to try lasting faults and odd runs."""

import numpy as np

from trajcert import Episode
from trajcert.spec.model import Spec

NOISE = np.array([0.02, 0.05, 0.01])
PRESS = Spec.model_validate(
    {
        "property": "safety",
        "horizon": 20,
        "state": {"position": {"unit": "m"}, "flow": {"unit": "l/s"}, "heat": {}},
        "domain": {"position": [-4, 4], "flow": [-5, 15], "heat": [-3, 3]},
        "initial": {"box": {"position": [-1, 1]}},
        "unsafe": {"box": {"position": [3.5, 4]}},
    }
)


def press(rng, seconds=6.0, noise=1.0, stroke=1.0):
    """A cycle at 10 Hz. The flow leaps from 0 to 8 after a second, and the heat differs from run to run."""
    t = np.arange(round(10 * seconds)) / 10
    stroke *= rng.uniform(0.9, 1.1)
    clean = np.column_stack([stroke * np.sin(t * np.pi / 3), 8.0 * (t >= 1), np.full(len(t), rng.normal(0, 0.3))])
    return Episode(t, clean + rng.normal(0, NOISE * noise, clean.shape))


def moved(run, axis, by, start=0.0):
    """The run with one state moved by a constant from some time on."""
    return Episode(run.times, run.states + np.outer(run.times >= start, np.eye(3)[axis] * by), run.id)
