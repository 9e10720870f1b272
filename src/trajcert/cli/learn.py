"""`trajcert learn`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trajcert.cli.arguments import Data, Failed, Jobs, Json, check_output, read_warmup, refuse_logbooks, take_note
from trajcert.cli.output import emit, progress_bar, say, warn
from trajcert.cli.synthesize import make
from trajcert.errors import InputError, count
from trajcert.files import config_file, write_whole

if TYPE_CHECKING:
    from trajcert.runs.episode import Episode
    from trajcert.spec.model import Spec
    from trajcert.survey.proposal import Proposal

_MOST_NAMED = 24
_USELESS = 0.9
"""A risk above this is no claim."""


def learn(
    data: Data,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="CERT", help="The certificate. The spec and the report go beside it."),
    ],
    outcome: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="The column or topic that is true in a run that succeeded, or COLUMN=VALUE, or `none`. "
            "The default is a flag named like `success`.",
        ),
    ] = None,
    failed: Failed = None,
    state: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Take only this signal, or those that match a pattern. Repeatable."),
    ] = None,
    jobs: Jobs = 1,
    as_json: Json = False,
) -> None:
    """Learn an alarm from recorded runs, with no spec. Give it every run, good or bad.

    Example: `trajcert learn rollouts/ -o pick.json`
    """
    from trajcert.survey.proposal import propose
    from trajcert.survey.spec_file import spec_text

    spec_file, page = _beside(output, data, failed or [])
    refuse_logbooks(data)

    def warmup(spec: "Spec", runs: list["Episode"]) -> set[int]:
        return _warmup(spec, runs, data, failed, jobs)

    with progress_bar() as progress:
        proposal = propose(
            data,
            output.stem,
            outcome=outcome,
            states=state or (),
            failed=failed,
            warmup=warmup,
            jobs=jobs,
            progress=progress,
        )
    spec, reading = proposal.spec, proposal.reading
    take_note(reading, output)
    failures = read_warmup(spec, failed, jobs, None, output)
    for path in (spec_file, page):
        check_output(path, reading.files + failures.files)
    if not as_json:
        _show_choice(proposal, len(failures.episodes))
    warn(proposal.doubts)
    made = make(spec, reading, output, failed=failures)
    write_whole(spec_file, spec_text(proposal, str(config_file("spec.schema.json"))))
    from trajcert.report.page import render

    with progress_bar() as progress:
        progress("Writing the report", 0, 1)
        write_whole(page, render(made.certificate, made.result, reading, data, made.catching, brief=True))
    if as_json:
        result = made.as_json()
        result["notes"] += _choice(proposal, len(failures.episodes))
        emit(**result | {"warnings": proposal.doubts + made.warnings}, spec=str(spec_file), report=str(page))
    else:
        made.show()
        say(f"Wrote {output}, the spec {spec_file} and the report {page}.")
        say(f"For a report with more pictures: {_command('report', output, *data, *(failed or []), '-o', page)}")
        say(f"Next, check new recordings: {_command('verify', output)} NEW_DATA")
    warn(made.warnings)


def _beside(output: Path, data: list[Path], failed: list[Path]) -> tuple[Path, Path]:
    """Where the spec and the report go. Refuses, before any work, to destroy a file of the user's."""
    from trajcert.survey.spec_file import is_replaceable

    check_output(output, [*data, *failed])
    if output.suffix.lower() in (".yaml", ".html"):
        raise InputError(f"{output}: that name is needed for the spec or the report. End the certificate's in .json.")
    stem = output.stem if output.suffix.lower() == ".json" else output.name
    spec_file, page = output.with_name(f"{stem}.yaml"), output.with_name(f"{stem}.html")
    for path in (spec_file, page):
        check_output(path, [*data, *failed])
    if not is_replaceable(spec_file):
        again = _command("synthesize", spec_file, *data, *(w for path in failed for w in ("--failed", path)))
        raise InputError(
            f"{spec_file}: was edited, or is not from `learn`, and would be overwritten. Name another certificate, or "
            f"learn with that spec: {again} -o {_word(output)}"
        )
    if page.is_file() and b"trajcert" not in page.read_bytes():
        raise InputError(f"{page}: is not a report, and would be overwritten by one. Name another certificate.")
    return spec_file, page


