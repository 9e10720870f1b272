"""`trajcert synthesize`."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from trajcert.cli.arguments import (
    Data,
    Failed,
    Jobs,
    Json,
    Scheduler,
    SpecFile,
    WarmupData,
    check_output,
    read,
    read_warmup,
    refuse_logbooks,
    rows_json,
    say_rows,
)
from trajcert.cli.output import emit, progress_bar, say, show_table, warn
from trajcert.errors import InputError, NoCertificateError, count

if TYPE_CHECKING:
    from trajcert.assess.catching import Catching
    from trajcert.assess.verification import JudgedEpisode, Verification
    from trajcert.certificate.model import Certificate
    from trajcert.runs.episode import Reading
    from trajcert.spec.model import Spec


def synthesize(
    spec_file: SpecFile,
    data: Data,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="CERT", help="The certificate to write.")],
    learner: Annotated[str | None, typer.Option(help="Overrides `synthesis.learner` of the spec.")] = None,
    warmup_data: WarmupData = None,
    failed: Failed = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Learn a certificate from recorded runs. Give it every run, good or bad.

    Example: `trajcert synthesize dock.yaml bags/ -o dock.json`
    """
    from trajcert.spec.loading import load_spec, with_learner
    from trajcert.spec.soundness import check_sets

    check_output(output, [spec_file, *data, *(warmup_data or []), *(failed or [])])
    spec = load_spec(spec_file)
    spec = with_learner(spec, learner) if learner else spec
    doubts = check_sets(spec, f"{spec_file}: ")
    warn(doubts)
    refuse_logbooks(data)
    warmup, failures = (read_warmup(spec, paths, jobs, scheduler, output) for paths in (warmup_data, failed))
    made = make(spec, read(spec, data, jobs, scheduler, output), output, warmup, failures)
    if as_json:
        emit(**made.as_json())
    else:
        made.show()
        say(f"Wrote {output}.")
    warn(warning for warning in made.warnings if warning not in doubts)


@dataclass(frozen=True)
class Made:
    """A new certificate, and all that is said of it."""

    certificate: "Certificate"
    result: "Verification[JudgedEpisode]"
    """The verdicts on the runs of DATA, and on the given failures."""
    catching: "Catching"
    warnings: list[str]
    seconds: float
    reading: "Reading"
    warmup: "Reading"
    failed: "Reading"

    def as_json(self) -> dict[str, Any]:
        """The object of `--json`."""
        readings = self.warmup, self.failed, self.reading
        return _figures(self.certificate) | {
            "seconds": self.seconds,
            "catching": self.catching.as_json(),
            "rows": rows_json(*readings),
            "warnings": self.warnings,
            "notes": [note for reading in readings for note in reading.notes],
        }

    def show(self) -> None:
        """Print the claims, the figures, what it catches and the rows used. The warnings are left to the caller."""
        _summarise(self.certificate, self.seconds)
        _show_catching(self.catching)
        say()
        say_rows(self.reading, self.warmup, self.failed)


def make(
    spec: "Spec", reading: "Reading", output: Path, warmup: "Reading | None" = None, failed: "Reading | None" = None
) -> Made:
    """Learn a certificate, showing progress, and write it to `output`."""
    from trajcert.assess.catching import what_it_catches
    from trajcert.assess.review import on_cutting, review
    from trajcert.assess.verification import good_runs, verify
    from trajcert.learn.synthesize import synthesize as learn
    from trajcert.runs.episode import Reading
    from trajcert.runs.rows import describe, unused_rows

    warmup, failed = warmup or Reading(), failed or Reading()
    breaches = warmup.breaches + reading.breaches
    try:
        with progress_bar() as progress:
            started = time.perf_counter()
            certificate = learn(
                spec, reading.episodes, warmup=warmup.episodes, failed=failed.episodes, progress=progress
            )
            seconds = time.perf_counter() - started
    except (NoCertificateError, InputError):
        warn([describe(reading.rows)], "note", "cyan")
        warn(on_cutting(spec, [], breaches) + unused_rows(spec, reading))
        raise
    certificate.save(output)
    own = {run.fingerprint for run in reading.episodes}
    result = verify(certificate, [*reading.episodes, *(run for run in failed.episodes if run.fingerprint not in own)])
    catching = what_it_catches(certificate, [run.episode for run in good_runs(result.runs)])
    warnings = review(certificate, result, breaches, reading).warnings + catching.warnings
    if severe := [run.id for run in warmup.episodes if run.logged and run.logged.severe]:
        warnings.insert(
            0,
            f"{count(len(severe), 'run')} of the warm-up data, such as `{severe[0]}`, raised a severe alert, which is "
            "seldom false. The alarm now passes all that is no worse: name only runs that you have judged good.",
        )
    return Made(certificate, result, catching, warnings, seconds, reading, warmup, failed)


def _figures(certificate: "Certificate") -> dict[str, Any]:
    from trajcert.assess.claim import labels_json

    own = ("risk", "confidence", "episodes", "compression", "property_violations", "direct_risk", "alert_share")
    bound = ("learner", "bound", "levels", "hopeless", "given_up", "compression_risk", "unknown_outcomes")
    return {key: getattr(certificate, key) for key in own + bound} | {
        **labels_json(certificate),
        "lengths": certificate.lengths and certificate.lengths.model_dump(),
        "warmup": len(certificate.with_role("warmup")),
        "discarded": len(certificate.with_role("discarded")),
        "duplicates": sum(run.source != "failed" for run in certificate.with_role("duplicate")),
        "skipped": sum(run.source != "failed" for run in certificate.with_role("skipped")),
        "odd": [{"id": run.id, "warmup": run.role == "warmup", "reason": run.reason} for run in certificate.odd_runs()],
    }


def _summarise(certificate: "Certificate", seconds: float) -> None:
    from trajcert.assess.claim import claim, figure_rows, label_claims, label_note, odd_note, odd_rows

    say("\n".join([claim(certificate), *label_claims(certificate)]), "bold")
    if note := label_note(certificate):
        say(note)
    say("This holds if the runs are independent and alike, and the spec was fixed before they were seen.\n")
    rows = [
        *figure_rows(certificate),
        ("Time", f"{seconds:.2f} s", f"with the learner {certificate.learner}"),
    ]
    show_table(("Figure", "Value", "Meaning"), rows)
    if odd := odd_rows(certificate):
        say("\nOdd runs", "bold")
        say(f"{odd_note(certificate)}\n")
        show_table(("Run", "In the", "Cause"), odd)


def _show_catching(catching: "Catching") -> None:
    for table in catching.tables:
        say(f"\n{table.title}", "bold")
        say(f"{table.explanation}\n")
        if table.rows:
            show_table(table.header, table.rows)
