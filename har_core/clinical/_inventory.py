"""The files of a cohort with their subjects and visits, from a directory or a manifest."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from har_core.clinical._dictionary import is_reserved_column
from har_core.clinical._messages import escape_surrogates
from har_core.clinical._output_directory import is_output
from har_core.clinical._study_window import WINDOW_COLUMNS, StudyWindow, parse_windows
from har_core.datasets import ManifestRow, read_manifest
from har_core.errors import InputError, Option
from har_core.readers import SUFFIXES, partition_recordings

_BY_FOLDER = Option("by_folder", "--by-folder")
_HIDDEN_PREFIXES = (".", "~$", "__MACOSX")
_VISIT_COLUMN = "visit"
_VISIT_SYNONYM_PATTERN = re.compile(r"a?visit|time.?point|session|event.?name|wave|period")
_RENAMED_COLUMN_PREFIX = "manifest_"
# Leading zeros, and spaces or underscores other than those between two digits.
_IGNORED_IN_NAMES_PATTERN = re.compile(r"(?<![\d.])0+(?=\d)|(?<=\D)[ _]|[ _](?=\D)")


@dataclass(frozen=True)
class CohortFile:
    """One input of a cohort.

    Attributes
    ----------
    name
        Its unique name within the cohort.
    overrides
        The fields of ``Settings`` that its manifest row sets.
    custom_cells
        The row's cells in user-defined columns, by output column name.
    """

    name: str
    path: Path
    subject: str
    overrides: dict[str, Any] = field(default_factory=dict)
    visit: str = ""
    window: StudyWindow = field(default_factory=StudyWindow)
    custom_cells: dict[str, str] = field(default_factory=dict)


class Inventory(NamedTuple):
    """A cohort's files, the names of files that are not recordings, and notes on the manifest."""

    files: list[CohortFile]
    ignored_names: list[str]
    notes: list[str]


def build_inventory(path: Path, by_folder: bool) -> Inventory:
    """List the files of the directory or manifest at ``path``."""
    if not path.exists():
        raise InputError(
            t"There is no directory or manifest at {path}.", code="file_not_found", path=path
        )
    if by_folder and not path.is_dir():
        raise InputError(
            t"{_BY_FOLDER} applies only to a directory, and {path} is a manifest. Omit it, and "
            t"name the subjects in the subject column.",
            code="conflicting_options",
            path=path,
        )
    inventory = _scan_directory(path, by_folder) if path.is_dir() else _load_manifest(path)
    if not inventory.files:
        raise InputError(
            t"{path} has no device files. Supported suffixes: {', '.join(sorted(SUFFIXES))}.",
            code="no_device_files",
            path=path,
        )
    return inventory


def _scan_directory(directory: Path, by_folder: bool) -> Inventory:
    def get_name(path: Path) -> str:
        name = directory.name if path == directory else path.relative_to(directory).as_posix()
        return escape_surrogates(name)

    paths = [path for path in _list_visible_paths(directory) if not is_output(path)]
    recordings, ignored = partition_recordings(paths)
    files = []
    for path in recordings:
        name = get_name(path)
        subject = name.partition("/")[0] if by_folder and "/" in name else _strip_suffixes(name)
        files.append(CohortFile(name, path, subject))
    return Inventory(files, [get_name(path) for path in ignored], [])


def _list_visible_paths(directory: Path) -> list[Path]:
    """Return all non-hidden files, and the subdirectories that are symlinks or unreadable."""
    paths: list[Path] = []
    for root, subdirectories, files in os.walk(
        directory, onerror=lambda error: paths.append(Path(error.filename))
    ):
        subdirectories[:] = filter(_is_visible, subdirectories)
        symlinks = [name for name in subdirectories if Path(root, name).is_symlink()]
        paths.extend(Path(root, name) for name in filter(_is_visible, files + symlinks))
    return paths


def _is_visible(name: str) -> bool:
    return not name.startswith(_HIDDEN_PREFIXES)


def _strip_suffixes(name: str) -> str:
    path = PurePosixPath(name)
    while path.suffix.lower() in SUFFIXES | {".json"}:
        path = path.with_suffix("")
    return str(path)


def _load_manifest(manifest: Path) -> Inventory:
    rows = read_manifest(manifest, apart=WINDOW_COLUMNS)
    windows = parse_windows(manifest, {row.line: row.meta for row in rows})
    output_names = _assign_output_names(_get_custom_cells(rows[0]))
    name_counts = Counter(row.name for row in rows)
    files = [
        CohortFile(
            # One file may hold several sensors or visits, distinguished by columns or windows.
            name=row.name if name_counts[row.name] == 1 else f"{row.name} (line {row.line})",
            path=row.file,
            subject=row.subject or _strip_suffixes(row.name),
            overrides={**row.options, **({"placement": row.placement} if row.placement else {})},
            visit=row.meta.get(_VISIT_COLUMN, ""),
            window=windows[row.line],
            custom_cells={
                output_names[name]: cell for name, cell in _get_custom_cells(row).items()
            },
        )
        for row in rows
    ]
    return Inventory(files, [], list(_lint_manifest(rows, output_names)))


def _get_custom_cells(row: ManifestRow) -> dict[str, str]:
    """Return the cells that a cohort does not interpret, and copies into its tables."""
    interpreted = (_VISIT_COLUMN, *WINDOW_COLUMNS)
    cells = {**row.meta, **row.truth}
    return {name: cell for name, cell in cells.items() if name not in interpreted}


def _assign_output_names(columns: Iterable[str]) -> dict[str, str]:
    """Map each custom column to an output name that collides with no built-in column."""
    output_names = {column: column for column in columns}
    for column in filter(is_reserved_column, output_names):
        name = _RENAMED_COLUMN_PREFIX + column
        while name in output_names.values():
            name = _RENAMED_COLUMN_PREFIX + name
        output_names[column] = name
    return output_names


def _lint_manifest(rows: Sequence[ManifestRow], output_names: dict[str, str]) -> Iterator[str]:
    """Yield a note for each entry that is valid but probably a mistake."""
    for column, name in output_names.items():
        if name != column:
            yield f"The manifest's column {column!r} is written as {name!r}: its name is reserved."
        elif column.startswith("window"):
            yield (
                f"The column {column!r} is only copied to the output. For a study window, name the "
                f"columns {' and '.join(WINDOW_COLUMNS)}."
            )
        elif _VISIT_COLUMN not in rows[0].meta and _VISIT_SYNONYM_PATTERN.search(column):
            yield (
                f"The column {column!r} is only copied to the output. To separate visits, rename "
                f"it to {_VISIT_COLUMN}."
            )
    visits = [row.meta.get(_VISIT_COLUMN, "") for row in rows]
    if any(visits) and not all(visits):
        line = rows[visits.index("")].line
        yield f"Line {line} names no visit. Such files form a separate, unnamed visit."
    yield from _find_spelling_variants("visits", visits)
    yield from _find_spelling_variants("subjects", [row.subject for row in rows])


def _find_spelling_variants(plural_noun: str, names: Iterable[str]) -> Iterator[str]:
    spellings: dict[str, str] = {}
    for name in filter(None, dict.fromkeys(names)):
        normalized = _IGNORED_IN_NAMES_PATTERN.sub("", name.lower().rstrip("."))
        if (first := spellings.setdefault(normalized, name)) != name:
            yield (
                f"{first!r} and {name!r} count as two {plural_noun}. If they are the same, use one "
                "spelling."
            )
