"""`trajcert bound`."""

from typing import Annotated

import typer

from trajcert.cli.arguments import Confidence, Json
from trajcert.cli.output import emit, say
from trajcert.errors import InputError


def bound(
    episodes: Annotated[int, typer.Option(help="N: the runs in the bound, without the warm-up.")],
    compression: Annotated[int | None, typer.Option(help="k, for Theorem 1: the runs picked or discarded.")] = None,
    levels: Annotated[int | None, typer.Option(help="m, for the rank bound: the levels that the runs set.")] = None,
    failed: Annotated[int, typer.Option(help="r, with --levels: the runs that fail whatever the levels are.")] = 0,
    given_up: Annotated[int, typer.Option(help="With --levels: the runs given up for `risk_budget`.")] = 0,
    confidence: Confidence = 0.999,
    as_json: Json = False,
) -> None:
    """Compute a risk bound alone: the rank bound with --levels, or Theorem 1 with --compression.

    Example: `trajcert bound --episodes 225 --levels 4 --confidence 0.999`
    """
    from trajcert.certificate.bounds import compression_risk, rank_risk
    from trajcert.certificate.wording import confidence_percent, percent

    if levels is not None and compression is None:
        name, risk = "rank", rank_risk(episodes, levels, failed, confidence, given_up)
    elif compression is not None and levels is None and not (failed or given_up):
        name, risk = "compression", compression_risk(episodes, compression, confidence)
    else:
        raise InputError(
            "Give either --levels for the rank bound, with --failed and --given-up if there are such runs, or "
            "--compression alone for Theorem 1."
        )
    if as_json:
        emit(risk=risk, bound=name)
    else:
        say(f"With {confidence_percent(confidence)} confidence, the risk is at most {percent(risk)} ({risk:.8g}).")
