"""Lay out an executed notebook as a page: banner, collapsed cells, sliders and provenance."""

import json
import re
import shlex
from collections.abc import Iterator
from itertools import groupby, zip_longest

lazy from nbformat.v4 import new_markdown_cell, new_output

from har_core._utils.hashing import hash_bytes
from har_core.publishing._chapter import SLIDERS_MEDIA_TYPE
from har_core.publishing._notebooks import Cell, Notebook, Source, get_code_cells, get_tags
from har_core.publishing._results import Run
from har_core.publishing._sliders import SCRIPT_NAMES, render_sliders
from har_core.publishing._templating import load_macros

UNRENDERED_NOTICE = (
    "> **This notebook is not rendered.** A run names its data below the parameters. The prose "
    "still has names where its numbers go, and its conclusions are those of the book's own run, "
    "whatever data you gave it. For a page with your run's numbers and verdicts: "
    "`har render THIS_NOTEBOOK --out page.html`"
)
"""Each source notebook has this under its title; a page replaces it with a banner."""
_BANNERS = {
    "reference": "**Reference edition.** Every number comes from one frozen run on public data.",
    "public": "**Public edition.** The figures on this page were recomputed on public data.",
    "embedded": (
        "**Embedded edition.** The figures on this page come from a small run on embedded data, "
        "which is mostly synthetic: they show that the methods run, not how well they work."
    ),
    "custom": "**Your own run**, with the data and parameters listed at the foot of the page.",
}
_COLLAPSED_TAGS = {"hide-input", "parameters", "injected-parameters"}
# In a narrow column an interval wraps below its value, and must not break in the middle.
_INTERVAL_PATTERN = re.compile(r"(\([^ <>()]+ to [^ <>()]+\))</td>")
_INTERVAL_MARKUP = r'<span class="har-interval">\1</span></td>'


def make_page(
    notebook: Notebook,
    source: Source,
    run: Run,
    edition: str,
    *,
    commit: str = "",
    is_stale: bool = False,
) -> Notebook:
    """Turn ``notebook`` into a page of the book, in place. ``commit`` produced ``run``."""
    text = _BANNERS[edition]
    if edition != "reference":
        text += " The opening, the conclusions and the verdicts speak of the reference run."
    if is_stale:
        origin = f"commit `{commit}`" if commit else "an unrecorded commit"
        text += f" Status: **stale**. The code has changed since {origin}, which produced it."
    links = (
        f"{{download}}`Notebook </notebooks/{source.name}.ipynb>` · "
        f"{{download}}`Results </runs/{source.name}.json>` · "
        '<a href="#provenance">How to rerun</a>'
    )
    add_banner(notebook, f":::{{div}} har-edition {edition}\n{text} {links}\n:::\n")
    format_cells(notebook)
    add_sliders(notebook, [f"../_static/{name}" for name in SCRIPT_NAMES])
    notebook.cells.append(new_markdown_cell(render_provenance(source, run, edition, commit)))
    return notebook


def add_banner(notebook: Notebook, banner: str) -> None:
    """Insert ``banner`` under the title, replacing the notice that the source is not rendered."""
    title, _, body = notebook.cells[0].source.replace(UNRENDERED_NOTICE, "").partition("\n")
    notebook.cells[0].source = f"{title}\n\n{banner}\n{body}"


def format_cells(notebook: Notebook) -> None:
    """Collapse set-up code and solutions, and give each figure its alternative text."""
    for cell in get_code_cells(notebook):
        alt_texts = [o.metadata.har.alt for o in cell.outputs if "har" in o.get("metadata", {})]
        if alt_texts:
            cell.metadata["mystnb"] = {"image": {"alt": " ".join(alt_texts)}}
        for output in cell.outputs:
            if "har-table" in (html := output.get("data", {}).get("text/html", "")):
                output.data["text/html"] = _INTERVAL_PATTERN.sub(_INTERVAL_MARKUP, html)
    cells = [cell for cell in notebook.cells if cell.source.strip() != "chapter.finish()"]
    notebook.cells = collapse_cells(cells)


