"""The verbs, gathered into one command."""

from typing import Annotated

import typer

import trajcert
from trajcert.cli import (
    audit,
    bound,
    compare,
    demo,
    extract,
    init,
    inspect,
    learn,
    logbook,
    node,
    plan,
    plot,
    report,
    synthesize,
    verify,
)
from trajcert.cli.output import reporting_errors

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
_VERBS = learn, inspect, init, plot, plan, synthesize, verify, compare, logbook, audit, report, extract, bound
for verb in (*_VERBS, demo, node):
    app.command()(reporting_errors(getattr(verb, verb.__name__.rpartition(".")[2])))


def _print_version(asked: bool) -> None:
    if asked:
        print(trajcert.__version__)
        raise typer.Exit


@app.callback()
def _trajcert(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Learn a certificate with a risk bound from a robot's runs, check recordings against it, and monitor it live.

    Exit status 0: fine. 1: a run failed, something changed, or no certificate exists. 2: bad input.
    """
