"""Episodes as a CSV table that reads back exactly."""

import csv
import io
from collections.abc import Sequence

from trajcert.alarm.value.batch import Batch
from trajcert.runs.episode import Episode
from trajcert.spec.model import Spec

OWN_COLUMNS = "data_lost_at", "started_ns", "run_succeeded", "alarm_rests"
LOST_COLUMN, STAMP_COLUMN, OUTCOME_COLUMN, REST_COLUMN = OWN_COLUMNS
_OUTCOMES = {True: "true", False: "false", None: ""}
_SPECIAL = ("=", "+", "-", "@", "#", "/", "%", "'", "\t", "\r")


def escape(text: str) -> str:
    """Text that a spreadsheet will not run as a formula, nor a reader take for a comment."""
    return "'" + text if text.lstrip(" ").startswith(_SPECIAL) else text


def unescape(cell: str) -> str:
    """The text that `escape` was given."""
    return cell[1:] if cell.startswith("'") and cell[1:].lstrip(" ").startswith(_SPECIAL) else cell


def to_csv(spec: Spec, episodes: Sequence[Episode]) -> str:
    """Columns `episode`, `t` and the states. Others follow only where the runs would be misread without them."""
    marks, stamps = any(episode.lost for episode in episodes), _repeats_fail(spec, episodes)
    labels = spec.outcome is not None
    waits = spec.episodes.pause is not None or any(episode.rests is not None for episode in episodes)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    added = [LOST_COLUMN] * marks + [STAMP_COLUMN] * stamps + [OUTCOME_COLUMN] * labels + [REST_COLUMN] * waits
    writer.writerow(["episode", "t", *map(escape, spec.names), *added])
    for episode in episodes:
        name, more = escape(episode.id), [episode.lost.time if episode.lost else ""] * marks + [episode.stamp] * stamps
        more += [_OUTCOMES[episode.outcome]] * labels
        rests = [0] * len(episode.times) if episode.rests is None else episode.rests.tolist()
        rows = zip(episode.times.tolist(), episode.states.tolist(), rests, strict=True)
        writer.writerows([name, t, *state, *more, *[rest] * waits] for t, state, rest in rows)
    return text.getvalue()


def _repeats_fail(spec: Spec, episodes: Sequence[Episode]) -> bool:
    """Whether some failed runs differ in nothing but when they started."""
    stamps: dict[str, int] = {}
    repeats = [run for run in episodes if stamps.setdefault(run.fingerprint, run.stamp) != run.stamp]
    return bool(Batch(spec, repeats).hopeless.any())
