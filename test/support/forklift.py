"""A warehouse robot for tests. Its lift hardly moves, but sags with the load, so the forecasts lean on its height."""

import numpy as np

from trajcert import Episode
from trajcert.spec.model import Spec

NAMES = ["x", "speed", "lift"]


def forklift_spec(unsafe=None, **sources):
    return Spec.model_validate(
        {
            "property": "safety",
            "horizon": 10,
            "state": {name: sources.get(name, {}) for name in NAMES},
            "domain": {"x": [-1, 12], "speed": [-1, 3], "lift": [-0.1, 1]},
            "initial": {"box": {"x": [-0.5, 0.5], "lift": [0.2, 0.4]}},
            "unsafe": unsafe or {"box": {"x": [11, 12]}},
        }
    )


def forklift_run(rng, drag=0.0):
    """From 3 s on, the drive's friction grows by `drag`."""
    times, load, x, speed, rows = np.arange(150) * 0.04, rng.uniform(), 0.0, 0.0, []
    for t in times.tolist():
        friction = 0.5 + 0.8 * load + drag * min(max(t - 3, 0) / 2, 1)
        speed += 0.04 * (3 * (min(t, 1) - speed) - friction * speed)
        x += 0.04 * speed
        rows.append((x, speed, 0.3 - 0.002 * load))
    return Episode(times, np.array(rows) + rng.normal(size=(150, 3)) * [0.002, 0.01, 2e-4])


def with_error(run, name, error):
    """A run whose state `name` is off by `error(seconds since the fault)` from 3 s on."""
    states, after = run.states.copy(), run.times >= 3
    states[after, NAMES.index(name)] += error(run.times[after] - 3)
    return Episode(run.times, states)
