"""`trajcert init`."""

from pathlib import Path
from typing import Annotated

import typer

from trajcert.cli.arguments import Data, Jobs, Json, look_over
from trajcert.cli.output import emit, say, warn
from trajcert.errors import InputError, count
from trajcert.files import config_file, write_whole


def init(
    data: Data,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="SPEC", help="The spec to write: a new file.")],
    topic: Annotated[
        str | None, typer.Option(help="Take the state from this topic or tag, as `inspect` names it.")
    ] = None,
    jobs: Jobs = 1,
    as_json: Json = False,
) -> None:
    """Draft a spec from some data. The unsafe and goal sets are left for you to draw.

    Example: `trajcert init trial_bags/ -o dock.yaml`
    """
    from trajcert.survey.choice import choose, unused
    from trajcert.survey.cuts import choose_cut
    from trajcert.survey.draft import REUSE, doubts, draft, left_out, unfilled

    if output.is_dir() or (output.is_file() and output.stat().st_size):
        raise InputError(f"{output}: exists, and `init` never overwrites a file. Name a new file, or remove it.")
    found = look_over(data, jobs)
    choice = choose(found, topic)
    cut = choose_cut(data, found, choice, jobs)
    write_whole(output, draft(output.stem, found, choice, cut, str(config_file("spec.schema.json"))))
    notes = doubts(found, choice, cut)
    if keys := unfilled(choice.stream):
        fill = f"fill in {' and '.join(f'`{key}`' for key in keys)} before the draft can read the data"
        notes.append(f"{fill}. {choice.stream.problem}".strip())
    elif choice.stream.problem:
        notes.append(f"the draft cannot read all of the data. {choice.stream.problem}")
    warn(notes)
    if as_json:
        notes += [*found.notes, *left_out(unused(found, choice)), REUSE]
        emit(spec=str(output), source=choice.stream.name, state=list(choice.states), notes=notes)
    else:
        origin = f"the {choice.stream.type}" if choice.stream.type in ("table", "buffer") else choice.stream.name
        say(f"Wrote {output}, with the states {', '.join(choice.states)} from {origin}. Fill in what is marked TODO.")
        for sentence in left_out(unused(found, choice), 24):
            say(sentence)
        if cut.why:
            say(f"{cut.why} The data has {count(cut.runs, 'run')}.")
        say(REUSE)
