"""A limit on how long the process may take to end.

Fast DDS 2.14 can spin for ever in `set_listener` if a peer leaves just as a node is destroyed. It holds Python's lock
meanwhile, so neither a signal handler nor a thread of ours can run. A POSIX timer that calls `_exit` needs neither.
"""

import ctypes
import sys
import time

_SIGEV_THREAD = 2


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
