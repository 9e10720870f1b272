"""The `trajcert` command: one verb a file. A verb imports what it needs when it runs, so help is quick."""

import io
import sys


def main() -> None:
    """Run the command."""
    if sys.argv[1:2] == ["node"] and not {"--help", "-h"} & set(sys.argv) and len(sys.argv) > 2:
        # ROS arguments must pass untouched, and a node has no use for the memory that the parser takes.
        from trajcert.cli.node import run_directly

        run_directly(sys.argv[2:])
    from trajcert.cli.app import app

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the locale cannot spell is no reason to fail.
    app(prog_name="trajcert")
