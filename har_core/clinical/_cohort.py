"""The cohort pipeline: summarise the files that changed, then write the tables and overview."""

import os
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from har_core import __version__
from har_core._utils.extras import import_extra
from har_core._utils.files import write_text
from har_core._utils.formatting import format_count
from har_core._utils.validation import make_parameter_error, validate_integer
from har_core.activity import ActivityModel
from har_core.clinical._cluster import SCHEDULER, Failure, Job, JobResult, run_jobs
from har_core.clinical._cohort_tables import FILE_STATUS_COLUMNS, TABLE_FILES, Cohort, build_cohort
from har_core.clinical._inventory import CohortFile, build_inventory
from har_core.clinical._messages import StageCallback, format_exception, ignore_progress
from har_core.clinical._output_directory import (
    is_unmodified_output,
    remove_outputs,
    stage_outputs,
    validate_output_directory,
)
from har_core.clinical._settings import WORKERS, Settings
from har_core.clinical._storage import (
    CACHE_DIRECTORY,
    REPORT_FILE,
    cache_page,
    cache_summary,
    get_cache_entry,
    is_up_to_date,
    list_cache_entries,
    list_stale_entries,
    read_summary,
    write_json,
    write_table,
)
from har_core.clinical._summary import Summary
from har_core.clinical.report import ReportPage, render_overview
from har_core.errors import InputError, Option

_MIN_VALID_DAYS = Option("min_valid_days", "--min-valid-days")
_OVERVIEW_FILE, _RECORD_FILE = "overview.html", "cohort.json"


def run_cohort(
    folder_or_manifest: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    by_folder: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    min_valid_days: int = 1,
    progress: StageCallback = ignore_progress,
    **options: Any,
) -> Cohort:
    """Summarise every file on Dask, and write the cohort's tables and overview page.

    A file is skipped if ``out`` has its result for the same content, settings and har-core version.
    Results of files that failed or are no longer listed are deleted. Needs the ``report`` and
    ``cluster`` extras and, in a script, an ``if __name__ == "__main__":`` guard.

    Parameters
    ----------
    folder_or_manifest
        A directory in which each file is one subject; or a table with the columns ``file``,
        ``subject`` and optionally ``visit``, ``window_start``, ``window_end`` and custom columns.
    out
        The output directory.
    by_folder
        Treat each subdirectory as one subject.
    scheduler
        The address of a running Dask scheduler whose workers see the files at the same paths.
    workers
        Without a scheduler, the number of local processes; by default as many as cores and memory
        allow. With 0, files are processed in this process, which needs neither Dask nor the guard.
    min_valid_days
        The number of valid days that a visit needs to have means.
    progress
        Called with a message at each stage and after each file.
    **options
        As for :func:`summarise_file`, with ``model`` as a path. A manifest row overrides them.

    Returns
    -------
    Cohort
        A file that fails does not stop the run, and is listed in ``Cohort.failures``.

    Raises
    ------
    InputError
        If the manifest or an option is invalid, there are no device files, the scheduler does not
        respond, or an output would replace a user's file.
    BuildError
        If the scheduler fails during the run. Finished files remain cached.
    """
    input_path, out = (Path(path).expanduser().absolute() for path in (folder_or_manifest, out))
    _validate_workers(workers, scheduler)
    min_valid_days = validate_integer(_MIN_VALID_DAYS, min_valid_days, 1)
    settings = _resolve_model_path(Settings.from_options(**options))
    validate_output_directory(out, [_OVERVIEW_FILE, _RECORD_FILE, *TABLE_FILES.values()])
    inventory = build_inventory(input_path, by_folder)
    _validate_inputs_exist(inventory.files, out)
    import_extra("seaborn", "report")

    jobs, failures = _plan_jobs(inventory.files, out, settings, progress)
    with closing(run_jobs(jobs, scheduler, workers, progress)) as results:
        failures |= _cache_results(results, len(jobs), out, progress)
    succeeded = [file.name for file in inventory.files if file.name not in failures]
    notes = _prune_cache(succeeded, out, progress) + _render_missing_pages(succeeded, out, progress)

    progress("Joining the tables")
    cohort = build_cohort(inventory, failures, out, settings, min_valid_days)
    cohort = replace(cohort, notes=(*cohort.notes, *notes))
    _write_cohort(cohort, out)
    return cohort


def _validate_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is None:
        return
    validate_integer(WORKERS, workers)
    if scheduler is not None:
        raise InputError(
            t"{WORKERS} starts local processes, and cannot be combined with {SCHEDULER}.",
            code="conflicting_options",
        )


