"""The buffer's format, and reading it: a folder with a manifest and a CSV file for each run."""

import fcntl
import hashlib
import json
import re
from collections import Counter
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter, ValidationError

from trajcert.errors import InputError, count
from trajcert.files import read_text
from trajcert.runs.breach import Breach
from trajcert.runs.episode import Episode, Loss, Reading, RowCount, empty_run
from trajcert.runs.rests import NEVER_PAUSED, PAUSED, STOPPED
from trajcert.runs.rows import PAST_HORIZON
from trajcert.spec.base import Model, written_if_used
from trajcert.spec.model import NO_HORIZON, Spec
from trajcert.spec.sets import SetSpec
from trajcert.spec.sources import Cutting, Label, Source, TfTopics, Time

MANIFEST = "buffer.json"
BREACHES = "breaches.jsonl"
FINISHED, OPEN = ".csv", ".partial"
CUT_OFF = "the recording was cut off"
_RUN_FILE = re.compile(r"run-([0-9]+)(\.csv|\.partial)")


class Manifest(Model):
    """How a buffer's runs were recorded."""

    format: Literal["trajcert-buffer"] = "trajcert-buffer"
    version: Literal[1] = 1
    state: dict[str, Source]
    time: Time
    horizon: float = NO_HORIZON
    episodes: Cutting
    tf: TfTopics = TfTopics()
    initial: str | None = None
    """With `departure`, a digest of the initial set, at whose edge each run begins."""

    _written = written_if_used("horizon", "tf")

    @classmethod
    def of(cls, spec: Spec) -> "Manifest":
        """How a recorder with this spec records."""
        unrecorded = {"column": None, "unit": None, "skip": ()}
        state = {name: source.model_copy(update=unrecorded) for name, source in spec.state.items()}
        pause = spec.episodes.pause
        pause = pause.model_copy(update={"column": None}) if pause and pause.topic else pause
        cutting = spec.episodes.model_copy(update={"start": spec.live_start, "pause": pause})
        tf = spec.tf if any(source.frame for source in state.values()) else TfTopics()
        tf = tf.model_copy(update={"static": None}) if tf.static_topic == TfTopics(topic=tf.topic).static_topic else tf
        initial = _digest(spec.initial) if spec.initial and cutting.start == "departure" else None
        return cls(state=state, time=spec.time, horizon=spec.horizon, episodes=cutting, tf=tf, initial=initial)

    def gives(self, name: str, wanted: "Manifest") -> bool:
        """Whether a state was recorded from the source that `wanted` names. A table's spec need not name the topic."""
        source, recorded = wanted.state[name], self.state.get(name)
        if recorded is None or (source.frame and self.tf != wanted.tf):
            return False
        if source.origin:
            return source == recorded
        given = source.model_dump(exclude_defaults=True, by_alias=False)
        return all(getattr(source, key) == getattr(recorded, key) for key in given)

    def gives_pauses(self, wanted: "Manifest") -> bool:
        """Whether pauses were recorded, and from the source that `wanted` names. A table's spec need not name it."""
        pause, recorded = wanted.episodes.pause, self.episodes.pause
        return bool(pause and recorded and (pause == recorded or not pause.topic))

    def other_cut(self, wanted: "Manifest") -> str:
        """How the recorder's way of cutting runs differs from that of `wanted`, or nothing."""
        if self.episodes.start != wanted.episodes.start:
            return "another `episodes.start`"
        if self.episodes.preempt != wanted.episodes.preempt:
            return "another `episodes.preempt`"
        return "another initial set for `start: departure`" if self.initial != wanted.initial else ""


def _digest(region: SetSpec) -> str:
    """The same for two sets that differ only in their names, or in the order of their keys."""

    def unnamed(keys: dict[str, object]) -> dict[str, object]:
        return {key: value for key, value in keys.items() if not (key in ("name", "file") and isinstance(value, str))}

    shape = json.loads(region.model_dump_json(exclude_defaults=True), object_hook=unnamed)
    return hashlib.sha256(json.dumps(shape, sort_keys=True).encode()).hexdigest()[:16]


def label_source(label: Label | None) -> dict[str, Any]:
    """What is stored beside an outcome to say how it was told, so that it is never read with another meaning."""
    keys = label.model_dump(exclude_none=True, exclude={"column"}) if label and label.topic else {}
    return keys | {"topic": keys["topic"].lstrip("/")} if keys else {}


def read_manifest(folder: Path) -> Manifest:
    """The manifest of a buffer."""
    try:
        return Manifest.model_validate_json(read_text(folder / MANIFEST))
    except ValidationError as error:
        newer = any(fault["loc"] == ("version",) for fault in error.errors())
        cause = (
            "has a format version that this trajcert cannot read. Upgrade trajcert."
            if newer
            else "is damaged. Restore it."
        )
        raise InputError(f"{folder / MANIFEST}: {cause}") from None


def run_files(folder: Path) -> dict[int, Path]:
    """The file of each run, by number, finished or not."""
    found = [(int(name[1]), name[2] == FINISHED, p) for p in folder.iterdir() if (name := _RUN_FILE.fullmatch(p.name))]
    return {number: path for number, _, path in sorted(found)}


def is_being_recorded(path: Path) -> bool:
    """Whether a recorder has this run open. It holds a lock on the file, which the system drops if it dies."""
    if path.suffix != OPEN:
        return False
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (BlockingIOError, FileNotFoundError):
        return True
    return not path.exists()  # Finished and renamed just now.


