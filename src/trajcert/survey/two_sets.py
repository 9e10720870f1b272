"""Reading two sets of recordings into runs with the same signals, with a spec or without one.

The test that compares them is exact only if no choice depends on which set a run is in. So all recordings of one kind
are surveyed together and read alike, and the values of all runs decide which signals are kept.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from trajcert.errors import InputError, count
from trajcert.recordings.discovery import discover
from trajcert.recordings.formats.base import Recording
from trajcert.recordings.reading import Progress, read_data
from trajcert.runs.episode import Episode, Reading
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import Label
from trajcert.spec.validation import explain
from trajcert.survey.draft import rate_doubt, tag_doubt
from trajcert.survey.facts import Stream, Survey
from trajcert.survey.markers import NO_OUTCOME, find_outcome
from trajcert.survey.names import COUNTS
from trajcert.survey.proposal import BY_HAND, settings_for, trial_gap, watched
from trajcert.survey.recordings import combined, survey, survey_each
from trajcert.survey.signals import DEGREES, Signal, candidates, main_stream, titles
from trajcert.survey.warmup import counts

_BY_HAND = "To go on, draft a spec with `trajcert init DATA -o SPEC`, set that in it, and give it as `--spec`."
_MOST_NAMED = 12


@dataclass
class TwoSets:
    """The runs of two sets, with the states of `spec`."""

    spec: Spec
    readings: list[Reading]
    only: dict[str, int] = field(default_factory=dict)
    """Signals that every run of one set has (0 or 1), and no run of the other, in files of one kind. No states."""
    choices: list[str] = field(default_factory=list)
    """What was taken for a run, and what was left out."""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Kind:
    """How the recordings of one format and layout are read."""

    main: Stream
    settings: dict[str, Any]
    cut: str
    signals: dict[str, Signal]
    left_out: dict[str, str]


def read_by_spec(
    spec: Spec, sets: Sequence[Path], outcome: str | None, jobs: int = 1, progress: Progress | None = None
) -> TwoSets:
    """Both sets as a spec reads them. `outcome`, as `learn` takes it, replaces the spec's."""
    if outcome is not None:
        label = None if outcome == NO_OUTCOME else find_outcome(survey(sets, jobs, progress), outcome)
        spec = spec.model_copy(update={"outcome": label and Label.model_validate(label)})
    readings = [read_data(spec, path, jobs, None, progress) for path in sets]
    return TwoSets(spec, readings, warnings=list(_uneven(spec.names, readings, sets)))