def _resolve_model_path(settings: Settings) -> Settings:
    """Make the model's path absolute, since workers may have another working directory."""
    if settings.model is None:
        return settings
    if isinstance(settings.model, ActivityModel):  # the cache key needs a file's checksum
        raise make_parameter_error("model", "the path of a saved model", settings.model)
    return replace(settings, model=Path(settings.model).expanduser().absolute())


def _validate_inputs_exist(files: list[CohortFile], out: Path) -> None:
    """Raise if no input exists, so that an unmounted drive does not prune the whole cache."""
    paths = {file.path for file in files}
    if len(paths) > 1 and list_cache_entries(out) and not any(map(os.path.exists, paths)):
        raise InputError(
            t"None of the {len(paths):,} files exists; the first is {files[0].path}. Check the "
            t"drive and the paths. The earlier results in {out} are unchanged.",
            code="all_files_missing",
            path=files[0].path,
            file_count=len(paths),
        )


def _plan_jobs(
    files: list[CohortFile], out: Path, settings: Settings, progress: StageCallback
) -> tuple[dict[str, Job], dict[str, str]]:
    """Return the jobs that are not cached, and the errors of files that cannot be attempted."""
    progress(f"Checking {format_count(len(files), 'file')} against earlier results")
    jobs, failures = {}, {}
    for file in files:
        try:
            if not file.path.exists():
                raise InputError("There is no such file.", code="file_not_found", path=file.path)
            job = Job(file.path, replace(settings, **file.overrides), file.window)
            stored_settings = job.settings.to_dict() | job.window.to_dict()
            if not is_up_to_date(out / get_cache_entry(file.name), file.path, stored_settings):
                jobs[file.name] = job
        except InputError as error:
            failures[file.name] = error.message.render()
        except OSError as error:
            failures[file.name] = str(error)
    progress(f"{len(jobs):,} to do, {len(files) - len(jobs) - len(failures):,} unchanged")
    for name, reason in failures.items():
        progress(f"{name}: failed: {reason}")
    return jobs, failures


def _cache_results(
    results: Iterable[tuple[str, JobResult]], job_count: int, out: Path, progress: StageCallback
) -> dict[str, str]:
    """Cache each summary on arrival, so that a kill loses only running jobs. Return failures."""
    failures = {}
    for number, (name, result) in enumerate(results, 1):
        if isinstance(result, Summary) and result.version != __version__:
            result = Failure(
                f"The worker has har-core {result.version}. Install {__version__} there."
            )
        if isinstance(result, Failure):
            failures[name] = result.reason
            progress(f"[{number}/{job_count}] {name}: failed: {result.reason}")
        else:
            cache_summary(out / get_cache_entry(name), result)
            progress(f"[{number}/{job_count}] {name}: done")
    return failures


def _prune_cache(file_names: list[str], out: Path, progress: StageCallback) -> list[str]:
    """Delete the results of all other files. Return a note for each directory that remains."""
    entries = list_stale_entries(out, file_names)
    if removed_count := sum(map(remove_outputs, entries)):
        removed = format_count(removed_count, "withdrawn or failed file")
        progress(f"Deleted the earlier results of {removed}")
    return [
        f"{CACHE_DIRECTORY}/{entry.name} belongs to a file that was withdrawn or has failed. It "
        "still contains files that were edited, or not written by har-core. Move or delete it."
        for entry in entries
        if entry.exists()
    ]


def _render_missing_pages(file_names: list[str], out: Path, progress: StageCallback) -> list[str]:
    """Render each missing page from its cached summary. Return a note for each that fails."""
    progress("Rendering the pages")
    notes = []
    for name in file_names:
        entry = out / get_cache_entry(name)
        if not is_unmodified_output(entry / REPORT_FILE):
            try:
                cache_page(entry, ReportPage(read_summary(entry)).document())
            except Exception as error:  # a rendering error must not prevent the tables
                notes.append(f"{name} has its tables, but no page. {format_exception(error)}")
    return notes


def _write_cohort(cohort: Cohort, out: Path) -> None:
    record = {
        "format": "har-core cohort",
        "format_version": 2,
        "har_core": __version__,
        "settings": cohort.settings,
        "notes": cohort.notes,
        "files": cohort.files[FILE_STATUS_COLUMNS].to_dict("records"),
    }
    with stage_outputs(out, _RECORD_FILE) as staging_directory:
        for table, file_name in TABLE_FILES.items():
            write_table(getattr(cohort, table), staging_directory / file_name)
        write_text(staging_directory / _OVERVIEW_FILE, render_overview(cohort))
        write_json(record, staging_directory / _RECORD_FILE)
