"""Child processes that never outlive the process that started them."""

import ctypes
import signal
import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

_PR_SET_PDEATHSIG = 1


def start_child(command: Sequence[Any], **options: Any) -> "subprocess.Popen[bytes]":
    """Start a process that Ctrl-C does not reach, and that Linux ends if this one is killed."""
    tie = partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, int(signal.SIGTERM)) if sys.platform == "linux" else None
    return subprocess.Popen(
        list(map(str, command)), stdin=subprocess.DEVNULL, start_new_session=True, preexec_fn=tie, **options
    )


def stop_children(children: Sequence["subprocess.Popen[bytes]"]) -> None:
    """Ask processes to end, and insist after a few seconds."""
    for child in children:
        child.terminate()
    for child in children:
        try:
            child.wait(5)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
