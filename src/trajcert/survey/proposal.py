"""The runs and states of data that has no spec, as a spec with no rule.

Names and the data's structure say what is tried. Only the values of the final spec's warm-up decide what is kept.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic import ValidationError

from trajcert.assess.labels import as_failures, roles_of_failures
from trajcert.errors import InputError, UnclearRunsError, count, printable
from trajcert.recordings.discovery import Data
from trajcert.recordings.reading import Progress, read_data
from trajcert.runs.episode import Episode, Reading
from trajcert.runs.selection import Copies, prepare, warmup_positions
from trajcert.spec.model import Spec
from trajcert.spec.validation import explain
from trajcert.survey.cuts import triggers
from trajcert.survey.draft import flow, rate_doubt, rate_origin, tag_doubt, unfilled
from trajcert.survey.facts import Stream, Survey
from trajcert.survey.markers import find_outcome, flags, misshapen
from trajcert.survey.recordings import survey
from trajcert.survey.signals import Signal, candidates, main_stream
from trajcert.survey.warmup import max_gap, sift, with_origin

Warmup = Callable[[Spec, list[Episode]], set[int]]
"""Which of some runs a spec takes as its warm-up."""

BY_HAND = (
    "To go on, draft a spec with `trajcert init DATA -o SPEC`, set that and `property: none` in it, and run "
    "`trajcert synthesize SPEC DATA -o CERT`."
)
_MANY_FILES = 10
"""So many recordings are taken for a run each, though an action was used in them."""


@dataclass(frozen=True)
class Proposal:
    """A spec for some data, the runs that it reads there, and the reasons for it."""

    spec: Spec
    content: dict[str, Any]
    """The spec's keys, as a file has them."""
    reading: Reading
    signals: list[Signal]
    left_out: dict[str, list[str]]
    """For each reason, the columns, fields and whole topics that are no states."""
    cut: str
    """What a run is, in a sentence."""
    doubts: list[str]


def drawn_warmup(spec: Spec, runs: list[Episode]) -> set[int]:
    """The warm-up by position, where each copy of a run is left out."""
    copies = Copies()
    usable = [row for row, run in enumerate(prepare(spec, runs)) if copies.add(run.fingerprint, False) is None]
    return {usable[position] for position in warmup_positions(spec, len(usable))}


def propose(
    data: Data,
    name: str = "unnamed",
    *,
    outcome: str | None = None,
    states: Sequence[str] = (),
    failed: Data | None = None,
    warmup: Warmup = drawn_warmup,
    jobs: int = 1,
    progress: Progress | None = None,
) -> Proposal:
    """Find the runs, the label and the states. `outcome`, `states` and `failed` are as `learn` takes them.

    A caller that certifies the runs passes the `warmup` of its own assignment.
    """
    found = survey(data, jobs, progress)
    main = main_stream(found)
    settings, cut = settings_for(found, main, outcome)
    tried, named_out = candidates(found, main, settings, states)
    head = {"name": printable(name), "property": "none"}

    def read(signals: list[Signal], gap: float | None) -> tuple[dict[str, Any], Spec, Reading]:
        content = head | ({"max_gap": gap} if gap else {}) | settings | {"state": {s.state: s.source for s in signals}}
        try:
            spec = Spec.model_validate(content)
            return content, spec, read_data(spec, data, jobs, None, progress)
        except ValidationError as error:
            raise explain(error, Spec, lambda _: "the drafted spec") from None
        except UnclearRunsError as error:
            raise UnclearRunsError(f"{error} {BY_HAND}") from None

    _require_some(tried, named_out)
    _, spec, trial = read([replace(s, source=watched(s.source)) for s in tried], trial_gap(main))
    if len(trial.episodes) == 1:
        raise UnclearRunsError(f"The data is one long recording, and does not tell where runs begin. {ways(found)}")
    seen, silent = warmup(spec, trial.episodes), dict[str, str]()
    known, taught = _failures(spec, failed, trial.episodes, jobs)
    while True:
        shown = as_failures([trial.episodes[row] for row in sorted(seen)], known)
        teaching = [run for run in known if run.id in taught]
        signals, left_out = (tried, {}) if main.type == "buffer" else sift(tried, shown, teaching)
        signals, left_out = [s for s in signals if s.title not in silent], named_out | left_out | silent
        _require_some(signals, left_out)
        signals = with_origin(signals, tried, shown)
        content, spec, reading = read(signals, max_gap(shown))
        # Copies, or another cut, can move the warm-up. Then only the runs that are in both may have a say.
        own = {reading.episodes[row].id for row in warmup(spec, reading.episodes)}
        if strays := {row for row in seen if trial.episodes[row].id not in own}:
            seen, silent = seen - strays, {}
        elif tested := taught - _failures(spec, failed, reading.episodes, jobs)[1]:
            taught, silent = taught - tested, {}
        elif more := _silent(signals, [run for run in reading.episodes if run.id in own]):
            silent |= more
        else:
            break
    reading.notes[:0] = [note for note in found.notes if note not in reading.notes]
    doubts = [doubt for doubt in [tag_doubt(main), rate_doubt(main)] if doubt]
    return Proposal(spec, content, reading, signals, _by_reason(found, signals, left_out), cut, doubts)


