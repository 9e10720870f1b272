"""How early V can warn. These figures describe a certificate, and have no part in its bound.

On the edge of a part of the unsafe set, the states that the part does not name come from the nearest run.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree
from scipy.stats import qmc

from trajcert.alarm.value.guards import guards_of
from trajcert.alarm.value.network import Network, scaling
from trajcert.learn.set_values import cover
from trajcert.runs.episode import Episode
from trajcert.spec.model import Spec


def alert_share(spec: Spec, network: Network) -> float:
    """The share of the domain outside the unsafe set where V > 0, on Sobol points."""
    low, high = spec.geometry.low, spec.geometry.high
    points = spec.completed(low + (high - low) * qmc.Sobol(len(low), seed=0).random_base2(13))
    points = points[spec.geometry.domain.contains(points)]
    found = guards_of(spec, points)
    values = found.value(network(points))[~found.unsafe]
    return float(np.mean(values > 0)) if len(values) else 0.0


def unwarned_share(spec: Spec, network: Network, runs: Sequence[Episode]) -> float:
    """The largest share of the edge of a part of the unsafe set where only the guards raise V above 0.

    The states that the part leaves free are those of the nearest run, as they would be if it strayed there.
    """
    if spec.geometry.unsafe is None:
        return 0.0
    known = np.concatenate([run.states[:: len(run.states) // 200 + 1] for run in runs[:30]]).clip(-1e100, 1e100)
    unit, half_span, shares = qmc.Sobol(len(spec.state), seed=0).random_base2(9), scaling(spec)[1], [0.0]
    for part in spec.geometry.unsafe.parts()[:64]:
        edge, axes = cover(spec, part, unit)[1], sorted(spec.derived.inputs(part.axes))
        if len(edge):
            states = known[cKDTree((known / half_span)[:, axes]).query((edge / half_span)[:, axes])[1]]
            states[:, axes] = edge[:, axes]
            shares.append(float(np.mean(network(spec.completed(states)) <= 0)))
    return max(shares)
