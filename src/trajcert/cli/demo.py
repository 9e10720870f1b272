"""`trajcert demo`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from trajcert.cli.arguments import Json
from trajcert.cli.output import emit, warn
from trajcert.demo.robots import DEFAULT, ROBOTS


def demo(
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A new folder for what it writes.")] = None,
    domain: Annotated[int | None, typer.Option(min=0, max=232, help="Its ROS_DOMAIN_ID; by default not yours.")] = None,
    robot: Annotated[str, typer.Option(help=f"The simulated robot: {', '.join(ROBOTS)}.")] = DEFAULT,
    runs: Annotated[int | None, typer.Option(min=10, help="How many runs to record. Fewer give a higher risk.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, max=2**32, help="Seeds the simulated world.")] = None,
    as_json: Json = False,
) -> None:
    """Record, certify and monitor a simulated robot over ROS 2, then stop it short of a crash."""
    from trajcert.demo.launcher import cast, new_folder, perform
    from trajcert.nodes.main import require_libraries, require_ros

    require_ros()
    require_libraries("demo")
    folder = new_folder(output)
    result = perform(folder, cast(folder, robot, runs, seed), domain, sys.stderr if as_json else sys.stdout)
    if as_json:
        emit(ok=result is not None, folder=str(folder), **result or {})
    if result is None:
        warn([f"The demo did not finish. The nodes' logs are in {folder}."], "error", "bold red")
        raise typer.Exit(1)
