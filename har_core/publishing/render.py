"""Render a notebook that papermill has run as a page, with its own results and verdicts."""

from pathlib import Path

lazy from nbformat.v4 import new_markdown_cell, new_output

from har_core._utils.extras import import_extra
from har_core._utils.files import OUT, validate_writable, write_text
from har_core._utils.paths import get_project_root
from har_core._utils.validation import validate_choice
from har_core.errors import InputError, Option
from har_core.publishing._compilation import compile_standalone_page
from har_core.publishing._markdown import REFERENCE_SUMMARY, MarkdownConverter, escape_markdown
from har_core.publishing._notebooks import (
    Cell,
    Notebook,
    find_sources,
    find_warnings,
    get_code_cells,
    get_tags,
    hash_notebook_code,
    is_page_output,
    iter_outputs,
    read_notebook,
    serialize_notebook,
)
from har_core.publishing._outputs import make_note_output
from har_core.publishing._pages import add_banner, render_provenance
from har_core.publishing._parameters import describe_datasets
from har_core.publishing._results import Run, read_run, read_runs
from har_core.publishing._scoreboard import has_reference_data

__all__ = ["render_run"]

_GENERATOR = "har-core rendered this"  # identifies the files that a later call may replace
_OVERWRITE = Option("overwrite", "--force")
_EXPECTED_INPUT = "Pass the notebook that papermill wrote."


def render_run(
    notebook: str | Path, out: str | Path, *, overwrite: bool = False, root: Path | None = None
) -> Path:
    """Render a chapter's executed notebook as a standalone file.

    The prose shows this run's results, and the findings are judged on them by the book's rules.
    Unless the run has the reference's code, data and parameters, the book's conclusions are
    collapsed.

    Parameters
    ----------
    notebook
        A notebook that papermill has run to its last cell.
    out
        The file to write, ending in ``.html`` or ``.ipynb``. An earlier rendering is replaced.
    overwrite
        Replace any other existing file too.
    root
        A copy of the project; by default the installed one.

    Returns
    -------
    Path
        The file that was written.

    Raises
    ------
    InputError
        If ``notebook`` is not a finished run of a chapter, or ``out`` cannot be written.
    """
    path, out = Path(notebook).expanduser(), Path(out).expanduser()
    root = root or get_project_root()
    _validate_paths(path, out, overwrite)
    executed, run = _read_executed_notebook(path), read_run(path)
    sources = {source.name: source for source in find_sources(root)}
    validate_choice("chapter", run.chapter, sources)
    references = read_runs(root / "data" / "results")
    is_custom = not _matches_reference(executed, run, references.get(run.chapter))
    converter = MarkdownConverter(root, run, references, is_custom=is_custom)
    for cell in executed.cells:
        if cell.cell_type == "markdown":
            cell.source = converter.convert(cell.source)
        elif cell.cell_type == "code":
            _convert_warnings(cell)
    add_banner(executed, _make_banner(run, is_custom))
    footer = render_provenance(sources[run.chapter], run, "custom" if is_custom else "public")
    sections = converter.format_bibliography(), footer
    executed.cells += [new_markdown_cell(text) for text in sections if text]
    if out.suffix.lower() == ".html":
        write_text(out, compile_standalone_page(executed, root, _GENERATOR))
    else:
        write_text(out, _serialize_rendered(executed))
    return out.resolve()


def _matches_reference(executed: Notebook, run: Run, reference: Run | None) -> bool:
    return (
        reference is not None
        and reference.notebook == hash_notebook_code(executed)
        and reference.parameters == run.parameters
        and has_reference_data(run, reference)
    )


def _validate_paths(path: Path, out: Path, overwrite: bool) -> None:
    if out.is_dir() or out.suffix.lower() not in (".html", ".ipynb"):
        message = t"{OUT} must be a file that ends in .html or .ipynb, not {out}."
        raise InputError(message, code="invalid_suffix", path=out)
    if not path.is_file():
        message = t"There is no file {path}. {_EXPECTED_INPUT}"
        raise InputError(message, code="file_not_found", path=path)
    validate_writable(out.parent)
    if out.exists() and out.samefile(path):
        message = t"{out} is the run itself, which is needed to render again. Change {OUT}."
        raise InputError(message, code="output_is_input", path=out)
    if out.exists() and not overwrite and _GENERATOR.encode() not in out.read_bytes():
        message = t"{out} exists. Choose another name, or set {_OVERWRITE} to replace it."
        raise InputError(message, code="output_exists", path=out)


def _read_executed_notebook(path: Path) -> Notebook:
    nbformat = import_extra("nbformat", "book")
    try:
        notebook = read_notebook(path)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        message = t"{path} is not a notebook. {_EXPECTED_INPUT}"
        raise InputError(message, code="invalid_notebook", path=path) from error
    outputs = list(iter_outputs(get_code_cells(notebook)))
    if notebook.metadata.get("har", {}).get("rendered"):
        message = t"{path} is already rendered. {_EXPECTED_INPUT}"
        raise InputError(message, code="already_rendered", path=path)
    if not outputs:
        message = t"{path} has not been run. First run: papermill {path} out.ipynb"
        raise InputError(message, code="not_executed", path=path)
    for failure in (output for output in outputs if output.output_type == "error"):
        raise InputError(
            t"The run in {path} failed. Fix the error and run it again. "
            t"{failure.ename}: {failure.evalue[:600]}",
            code="run_failed",
            path=path,
        )
    return notebook


def _make_banner(run: Run, is_custom: bool) -> str:
    text = escape_markdown(describe_datasets(entry["dataset"] for entry in run.data))
    if not is_custom:
        return f"> **The book's run, recomputed.** {text}\n"
    return (
        f"> **Your own run.** {text} The tables, figures and verdicts are this run's, with the "
        "parameters at the foot of the page. The book's conclusions are collapsed under "
        f"“{REFERENCE_SUMMARY}”.\n"
    )


def _convert_warnings(cell: Cell) -> None:
    """Show each warning as a note, without its source line; it may report a change to the data."""
    texts = dict.fromkeys(warning.partition(": ")[2] for warning in find_warnings([cell]))
    notes = [new_output("display_data", make_note_output(text)) for text in texts]
    if cell.source.strip() != "chapter.finish()":  # its output stays, for read_run
        cell.outputs = notes + list(filter(is_page_output, cell.outputs))


def _serialize_rendered(notebook: Notebook) -> str:
    notebook.metadata.setdefault("har", {})["rendered"] = _GENERATOR
    for cell in get_code_cells(notebook):
        if "hide-input" in get_tags(cell):
            cell.metadata["jupyter"] = {"source_hidden": True}
    return serialize_notebook(notebook)
