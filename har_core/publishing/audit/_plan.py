"""What an audit would cost, and which folds it can rerun alone.

Cells tagged ``setup`` prepare every experiment, and cells tagged ``experiment-NAME`` run one.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from har_core._utils.formatting import format_count
from har_core._utils.paths import get_project_root, get_results_path
from har_core._utils.validation import validate_choice
from har_core.errors import HarError
from har_core.publishing._notebooks import Source, find_sources, get_code_cells, get_tags
from har_core.publishing._provenance import read_provenance_record
from har_core.publishing._results import EDITIONS, Run, read_run

EXPERIMENT_TAG = "experiment-"


def plan_audit(
    chapters: Iterable[str] = (), *, data: str = "embedded", root: Path | None = None
) -> str:
    """Tabulate each chapter's CPU time, separately auditable folds and data sets.

    The time was measured when the chapter was frozen. It reads "at least" if that run had cache
    hits of unknown cost, which an audit recomputes.

    Parameters
    ----------
    chapters
        Chapters by number or name; by default all.
    data
        ``"embedded"`` or ``"public"``.
    root
        A copy of the project; by default the installed one.

    Returns
    -------
    str
        The table, and a line with the total.

    Raises
    ------
    InputError
        If a chapter or ``data`` is unknown.
    """
    validate_choice("data", data, EDITIONS)
    root = root or get_project_root()
    sources = find_sources(root, chapters)
    table = pd.DataFrame([_make_row(root, source, data) for source in sources]).fillna("-")
    columns = [[name, *table[name]] for name in table]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    return "\n".join([*lines, "", describe_total_cost(root, sources, data)])


def count_folds(source: Source, recorded: Run) -> dict[str, int]:
    """Return the fold count of each tagged experiment; 1 if it does not use ``Chapter.folds``."""
    tags = [tag for cell in get_code_cells(source.notebook) for tag in sorted(get_tags(cell))]
    names = [tag.removeprefix(EXPERIMENT_TAG) for tag in tags if tag.startswith(EXPERIMENT_TAG)]
    counts = {name: recorded.results.get(f"{name}/folds") for name in names}
    return {name: count.value if count else 1 for name, count in counts.items()}


def describe_total_cost(root: Path, sources: list[Source], edition: str) -> str:
    """Return a sentence with the total CPU time of ``sources``."""
    costs = [cost for source in sources if (cost := _read_cost(root, source, edition))]
    subject = f"{format_count(len(sources), 'chapter')} on {edition} data"
    if not costs:
        return f"{subject}: not timed."
    untimed_count = len(sources) - len(costs)
    is_complete = not untimed_count and all(cost["from_scratch"] for cost in costs)
    total = {"cpu_s": sum(cost["cpu_s"] for cost in costs), "from_scratch": is_complete}
    suffix = f", with {untimed_count} not timed" * bool(untimed_count)
    return f"{subject}: {_format_cost(total)} on one core{suffix}."


def _read_cost(root: Path, source: Source, edition: str) -> dict[str, Any]:
    try:
        return read_provenance_record(root, source.name).editions.get(edition, {}).get("cost", {})
    except HarError:
        return {}  # the audit reports a corrupt record


def _format_cost(cost: dict[str, Any]) -> str:
    if not cost:
        return "not timed"
    seconds = cost["cpu_s"]
    duration = f"{seconds} s" if seconds < 120 else f"{seconds / 60:.0f} min"
    return f"{'about' if cost['from_scratch'] else 'at least'} {duration}"


def _make_row(root: Path, source: Source, edition: str) -> dict[str, str]:
    row = {"Chapter": source.name, "CPU time": _format_cost(_read_cost(root, source, edition))}
    path = get_results_path(root, source.name, edition)
    if not path.is_file():
        return row
    run = read_run(path)
    fold_counts = count_folds(source, run)
    folds = [f"{name}/0" + f" to {n - 1}" * (n > 1) for name, n in fold_counts.items()]
    datasets = dict.fromkeys(Path(entry["dataset"]).name for entry in run.data)
    return row | {"Folds": ", ".join(folds) or "-", "Data": ", ".join(datasets) or "-"}
