"""Freeze a run: record its results, its page and its provenance in the project."""

import base64
import subprocess
from dataclasses import replace
from pathlib import Path
from typing import Any

from har_core._utils.files import atomic_path, write_text
from har_core._utils.paths import get_results_path
from har_core.errors import BuildError
from har_core.publishing._execution import get_console
from har_core.publishing._notebooks import (
    Notebook,
    Source,
    get_code_cells,
    iter_outputs,
    read_notebook,
    serialize_notebook,
)
from har_core.publishing._provenance import (
    Provenance,
    compute_verdicts,
    diff_verdicts,
    find_checksum_mismatches,
    get_frozen_path,
    hash_page,
    hash_results,
    read_provenance_record,
    write_provenance_record,
)
from har_core.publishing._results import EDITIONS, Run, read_run


def freeze_run(root: Path, source: Source, executed: Notebook, run: Run, edition: str) -> None:
    """Record a new run. A run on public data becomes the chapter's reference."""
    provenance = read_provenance_record(root, source.name)
    if edition == "public":
        run = _write_reference(root, source, executed, run, provenance)
    write_text(get_results_path(root, source.name, edition), run.to_json())
    cost = dict(get_code_cells(executed)[-1].outputs[-1].metadata.cost)
    previous = provenance.editions.get(edition, {})
    provenance.editions[edition] = make_edition_entry(previous, run, cost, _describe_commit(root))
    write_provenance_record(root, source.name, provenance)


def make_edition_entry(
    previous: dict[str, Any], run: Run, cost: dict[str, Any], commit: str
) -> dict[str, Any]:
    """Return an edition's provenance entry, keeping what is still accurate in ``previous``."""
    checksum = hash_results(run)  # which covers the package's code
    is_unchanged = previous.get("results") == checksum
    old_cost = previous.get("cost") if previous.get("notebook") == run.notebook else None
    if old_cost and ((is_unchanged and old_cost["from_scratch"]) or not cost["from_scratch"]):
        cost = old_cost
    return {"results": checksum, "notebook": run.notebook, "commit": commit, "cost": cost}


def refreeze_chapter(root: Path, source: Source) -> None:
    """Combine the frozen outputs and results with the present prose and rules."""
    name = source.name
    paths = {edition: get_results_path(root, name, edition) for edition in EDITIONS}
    if not paths["public"].is_file():
        raise make_not_frozen_error(name)
    provenance = read_provenance_record(root, name)
    runs = {edition: read_run(path) for edition, path in paths.items() if path.is_file()}
    for edition, run in runs.items():
        for mismatch in find_checksum_mismatches(root, run, edition, provenance):
            raise BuildError(
                f"{name} needs a run, because {mismatch}. Undo that change, or run: "
                f"har book {name} --freeze --data {edition}",
                code="checksum_mismatch",
                chapter=name,
            )
    frozen = read_notebook(get_frozen_path(root, name))
    runs["public"] = _write_reference(root, source, frozen, runs["public"], provenance)
    write_text(paths["public"], runs["public"].to_json())
    for edition, run in runs.items():
        entry = provenance.editions.setdefault(edition, {})
        entry |= {"results": hash_results(run), "notebook": run.notebook}
    write_provenance_record(root, name, provenance)


def make_not_frozen_error(chapter: str) -> BuildError:
    """Return the error for a chapter that has no reference run."""
    message = f"{chapter} is not frozen. Run: har book {chapter} --freeze"
    return BuildError(message, code="not_frozen", chapter=chapter)


def _write_reference(
    root: Path, source: Source, executed: Notebook, run: Run, provenance: Provenance
) -> Run:
    """Write the page and its figures, update the verdicts, and add the page hash to ``run``."""
    verdicts = compute_verdicts(root, run)  # first, so that an invalid rule changes no file
    if provenance.verdicts:
        for change in diff_verdicts(provenance.verdicts, verdicts):
            get_console().print(f"{source.name}: {change}")
    provenance.verdicts = verdicts
    notebook, page_path = source.attach_outputs(executed), get_frozen_path(root, source.name)
    for output in iter_outputs(get_code_cells(notebook)):
        if name := output.get("metadata", {}).get("har", {}).get("export"):
            with atomic_path(page_path.parent / "figures" / f"{name}.png") as temporary_path:
                temporary_path.write_bytes(base64.b64decode(output.data["image/png"]))
    write_text(page_path, serialize_notebook(notebook))
    return replace(run, page=hash_page(page_path))


def _describe_commit(root: Path) -> str:
    """Return the checked-out commit, marked if the code has uncommitted changes; empty if none."""

    def run_git(*arguments: str) -> str:
        return subprocess.run(
            ["git", *arguments], cwd=root, capture_output=True, text=True
        ).stdout.strip()

    if not (root / ".git").exists():
        return ""
    is_dirty = bool(run_git("status", "--porcelain", "--", "har_core", "notebooks"))
    commit = run_git("rev-parse", "--short", "HEAD")
    return commit and commit + "-dirty" * is_dirty
