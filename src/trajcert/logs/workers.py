"""Reading many recordings: here, in several processes or on a Dask cluster, with the same result."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from trajcert.errors import InputError
from trajcert.logs.bags.folders import Bag
from trajcert.logs.discovery import Recording

Result = TypeVar("Result")
Read = Callable[[Recording], Result]


def read_each(
    read: Read[Result], recordings: Sequence[Recording], jobs: int, scheduler: str | None
) -> Iterator[Result]:
    """The reading of each recording, in order. The first that fails ends it."""
    if jobs < 1:
        raise InputError(f"The number of jobs must be 1 or more, not {jobs}.")
    if scheduler:
        return _on_cluster(read, recordings, scheduler)
    return _in_processes(read, recordings, jobs) if min(jobs, len(recordings)) > 1 else map(read, recordings)


def _in_processes(read: Read[Result], recordings: Sequence[Recording], jobs: int) -> Iterator[Result]:
    pool = ProcessPoolExecutor(min(jobs, len(recordings)), multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(read, recordings, chunksize=min(16, 1 + len(recordings) // (16 * jobs)))
    except BrokenExecutor:
        raise InputError(
            "A process that read the data ended early: out of memory, or a script without "
            '`if __name__ == "__main__"`. Try with one job.'
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(read: Read[Result], recordings: Sequence[Recording], address: str) -> Iterator[Result]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install trajcert with its `dask` extra.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}. Check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except Exception:  # Its class differs between versions.
            raise InputError(f"The Dask scheduler at {address} has had no worker for a minute. Start one.") from None
        futures = client.map(read, [_absolute(recording) for recording in recordings], pure=False)
        for recording, future in zip(recordings, futures, strict=True):
            try:
                yield future.result()
            except InputError:
                raise
            except Exception as error:  # A worker died, or lacks trajcert.
                raise InputError(f"{recording.path}: a Dask worker failed to read it: {error!r}") from None


def _absolute(recording: Recording) -> Recording:
    """Workers have another working directory."""
    if isinstance(recording, Bag):
        recording = replace(recording, files=list(map(Path.absolute, recording.files)))
    return replace(recording, path=recording.path.absolute())
