"""`trajcert extract`."""

from pathlib import Path
from typing import Annotated

import typer

from trajcert.cli.arguments import Data, Jobs, Json, Scheduler, SpecFile, check_output, read, rows_json, say_rows
from trajcert.cli.output import emit, say, warn
from trajcert.errors import count
from trajcert.files import write_whole


def extract(
    spec_file: SpecFile,
    data: Data,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.csv", help="The table to write.")],
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Write the runs, as the other commands see them, to a table with the columns episode, t and the states.

    The spec may be a draft whose unsafe and goal sets are not drawn yet.

    Example: `trajcert extract dock.yaml bags/ -o runs.csv`
    """
    from trajcert.assess.review import on_cutting
    from trajcert.learn.assignment import screen
    from trajcert.recordings.tables.writer import to_csv
    from trajcert.runs.rows import unused_rows
    from trajcert.runs.summary import RunSummary
    from trajcert.spec.loading import load_draft

    check_output(output, [spec_file, *data])
    spec = load_draft(spec_file)
    reading = read(spec, data, jobs, scheduler, output)
    write_whole(output, to_csv(spec, reading.episodes))
    outside = sum(why is not None and why[0] == "skipped" for why in screen(spec, reading.episodes))
    warnings = on_cutting(spec, [RunSummary.of(run, failed=False) for run in reading.episodes], reading.breaches)
    warnings += unused_rows(spec, reading)
    warnings += [f"{count(outside, 'run')} started outside the initial set, and would be skipped."] * bool(outside)
    if spec.property in ("safety", "reach_while_avoid") and spec.unsafe is None:
        warnings.append("The unsafe set is not drawn yet, so nothing was checked against it.")
    warn(warnings)
    rows = sum(len(episode.times) for episode in reading.episodes)
    if as_json:
        emit(
            episodes=len(reading.episodes),
            rows=rows,
            rows_read=rows_json(reading),
            warnings=warnings,
            notes=reading.notes,
        )
    else:
        say_rows(reading)
        say(f"Wrote {count(len(reading.episodes), 'run')} in {count(rows, 'row')} to {output}.")
