"""`trajcert bound`."""

from typing import Annotated

import typer

from trajcert.cli.arguments import Confidence, Json
from trajcert.cli.output import emit, say
from trajcert.errors import InputError


def bound(
    episodes: Annotated[
        int, typer.Option(help="N: how many runs count toward the bound, which is all but the warm-up (training) runs.")
    ],
    compression: Annotated[
        int | None,
        typer.Option(help="k, for the compression bound: how many of those runs the learner fitted to or discarded."),
    ] = None,
    levels: Annotated[
        int | None, typer.Option(help="m, for the rank bound: how many alert thresholds those runs set.")
    ] = None,
    failed: Annotated[
        int,
        typer.Option(
            help="r, with --levels: how many runs are odd or fail at any threshold, as with a crash or a gap."
        ),
    ] = 0,
    given_up: Annotated[
        int, typer.Option(help="With --levels: how many runs `risk_budget` counted as failed, for tighter thresholds.")
    ] = 0,
    confidence: Confidence = 0.999,
    as_json: Json = False,
) -> None:
    """Compute a risk bound from counts of runs, with no data. Give either --levels or --compression.

    Example: `trajcert bound --episodes 225 --levels 4 --confidence 0.999`
    """
    from trajcert.assess.claim import confidence_percent, percent
    from trajcert.certificate.bounds import compression_risk, rank_risk

    if levels is not None and compression is None:
        name, risk = "rank", rank_risk(episodes, levels, failed, confidence, given_up)
    elif compression is not None and levels is None and not (failed or given_up):
        name, risk = "compression", compression_risk(episodes, compression, confidence)
    else:
        raise InputError(
            "Give either --levels for the rank bound, with --failed and --given-up if there are such runs, or "
            "--compression alone for the compression bound (the paper's Theorem 1)."
        )
    if as_json:
        emit(risk=risk, bound=name)
    else:
        say(f"With {confidence_percent(confidence)} confidence, the risk is at most {percent(risk)} ({risk:.8g}).")
