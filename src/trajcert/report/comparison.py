"""The HTML page of a comparison: what changed between two sets of runs. It needs no network and runs no script."""

import html
import re
from collections.abc import Callable, Sequence
from itertools import chain, groupby, zip_longest
from operator import attrgetter

from jinja2.filters import do_mark_safe

from trajcert.assess.comparison.compare import INTERVAL, Comparison
from trajcert.errors import printable
from trajcert.report.differences import COLOURS, MOST_RUNS, Sets
from trajcert.report.templates import embedded, template
from trajcert.spec.model import Spec

_MOST_DETAILED, _MOST_SMALL = 8, 24
"""So many changed signals have a picture of their own, and so many further signals share one."""


def render_comparison(spec: Spec, comparison: Comparison, names: tuple[str, str], notes: Sequence[str] = ()) -> str:
    """The page. `names` are those of the two sets, and `notes` say what else a reader must know of the data."""
    causes = [list(group) for _, group in groupby(comparison.changes, attrgetter("cause"))]
    in_turn = chain.from_iterable(zip_longest(*causes))  # Each cause gets a picture before any gets a second.
    changed = list(dict.fromkeys(change.signal for change in in_turn if change and change.signal))
    order = list(dict.fromkeys([*changed, *spec.names]))
    detailed = changed[:_MOST_DETAILED]
    small = order[len(detailed) :][:_MOST_SMALL]
    sets = Sets(spec, comparison, names, detailed + small)
    kinds = (("Success", comparison.success), ("Violation of the spec's rule", comparison.violations))
    shares = {kind: own for kind, own in kinds if own}
    page = template("comparison", code=_with_code([*spec.names, *names]), percent=_percent, figure=_figure).render(
        spec=spec,
        comparison=comparison,
        names=names,
        sides=list(zip(names, COLOURS, map(len, (comparison.before, comparison.after)), strict=True)),
        notes=notes,
        causes=causes,
        shares=shares,
        interval=INTERVAL,
        whole=embedded(sets.whole_view(shares)),
        changed=changed,
        detailed={name: embedded(sets.signal_view(name)) for name in detailed},
        small=embedded(sets.small_view(small)) if small else None,
        undrawn=order[len(detailed) + len(small) :],
        most_runs=MOST_RUNS,
    )
    return printable(page)


def _with_code(names: Sequence[str]) -> Callable[[str], str]:
    """A filter that sets a word in backticks, or one of these names, as code. A name keeps backticks of its own."""
    known = "".join(f"{re.escape(html.escape(name))}|" for name in sorted(names, key=len, reverse=True))
    quoted = re.compile(rf"(?<![^\s(])`({known}[^`\s]+)`(?![\w`])")
    return lambda text: do_mark_safe(quoted.sub(r"<code>\1</code>", html.escape(text)))


def _percent(share: float) -> str:
    """Never rounded to 100% from below."""
    short = f"{100 * share:.3g}"
    return f"{100 * share:.6g}%" if short == "100" else f"{short}%"


def _figure(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
