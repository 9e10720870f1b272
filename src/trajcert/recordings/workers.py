"""Reading many recordings: here, in several processes or on a Dask cluster, with the same result."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from trajcert.errors import InputError, explaining_imports
from trajcert.recordings.formats.base import Recording

Result = TypeVar("Result")
Read = Callable[[Recording], Result]
_adopted: Read[Any]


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
    pool = ProcessPoolExecutor(min(jobs, len(recordings)), multiprocessing.get_context("spawn"), _adopt, (read,))
    try:
        yield from pool.map(_read_adopted, recordings, chunksize=_batch_size(recordings, jobs))
    except BrokenExecutor:
        raise InputError(
            "A process that read the data ended early: out of memory, or a script without "
            '`if __name__ == "__main__"`. Try with one job.'
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _adopt(read: Read[Any]) -> None:
    """Initialise a worker process. `read` may carry a large certificate, so it is sent only once."""
    global _adopted
    _adopted = read
    threadpool_limits(1)  # The other cores have processes of their own.


def _read_adopted(recording: Recording) -> Any:
    return _adopted(recording)


def _apply(recordings: list[Recording], read: Read[Result]) -> list[Result]:
    return list(map(read, recordings))


def _batch_size(recordings: Sequence[Recording], workers: int) -> int:
    """How many recordings to send at once. Small ones are batched, in enough batches to keep all workers busy."""
    return min(16, 1 + len(recordings) // (16 * workers))


def _on_cluster(read: Read[Result], recordings: Sequence[Recording], address: str) -> Iterator[Result]:
    with explaining_imports():
        from distributed import Client
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}. Check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except Exception:  # Its class differs between versions.
            raise InputError(f"The Dask scheduler at {address} has had no worker for a minute. Start one.") from None
        size, shared = _batch_size(recordings, len(client.nthreads())), client.submit(_itself, read, pure=False)
        batches = [[one.absolute() for one in recordings[at : at + size]] for at in range(0, len(recordings), size)]
        futures = client.map(_apply, batches, read=shared, pure=False)
        for batch, future in zip(batches, futures, strict=True):
            try:
                yield from future.result()
            except InputError:
                raise
            except Exception as error:  # A worker died, or lacks trajcert.
                others = f", or one of the {len(batch) - 1} after it" if batch[1:] else ""
                raise InputError(f"{batch[0].path}: a Dask worker failed to read it{others}: {error!r}") from None
            future.release()


def _itself(read: Read[Result]) -> Read[Result]:
    return read
