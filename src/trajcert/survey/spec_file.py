"""The spec that `learn` writes, and how to tell that nobody has edited it."""

import hashlib
from pathlib import Path

from trajcert.errors import InputError
from trajcert.files import read_text
from trajcert.limits import SPEC_BYTES
from trajcert.survey.draft import comment, flow, left_out, paragraph
from trajcert.survey.proposal import Proposal

_SEAL = "# `trajcert learn` replaces this file only while it is unchanged: "


def spec_text(proposal: Proposal, schema: str) -> str:
    """The spec with its reasons, and comments that show where a rule goes. `schema` is for editors."""
    example = f"{{box: {{{flow(proposal.signals[0].state)}: [LOW, HIGH]}}}}"
    lines = [
        comment(f"yaml-language-server: $schema={schema}"),
        *paragraph(f"Drafted by `trajcert learn`, from names and the warm-up runs alone. {proposal.cut}"),
        *(line for doubt in proposal.doubts for line in paragraph(f"Warning: {doubt}")),
        *(f"{key}: {flow(value)}" for key, value in proposal.content.items() if key != "state"),
        "",
        "state:",
        *(f"  {flow(s.state)}: {flow(s.source)}" + f"   # {s.remark}" * bool(s.remark) for s in proposal.signals),
        *(f"  {line}" for sentence in left_out(proposal.left_out) for line in paragraph(sentence)),
        "",
        "# To add a rule, change `property` to safety, reach or reach_while_avoid, fill in the keys that it needs, and",
        "# run `trajcert synthesize`. If you draw a set after seeing these runs, the bound needs new ones.",
        *["# horizon: SECONDS"] * ("horizon" not in proposal.content),
        f"# unsafe: {example}",
        f"# goal: {example}",
    ]
    body = "\n".join(lines) + "\n"
    return body + _seal(body)


def is_replaceable(path: Path) -> bool:
    """Whether there is no such file, or it is just as `learn` wrote it."""
    if not path.exists():
        return not path.is_symlink()
    try:
        body, mark, rest = read_text(path, SPEC_BYTES).rpartition(_SEAL)
    except InputError:
        return False
    return mark + rest == _seal(body)


def _seal(body: str) -> str:
    return f"{_SEAL}{hashlib.sha256(body.encode('utf-8', 'backslashreplace')).hexdigest()[:12]}\n"
