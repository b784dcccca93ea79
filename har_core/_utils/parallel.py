"""Process the chunks of a long recording with joblib. Algorithms see only a ``map`` function."""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import import_module
from typing import Any

from threadpoolctl import threadpool_limits
lazy import joblib
lazy from joblib.externals.loky import ProcessPoolExecutor

from har_core._utils.validation import validate_integer

type ProgressCallback = Callable[[float], object]
"""Receives the completed fraction of a stage, from 0 to 1."""
type MapFunction = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like the builtin ``map``: consumes its input lazily, and yields the results in order."""

MIN_PARALLEL_DURATION_S = 12 * 3600.0
"""A shorter recording is processed in less time than a worker takes to start."""
_DEFAULT_WORKER_COUNT = 2  # each takes about 0.3 GB
_QUEUE_DEPTH = 3  # chunks for each child process, so that it never waits for the next
_IDLE_TIMEOUT_S = 60  # until then, the child processes are reused by the next call


def map_chunks[Key, Chunk, Result](
    function: Callable[[Chunk], Result],
    load_chunk: Callable[[Key], Chunk],
    keys: Sequence[Key],
    map_function: MapFunction = map,
    report_progress: ProgressCallback | None = None,
) -> list[Result]:
    """Return ``function(load_chunk(key))`` for each key.

    Chunks are loaded on demand in this process, so only a few are in memory at once. If a worker
    dies, the remaining chunks are processed here too.
    """
    results: list[Result] = []
    for apply in (map_function, map):
        with suppress(BrokenExecutor):
            for result in apply(function, map(load_chunk, keys[len(results) :])):
                results.append(result)
                if report_progress:
                    report_progress(len(results) / len(keys))
    if report_progress and not keys:
        report_progress(1.0)
    return results


@contextmanager
def open_parallel_map(workers: int | None, duration_s: float) -> Iterator[MapFunction]:
    """Yield a ``map`` for a recording of ``duration_s``, on ``workers`` processes if it is long.

    This process is one of them. Each uses one BLAS thread, since more only contend for the cores.
    """
    # The default is resolved only for a long recording, since that imports joblib.
    worker_count = None if workers is None else resolve_worker_count(workers)
    if duration_s < MIN_PARALLEL_DURATION_S:
        yield map
        return
    worker_count = worker_count or resolve_worker_count(None)
    with threadpool_limits(1):
        yield map if worker_count == 1 else partial(_map_in_workers, worker_count)


def preload_workers(workers: int | None, module: str) -> None:
    """Start the workers in the background, and import ``module`` in each."""
    child_count = resolve_worker_count(workers) - 1
    with suppress(BrokenExecutor):
        for _ in range(child_count):
            _submit_task(child_count, _import_module, module)


def resolve_worker_count(workers: int | None) -> int:
    """Validate ``workers``. The default is two, or one on a single core or in a child process."""
    if workers is not None:
        worker_count = validate_integer("workers", workers, 1)
        return 1 if multiprocessing.current_process().daemon else worker_count
    if multiprocessing.parent_process() is not None:
        return 1
    return min(joblib.cpu_count(), _DEFAULT_WORKER_COUNT)  # respects a container's CPU quota


def _map_in_workers[Item, Result](
    worker_count: int, function: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[Result]:
    """Submit each item to a child process, or process it here if they are starting or busy.

    ``joblib.Parallel`` leaves this process idle, so it needs one more child for the same speed. On
    a week's report that costs 0.3 GB and 7% more CPU time.
    """
    child_count, futures = worker_count - 1, deque[Future[Result]]()
    started = _submit_task(child_count, bool, function)  # unpickling imports the function's module
    for item in items:
        queued_count = sum(not future.done() for future in futures)
        if started.done() and queued_count < _QUEUE_DEPTH * child_count:
            futures.append(_submit_task(child_count, function, item))
        else:
            futures.append(Future())
            futures[-1].set_result(function(item))
        while futures and futures[0].done():
            yield futures.popleft().result()
    yield from (future.result() for future in futures)


def _submit_task(child_count: int, function: Callable[[Any], Any], argument: Any) -> Future[Any]:
    try:
        return _get_executor(child_count, os.getpid()).submit(function, argument)
    except (BrokenExecutor, OSError, NotImplementedError) as error:  # the last two: no semaphores
        _get_executor.cache_clear()
        raise BrokenExecutor from error


@cache
def _get_executor(child_count: int, parent_pid: int) -> ProcessPoolExecutor:
    """Return joblib's process pool, which does not rerun ``__main__`` as the standard one does.

    Threads would gain little: the step counter makes many small calls that hold the GIL.
    """
    return ProcessPoolExecutor(
        child_count,
        timeout=_IDLE_TIMEOUT_S,
        initializer=_exit_with_parent,
        initargs=(parent_pid,),
        env={f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")},
    )


def _import_module(module: str) -> None:
    import_module(module)  # a module cannot be pickled, so it is not returned


def _exit_with_parent(parent_pid: int) -> None:
    """Make this worker exit silently on Ctrl-C, and when its parent is killed."""

    def watch_parent() -> None:
        while os.getppid() == parent_pid:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch_parent, daemon=True).start()
