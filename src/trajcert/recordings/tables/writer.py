"""Episodes as a CSV table that reads back exactly."""

import csv
import io
from collections.abc import Sequence

from trajcert.alarm.value.batch import Batch
from trajcert.runs.episode import Episode
from trajcert.spec.model import Spec

LOST_COLUMN, STAMP_COLUMN, OUTCOME_COLUMN = OWN_COLUMNS = "data_lost_at", "started_ns", "run_succeeded"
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
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    added = [LOST_COLUMN] * marks + [STAMP_COLUMN] * stamps + [OUTCOME_COLUMN] * labels
    writer.writerow(["episode", "t", *map(escape, spec.names), *added])
    for episode in episodes:
        name, more = escape(episode.id), [episode.lost.time if episode.lost else ""] * marks + [episode.stamp] * stamps
        more += [_OUTCOMES[episode.outcome]] * labels
        rows = zip(episode.times.tolist(), episode.states.tolist(), strict=True)
        writer.writerows([name, t, *state, *more] for t, state in rows)
    return text.getvalue()


def _repeats_fail(spec: Spec, episodes: Sequence[Episode]) -> bool:
    """Whether some failed runs differ in nothing but when they started."""
    stamps: dict[str, int] = {}
    repeats = [run for run in episodes if stamps.setdefault(run.fingerprint, run.stamp) != run.stamp]
    return bool(Batch(spec, repeats).hopeless.any())
