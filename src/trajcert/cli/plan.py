"""`trajcert plan`."""

from typing import Annotated, Any, cast

import typer

from trajcert.cli.arguments import Confidence, Json
from trajcert.cli.output import emit, say, show_table
from trajcert.errors import InputError, count, nearest


def plan(
    risk: Annotated[float, typer.Option(help="The risk that you want, such as 0.05.")],
    confidence: Confidence = 0.999,
    compression: Annotated[int, typer.Option(min=0, help="How many runs you expect to fail or be odd, plus 1.")] = 1,
    learner: Annotated[
        str, typer.Option(help="The spec's `synthesis.learner`. Learners need different numbers of runs.")
    ] = "forecast",
    as_json: Json = False,
) -> None:
    """Say how many runs to record for a risk, including the warm-up (training) runs.

    Example: `trajcert plan --risk 0.05 --confidence 0.999`
    """
    from trajcert.assess.claim import confidence_percent, percent
    from trajcert.assess.planning import plan_runs, setbacks
    from trajcert.spec.learners import LEARNERS, revision_of

    if learner not in LEARNERS:
        raise InputError(f"There is no learner `{learner}`. {nearest(learner, LEARNERS)}")
    needed = plan_runs(risk, confidence, compression, cast(Any, learner))
    if as_json:
        emit(**needed._asdict())
        return
    say(
        f"Record {count(needed.episodes, 'run')} for a risk of {percent(risk)} with {confidence_percent(confidence)} "
        f"confidence: {needed.warmup:,} for the warm-up, and {needed.episodes - needed.warmup:,} for the bound.",
        "bold",
    )
    if missing := setbacks(needed, risk, confidence, learner):
        say(
            f"Avoid {missing[0]:,} to {missing[-1]:,} runs: they set another alert threshold, which can take the risk "
            f"above {percent(risk)} again."
        )
    failing = max(compression - 1, 0)
    odd = " An odd run counts as failed." if revision_of(learner).checks else ""
    say(f"That allows for {count(failing, 'failed run')} in the bound.{odd} Leave room if more may fail:\n")
    rows = []
    for more in (1, 2, 5, 10):
        try:
            rows.append(
                (
                    str(max(compression + more - 1, 0)),
                    f"{plan_runs(risk, confidence, compression + more, cast(Any, learner)).episodes:,}",
                )
            )
        except InputError:
            break
    show_table(("Failed runs", "Runs to record"), rows)
    say("\nChoose the number before you record: adding runs until the risk looks good voids the bound.")
