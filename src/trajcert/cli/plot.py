"""`trajcert plot`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trajcert.cli.arguments import Data, Jobs, Json, check_output, look_over, read, rows_json, say_rows
from trajcert.cli.output import emit, say, warn
from trajcert.errors import InputError, count, nearest
from trajcert.files import write_whole

if TYPE_CHECKING:
    from trajcert.spec.model import Spec

_KINDS = ("png", "svg", "pdf")


def plot(
    data: Data,
    spec_file: Annotated[
        Path | None, typer.Option("--spec", metavar="SPEC", help="Read the runs with this spec, and draw its sets.")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The picture to write: .png, .svg or .pdf.")
    ] = Path("runs.png"),
    states: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Draw only these states, the first two against each other.")
    ] = None,
    jobs: Jobs = 1,
    as_json: Json = False,
) -> None:
    """Draw the runs, so that you can draw the sets by eye: a map of two states, and each state against time.

    Without a spec, the states and runs are those that `init` would propose. The spec may be an unfinished draft.

    Example: `trajcert plot trial_bags/ --spec dock.yaml -o runs.png`
    """
    from trajcert.report.drawing import picture
    from trajcert.report.sketch import MOST_STATES, sketch
    from trajcert.runs.rows import unused_rows
    from trajcert.spec.loading import load_draft

    if (kind := output.suffix[1:].lower()) not in _KINDS:
        raise InputError(f"{output}: a picture's name must end in .png, .svg or .pdf.")
    check_output(output, [*filter(None, [spec_file]), *data])
    spec = load_draft(spec_file) if spec_file else _proposed(data, jobs)
    chosen = _axes(spec, states) if states else None
    reading = read(spec, data, jobs, None, output)
    write_whole(output, picture(sketch(spec, reading.episodes, chosen, with_sets=bool(spec_file)), kind))
    names = [spec.names[axis] for axis in chosen] if chosen else spec.names
    warnings = [f"Only the first {MOST_STATES} of {len(names)} states are drawn. Choose others with --states."]
    warn(warnings := unused_rows(spec, reading) + (warnings if len(names) > MOST_STATES else []))
    if as_json:
        drawn = {"episodes": len(reading.episodes), "state": names[:MOST_STATES]}
        emit(picture=str(output), **drawn, rows=rows_json(reading), warnings=warnings, notes=reading.notes)
    else:
        say_rows(reading)
        say(f"Drew {count(len(reading.episodes), 'run')} in {output}.")


def _proposed(data: list[Path], jobs: int) -> "Spec":
    from trajcert.survey.choice import choose
    from trajcert.survey.cuts import choose_cut, drafted_spec
    from trajcert.survey.draft import unfilled

    found = look_over(data, jobs)
    choice = choose(found, None)
    if unfilled(choice.stream) or not (cut := choose_cut(data, found, choice, jobs)).horizon:
        why = choice.stream.problem or "No run in it lasts any time."
        raise InputError(
            f"The data cannot be read without a spec. {why} Draft one with `trajcert init`, and give it with --spec."
        )
    return drafted_spec(choice, cut)


def _axes(spec: "Spec", states: str) -> list[int]:
    names = list(dict.fromkeys(name.strip() for name in states.split(",")))
    for name in names:
        if name not in spec.names:
            raise InputError(f"--states: `{name}` is not a state. {nearest(name, spec.names)}")
    return [spec.names.index(name) for name in names]
