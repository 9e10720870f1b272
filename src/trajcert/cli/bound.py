"""`trajcert bound`."""

from typing import Annotated

import typer

from trajcert.cli.arguments import Confidence, Json
from trajcert.cli.output import emit, say


def bound(
    episodes: Annotated[int, typer.Option(help="N: the runs in the bound, without the warm-up.")],
    compression: Annotated[int, typer.Option(help="k: the runs that were picked or discarded.")],
    confidence: Confidence = 0.999,
    as_json: Json = False,
) -> None:
    """Compute the risk bound alone.

    Example: `trajcert bound --episodes 240 --compression 1 --confidence 0.999`
    """
    from trajcert.certificate.bounds import compression_risk
    from trajcert.certificate.wording import confidence_percent, percent

    risk = compression_risk(episodes, compression, confidence)
    if as_json:
        emit(risk=risk)
    else:
        say(f"With {confidence_percent(confidence)} confidence, the risk is at most {percent(risk)} ({risk:.8g}).")
