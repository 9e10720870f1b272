"""The fault benchmark's trials: an alarm learns from some healthy runs and judges others, and its figures follow."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from common import variant

import trajcert
from cache import cached
from fault_data import LASTING_FAULTS, DataSet, Faulty
from peaks import Peaks, threshold_for
from peers import PEERS, lstm
from rivals import RIVALS, TOGETHER, alarms
from trajcert import Episode
from trajcert.spec.model import Spec

LEARNERS = ("tube", "forecast")
KNOWN, OTHER_KINDS = "ten known", "ten of other kinds"
COLUMNS = {"rivals": (*RIVALS, TOGETHER)} | {name: (name,) for name in (*PEERS, *LEARNERS)}
COLUMNS["known"] = KNOWN, OTHER_KINDS
"""The alarms that each choice of `--alarms` stands for."""
PATIENCE, FOLDS, MOST_UNSEEN, EQUAL_SHARE, FAILURES = 3.0, 4, 100, 0.05, 10

DATA: dict[str, DataSet] = {}
"""The data sets, in each process."""


class Split(NamedTuple):
    """Positions in a data set: the healthy runs to learn from, those to judge, and the faulty runs to judge."""

    name: str
    learn: tuple[int, ...]
    unseen: tuple[int, ...]
    faulty: tuple[int, ...]
    seed: int = 0


class Outcome(NamedTuple):
    """An alarm on one run. `alert` is infinite for none, and `peaks` is None if it has no threshold to move."""

    alert: float
    peaks: Peaks | None
    signal: str | None = None
    risk: float = math.nan
    severe: float = math.nan
    """When an alert was first severe. NaN for an alarm that has no grades."""


Outcomes = dict[str, list[Outcome | None]]
"""By alarm, for a split's unseen healthy runs and then its faulty ones. None for a fault that the alarm was given."""
Figures = dict[tuple[str, str], float]
"""By alarm and by what is measured. See `measure`."""


def splits(name: str, size: int, shuffles: int) -> Iterator[Split]:
    """The splits of a data set, with at most `size` runs to learn from, in the order of recording."""
    _, healthy, faulty = DATA[name]
    copies = any(run.source is not None for run in faulty)
    for shuffle in range(shuffles):
        order = np.random.default_rng(shuffle).permutation(len(healthy)).tolist()
        for fold in range(FOLDS if copies else 1):
            held = order[fold::FOLDS]
            others = [index for index in order if index not in held]
            judged = [index for index, run in enumerate(faulty) if run.source is None or run.source in held]
            unseen = held if copies else held + others[size:]
            yield Split(name, tuple(sorted(others[:size])), tuple(unseen[:MOST_UNSEEN]), tuple(judged), shuffle)


def score(run: Faulty, alert: float) -> float:
    """The score of a first alert, which is infinite if there was none."""
    if run.onset is None:
        return float(alert < math.inf)
    return max(0.0, 1 - (alert - run.onset) / PATIENCE) if alert >= run.onset else 0.0


def certify(
    spec: Spec, learner: str, runs: Sequence[Episode], seed: int = 0, failed: Sequence[Episode] = ()
) -> trajcert.Certificate:
    """A certificate with the learner's defaults."""
    return trajcert.synthesize(variant(spec, synthesis={"learner": learner, "seed": seed}), runs, failed=failed)


def ours(certificate: trajcert.Certificate, run: Episode) -> Outcome:
    """A level is 1 minus the checks' margin. An alert that they did not raise, such as V's, rings at any threshold."""
    status, peaks = trajcert.Monitor(certificate).judge(run), None
    alert = math.inf if status.alert_time is None else status.alert_time
    if certificate.scorer:
        run = run.within(certificate.spec)
        peaks = Peaks.of(run.times, 1 - certificate.scorer.margins(run.times, run.states))
        if alert < peaks.alert():
            peaks = Peaks.joined([peaks, Peaks(np.array([alert]), np.array([math.inf]))])
    severe = math.inf if status.severe_time is None else status.severe_time
    return Outcome(alert, peaks, status.signal, certificate.risk, severe)


def known_failures(split: Split) -> list[tuple[set[str], list[int]]]:
    """Each half of the kinds of fault, with ten of its runs, taking the kinds in turn. None copies an unseen run."""
    faulty, rng = DATA[split.name].faulty, np.random.default_rng([split.seed, 1])
    kinds = rng.permutation(sorted({run.fault for run in faulty})).tolist()
    order = [index for index in rng.permutation(len(faulty)).tolist() if faulty[index].source not in split.unseen]
    found = []
    for half in filter(None, (kinds[::2], kinds[1::2])):
        turns = zip_longest(*([index for index in order if faulty[index].fault == kind] for kind in half))
        found.append((set(half), [index for turn in turns for index in turn if index is not None][:FAILURES]))
    return found


def with_known_failures(split: Split) -> Outcomes:
    """`forecast`, once for each half of the kinds of fault. Both alarms judge all runs but the failures given."""
    spec, healthy, faulty = DATA[split.name]
    halves, learn = known_failures(split), [healthy[index] for index in split.learn]
    given = {index for _, ten in halves for index in ten}
    unseen, found = [], defaultdict(dict)
    for kinds, ten in halves:
        certificate = certify(spec, "forecast", learn, split.seed, [faulty[index].episode for index in ten])
        unseen += [ours(certificate, healthy[index]) for index in split.unseen]
        for index in set(split.faulty) - given:
            run = faulty[index]
            found[KNOWN if run.fault in kinds else OTHER_KINDS][index] = ours(certificate, run.episode)
    return {alarm: [*unseen, *map(own.get, split.faulty)] for alarm, own in found.items()}


