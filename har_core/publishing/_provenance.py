"""A chapter's provenance record, and the checks of its frozen files against that record.

The record, ``data/provenance/<chapter>.json``, has the checksum, commit and cost of each edition's
results, and the rule and verdict of each finding. Nothing here runs a notebook.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from har_core._utils.files import write_text
from har_core._utils.hashing import hash_bytes
from har_core._utils.paths import get_results_path
from har_core.errors import BuildError, HarError
from har_core.publishing._findings import Finding, read_findings, read_published
from har_core.publishing._notebooks import Source
from har_core.publishing._results import EDITIONS, Run, format_record, read_run
from har_core.publishing.claims import get_recorded_number, judge

FORMAT_VERSION = 1
type Entries = dict[str, dict[str, Any]]

# Version 0.2 stored the two parts of the record in separate directories.
_SPLIT_DIRECTORIES = {"editions": "seals", "verdicts": "verdicts"}
_TEXT_COLUMNS = ("thesis", "systems", "cells", "statement", "published", "measure", "choice")
_NUMBER_COLUMNS = ("target", "tolerance", "thesis_value")  # recorded even when zero


@dataclass
class Provenance:
    """The entries of a provenance record: ``editions`` by name, ``verdicts`` by finding."""

    editions: Entries = field(default_factory=dict)
    verdicts: Entries = field(default_factory=dict)

    def get_commit(self, edition: str = "public") -> str:
        """Return the commit whose code produced an edition's results; empty if unknown."""
        return self.editions.get(edition, {}).get("commit", "")


def _get_record_path(root: Path, chapter: str, directory: str = "provenance") -> Path:
    return root / "data" / directory / f"{chapter}.json"


def get_frozen_path(root: Path, chapter: str) -> Path:
    """Return the path of a chapter's frozen notebook."""
    return root / "book" / "chapters" / f"{chapter}.ipynb"


def read_provenance_record(root: Path, chapter: str) -> Provenance:
    """Read a chapter's record, which is empty if it was never frozen."""
    path = _get_record_path(root, chapter)
    if path.is_file():
        sections = _read_sections(path)
        return Provenance(sections.get("editions", {}), sections.get("verdicts", {}))
    paths = {key: _get_record_path(root, chapter, name) for key, name in _SPLIT_DIRECTORIES.items()}
    return Provenance(**{key: _read_sections(path) for key, path in paths.items() if path.exists()})


def _read_sections(path: Path) -> Entries:
    try:
        record = json.loads(path.read_bytes())
        if (version := record.pop("format_version")) <= FORMAT_VERSION:
            return {name: dict(entry) for name, entry in record.items()}
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise BuildError(
            t"{path} is corrupt. Restore it from version control.", code="corrupt_file", path=path
        ) from error
    raise BuildError(
        t"{path} has format version {version}. Upgrade har-core to read it.",
        code="unsupported_format_version",
        path=path,
        format_version=version,
    )


def write_provenance_record(root: Path, chapter: str, provenance: Provenance) -> None:
    """Write a chapter's record, and remove the separate files that it was migrated from."""
    editions = dict(sorted(provenance.editions.items()))
    record = {"format_version": FORMAT_VERSION, **asdict(provenance), "editions": editions}
    write_text(_get_record_path(root, chapter), format_record(record))
    for directory in _SPLIT_DIRECTORIES.values():
        _get_record_path(root, chapter, directory).unlink(missing_ok=True)


def hash_results(run: Run) -> str:
    """Hash the content of a results file, independently of its layout."""
    return hash_bytes(json.dumps(run.to_dict(), sort_keys=True).encode())


def hash_page(path: Path) -> str:
    """Hash a frozen notebook, independently of its line endings; empty if it is missing."""
    return hash_bytes(path.read_bytes().replace(b"\r\n", b"\n")) if path.is_file() else ""


