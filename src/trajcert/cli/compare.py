"""`trajcert compare`."""

import math
from collections import defaultdict
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trajcert.cli.arguments import Jobs, Json, check_output, rows_json
from trajcert.cli.junit import changes_to_junit, error_to_junit
from trajcert.cli.output import emit, progress_bar, say, warn
from trajcert.errors import InputError, TrajcertError, count
from trajcert.files import write_whole

if TYPE_CHECKING:
    from trajcert.assess.comparison.compare import Comparison, Share, Shares
    from trajcert.spec.model import Spec
    from trajcert.survey.two_sets import TwoSets

_CAUSES, _OF_A_CAUSE, _MOST_NAMED = 6, 3, 12
"""The text tells so many causes, so many findings of each, and so many signals in a list."""


def compare(
    before: Annotated[Path, typer.Argument(metavar="A", help="The baseline: a recording, or a folder of them.")],
    after: Annotated[Path, typer.Argument(metavar="B", help="The runs to compare with it.")],
    spec_file: Annotated[
        Path | None, typer.Option("--spec", metavar="SPEC", help="Take the runs, signals and rule from this spec.")
    ] = None,
    outcome: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="What marks a run that succeeded, as for `learn`.")
    ] = None,
    false_rate: Annotated[float, typer.Option(help="How often sets that are alike may be called changed.")] = 0.01,
    html: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also draw the sets over each other.")] = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE.xml", help="Also write the result as JUnit XML.")] = None,
    jobs: Jobs = 1,
    as_json: Json = False,
) -> None:
    """Say what changed between two sets of runs. Exits with 1 if anything did.

    Example: `trajcert compare baseline/ tonight/`
    """
    from trajcert.runs.rows import describe

    sets, title = (before, after), f"{before} against {after}"
    _check_outputs([path for path in (html, junit) if path], sets, spec_file)
    try:
        read, found = _compare(sets, spec_file, outcome, false_rate, jobs)
    except (TrajcertError, OSError) as error:
        if junit:  # An older file would read as a pass.
            write_whole(junit, error_to_junit(title, str(error)))
        raise
    if junit:
        write_whole(junit, changes_to_junit(title, read.spec.names, found.changes, found.warnings))
    rows = [f"{path}: {describe(reading.rows)}" for path, reading in zip(sets, read.readings, strict=True)]
    notes = [note for reading in read.readings for note in reading.notes]
    if html:
        from trajcert.report.comparison import render_comparison

        # A signal that only one set has is no state, so it is told and not drawn.
        drawn = replace(found, changes=[replace(c, signal="") if c.signal in read.only else c for c in found.changes])
        write_whole(html, render_comparison(read.spec, drawn, (str(before), str(after)), rows + read.choices + notes))
    if as_json:
        emit(
            changed=found.changed,
            changes=[asdict(change) for change in sorted(found.changes, key=lambda change: -change.strength)],
            success=found.success and asdict(found.success),
            violations=found.violations and asdict(found.violations),
            detectable={name: size if math.isfinite(size) else None for name, size in found.detectable.items()},
            false_rate=found.false_rate,
            signals=read.spec.names,
            runs={"before": len(found.before), "after": len(found.after)},
            rows={"before": rows_json(read.readings[0]), "after": rows_json(read.readings[1])},
            notes=read.choices + notes,
            warnings=found.warnings,
        )
    else:
        _show(read.spec, found, sets)
        say("\n".join(["", *rows, *read.choices]), "dim")
    warn(found.warnings)
    raise typer.Exit(1 if found.changed else 0)


def _check_outputs(outputs: list[Path], sets: tuple[Path, Path], spec_file: Path | None) -> None:
    from trajcert.recordings.discovery import discover

    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError(f"{outputs[0]}: is named for both `--html` and `--junit`. Name two files.")
    for output in outputs:
        check_output(output, [*sets, *filter(None, [spec_file])])
        for folder in (path for path in sets if output.exists() and path.resolve() in output.resolve().parents):
            for recording in discover(folder)[0]:
                check_output(output, [*recording.files, *(recording.path.glob("*") if recording.path.is_dir() else ())])


