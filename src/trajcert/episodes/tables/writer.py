"""Episodes as a CSV table that reads back exactly."""

import csv
import io
from collections.abc import Sequence

from trajcert.episodes.episode import Episode
from trajcert.spec.model import Spec

LOST_COLUMN = "data_lost_at"
_SPECIAL = ("=", "+", "-", "@", "#", "/", "%", "'", "\t", "\r")


def escape(text: str) -> str:
    """Text that a spreadsheet will not run as a formula, nor a reader take for a comment."""
    return "'" + text if text.lstrip(" ").startswith(_SPECIAL) else text


def unescape(cell: str) -> str:
    """The text that `escape` was given."""
    return cell[1:] if cell.startswith("'") and cell[1:].lstrip(" ").startswith(_SPECIAL) else cell


def to_csv(spec: Spec, episodes: Sequence[Episode]) -> str:
    """Columns `episode`, `t` and the states; also `data_lost_at` if a run lost data that its rows do not show."""
    marks = any(episode.lost for episode in episodes)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["episode", "t", *map(escape, spec.names), *[LOST_COLUMN] * marks])
    for episode in episodes:
        name, mark = escape(episode.id), [episode.lost.time if episode.lost else ""] * marks
        rows = zip(episode.times.tolist(), episode.states.tolist(), strict=True)
        writer.writerows([name, t, *state, *mark] for t, state in rows)
    return text.getvalue()