def read_alike(sets: Sequence[Path], outcome: str | None, jobs: int = 1, progress: Progress | None = None) -> TwoSets:
    """Both sets with no spec: the runs and the label as `learn` finds them, and every signal that varies."""
    surveyed = []
    for path in sets:
        recordings, notes = discover(path)
        parts = list(survey_each(recordings, jobs, progress))
        notes += [note for part in parts for note in part.notes]
        if not any(part.streams for part in parts):
            raise InputError(f"{path}: holds no signal to compare. {'. '.join(notes[:3])}")
        pairs = list(zip(recordings, parts, strict=True))
        surveyed.append(([pair for pair in pairs if pair[1].streams or not getattr(pair[0], "guessed", False)], notes))
    by_kind = defaultdict(list)
    for recording, part in sorted((pair for pairs, _ in surveyed for pair in pairs), key=lambda pair: pair[0].path):
        by_kind[_layout(recording, part)].append(part)
    kinds = _kinds({layout: combined(by_kind[layout]) for layout in sorted(by_kind)}, outcome)
    first, *others = kinds.values()
    signals = {name: own for name, own in first.signals.items() if all(name in kind.signals for kind in others)}
    if not signals:
        have = " and ".join(_some(list(kind.signals)) or "none" for kind in kinds.values())
        raise InputError(f"The files have no signal in common: they have {have}. Name the signals in a `--spec`.")
    common: dict[str, Any] = {"property": "none", "max_gap": max(trial_gap(kind.main) for kind in kinds.values())}
    if horizons := [kind.settings["horizon"] for kind in kinds.values() if "horizon" in kind.settings]:
        common["horizon"] = min(horizons)

    readings, offered = [], list[set[str]]()
    for path, (pairs, notes) in zip(sets, surveyed, strict=True):
        keyed = [(recording, _layout(recording, part), part) for recording, part in pairs]
        groups = [
            (layout, has, [recording for recording, _, _ in group])
            for (layout, has), group in groupby(
                keyed, lambda own: (own[1], titles(combined([own[2]]), kinds[own[1]].main))
            )
        ]
        offered.append({title for _, has, _ in groups for title in has})
        reading = Reading()
        for layout, has, group in groups:
            data = [file for own in group for file in ([own.path] if own.path.is_dir() else own.files)]
            more = _read(kinds[layout], common, list(signals), has, data if groups[1:] else [path], jobs, progress)
            reading.episodes += more.episodes
            reading.files += more.files
            reading.rows += more.rows
            reading.run_column_hint = reading.run_column_hint or more.run_column_hint
            notes += more.notes
        readings.append(replace(reading, notes=list(dict.fromkeys(notes))))

    left_out, only = _sift(signals, readings)
    kept = [name for name in signals if name not in only and signals[name].title not in left_out]
    if not kept:
        raise InputError(
            f"{sets[0]} and {sets[1]} have no signal in common that varies. Name the signals in a `--spec`."
        )
    axes = [list(signals).index(name) for name in kept]
    for reading in readings if len(kept) < len(signals) else ():
        reading.episodes = [_with_states(run, run.states[:, axes]) for run in reading.episodes]
    warnings = list(filter(None, dict.fromkeys(tag_doubt(kind.main) for kind in kinds.values())))
    if any(rate_doubt(kind.main) for kind in kinds.values()):
        warnings.append(
            "Where the data has no time and states no rate, one row counts as one second, so times are rows. "
            "For seconds, give a `--spec` with `table.rate`."
        )
    unshared = {name for kind in kinds.values() for name in kind.signals if name not in signals}
    if unshared:
        warnings.append(f"Not compared, since only one kind of file has them: {_some(sorted(unshared), None)}.")
    left_out |= {title: why for kind in kinds.values() for title, why in kind.left_out.items()}
    for path, own, other in zip(sets, offered, offered[::-1], strict=True) if not others else ():
        if alone := sorted((own - other) & first.left_out.keys()):
            warnings.append(f"Only {path} has {_some(alone)}, which would not be compared in any case.")
    label = next((kind.settings["outcome"] for kind in kinds.values() if "outcome" in kind.settings), None)
    spec = _spec(common | {"state": kept, "outcome": label})
    choices = list(dict.fromkeys(kind.cut for kind in kinds.values()))
    choices += [f"The label is `{label.get('column') or label['topic']}`."] if label else []
    for reason in dict.fromkeys(left_out.values()):
        choices.append(f"Left out, since it {reason}: {_some([t for t, why in left_out.items() if why == reason])}.")
    return TwoSets(spec, readings, only, choices, warnings + list(_uneven(kept, readings, sets)))


def _layout(recording: Recording, part: Survey) -> str:
    """The same for recordings that one spec can read: their format, and how they give times and runs."""
    settings = {repr(sorted(own.settings.items())) for own in part.streams if own.type in ("table", "buffer")}
    return f"{type(recording).__name__} {sorted(settings)}"


def _kinds(surveys: dict[str, Survey], outcome: str | None) -> dict[str, _Kind]:
    """How to read each kind. A signal has one name in all, also where a table calls it by its topic and field."""
    kinds, known, no_label = {}, dict[str, str](), list[InputError]()
    for layout, found in sorted(surveys.items(), key=lambda item: any(s.type == "table" for s in item[1].streams)):
        main, asked = main_stream(found), outcome
        try:
            find_outcome(found, outcome)
        except InputError as error:  # One kind of file may have no labels.
            no_label, asked = [*no_label, error], NO_OUTCOME
            if outcome is None or len(no_label) == len(surveys):
                raise
        try:
            settings, cut = settings_for(found, main, asked)
            tried, left_out = candidates(found, main, settings, (), patchy=True)
        except InputError as error:
            raise InputError(
                str(error).replace(BY_HAND, _BY_HAND).partition(" Choose some with `--state`")[0]
            ) from None
        fixes = {signal.source.get("topic") for signal in tried if "origin" in signal.source}
        tried = [s for s in tried if s.source.get("topic") not in fixes or s.source.get("field") not in DEGREES]
        signals = {signal.state: signal for signal in tried}
        for signal in tried:
            name = known.get(_plain(signal.title), signal.state)
            if name not in signals:
                signals[name] = signals.pop(signal.state)
        for name, signal in signals.items():
            spellings = [name, signal.title, *([signal.source.get("field", name)] * (not signal.further))]
            known = {_plain(spelling): name for spelling in spellings} | known
        kinds[layout] = _Kind(main, settings, cut, signals, left_out)
    return kinds


def _plain(title: str) -> str:
    return "".join(filter(str.isalnum, title.casefold().removeprefix("field.")))


def _spec(content: dict[str, Any]) -> Spec:
    try:
        return Spec.model_validate(content)
    except ValidationError as error:
        raise explain(error, Spec, lambda _: "the drafted spec") from None