def settings_for(found: Survey, main: Stream, outcome: str | None) -> tuple[dict[str, Any], str]:
    """The keys of a spec that give the clock, the runs and the label, and what a run is then."""
    episodes, cut = _cut(found, main)
    settings = {key: value for key, value in main.settings.items() if key in ("horizon", "time", "tf", "table")}
    settings |= {"episodes": episodes} if episodes else {}
    if label := main.settings.get("outcome") or find_outcome(found, outcome):
        settings["outcome"] = label
    return settings, f"{cut} {rate_origin(main)}".strip()


def ways(found: Survey) -> str:
    """The settings that might cut some data into runs, and how to use one."""
    options = [f"episodes: {flow(episodes)}" for episodes, _ in triggers(found)]
    options += [f"episodes: {flow({'start': start})}" for _, start in flags(found, changing=True)]
    if any(stream.type == "table" for stream in found.streams):
        options += [f"table: {flow({'episode': name})}" for name in found.texts[:4] or ["COLUMN"]]
    listed = "".join(f"\n  {option}" for option in [*list(dict.fromkeys(options))[:12], "episodes: {start: departure}"])
    return f"The candidates:{listed}   # when the robot leaves `initial`\nChoose one. {BY_HAND}"


def _cut(found: Survey, main: Stream) -> tuple[dict[str, Any], str]:
    """The spec's `episodes`, and what a run is then."""
    if shape := misshapen(main):
        raise UnclearRunsError(f"It seems that {shape}.")
    if keys := unfilled(main):
        raise InputError(f"The clock is unclear, and needs `{keys[0]}`. {main.problem} {BY_HAND}")
    if main.doubt:
        raise InputError(
            f"The clock is unclear: {main.clock} holds whole numbers, which may count seconds, milliseconds or steps. "
            f"Name the column for its unit, as `time_s` or `time_ms`, or give `table.time_scale`. {BY_HAND}"
        )
    if main.type == "buffer":
        episodes = main.settings.get("episodes", {})
        if episodes.get("start") in ("initial_set", "departure"):  # Those need a set.
            episodes = {"pause": episodes["pause"]} if "pause" in episodes else {}
        return episodes, "The recorder has cut the runs."
    if column := main.settings.get("table", {}).get("episode"):
        return {}, f"The column `{column}` names the runs."
    marked = [trigger for trigger in triggers(found) if "gripper" not in trigger[0]["start"].get("action", "")]
    if marked:
        action = marked[0][0]["start"].get("action")
        if action is None or "/navigate_" in action or (len(marked) == 1 and found.recordings < _MANY_FILES):
            return marked[0]
        if found.recordings < _MANY_FILES:
            raise UnclearRunsError(f"The data has {count(len(marked), 'action')} that may mark the runs. {ways(found)}")
    return {}, "Each recording is one run."


def _failures(spec: Spec, failed: Data | None, runs: list[Episode], jobs: int) -> tuple[list[Episode], set[str]]:
    """The given failures, and the ids of those that teach. The others test the alarm, and may have no say."""
    if not failed:
        return [], set()
    known = prepare(spec, read_data(spec, failed, jobs).episodes)
    roles = roles_of_failures(spec, known, prepare(spec, runs))
    return as_failures(known, known), {run.id for run, (role, _) in zip(known, roles, strict=True) if role == "taught"}


def trial_gap(main: Stream) -> float:
    """A `max_gap` with which slow data can be read at all."""
    return 2.0 ** max(0, math.ceil(math.log2(3 / (main.counted or main.rate or 3))))


def watched(source: dict[str, Any]) -> dict[str, Any]:
    """A source without its `skip`."""
    return {key: value for key, value in source.items() if key != "skip"}


def _require_some(signals: list[Signal], left_out: dict[str, str]) -> None:
    if not signals:
        reasons = "; ".join(f"`{title}` {why}" for title, why in list(left_out.items())[:10])
        raise InputError(f"The data has no signal to watch: {reasons}. Name one with `--state`.")


def _silent(signals: list[Signal], warmup: list[Episode]) -> dict[str, str]:
    """The further signals for whose silence more than a tenth of the warm-up runs are lost."""
    reasons, silent = [run.lost.reason for run in warmup if run.lost], {}
    for signal in signals:
        origin = signal.source.get("topic", "").lstrip("/") or f"`{signal.state}`"
        if signal.further and not signal.asked and 10 * sum(origin in reason for reason in reasons) > len(warmup):
            silent[signal.title] = "goes silent in the warm-up"
    return silent


def _by_reason(found: Survey, signals: list[Signal], left_out: dict[str, str]) -> dict[str, list[str]]:
    """The titles for each reason. A topic of which nothing is taken stands for its fields."""
    used = {signal.title for signal in signals}
    reasons, left_out = defaultdict(list), dict(left_out)
    for stream in found.streams:
        own = [title for title in (*left_out, *used) if title.startswith(f"{stream.name}.")]
        if stream.type not in ("table", "buffer") and not used.intersection(own):
            whys = [left_out.pop(title) for title in own] or [
                "cannot be decoded" if stream.problem else "has no numbers"
            ]
            left_out[stream.name] = max(whys, key=whys.count)
    for title, why in left_out.items():
        reasons[why].append(title)
    return dict(reasons)
