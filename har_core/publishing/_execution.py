"""Execute notebooks with papermill in parallel, skipping those that have not changed."""

import json
import os
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
lazy import yaml

from har_core._utils.extras import import_extra
from har_core._utils.files import OUT, validate_writable, write_text
from har_core.errors import BuildError, HarError, HarWarning, InputError
from har_core.publishing._environment import find_changed_files, get_installed_versions
from har_core.publishing._notebooks import (
    Source,
    find_warnings,
    get_code_cells,
    hash_notebook_code,
    read_notebook,
)
from har_core.publishing._results import Run, read_run
lazy from har_core.datasets import load_dataset

# Thread pools that share cores with another notebook are many times slower than a single thread.
_SINGLE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_KERNEL_STARTUP = str(Path(__file__).with_name("_kernel_startup.py"))
_MARKER_FILE = ".har-book"
_OUTPUT_NAMES = ("html", "runs", "receipts", "audit.html", "audit.json")


@dataclass(frozen=True)
class Job:
    """A notebook, the parameters to inject, and the directory for its run."""

    source: Source
    parameters: Mapping[str, Any]
    directory: Path
    environment: Mapping[str, str] = field(default_factory=dict)

    @property
    def notebook_path(self) -> Path:
        return self.directory / f"{self.source.name}.ipynb"

    @property
    def results_path(self) -> Path:
        return self.notebook_path.with_suffix(".json")


def get_console() -> Console:
    """Return a console on standard error that interprets no markup."""
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def make_python_command(module: str, function: str) -> list[str]:
    """Return a command that calls a library's entry point with the garbage collector disabled.

    These processes are short-lived, and collection takes a fifth of their time.
    """
    code = "import atexit, gc; gc.disable(); atexit.register(gc.freeze); "
    return [sys.executable, "-c", f"{code}from {module} import {function} as main; main()"]


def prepare_output_directory(directory: Path) -> Path:
    """Create ``directory``. Raise ``InputError`` if a build there would replace a user's files."""
    directory = Path(directory)
    validate_writable(directory)
    for path in (directory / name for name in _OUTPUT_NAMES):
        if path.exists() and not (directory / _MARKER_FILE).exists():
            raise InputError(
                t"{path} was not created by har book. Choose another {OUT}.",
                code="output_exists",
                path=path,
            )
    directory.mkdir(parents=True, exist_ok=True)
    (directory / _MARKER_FILE).touch()
    return directory


def select_outdated_jobs(jobs: list[Job]) -> list[Job]:
    """Return the jobs that need running, and print the names of the others."""
    current_jobs = [job for job in jobs if _is_up_to_date(job)]
    for job in current_jobs:
        get_console().print(f"{job.source.name}: unchanged, skipped")
    return [job for job in jobs if job not in current_jobs]


def has_current_code(run: Run, source: Source) -> bool:
    """Return whether ``run`` used the present code of the notebook and of the package."""
    return run.notebook == source.code_hash and not find_changed_files(run.code)


def _is_up_to_date(job: Job) -> bool:
    """Return whether the stored run had the present code, parameters, versions and data."""
    if not (job.results_path.is_file() and job.notebook_path.is_file()):
        return False
    expected = json.loads(json.dumps({**job.source.defaults, **job.parameters}))
    try:
        run = read_run(job.results_path)
        return (
            has_current_code(run, job.source)
            and expected == {name: run.parameters.get(name) for name in expected}
            and run.versions == get_installed_versions(run.versions)
            and _has_current_data(run)
        )
    except HarError, OSError:
        return False  # the rerun reports the cause


def _has_current_data(run: Run) -> bool:
    with warnings.catch_warnings(action="ignore", category=HarWarning):
        return all(
            load_dataset(entry["dataset"], **entry["options"]).fingerprint == entry["fingerprint"]
            for entry in run.data
        )


def run_jobs(
    jobs: list[Job], *, workers: int, on_finish: Callable[[Job, str, float], None] | None = None
) -> dict[str, str]:
    """Run all ``jobs``, even if some fail, and return the error messages by chapter.

    ``on_finish`` receives each job, its error message (empty on success) and its duration in s.
    """
    import_extra("papermill", "book")
    console = get_console()
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
    progress = Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )

    def run_job(job: Job) -> str:
        start_s = time.monotonic()
        failure = _execute_with_progress(job, progress)
        if on_finish:
            on_finish(job, failure, time.monotonic() - start_s)
        return failure

    pool = ThreadPoolExecutor(workers)
    try:
        with progress:
            outcomes = zip(jobs, pool.map(run_job, jobs), strict=True)
            return {job.source.name: failure for job, failure in outcomes if failure}
    finally:
        pool.shutdown(cancel_futures=True)


def _execute_with_progress(job: Job, progress: Progress) -> str:
    """Run one job under a progress bar, and return its error message."""
    name, start_s = job.source.name, time.monotonic()
    task = progress.add_task(name, total=len(job.source.notebook.cells))
    if progress.disable:
        progress.console.print(f"{name}: running")
    try:
        messages = _execute_notebook(job, lambda cell: progress.update(task, completed=cell - 1))
    except HarError as error:
        progress.console.print(f"{name}: failed")
        return str(error)
    finally:
        progress.remove_task(task)
    progress.console.print(f"{name}: done in {time.monotonic() - start_s:.0f} s")
    for message in messages:
        progress.console.print(f"  {message}")
    return ""


def _execute_notebook(job: Job, on_cell: Callable[[int], None]) -> list[str]:
    """Execute the notebook, write its results file, and return its warnings."""
    job.directory.mkdir(parents=True, exist_ok=True)
    job.results_path.unlink(missing_ok=True)
    job.notebook_path.unlink(missing_ok=True)
    command = [
        *make_python_command("papermill.cli", "papermill"),
        str(job.source.path),
        str(job.notebook_path),
    ]
    command += ["--kernel", "python3", "--no-progress-bar", "--no-request-save-on-cell-execute"]
    command += ["--log-output", "-y", yaml.safe_dump(dict(job.parameters))]
    last_line = ""
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        env={**os.environ, **_SINGLE_THREAD, "PYTHONSTARTUP": _KERNEL_STARTUP, **job.environment},
    ) as process:
        for line in process.stdout or ():
            last_line = line.strip() or last_line
            if match := re.match(r"Executing Cell (\d+)", line):
                on_cell(int(match[1]))
    if process.returncode:
        raise BuildError(_describe_failure(job, last_line), chapter=job.source.name)
    notebook = read_notebook(job.notebook_path)
    run = replace(read_run(job.notebook_path), notebook=hash_notebook_code(notebook))
    write_text(job.results_path, run.to_json())
    return find_warnings(get_code_cells(notebook))


def _describe_failure(job: Job, last_line: str) -> str:
    path = job.notebook_path
    cells = get_code_cells(read_notebook(path)) if path.is_file() else []
    for number, cell in enumerate(cells, start=1):
        for error in (output for output in cell.outputs if output.output_type == "error"):
            return (
                f"{job.source.name} failed in code cell {number}: {error.ename}: "
                f"{error.evalue[:600]}\n  The traceback is in {path}"
            )
    return f"{job.source.name} could not be run: {last_line}"
