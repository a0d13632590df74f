"""Where batches run: in this process, in one process for each core, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from models.errors import InputError

# Refuses a mistyped count before it starts that many processes.
MAX_WORKERS = 256
# Longer waits for a slow scheduler; shorter reports a wrong address sooner.
_CONNECT_S = 10
# Batches in flight. Fewer would leave a large cluster idle; more fill the scheduler's memory.
_CLUSTER_WINDOW = 1024
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkersLost(OSError):
    """The workers or the scheduler are gone. What they had finished is kept."""


@dataclass(frozen=True)
class Workers:
    """`submit(function, *arguments)` takes at most `window` batches at a time."""

    submit: Callable[..., Future[Any]]
    window: int


def check_workers(count: int | None, scheduler: str | None) -> None:
    if count is not None and scheduler is not None:
        raise InputError("give a number of workers or a scheduler, not both")
    if count is not None and not 1 <= count <= MAX_WORKERS:
        raise InputError(f"the number of workers must be from 1 to {MAX_WORKERS}, not {count}")


@contextmanager
def local_workers(count: int | None, batches: int) -> Iterator[Workers]:
    """By default a process for each core that this one may use. One worker is this process."""
    import loky

    count = min(count or loky.cpu_count(), batches)
    if count <= 1:
        with threadpool_limits(1):
            yield Workers(_run_here, 1)
        return
    pool = loky.ProcessPoolExecutor(
        count, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield Workers(pool.submit, 2 * count)
    except BrokenExecutor as error:
        raise WorkersLost("a worker process died, perhaps for lack of memory") from error
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def cluster_workers(scheduler: str, say: Callable[[str], None]) -> Iterator[Workers]:
    """Dask gives the batches of a worker that dies to the others."""
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise InputError('a scheduler needs Dask: pip install "distributed>=2024.8"') from error
    if not scheduler.strip():  # Dask would start a cluster of its own.
        raise InputError("the scheduler's address is empty: write it as in tcp://HOST:8786")
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler} ({error})") from error
    with client:
        if not client.nthreads():
            say(f"the scheduler has no workers yet: start some with `dask worker {scheduler}`")
        try:
            yield Workers(client.get_executor(pure=False).submit, _CLUSTER_WINDOW)
        except KilledWorker as error:
            raise WorkersLost(
                "one batch killed several workers, perhaps for lack of memory"
            ) from error
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise WorkersLost(f"the scheduler at {scheduler} is gone") from error


def _run_here(function: Callable[..., Any], *arguments: object) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # Windows keeps the id of a dead parent.
        threading.Thread(target=watch, daemon=True).start()
