"""Rerun chapters or folds, write a rerun record for each, and combine the records."""

import json
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import quote, unquote

from har_core._utils.files import write_text
from har_core._utils.paths import get_project_root, get_results_path
from har_core._utils.validation import validate_choice
from har_core.errors import InputError, Option
from har_core.publishing._chapter import FOLD_VARIABLE
from har_core.publishing._execution import (
    Job,
    get_console,
    has_current_code,
    prepare_output_directory,
    run_jobs,
)
from har_core.publishing._notebooks import (
    Source,
    find_sources,
    get_code_cells,
    get_tags,
    read_notebook,
    serialize_notebook,
)
from har_core.publishing._provenance import (
    find_integrity_errors,
    find_orphaned_files,
    get_frozen_path,
    read_provenance_record,
)
from har_core.publishing._results import EDITIONS, Run, read_run
from har_core.publishing.audit._comparison import ChapterAudit, compare_folds, compare_runs
from har_core.publishing.audit._plan import EXPERIMENT_TAG, count_folds, describe_total_cost
from har_core.publishing.audit._report import FORMAT_VERSION, Audit, describe_scope

_FOLD = Option("fold", "--fold")
_NO_CACHE = {"HAR_NO_CACHE": "1"}


def run_audit(
    chapters: Iterable[str] = (),
    *,
    data: str = "embedded",
    out: Path | None = None,
    rerun: bool = True,
    fold: str | None = None,
    jobs: int = 2,
    root: Path | None = None,
) -> Audit:
    """Check the frozen files of every chapter, and rerun some or all with no cache.

    Each rerun writes a record to ``out`` as it ends. The report, ``audit.html`` and
    ``audit.json``, includes the records of earlier calls.

    Parameters
    ----------
    chapters
        Chapters to rerun, by number or name; by default all.
    data
        ``"embedded"`` or ``"public"``.
    out
        The output directory; by default ``_build/audit-DATA``.
    rerun
        If False, only report on the existing records.
    fold
        Rerun only this fold of one chapter, such as ``"published/0"``.
    jobs
        The number of chapters to run in parallel.
    root
        A copy of the project; by default the installed one.

    Returns
    -------
    Audit
        A difference or a failed cell is reported here, not raised.

    Raises
    ------
    InputError
        If a chapter, ``data`` or ``fold`` is unknown, or ``fold`` is set for several chapters.
    """
    validate_choice("data", data, EDITIONS)
    root = root or get_project_root()
    sources = find_sources(root, chapters) if rerun else []
    if fold is not None and len(sources) != 1:
        raise InputError(
            t"{_FOLD} needs exactly one chapter, not {len(sources)}. See: har audit --plan",
            code="conflicting_options",
        )
    out = prepare_output_directory(out or Path("_build", f"audit-{data}"))
    records = out / "receipts" / data
    if fold is not None:
        job = _make_fold_job(root, sources[0], fold, data, out / "runs" / "fold")
        get_console().print(f"One fold of {sources[0].name}")
        _rerun_jobs([job], sources, records, fold, jobs)
    elif sources:
        get_console().print(describe_total_cost(root, sources, data))
        all_jobs = [Job(s, s.get_parameters(data, {}), out / "runs", _NO_CACHE) for s in sources]
        _rerun_jobs(all_jobs, sources, records, None, jobs)
    all_sources = find_sources(root)
    outcomes = [_audit_chapter(root, source, data, records) for source in all_sources]
    for name, errors in find_orphaned_files(root, all_sources).items():
        outcomes.append(ChapterAudit(name, "failed", faults=errors))
    audit = Audit(data, outcomes, out.resolve(), describe_scope(root, data, outcomes))
    write_text(out / "audit.json", audit.to_json())
    write_text(out / "audit.html", audit.to_html())
    return audit


def _make_fold_job(root: Path, source: Source, fold: str, edition: str, directory: Path) -> Job:
    """Return a job with only the cells that ``fold``, named ``EXPERIMENT/NUMBER``, needs."""
    counts = count_folds(source, read_run(get_results_path(root, source.name, edition)))
    folds = [f"{name}/{index}" for name, count in counts.items() for index in range(count)]
    if not folds:
        message = t"{source.name} has no fold to rerun alone. Remove {_FOLD}."
        raise InputError(message, code="no_folds", chapter=source.name)
    validate_choice(f"fold of {source.name}:", fold, folds)
    required_tags = {"parameters", "setup", EXPERIMENT_TAG + fold.rpartition("/")[0]}
    notebook = deepcopy(source.notebook)
    *cells, last_cell = get_code_cells(notebook)
    notebook.cells = [*(cell for cell in cells if required_tags & get_tags(cell)), last_cell]
    path = directory / "source" / source.path.name
    write_text(path, serialize_notebook(notebook))
    parameters = source.get_parameters(edition, {})
    return Job(Source(path), parameters, directory, _NO_CACHE | {FOLD_VARIABLE: fold})


