"""`trajcert demo`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from trajcert.cli.arguments import Json
from trajcert.cli.output import emit, say, warn
from trajcert.demo.robots import DEFAULT, ROBOTS
from trajcert.errors import InputError, nearest

_POLICY = "policy"
_NAMES = (*ROBOTS, _POLICY)


def demo(
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A new folder for what it writes.")] = None,
    domain: Annotated[int | None, typer.Option(min=0, max=232, help="Its ROS_DOMAIN_ID; by default not yours.")] = None,
    robot: Annotated[str, typer.Option(help=f"The simulated robot: {', '.join(_NAMES)}.")] = DEFAULT,
    runs: Annotated[int | None, typer.Option(min=10, help="How many runs to record. Fewer give a higher risk.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, max=2**32, help="Seeds the simulated world.")] = None,
    as_json: Json = False,
) -> None:
    """Record, certify and monitor a simulated robot over ROS 2, then stop it short of a crash.

    `--robot policy` needs no ROS. It only writes rollouts of a pick-and-place policy, to try `trajcert learn` on.
    """
    from trajcert.demo.launcher import cast, new_folder, perform
    from trajcert.nodes.main import require_libraries, require_ros

    if robot not in _NAMES:
        raise InputError(f"The demo has no robot `{robot}`. {nearest(robot, _NAMES)}")
    if robot == _POLICY:
        _write_rollouts(output or new_folder(None), runs, seed, as_json)
        return
    require_ros()
    require_libraries("demo")
    folder = new_folder(output)
    result = perform(folder, cast(folder, robot, runs, seed), domain, sys.stderr if as_json else sys.stdout)
    if as_json:
        emit(ok=result is not None, folder=str(folder), **result or {})
    if result is None:
        warn([f"The demo did not finish. The nodes' logs are in {folder}."], "error", "bold red")
        raise typer.Exit(1)


def _write_rollouts(folder: Path, runs: int | None, seed: int | None, as_json: bool) -> None:
    from trajcert.demo.policy import record

    written = record(folder, runs, seed)
    if as_json:
        emit(ok=True, folder=str(folder.absolute()))
        return
    for path, own in written.items():
        failed = sum(not run.success.any() for run in own)
        say(f"Wrote {path}: {len(own):,} rollouts of a simulated pick-and-place policy, of which {failed:,} failed.")
    say("Next: " + shlex.join(["trajcert", "learn", str(next(iter(written))), "-o", str(folder / "policy.json")]))
