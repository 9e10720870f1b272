"""Ending a process: signals as a flag, a limit on how long it may take, and children that never outlive it.

Fast DDS 2.14 can spin for ever in `set_listener` if a peer leaves just as a node is destroyed. It holds Python's lock
meanwhile, so neither a signal handler nor a thread of ours can run. A POSIX timer that calls `_exit` needs neither.
"""

import ctypes
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
received: list[int] = []
"""The signals that have come since `catch`."""
_SIGEV_THREAD = 2
_PR_SET_PDEATHSIG = 1


def catch() -> None:
    """From now on, only note a signal. rclpy's own handlers would shut ROS down under a running callback."""
    for number in _SIGNALS:
        signal.signal(number, lambda caught, _: received.append(caught))


def ignore() -> None:
    """The process is ending anyway."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)


class _SigEvent(ctypes.Structure):
    _fields_ = (
        ("value", ctypes.c_long),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("rest", ctypes.c_byte * 64),
    )


def exit_within(seconds: int, status: int) -> None:
    """On Linux, end this process with a status if it is still there after so many seconds."""
    if sys.platform != "linux":
        return
    library, timer = ctypes.CDLL("librt.so.1"), ctypes.c_void_p()
    event = _SigEvent(value=status, notify=_SIGEV_THREAD, function=ctypes.cast(library["_exit"], ctypes.c_void_p))
    if library.timer_create(time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)) == 0:
        library.timer_settime(timer, 0, (ctypes.c_long * 4)(0, 0, seconds, 0), None)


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
