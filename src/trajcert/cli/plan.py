"""`trajcert plan`."""

from typing import Annotated, Any, cast

import typer

from trajcert.cli.arguments import Confidence, Json
from trajcert.cli.output import emit, say, show_table
from trajcert.errors import InputError, count, nearest


def plan(
    risk: Annotated[float, typer.Option(help="The risk that you want, such as 0.05.")],
    confidence: Confidence = 0.999,
    compression: Annotated[int, typer.Option(min=0, help="How many runs you expect to fail, plus 1.")] = 1,
    learner: Annotated[
        str, typer.Option(help="The spec's `synthesis.learner`. Learners need different numbers of runs.")
    ] = "forecast",
    as_json: Json = False,
) -> None:
    """Say how many runs to record for a risk, including the warm-up (training) runs.

    Example: `trajcert plan --risk 0.05 --confidence 0.999`
    """
    from trajcert.assess.claim import confidence_percent, percent
    from trajcert.assess.planning import plan_runs
    from trajcert.spec.learners import LEARNERS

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
    failing = max(compression - 1, 0)
    say(f"That allows for {count(failing, 'failed run')} in the bound. Leave room if more may fail:\n")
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