def _read(
    kind: _Kind,
    common: dict[str, Any],
    names: list[str],
    has: set[str],
    data: list[Path],
    jobs: int,
    progress: Progress | None,
) -> Reading:
    """The runs of recordings that have the same titles. The signals that they lack are NaN."""
    state = {name: watched(kind.signals[name].source) for name in names if kind.signals[name].title in has}
    if not state:
        raise InputError(f"{data[0]}: has none of the signals {_some(names)}. Name the signals in a `--spec`.")
    if all(source.get("hold") for source in state.values()):
        state = {name: source | {"hold": False} for name, source in state.items()}
    reading = read_data(_spec(kind.settings | common | {"state": state}), data, jobs, None, progress)
    axes = [names.index(name) for name in state]
    for row, run in enumerate(reading.episodes if len(axes) < len(names) else ()):
        states = np.full((len(run.times), len(names)), np.nan)
        states[:, axes] = run.states
        reading.episodes[row] = _with_states(run, states)
    return reading


def _with_states(run: Episode, states: Array) -> Episode:
    return Episode(
        run.times, states, run.id, end=run.end, lost=run.lost, stamp=run.stamp, outcome=run.outcome, rests=run.rests
    )


def _ends(reading: Reading) -> tuple[Array, Array, Array]:
    """[runs, signals]: the lowest and the highest value, which are NaN where there is none, and the share missing."""
    states = [run.states for run in reading.episodes]
    low, high = (np.array([end.reduce(own) for own in states]) for end in (np.fmin, np.fmax))
    return low, high, np.array([np.isnan(own).mean(axis=0) for own in states])


def _sift(signals: dict[str, Signal], readings: list[Reading]) -> tuple[dict[str, str], dict[str, int]]:
    """Why each title is not worth comparing, and the signals that just one set has."""
    ends, left_out, only = list(map(_ends, readings)), {}, {}
    low, high, missing = (np.concatenate(parts) for parts in zip(*ends, strict=True))
    runs = [run for reading in readings for run in reading.episodes]
    for axis, (name, signal) in enumerate(signals.items()):
        absent = [own[:, axis] == 1 for _, _, own in ends]
        complete = [run for run, share in zip(runs, missing[:, axis], strict=True) if not share and len(run.times) > 1]
        if (missing[:, axis] == 1).all():
            left_out[signal.title] = "holds no numbers"
        elif low[:, axis].min() == high[:, axis].max() and not missing[:, axis].any():
            left_out[signal.title] = "never changes"
        elif complete and counts(signal, [(run.states[:, axis], run.times) for run in complete], _are_numbers):
            left_out[signal.title] = COUNTS
        elif sides := [side for side in (0, 1) if not absent[side].any() and absent[1 - side].all()]:
            only[name] = sides[0]
    return left_out, only


def _are_numbers(values: Array) -> bool:
    """Whether they number the runs, in any order: whole numbers, nearly all of which follow another."""
    return not (values % 1).any() and bool(np.mean(np.diff(np.sort(values)) == 1) > 0.9)


def _uneven(names: list[str], readings: list[Reading], sets: Sequence[Path]) -> Iterator[str]:
    """Warnings on signals that are missing in some runs, or constant in just one set, and on runs that lost data."""
    ends = list(map(_ends, readings))
    spans = [np.fmax.reduce(high) - np.fmin.reduce(low) for low, high, _ in ends]
    for path, reading, (_, _, missing), span, other in zip(sets, readings, ends, spans, spans[::-1], strict=True):
        runs, lacking = reading.episodes, defaultdict(list)
        for name, own in zip(names, missing.T, strict=True):
            if own.any():
                lacking[int((own > 0).sum()), runs[int(own.argmax())].id].append(name)
        for (number, example), own_names in lacking.items():
            yield (
                f"In {path}, {number:,} of {count(len(runs), 'run')} lack some or all values of "
                f"{_some(own_names, None)}, such as run `{example}`."
            )
        if still := [names[axis] for axis in np.flatnonzero((span == 0) & (other > 0))]:
            yield f"Constant in {path}, but not in the other set: {_some(still, None)}."
        if lost := [(run.id, run.lost.reason) for run in runs if run.lost]:
            example, reason = lost[0]
            yield f"In {path}, {len(lost):,} of {count(len(runs), 'run')} lost data, such as `{example}`: {reason}."


def _some(names: Sequence[str], most: int | None = _MOST_NAMED) -> str:
    more = len(names) - len(names[:most])
    return ", ".join(f"`{name}`" for name in names[:most]) + f" and {more:,} more" * bool(more)