def _compare(
    sets: tuple[Path, Path], spec_file: Path | None, outcome: str | None, false_rate: float, jobs: int
) -> tuple["TwoSets", "Comparison"]:
    """The runs, and the comparison with all that reading them showed."""
    from trajcert.assess.comparison.changes import Change
    from trajcert.assess.comparison.compare import compare as compare_runs
    from trajcert.runs.rows import unused_rows
    from trajcert.spec.loading import load_spec
    from trajcert.survey.two_sets import read_alike, read_by_spec

    with progress_bar() as progress:
        if spec_file:
            read = read_by_spec(load_spec(spec_file), sets, outcome, jobs, progress)
        else:
            read = read_alike(sets, outcome, jobs, progress)
    warnings = list(read.warnings)
    for path, reading in zip(sets, read.readings, strict=True):
        warn(reading.notes, "note", "cyan")
        warnings += [f"In {path}, {text}" for text in unused_rows(read.spec, reading)]
        if breaches := reading.breaches:
            warnings.append(f"In {path}, the unsafe set was entered {count(len(breaches), 'time')} outside any run.")
    try:
        found = compare_runs(read.spec, read.readings[0].episodes, read.readings[1].episodes, false_rate)
    except InputError as error:
        if min(len(reading.episodes) for reading in read.readings) > 1:
            raise
        hint = "If a recording holds many runs, give a `--spec` that says where they begin."
        raise InputError(f"{str(error).strip()} {hint}") from None
    # The test would find these too, as the largest difference that there can be, and learn less of the other signals.
    strength = max((change.strength for change in found.changes), default=1.0)
    length, cause = max(run.end for run in found.before + found.after), max((c.cause for c in found.changes), default=0)
    absent = [
        Change(name, "missing", 0.0, length, side, 1 - side, strength, f"`{name}` is only in {sets[side]}", cause + 1)
        for name, side in read.only.items()
    ]
    return read, replace(found, changes=absent + found.changes, warnings=warnings + found.warnings)


def _show(spec: "Spec", found: "Comparison", sets: tuple[Path, Path]) -> None:
    sizes = f"{sets[0]} ({count(len(found.before), 'run')}) to {sets[1]} ({count(len(found.after), 'run')})"
    verdict = "Changed" if found.changed else "No change was found"
    say(f"{verdict} from {sizes}, at a false rate of {found.false_rate:g}.", "bold")
    by_cause = defaultdict(list)
    for change in found.changes:
        by_cause[change.cause].append(change)
    causes = list(by_cause.values())
    for number, changes in enumerate(causes[:_CAUSES], 1):
        for place, change in enumerate(changes[:_OF_A_CAUSE]):
            say(f"   {change.text}" if place else f"{number}. {change.text}")
        if rest := changes[_OF_A_CAUSE:]:
            say(f"   and {len(rest):,} more, in {_listed([change.signal for change in rest])}")
    if rest := [change for changes in causes[_CAUSES:] for change in changes]:
        say(f"And {count(len(rest), 'weaker finding')}, in {_listed([change.signal for change in rest])}.")
    if not found.changed and found.detectable:
        units = {"": "s"} | {name: source.unit for name, source in spec.state.items()}
        sizes = ", ".join(
            f"{f'`{name}`' if name else 'the duration'} by {float(f'{size:.2g}'):g} {units[name] or ''}".strip()
            for name, size in found.detectable.items()
            if size > 0
        )
        say(f"A shift of a mean would be found nine times in ten: {sizes or 'of any size'}.")
    for title, shares in (("Succeeded", found.success), ("Broke the rule", found.violations)):
        if shares:
            say(f"{title}: {_shares(shares)}")


def _listed(signals: list[str]) -> str:
    names = [f"`{name}`" if name else "the runs as a whole" for name in dict.fromkeys(signals)]
    return ", ".join(names[:_MOST_NAMED]) + " and others" * (len(names) > _MOST_NAMED)


def _shares(shares: "Shares") -> str:
    from trajcert.assess.comparison.compare import INTERVAL

    def one(share: "Share") -> str:
        return f"{share.count:,} of {share.runs:,} ({share.rate:.0%}; {share.low:.0%} to {share.high:.0%})"

    verdict = "The rates differ." if shares.differs else "No difference was found."
    return f"{one(shares.before)}, then {one(shares.after)}, with {INTERVAL:.0%} intervals. {verdict}"
