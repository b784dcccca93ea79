"""Summarise files on Dask workers, isolating the errors and crashes of each file."""

import logging
import uuid
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

lazy import dask.config
lazy import distributed
lazy from dask.system import CPU_COUNT
lazy from distributed.system import MEMORY_LIMIT

from har_core import __version__
from har_core._utils.extras import import_extra
from har_core.clinical._messages import (
    StageCallback,
    escape_surrogates,
    format_exception,
    render_message,
)
from har_core.clinical._settings import Settings
from har_core.clinical._study_window import StudyWindow, crop_summary
from har_core.clinical._summary import Summary, compute_file_summary
from har_core.errors import BuildError, HarError, InputError, Option

SCHEDULER = Option("scheduler", "--scheduler")

_BYTES_PER_WORKER = 1e9  # enough for a month in a device's binary format
_CONNECT_TIMEOUT_S = 10
_POLL_INTERVAL_S = 5
_LOCAL_CONFIG: dict[str, Any] = {
    "distributed.scheduler.allowed-failures": 0,  # _run_with_retries does the retrying
    "distributed.scheduler.worker-ttl": None,  # compiled code can block heartbeats for a long time
    # Otherwise a worker that is restarting 15 s after an earlier crash is shut down permanently.
    "distributed.deploy.lost-worker-timeout": "365d",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


@dataclass(frozen=True)
class Job:
    """The inputs that determine one file's summary."""

    path: Path
    settings: Settings
    window: StudyWindow


@dataclass(frozen=True)
class Failure:
    """The reason that a job has no summary, with options spelled as command-line flags."""

    reason: str


type JobResult = Summary | Failure

_WORKER_CRASH = Failure(
    "The worker died each time it was given this file, even alone. It may need more memory than a "
    "worker has."
)


def run_job(job: Job) -> JobResult:
    """Summarise one file, returning any error so that the other jobs continue."""
    try:
        settings = replace(job.settings)  # validates again: a remote worker may lack the model file
        return crop_summary(compute_file_summary(job.path, settings, workers=1), job.window)
    except HarError as error:
        is_about_input = error.fields.get("path") == job.path  # the caller adds that file's name
        reason = error.fields.get("reason", error.message) if is_about_input else error.message
        return Failure(escape_surrogates(render_message(reason)))
    except Exception as error:
        return Failure(format_exception(error))


def run_jobs(
    jobs: Mapping[str, Job], scheduler: str | None, workers: int | None, progress: StageCallback
) -> Generator[tuple[str, JobResult]]:
    """Yield each job's name and result as it finishes. With ``workers=0``, Dask is not used."""
    if workers == 0 or not jobs:
        yield from ((name, run_job(job)) for name, job in jobs.items())
    else:
        import_extra("distributed", "cluster")
        with _open_client(scheduler, workers, len(jobs)) as client:
            yield from _run_with_retries(client, jobs, progress)


@contextmanager
def _open_client(scheduler: str | None, workers: int | None, job_count: int) -> Iterator[Any]:
    """Yield a client of ``scheduler``, or of a new local cluster that listens on loopback only."""
    with ExitStack() as stack:
        logger = logging.getLogger("distributed.client")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)  # it prints tracebacks of errors that this module reports
        address = scheduler
        if scheduler is None:
            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            max_workers = max(1, min(CPU_COUNT, int(MEMORY_LIMIT // _BYTES_PER_WORKER)))
            cluster = distributed.LocalCluster(
                n_workers=min(workers or max_workers, job_count),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # with None, Dask listens on all interfaces
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(cluster)
        try:
            client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                t"No Dask scheduler responded at {scheduler!r}. Set {SCHEDULER} to an address such "
                t"as tcp://127.0.0.1:8786, or omit it to run on this machine.",
                code="scheduler_unreachable",
                address=scheduler,
            ) from error
        yield stack.enter_context(client)


def _run_with_retries(
    client: Any, jobs: Mapping[str, Job], progress: StageCallback
) -> Iterator[tuple[str, JobResult]]:
    """Yield each job's result, retrying in isolation the jobs of a worker that crashed.

    Dask fails every task assigned to a dead worker, so only a second crash identifies the cause.
    """
    retry_names = []
    for name, result in _submit_jobs(client, jobs, progress):
        if result is _WORKER_CRASH:
            retry_names.append(name)
        else:
            yield name, result
    for name in retry_names:
        progress(f"A worker died; retrying {name}")
        yield from _submit_jobs(client, {name: jobs[name]}, progress)


def _submit_jobs(
    client: Any, jobs: Mapping[str, Job], progress: StageCallback
) -> Iterator[tuple[str, JobResult]]:
    pending = {
        client.submit(run_job, job, key=f"summarise-{uuid.uuid4().hex}"): name
        for name, job in jobs.items()
    }
    try:
        while pending:
            for future in _wait_for_any(client, list(pending), progress):
                name = pending.pop(future)
                try:
                    result = future.result()
                except distributed.KilledWorker:
                    result = _WORKER_CRASH
                except (ImportError, AttributeError) as error:
                    cause = format_exception(error)
                    result = Failure(f"Install har-core {__version__} on the workers. {cause}")
                future.release()
                yield name, result
    except (CancelledError, OSError, RuntimeError) as error:
        raise _make_scheduler_error(error) from error


def _make_scheduler_error(error: BaseException) -> BuildError:
    # The scheduler runs no task, but it unpickles each one, which imports har_core.
    if isinstance(error.__cause__, ImportError | AttributeError):
        return BuildError(
            f"The Dask scheduler cannot load har-core ({format_exception(error.__cause__)}). "
            f"Install har-core {__version__} where the scheduler runs, as on the workers, and "
            "restart it.",
            code="scheduler_import_failed",
        )
    return BuildError(
        "The connection to the Dask scheduler was lost. Finished files are cached: run the same "
        "command again to resume.",
        code="scheduler_disconnected",
    )


def _wait_for_any(client: Any, futures: list[Any], progress: StageCallback) -> list[Any]:
    """Block until a future is done. Report once if the cluster has no workers."""
    has_reported = False
    while True:
        try:
            with client.as_current():
                return list(distributed.wait(futures, _POLL_INTERVAL_S, "FIRST_COMPLETED").done)
        except TimeoutError:
            if not has_reported and not client.nthreads():
                has_reported = True
                progress("Waiting for a worker to start")