def collapse_cells(cells: list[Cell]) -> list[Cell]:
    """Wrap each solution in a ``details`` element, and tag hidden code ``hide-input``."""
    page = []
    for is_solution, group in groupby(cells, lambda cell: "solution" in get_tags(cell)):
        merged = _merge_hidden_cells(list(group))
        if is_solution:
            opening = new_markdown_cell('<details class="har-solution"><summary>Solution</summary>')
            page += [opening, *merged, new_markdown_cell("</details>")]
        else:
            page += merged
    return page


def _is_hidden(cell: Cell | None) -> bool:
    return cell is not None and cell.cell_type == "code" and bool(get_tags(cell) & _COLLAPSED_TAGS)


def _merge_hidden_cells(cells: list[Cell]) -> Iterator[Cell]:
    """Merge consecutive hidden cells with no output between them under one toggle."""
    pending = []
    for cell, next_cell in zip_longest(cells, cells[1:]):
        if not _is_hidden(cell):
            yield cell
            continue
        pending.append(cell)
        if cell.outputs or not _is_hidden(next_cell):
            label = _make_toggle_label(pending)
            cell.source = "\n\n".join(hidden.source for hidden in pending)
            cell.metadata["tags"] = ["hide-input"]
            prompts = {"code_prompt_show": label, "code_prompt_hide": label}
            cell.metadata["mystnb"] = {**cell.metadata.get("mystnb", {}), **prompts}
            pending = []
            yield cell


def _make_toggle_label(cells: list[Cell]) -> str:
    """Derive the label from the leading comment of the last cell that has one."""
    if any("parameters" in get_tags(cell) for cell in cells):
        return "Code: the parameters and set-up"
    comments = [match[1] for cell in cells if (match := re.match(r"# (.+)", cell.source))]
    if not comments:
        return "Code"
    text = re.sub(r"[{}<>]", "", comments[-1]).rstrip(".")  # MyST-NB formats it into raw HTML
    return f"Code: {text[0].lower() if text[1:2] != text[1:2].upper() else text[0]}{text[1:]}"


def add_sliders(notebook: Notebook, script_urls: list[str]) -> int:
    """Follow each static image that has sliders with its Bokeh figure, and return their count."""
    figure_count = 0
    for cell in get_code_cells(notebook):
        outputs = []
        for output in cell.outputs:
            outputs.append(output)
            if frames := output.get("data", {}).pop(SLIDERS_MEDIA_TYPE, None):
                figure_count += 1
                html = str(load_macros("outputs").scripts(script_urls)) * (figure_count == 1)
                html += render_sliders(json.loads(frames["text"]), f"sliders-{figure_count}")
                outputs.append(new_output("display_data", {"text/html": html}))
        cell.outputs = outputs
    return figure_count


def render_provenance(source: Source, run: Run, edition: str, commit: str = "") -> str:
    """Render the footer of a page: how to rerun it, and its parameters, data, code and versions."""
    data = "embedded" if edition == "embedded" else "public"
    command = ["har", "book", source.name, "--data", data]
    for name, default in source.defaults.items():
        value = run.parameters.get(name)
        if edition == "custom" and json.dumps(value) != json.dumps(default):
            command += ["-p", name, value if isinstance(value, str) else json.dumps(value)]
    datasets = dict.fromkeys(
        f"{entry['dataset']} {entry['fingerprint'][:16]}" for entry in run.data
    )
    entries = {
        "Rerun": shlex.join(command),
        "Audit": f"har audit {source.name} --data {data}" * (edition != "custom"),
        "Parameters": ", ".join(f"{name} = {value!r}" for name, value in run.parameters.items()),
        "Data": ", ".join(datasets) or "none loaded",
        "Commit": commit,
        "Code": f"notebook {run.notebook}, package {hash_bytes(json.dumps(run.code).encode())}",
        "Versions": ", ".join(f"{name} {version}" for name, version in run.versions.items()),
    }
    return str(load_macros("outputs").provenance(entries))
