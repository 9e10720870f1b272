"""The `trajcert` command: one verb a file. A verb imports what it needs when it runs, so help is quick."""

import io
import os
import signal
import sys


def main() -> None:
    """Run the command."""
    if sys.argv[1:2] == ["node"] and not {"--help", "-h"} & set(sys.argv) and len(sys.argv) > 2:
        from trajcert.nodes import shutdown as signals

        signals.catch()  # Before the slow imports, which Ctrl-C would end with a traceback.
        # ROS arguments must pass untouched, and a node has no use for the memory that the parser takes.
        from trajcert.cli.node import run_directly

        run_directly(sys.argv[2:])
    # Arrow's own allocator reserves a gigabyte of addresses, which would count against a cap such as `ulimit -v`.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # A run's matrices are small: more threads only spin, and double the CPU time. `--jobs` uses the other cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # While there is nothing to tidy up, Ctrl-C ends the process at once, with no traceback from inside an import.
    interruptible = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if interruptible:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from trajcert.errors import MissingLibraryError, explaining_imports

    try:
        with explaining_imports():
            from trajcert.cli.app import app
    except MissingLibraryError as error:  # As after a colcon build alone, which installs no libraries.
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    if interruptible and sys.argv[1:2] != ["demo"]:  # The demo imports ROS first, and then sets its own handlers.
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the locale cannot spell is no reason to fail.
    app(prog_name="trajcert")