def _warmup(spec: "Spec", runs: list["Episode"], data: list[Path], failed: list[Path] | None, jobs: int) -> set[int]:
    """The warm-up as synthesis will assign it. Refuses runs that can give no claim."""
    from trajcert.learn.assignment import assign, refuse_logged, screen
    from trajcert.recordings.reading import read_data
    from trajcert.runs.selection import prepare, states_key

    refuse_logged(runs)
    if spec.outcome and not any(run.outcome for run in runs):
        raise InputError(
            f"By `{spec.outcome.column or spec.outcome.topic}`, none of the {count(len(runs), 'run')} succeeded, and "
            "an alarm is learned from runs that do. If another value means success, give `--outcome COLUMN=VALUE`. If "
            "the runs have no labels, give `--outcome none`."
        )
    runs = prepare(spec, runs)
    _require_enough(spec, len(runs), screen(spec, runs).count(None), data)
    # A known failure can only move the warm-up by making a copy count.
    has_copies = len({states_key(run.fingerprint) for run in runs}) < len(runs)
    known = prepare(spec, read_data(spec, failed, jobs).episodes) if failed and has_copies else []
    return set(assign(spec, runs, failed=known).positions("warmup"))


def _require_enough(spec: "Spec", runs: int, usable: int, data: list[Path]) -> None:
    from trajcert.assess.planning import plan_runs
    from trajcert.survey.proposal import ways
    from trajcert.survey.recordings import survey

    least, fair = (plan_runs(risk, spec.confidence, 1, spec.learner).episodes for risk in (_USELESS, 0.1))
    if usable < least:
        copies = f", of which {runs - usable} are copies" * (usable < runs)
        raise InputError(
            f"The data has {count(runs, 'run')}{copies}. Any claim needs at least {least}, and a risk of 10% needs "
            f"{fair}: record more. If a recording holds many runs, say where they begin. {ways(survey(data))}"
        )


def _choice(proposal: "Proposal", failures: int, most: int | None = None) -> list[str]:
    """What was chosen and left out, with at most so many names in a line."""
    from trajcert.survey.draft import left_out, listed

    runs, label = proposal.reading.episodes, proposal.spec.outcome
    lines = [f"Runs: {len(runs):,}. {proposal.cut}"]
    if label or any(run.outcome is not None for run in runs):
        good, bad, unknown = (sum(run.outcome is value for run in runs) for value in (True, False, None))
        origin = f"`{label.column or label.topic}`" if label else "the recorder"
        lines.append(f"Outcome: by {origin}, {good:,} succeeded, {bad:,} failed and {unknown:,} have no label.")
    elif failures:
        lines.append(f"Outcome: {count(failures, 'run')} given with `--failed`. The others are taken as normal.")
    else:
        lines.append("Outcome: none, so every run is taken as normal. If some failed, give `--outcome` or `--failed`.")
    for remark in sorted({signal.remark for signal in proposal.signals}):
        names = listed([signal.state for signal in proposal.signals if signal.remark == remark], most)
        lines.append(f"Input ({remark}): {names}." if remark else f"States: {names}.")
    return lines + left_out(proposal.left_out, most)


def _show_choice(proposal: "Proposal", failures: int) -> None:
    for line in _choice(proposal, failures, _MOST_NAMED):
        say(line)
    say()


def _command(*words: str | Path) -> str:
    return " ".join(["trajcert", *map(_word, words)])


def _word(word: str | Path) -> str:
    """Quoted for a shell. A path never reads as an option."""
    return shlex.quote("./" * (isinstance(word, Path) and str(word).startswith("-")) + str(word))