def compute_verdicts(root: Path, run: Run) -> Entries:
    """Judge each finding in the chapter's present claims table on ``run``."""
    published = read_published(root)
    return {
        finding.id: _make_verdict_entry(finding, run, [published[cell] for cell in finding.cells])
        for finding in read_findings(root)
        if finding.chapter == run.chapter
    }


def _make_verdict_entry(
    finding: Finding, run: Run, published_rows: list[dict[str, str]]
) -> dict[str, Any]:
    """Return the verdict, the rule, and a hash of the text and of the thesis's numbers."""
    rule = json.loads(json.dumps(asdict(finding)))
    del rule["chapter"], rule["id"]
    text = json.dumps([[rule.pop(name) for name in _TEXT_COLUMNS], published_rows])
    for name in (finding.counterpart, finding.counterpart_people):
        if name and not name.isdigit():
            get_recorded_number(finding, run.results, name)
    return {
        "verdict": judge(finding, run.results),
        **{key: v for key, v in rule.items() if v or (key in _NUMBER_COLUMNS and v is not None)},
        "wording": hash_bytes(text.encode()),
    }


def diff_verdicts(recorded: Entries, current: Entries) -> Iterator[str]:
    """Describe each finding that differs."""
    for name in recorded | current:
        old, new = recorded.get(name), current.get(name)
        if old is None or new is None:
            yield f"finding {name} was {'added' if old is None else 'removed'}"
        elif old != new:
            changes = [
                "its wording or a printed number changed"
                if key == "wording"
                else f"{key} {old.get(key, 'none')} → {new.get(key, 'none')}"
                for key in old | new
                if old.get(key) != new.get(key)
            ]
            yield f"finding {name}: {'; '.join(changes)}"


def find_checksum_mismatches(
    root: Path, run: Run, edition: str, provenance: Provenance
) -> Iterator[str]:
    """Describe each edit to an edition's frozen page or results."""
    name = run.chapter
    if edition == "public" and run.page != hash_page(get_frozen_path(root, name)):
        yield f"the frozen chapter book/chapters/{name}.ipynb was edited"
    entry = provenance.editions.get(edition)
    if entry is not None and entry.get("results") != hash_results(run):
        path = get_results_path(root, name, edition).relative_to(root).as_posix()
        yield f"{path} was edited after it was frozen"


def find_integrity_errors(root: Path, chapter: str) -> list[str]:
    """Describe every inconsistency among a chapter's frozen files, in both editions."""
    errors: list[str] = []
    try:
        provenance = read_provenance_record(root, chapter)
        has_reference = get_frozen_path(root, chapter).is_file() or provenance.verdicts
        for edition in EDITIONS:
            path = get_results_path(root, chapter, edition)
            is_expected = edition in provenance.editions or (edition == "public" and has_reference)
            if not (is_expected or path.is_file()):
                continue
            run = read_run(path)
            errors += find_checksum_mismatches(root, run, edition, provenance)
            if edition not in provenance.editions:
                errors.append(
                    f"{path.relative_to(root).as_posix()} has no checksum. If it is unchanged "
                    f"since it was frozen, run: har book {chapter} --freeze --no-run"
                )
            if edition == "public":
                errors += diff_verdicts(provenance.verdicts, compute_verdicts(root, run))
    except (HarError, OSError) as error:
        errors.append(f"no readable record: {error}")
    return list(dict.fromkeys(errors))


def find_orphaned_files(root: Path, sources: list[Source]) -> dict[str, list[str]]:
    """Describe the records and claims that belong to no notebook, by the chapter that they name."""
    chapters = {source.name for source in sources}
    names = ("claims", "results", "results/embedded", "provenance", *_SPLIT_DIRECTORIES.values())
    errors: dict[str, list[str]] = defaultdict(list)
    for directory in [root / "book" / "chapters", *(root / "data" / name for name in names)]:
        for path in sorted(directory.glob("[0-9]*_*.*")):
            if path.stem not in chapters:
                errors[path.stem] += [f"{path.relative_to(root).as_posix()} belongs to no notebook"]
    return dict(errors)
