"""Three published alarms, to compare trajcert's with. They are fitted and given thresholds as the rivals are.

- *LSTM* (Malhotra et al. 2015) forecasts the next sample. Its score is the Mahalanobis distance of the error. It reads
  a run as the rival `residual` does. It is given each sample and its change, and forecasts the next change, which
  spares a small network from learning to copy its input.
- *MPCA* (Nomikos and MacGregor 1994) is PCA on whole runs. It rings if T² or Q is above its own threshold.
- *k-NN* (He and Wang 2007) adds up the squared distances to the three nearest whole runs.

The last two stretch a run to one length, unwrap its angles, and standardise each state at each moment. They need the
whole run, so they ring at its end.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rivals import NARROWEST_BAND, Score, grid, smoother, spread, wrapping
from trajcert import Episode
from trajcert.spec.base import Array

LONGEST, EXPLAINED, NEIGHBOURS = 200, 0.9, 3
"""The most moments in a stretched run, the share of the variance that MPCA keeps, and k."""
UNITS, LAYERS, ITERATIONS, BATCH, WINDOW, RATE = 32, 2, 2000, 32, 40, 0.01
SETTLING = 2
"""The LSTM's first forecasts have too little to go on, and are not scored."""


def unfolder(runs: Sequence[Episode], step: float) -> Callable[[Episode], Array]:
    """From a run to one standardised row. A moment is the mean over its part of the run, so no message is wasted."""
    length = min(LONGEST, int(np.median([len(grid(run, step)) for run in runs])))
    angles, parts = wrapping(runs), 8

    def stretched(run: Episode) -> Array:
        times = np.linspace(0, run.times[-1], length * parts)
        columns = (np.unwrap(values) if wraps else values for values, wraps in zip(run.states.T, angles, strict=True))
        fine = np.column_stack([np.interp(times, run.times, values) for values in columns])
        return fine.reshape(length, parts, -1).mean(axis=1)

    seen = np.stack([stretched(run) for run in runs])
    mean, width = seen.mean(axis=0), np.maximum(seen.std(axis=0), NARROWEST_BAND * spread(np.concatenate(seen)))
    return lambda run: ((stretched(run) - mean) / width).ravel()


def mpca(runs: Sequence[Episode], step: float) -> Score:
    """It keeps at most one component for every two runs, since the rest would fit noise."""
    unfold = unfolder(runs, step)
    _, sizes, axes = np.linalg.svd(np.stack([unfold(run) for run in runs]), full_matrices=False)
    kept = min(1 + int(np.searchsorted(np.cumsum(sizes**2), EXPLAINED * np.sum(sizes**2))), len(runs) // 2)
    axes, variances = axes[:kept], sizes[:kept] ** 2 / (len(runs) - 1)

    def score(run: Episode) -> tuple[Array, Array]:
        row = unfold(run)
        along = axes @ row
        return np.array([[np.sum(along**2 / variances), np.sum((row - along @ axes) ** 2)]]), np.array([run.end])

    return score


def knn(runs: Sequence[Episode], step: float) -> Score:
    """The search is exact."""
    unfold = unfolder(runs, step)
    seen = np.stack([unfold(run) for run in runs])

    def score(run: Episode) -> tuple[Array, Array]:
        squares = np.sum((seen - unfold(run)) ** 2, axis=1)
        return np.sort(squares)[:NEIGHBOURS].sum(keepdims=True), np.array([run.end])

    return score


def lstm(runs: Sequence[Episode], step: float, seed: int = 0) -> Score:
    """Adam trains it on windows drawn from the runs, for a fixed number of iterations at a falling rate."""
    import torch

    torch.set_num_threads(1)
    torch.manual_seed(seed)
    rng, read = np.random.default_rng(seed), smoother(runs, step)
    smooth = [read(run)[0] for run in runs]
    seen, pace = np.concatenate(smooth), spread(np.concatenate([np.diff(states, axis=0) for states in smooth]))
    mean, scale, count = seen.mean(axis=0), spread(seen), seen.shape[1]
    memory, head = torch.nn.LSTM(2 * count, UNITS, LAYERS, batch_first=True), torch.nn.Linear(UNITS, count)

    def features(states: Array) -> torch.Tensor:
        changes = np.diff(states, axis=0, prepend=states[:1]) / pace
        return torch.tensor(np.hstack([changes, (states - mean) / scale]), dtype=torch.float32)

    def errors(batch: torch.Tensor) -> torch.Tensor:
        return (batch[:, 1:, :count] - head(memory(batch[:, :-1])[0]))[:, SETTLING:]

    tables = [features(states) for states in smooth]
    window = min(WINDOW, int(np.median([len(rows) for rows in tables])))
    tables = [rows for rows in tables if len(rows) >= window]
    optimiser = torch.optim.Adam(weights := [*memory.parameters(), *head.parameters()], RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, ITERATIONS)
    for _ in range(ITERATIONS):
        drawn = [tables[index] for index in rng.integers(len(tables), size=BATCH)]
        spare = np.array([len(rows) - window for rows in drawn])
        starts = rng.integers(-window // 2, spare + window // 2 + 1).clip(0, spare)  # A run's ends get their share.
        optimiser.zero_grad()
        batch = torch.stack([rows[start : start + window] for rows, start in zip(drawn, starts, strict=True)])
        errors(batch).square().mean().backward()
        torch.nn.utils.clip_grad_norm_(weights, 1.0)
        optimiser.step()
        schedule.step()

    @torch.no_grad()
    def missed(rows: torch.Tensor) -> Array:
        return errors(rows[None])[0].double().numpy()

    left = np.concatenate([missed(rows) for rows in tables])
    centre, covariance = left.mean(axis=0), np.atleast_2d(np.cov(left.T)) + 1e-4 * np.eye(count)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T

    def score(run: Episode) -> tuple[Array, Array]:
        states, known = read(run)
        if len(states) <= SETTLING + 1:
            return np.zeros(1), np.array([run.end])
        return np.linalg.norm((missed(features(states)) - centre) @ whiten, axis=1), known[SETTLING + 1 :]

    return score


PEERS = {"LSTM": lstm, "MPCA": mpca, "k-NN": knn}