def recorded_runs(folder: Path) -> list[Path]:
    """The files of the runs that are over, in order. One that was cut off is among them."""
    return [path for path in run_files(folder).values() if not is_being_recorded(path)]


def read_buffer(spec: Spec, folder: Path) -> Reading:
    """The runs in a buffer."""
    manifest, wanted = read_manifest(folder), Manifest.of(spec)
    for name in wanted.state:
        if not manifest.gives(name, wanted):
            raise InputError(f"{folder}: was recorded with other state sources: `{name}` differs. See its {MANIFEST}.")
    if spec.horizon > manifest.horizon and not spec.has_horizon:
        raise InputError(f"{folder}: its runs were ended at {manifest.horizon:g} s. Add that `horizon` to the spec.")
    if spec.horizon > manifest.horizon:
        raise InputError(
            f"{folder}: its runs were ended at {manifest.horizon:g} s, so they say nothing of a horizon of "
            f"{spec.horizon:g} s. Record them again, or shorten `horizon`."
        )
    paths = recorded_runs(folder)
    reading = Reading(files=[folder / MANIFEST, *paths])
    pauses = manifest.gives_pauses(wanted)  # Any others would hide from synthesis what this spec's monitor judges.
    if spec.episodes.pause and not pauses:
        reading.notes.append(f"{NEVER_PAUSED}, since it was not recorded with this `episodes.pause`")
    for path in paths:
        stored = stored_run(path, list(manifest.state), spec.names, spec.outcome, pauses)
        reading.episodes.append(run := stored.within(spec))
        reading.rows += RowCount(len(stored.times), Counter({PAST_HORIZON: len(stored.times) - len(run.times)}))
    if spec.episodes.start and (cut := manifest.other_cut(wanted)):
        reading.notes.append(f"was recorded with {cut}, so the risk may not hold for runs that this spec cuts")
    if (folder / BREACHES).exists():
        _read_breaches(folder / BREACHES, reading)
    if cut_off := sum(bool(run.lost and run.lost.reason == CUT_OFF) for run in reading.episodes):
        reading.notes.append(f"{count(cut_off, 'run')} cut off in recording, which counts against the bound")
    if spec.outcome and (unlabelled := sum(run.outcome is None for run in reading.episodes)):
        reading.notes.append(
            f"gives {count(unlabelled, 'run')} no label: none came in time, or the recorder had another `outcome`"
        )
    if paths and (absent := max(run_files(folder)) - len(run_files(folder))):
        reading.notes.append(
            f"{count(absent, 'numbered run')} missing; deleting runs because of their outcome voids the bound"
        )
    return reading


def _read_breaches(path: Path, reading: Reading) -> None:
    reading.files.append(path)
    adapter = TypeAdapter(Breach)
    for number, line in enumerate(path.read_bytes().splitlines(), 1):
        try:
            reading.breaches += [adapter.validate_json(line)] if line.strip() else []
        except ValidationError:
            raise InputError(f"{path}:{number}: is not as the recorder wrote it. Restore it.") from None


def stored_run(
    path: Path, recorded: list[str], wanted: list[str], label: Label | None = None, pauses: bool = True
) -> Episode:
    """The `wanted` states of one run of a buffer whose states are named `recorded`, with its outcome by `label`.

    Of notes with the same key, the last counts. `rests` lists each as its first row, the row after its last or null
    for the run's end, and its kind. Without `pauses`, only stops are read.
    """
    columns, width = [recorded.index(name) + 1 for name in wanted], len(recorded) + 1
    try:
        # A crash can leave half a line, and a power cut can leave zero bytes.
        lines = path.read_bytes().partition(b"\0")[0].decode("utf-8-sig").replace("\r\n", "\n").split("\n")
        if path.suffix == OPEN:
            lines.pop()
        facts = {key: value for line in lines if line.startswith("# {") for key, value in json.loads(line[2:]).items()}
        rows = [line.split(",") for line in lines if line and not line.startswith("#")][1:]
        table = np.array(rows, dtype=np.float64).reshape(len(rows), width)
        lost = Loss(float(facts["lost"][0]), str(facts["lost"][1])) if facts.get("lost") else None
        if "end" not in facts:
            lost = lost or Loss(float(table[-1, 0]) if rows else 0.0, CUT_OFF)
        stamp = int(facts.get("started", path.stem[4:]))
        if not rows:
            return empty_run(len(wanted), path.stem, lost.reason if lost else CUT_OFF, stamp)
        before = [float(facts["before"][column - 1]) for column in columns] if "before" in facts else None
        end, rests = facts.get("end"), np.zeros(len(rows), np.int8)
        for first, after, kind in facts.get("rests", ()):
            rests[first:after] = {PAUSED: PAUSED * pauses, STOPPED: STOPPED}[kind]
        times, states = table[:, 0], table[:, columns]
        run = Episode(times, states, path.stem, end=end, lost=lost, stamp=stamp, before=before, rests=rests)
        run.frames = {str(topic).lstrip("/"): str(frame) for topic, frame in dict(facts.get("frames", {})).items()}
        if label and "outcome" in facts and (not label.topic or facts["label"] == label_source(label)):
            run.outcome = {True: True, False: False}[facts["outcome"]]
        return run
    except (OSError, ValueError, TypeError, LookupError) as error:
        raise InputError(f"{path}: is not as the recorder wrote it ({error}). Restore it.") from None