def _rerun_jobs(
    jobs: list[Job], sources: list[Source], records: Path, fold: str | None, workers: int
) -> None:
    code_hashes = {source.name: source.code_hash for source in sources}
    paths = {
        name: records / (f"{name}/{quote(fold, safe='')}.json" if fold else f"{name}.json")
        for name in code_hashes
    }
    for name, path in paths.items():  # an interrupted rerun must not leave an earlier pass behind
        for old_path in [path] if fold else [path, *(records / name).glob("*.json")]:
            old_path.unlink(missing_ok=True)

    def write_record(job: Job, failure: str, seconds: float) -> None:
        name, run = job.source.name, None
        if not failure:  # a fold runs a subset of the cells, but stands for the whole notebook
            run = replace(read_run(job.results_path), notebook=code_hashes[name]).to_dict()
        record = {"format_version": FORMAT_VERSION, "run": run, "failure": failure}
        write_text(paths[name], json.dumps(record | {"seconds": seconds}))

    run_jobs(jobs, workers=workers, on_finish=write_record)


@dataclass(frozen=True)
class _RerunRecord:
    run: Run | None
    failure: str
    seconds: float


def _read_rerun_record(path: Path) -> _RerunRecord | None:
    try:
        record = json.loads(path.read_bytes())
        run = None if record["failure"] else Run.from_dict(record["run"])
        return _RerunRecord(run, record["failure"], round(record["seconds"], 1))
    except OSError, ValueError, LookupError, TypeError:
        return None


def _audit_chapter(root: Path, source: Source, edition: str, records: Path) -> ChapterAudit:
    try:
        recorded = read_run(get_results_path(root, source.name, edition))
    except (InputError, OSError) as error:
        outcome = ChapterAudit(source.name, "failed", faults=[f"no readable record: {error}"])
    else:
        outcome = _compare_reruns(source, recorded, records)
        outcome = replace(outcome, rerun_status=outcome.status)
    if errors := find_integrity_errors(root, source.name):
        return replace(
            outcome, status="failed", faults=list(dict.fromkeys(errors + outcome.faults))
        )
    reference_path = get_results_path(root, source.name)
    if not reference_path.is_file():
        return outcome
    is_decided = outcome.status == "failed" or (edition, outcome.status) == ("public", "passed")
    is_stale = not is_decided and not has_current_code(read_run(reference_path), source)
    return replace(
        outcome,
        status="stale" if is_stale else outcome.status,
        commit=read_provenance_record(root, source.name).get_commit(),
        older_prose=_has_older_prose(root, source),
    )


def _has_older_prose(root: Path, source: Source) -> bool:
    """Return whether refreezing without a run would change the text of the frozen page."""
    frozen = read_notebook(get_frozen_path(root, source.name))
    updated = source.attach_outputs(frozen)
    return [cell.source for cell in frozen.cells] != [cell.source for cell in updated.cells]


def _compare_reruns(source: Source, recorded: Run, directory: Path) -> ChapterAudit:
    """Return the outcome of the whole chapter's rerun, unless it has none or a fold failed."""
    paths = {unquote(path.stem): path for path in sorted((directory / source.name).glob("*.json"))}
    paths[""] = directory / f"{source.name}.json"
    records = {fold: record for fold, path in paths.items() if (record := _read_rerun_record(path))}
    seconds = sum(record.seconds for record in records.values())
    if failures := [record.failure for record in records.values() if record.failure]:
        return ChapterAudit(source.name, "failed", seconds=seconds, faults=failures)
    runs = {fold: r.run for fold, r in records.items() if r.run and has_current_code(r.run, source)}
    full_run = runs.pop("", None)
    fold_outcome = compare_folds(recorded, runs, seconds) if runs else None
    if full_run and not (fold_outcome and fold_outcome.status == "failed"):
        return compare_runs(recorded, full_run, seconds)
    return fold_outcome or ChapterAudit(source.name, "out of date" if records else "not run")
