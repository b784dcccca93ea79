"""Build an edition of the book."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

lazy from nbformat.v4 import new_markdown_cell, new_notebook

from har_core._utils.paths import get_project_root, get_results_path
from har_core._utils.validation import validate_choice
from har_core.errors import BuildError, InputError
from har_core.publishing._compilation import Pages, compile_book
from har_core.publishing._execution import (
    Job,
    get_console,
    has_current_code,
    prepare_output_directory,
    run_jobs,
    select_outdated_jobs,
)
from har_core.publishing._freezing import freeze_run, make_not_frozen_error, refreeze_chapter
from har_core.publishing._notebooks import (
    Notebook,
    Source,
    find_sources,
    hash_notebook_code,
    read_notebook,
    validate_overrides,
)
from har_core.publishing._pages import make_page
from har_core.publishing._provenance import get_frozen_path, read_provenance_record
from har_core.publishing._results import EDITIONS, Run, read_run

__all__ = ["build_book", "build_reference", "refreeze"]


def build_book(
    chapters: Iterable[str] = (),
    *,
    data: str = "embedded",
    parameters: Mapping[str, Any] | None = None,
    out: Path | None = None,
    freeze: bool = False,
    force: bool = False,
    html: bool = True,
    jobs: int = 2,
    root: Path | None = None,
) -> Path:
    """Run chapters and compile them, together with the reference pages of the others.

    Parameters
    ----------
    chapters
        Chapters by number or name; by default all.
    data
        ``"embedded"`` or ``"public"``.
    parameters
        Notebook parameters to override, in each chapter that declares them.
    out
        The output directory, by default ``_build/DATA``. The executed notebooks and their results
        go to ``runs`` in it, and the site to ``html``.
    freeze
        Record the results for the audit. A run on public data also becomes the reference.
    force
        Also run a chapter whose code, parameters, versions and data equal those of its last run.
    html
        Compile the site after the run.
    jobs
        The number of chapters to run in parallel.
    root
        A copy of the project; by default the installed one.

    Returns
    -------
    Path
        The front page or, with ``html=False``, the directory of runs.

    Raises
    ------
    InputError
        If a chapter or a parameter is unknown, or ``freeze`` is combined with ``parameters``.
    BuildError
        If a cell fails, or Sphinx gives a warning.
    """
    validate_choice("data", data, sorted(EDITIONS))
    root, parameters = root or get_project_root(), parameters or {}
    sources = find_sources(root, chapters)
    validate_overrides(sources, parameters)
    if freeze and parameters:
        raise InputError(
            "Only a run with the edition's own parameters can be frozen. Remove -p.",
            code="conflicting_options",
        )
    if freeze:
        _validate_checkout(root)
    out = prepare_output_directory(out or Path("_build", data))
    all_jobs = [Job(s, s.get_parameters(data, parameters), out / "runs") for s in sources]
    if failures := run_jobs(all_jobs if force else select_outdated_jobs(all_jobs), workers=jobs):
        raise BuildError("\n".join(failures.values()), chapters=list(failures))
    pages: dict[str, tuple[Notebook, Run | None]] = {}
    for job in all_jobs:
        source, run = job.source, read_run(job.results_path)
        executed = read_notebook(job.notebook_path)
        if hash_notebook_code(executed) != source.code_hash:
            raise BuildError(f"{source.name} was edited during the build. Run it again.")
        if freeze:
            freeze_run(root, source, executed, run, data)
        if html:
            edition = "custom" if parameters.keys() & source.defaults.keys() else data
            pages[source.name] = (
                make_page(source.attach_outputs(executed), source, run, edition),
                run,
            )
    if not html:
        return (out / "runs").resolve()
    others = [source for source in find_sources(root) if source.name not in pages]
    return _compile_pages(root, pages | {s.name: _make_fallback_page(root, s) for s in others}, out)


def refreeze(chapters: Iterable[str] = (), *, root: Path | None = None) -> list[str]:
    """Freeze the present prose and rules of chapters, keeping every output and result.

    A chapter whose notebook has different code keeps its frozen prose too, and stays stale.

    Parameters
    ----------
    chapters
        Chapters by number or name; by default all.
    root
        A checkout of the project; by default the installed one.

    Returns
    -------
    list of str
        The chapters' names.

    Raises
    ------
    BuildError
        If a chapter is not frozen, its page or results were edited, or a rule is invalid.
    """
    root = root or get_project_root()
    _validate_checkout(root)
    sources = find_sources(root, chapters)
    for source in sources:
        refreeze_chapter(root, source)
    return [source.name for source in sources]


def _validate_checkout(root: Path) -> None:
    if root.name == "_project":
        raise InputError(
            "Freezing would modify the installed package. Run it in a clone.", code="not_a_checkout"
        )


def build_reference(*, out: Path | None = None, root: Path | None = None) -> Path:
    """Compile the frozen chapters, with no computation. A stale chapter is marked on its page.

    Parameters
    ----------
    out
        The output directory; by default ``_build/reference``.
    root
        A copy of the project; by default the installed one.

    Returns
    -------
    Path
        The front page.

    Raises
    ------
    BuildError
        If a chapter is not frozen, or Sphinx gives a warning.
    """
    root = root or get_project_root()
    pages = {source.name: _make_reference_page(root, source) for source in find_sources(root)}
    return _compile_pages(root, pages, prepare_output_directory(out or Path("_build", "reference")))


def _make_reference_page(root: Path, source: Source) -> tuple[Notebook, Run]:
    path = get_frozen_path(root, source.name)
    if not path.is_file():
        raise make_not_frozen_error(source.name)
    run = read_run(get_results_path(root, source.name))
    commit = read_provenance_record(root, source.name).get_commit()
    notebook = source.attach_outputs(read_notebook(path))
    is_stale = not has_current_code(run, source)
    return make_page(notebook, source, run, "reference", commit=commit, is_stale=is_stale), run


def _make_fallback_page(root: Path, source: Source) -> tuple[Notebook, Run | None]:
    """Return the reference page of a chapter that was not run, or a placeholder if it has none."""
    if get_frozen_path(root, source.name).is_file():
        return _make_reference_page(root, source)
    notice = new_markdown_cell(f"# {source.title}\n\nThis chapter has not been run.")
    return new_notebook(cells=[notice], metadata=source.notebook.metadata), None


def _compile_pages(root: Path, pages: Pages, output_directory: Path) -> Path:
    get_console().print("Compiling the pages")
    return compile_book(root, pages, output_directory)