def trial(split: Split, alarm: str, cache: Path | None) -> Outcomes:
    """One learner or peer on one split, or all the rivals. Only the learners are never taken from the cache."""
    if alarm == "known":
        return with_known_failures(split)
    spec, healthy, faulty = DATA[split.name]
    learn = [healthy[index] for index in split.learn]
    judged = [healthy[index] for index in split.unseen] + [faulty[index].episode for index in split.faulty]
    if alarm in LEARNERS:
        certificate = certify(spec, alarm, learn, split.seed)
        return {alarm: [ours(certificate, run) for run in judged]}

    def compute() -> list[dict[str, Peaks]]:
        seeded = PEERS | {"LSTM": partial(lstm, seed=split.seed)}
        judge = alarms(RIVALS if alarm == "rivals" else {alarm: seeded[alarm]}, [run.within(spec) for run in learn])
        return [judge(run.within(spec)) for run in judged]

    found = cached(cache, f"{split.name}-{alarm}-{hashlib.sha256(repr(split).encode()).hexdigest()[:16]}", compute)
    if alarm == "rivals":
        found = [own | {TOGETHER: Peaks.joined(own.values())} for own in found]
    return {name: [Outcome(own[name].alert(), own[name]) for own in found] for name in COLUMNS[alarm]}


def faults_of(name: str, lasting: bool) -> list[str]:
    """The kinds of fault in a data set that last, or the sudden ones."""
    return list(dict.fromkeys(run.fault for run in DATA[name].faulty if (run.fault in LASTING_FAULTS) == lasting))


def mean(values: Sequence[float]) -> float:
    """The mean of the values that are not NaN. NaN if there is none."""
    known = [value for value in values if not math.isnan(value)]
    return float(np.mean(known)) if known else math.nan


def measure(healthy: Sequence[Outcome], faulty: Sequence[tuple[Faulty, Outcome]]) -> dict[str, float]:
    """One alarm's figures on one shuffle.

    They are `risk`, `signal`, `false`, each fault's score under its name, and three means over the faults: `score` and
    `caught` for the sudden ones, and `lasting`. From `false` on, each has a twin at equal false alarms, `equal score`,
    and one for severe alerts alone, `severe score`. `good` counts the healthy runs.
    """

    def by(alert: Callable[[Outcome], float], prefix: str = "") -> dict[str, float]:
        scores, caught = defaultdict(list), defaultdict(list)
        for run, outcome in faulty:
            scores[run.fault].append(score(run, alert(outcome)))
            caught[run.fault].append(alert(outcome) < math.inf)
        figures = {fault: mean(values) for fault, values in scores.items()}
        sudden = [fault for fault in figures if fault not in LASTING_FAULTS]
        figures |= {
            "false": mean([alert(outcome) < math.inf for outcome in healthy]),
            "score": mean([figures[fault] for fault in sudden]),
            "caught": mean([mean(caught[fault]) for fault in sudden]),
            "lasting": mean([figures[fault] for fault in figures if fault in LASTING_FAULTS]),
        }
        return {prefix + name: value for name, value in figures.items()}

    drifts = [(run, own) for run, own in faulty if run.fault == "drift" and run.onset <= own.alert < math.inf]
    figures = by(lambda outcome: outcome.alert) | {
        "good": len(healthy),
        "risk": mean([outcome.risk for outcome in healthy]),
        "signal": mean([own.signal == run.signal for run, own in drifts if own.signal is not None]),
    }
    if healthy[0].peaks is not None:
        threshold = threshold_for(EQUAL_SHARE, [outcome.peaks for outcome in healthy])
        figures |= by(lambda outcome: outcome.peaks.alert(threshold), "equal ")
    if not math.isnan(healthy[0].severe):
        figures |= by(lambda outcome: outcome.severe, "severe ")
    return figures


class Trials:
    """Runs trials in the pool, each distinct one once."""

    def __init__(self, pool: Executor, chosen: Sequence[str], cache: Path | None) -> None:
        self._pool, self.alarms, self._cache = pool, chosen, cache
        self._started: dict[tuple[Split, str], Future] = {}
        self.learners = [alarm for alarm in chosen if alarm in LEARNERS]
        self.columns = [name for alarm in COLUMNS if alarm in chosen for name in COLUMNS[alarm]]

    def start(self, chosen: Sequence[Split], only: Sequence[str] = ()) -> list[tuple[Split, Future]]:
        """The futures of every alarm, or of `only` some, on some splits."""
        jobs = [(split, alarm) for split in chosen for alarm in only or self.alarms]
        for job in jobs:
            if job not in self._started:
                self._started[job] = self._pool.submit(trial, *job, self._cache)
        return [(job[0], self._started[job]) for job in jobs]

    def shuffles(self, chosen: Sequence[Split], only: Sequence[str] = ()) -> list[Figures]:
        """The figures of each shuffle among some splits, with its folds pooled. NaN for any that it lacks."""
        healthy, faulty = defaultdict(list), defaultdict(list)
        for split, future in self.start(chosen, only):
            runs = [DATA[split.name].faulty[index] for index in split.faulty]
            for alarm, outcomes in future.result().items():
                count = len(outcomes) - len(runs)
                healthy[split.seed, alarm] += outcomes[:count]
                faulty[split.seed, alarm] += [pair for pair in zip(runs, outcomes[count:], strict=True) if pair[1]]
        found: dict[int, Figures] = defaultdict(lambda: defaultdict(lambda: math.nan))
        for (seed, alarm), outcomes in healthy.items():
            found[seed] |= {(alarm, name): value for name, value in measure(outcomes, faulty[seed, alarm]).items()}
        return list(found.values())
