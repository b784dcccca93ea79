"""Manifests: tables that list a user's recordings with their subjects and ground truth."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandas as pd

from har_core._utils.validation import make_parameter_error, validate_choice
from har_core.datasets._annotations import read_interval_labels, read_step_times
from har_core.datasets._cards import Card
from har_core.datasets._dataset import Dataset, infer_card, list_activities
from har_core.datasets._tables import (
    clear_na_markers,
    drop_non_data_rows,
    is_na_marker,
    is_summary_marker,
    locate_errors,
    name_options_as_columns,
    normalize_column_names,
    normalize_label,
    warn_about_table,
)
from har_core.errors import HarWarning, InputError
from har_core.recording import PLACEMENTS, Recording
lazy from har_core.readers import parse_numbers, read_recording, read_table
lazy from har_core.signals import resample

FORMAT_VERSION = 1
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gz")
_LABEL_COLUMNS = ("labels", "label", "labels_file")
_STEP_COLUMNS = ("steps", "true_steps", "steps_file")
_TEXT_OPTION_COLUMNS = ("unit", "timezone", "clock_timezone", "time_unit", "columns")
_KNOWN_COLUMNS = {"file", "subject", "placement", "format_version", "rate_hz", "day_first"}
_KNOWN_COLUMNS |= {*_LABEL_COLUMNS, *_STEP_COLUMNS, *_TEXT_OPTION_COLUMNS}
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_STANDARD_RATES_HZ = (10, 12.5, 20, 25, 30, 32, 40, 50, 60, 64, 75, 80, 100, 128, 200, 256, 400)


@dataclass(frozen=True, kw_only=True)
class ManifestRow:
    """One row of a manifest. An empty or absent text cell is ``""``.

    Attributes
    ----------
    line
        The line number in the manifest, from 1.
    file, name
        The recording's absolute path, and the path as written.
    subject, placement
        The subject identifier, and one of ``PLACEMENTS``.
    label, labels_file
        One activity for the whole recording, or the path of a table of intervals.
    steps, steps_file
        The true step count, or the path of a table of step times.
    options
        Keyword arguments for :func:`~har_core.read_recording`.
    meta
        The cells of all other columns, as text.
    truth
        The label and step cells, as written.
    """

    line: int
    file: Path
    name: str
    subject: str = ""
    placement: str = ""
    label: str = ""
    labels_file: Path | None = None
    steps: int | None = None
    steps_file: Path | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    meta: Mapping[str, str] = field(default_factory=dict)
    truth: Mapping[str, str] = field(default_factory=dict)


def read_manifest(
    path: str | os.PathLike[str], *, apart: Collection[str] = (), confined: bool = False
) -> tuple[ManifestRow, ...]:
    """Read and validate a manifest, without opening the files that it lists.

    Parameters
    ----------
    path
        A table with at least a ``file`` column. Paths in it are relative to its directory.
    apart
        Columns that distinguish rows with the same file, as ``columns`` always does.
    confined
        Reject paths outside the manifest's directory. Set it for an untrusted manifest.

    Raises
    ------
    InputError
        If the manifest is missing or empty, or a row is invalid or a duplicate. The error of a row
        has the field ``line``.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(
            t"There is no manifest file at {path}. A manifest is a CSV table with the columns "
            t"file, subject, placement and labels or steps.",
            code="manifest_not_found",
            path=path,
        )
    table = normalize_column_names(read_table(path, required=["file"]), {*_KNOWN_COLUMNS, *apart})
    _warn_misspelt_columns(path, set(table.columns))
    directory = path.absolute().parent
    rows: dict[tuple[Any, ...], ManifestRow] = {}
    for line, cells in _clean_table(path, table).to_dict("index").items():
        with locate_errors(path, line):
            row = _parse_row(int(line), cells, directory)
            if confined:
                _validate_confined(row, directory)
            key = row.file.resolve(), row.options.get("columns"), *map(cells.get, apart)
            if (first_row := rows.setdefault(key, row)) is not row:
                raise InputError(
                    f"{row.name} is already on line {first_row.line}. List it once.",
                    code="duplicate_file",
                )
    if not rows:
        raise InputError(
            f"{path.name} lists no files. Add a line for each recording.",
            code="empty_manifest",
            path=path,
        )
    return tuple(rows.values())


def load_manifest(path: Path) -> Dataset:
    """Read every listed file, attach its ground truth, and resample all to one rate."""
    rows = read_manifest(path)
    for row in rows:  # validate every row before reading any recording, which is slow
        with locate_errors(path, row.line):
            _validate_loadable(row)
    notes = _review_ground_truth(path, rows) + _review_subjects(rows)
    name_counts = Counter(row.name for row in rows)
    recordings = []
    for row in rows:
        name = row.name if name_counts[row.name] == 1 else f"{row.name} (line {row.line})"
        with locate_errors(path, row.line):
            recordings.append(_attach_ground_truth(_load_row(row, name), row, notes))
    recordings = _resample_to_lowest_rate(recordings, notes)
    return Dataset(path.stem, tuple(recordings), _make_card(path, recordings), tuple(notes))


def _warn_misspelt_columns(path: Path, columns: set[str]) -> None:
    for column in sorted(columns - _KNOWN_COLUMNS):
        if matches := get_close_matches(column, _KNOWN_COLUMNS - columns, n=1, cutoff=0.85):
            message = (
                f"The column {column!r} is kept only as metadata. Did you mean {matches[0]!r}?"
            )
            warn_about_table(path, message, "misspelt_column", column=column)


def _clean_table(path: Path, table: pd.DataFrame) -> pd.DataFrame:
    """Drop the non-data rows, and clear each NA marker unless it may be a file or a subject."""
    directory = path.absolute().parent
    table = drop_non_data_rows(path, table, lambda row: _is_path_cell(row["file"], directory))
    cleaned = table.apply(clear_na_markers)
    for column, cells in table.items():
        markers = cells[cells != cleaned[column]]
        words = markers[markers.str.isalpha()]
        if column == "file":
            lines = [line for line, cell in markers.items() if _is_path_cell(cell, directory)]
            cleaned.loc[lines, column] = markers[lines]
        elif column == "subject" and len(words):
            cleaned.loc[words.index, column] = words
            message = (
                f"The subject {words.iloc[0]!r} on line {words.index[0]} is read as an identifier. "
                "If it marks a missing value, fill in the subject."
            )
            warn_about_table(path, message, "na_subject", line=words.index[0])
        elif column not in _KNOWN_COLUMNS and len(words) and cleaned[column].str.isalpha().any():
            message = (
                f"{words.iloc[0]!r} in the column {column!r} is read as an empty cell. "
                "If it is a value, spell it out."
            )
            warn_about_table(path, message, "na_value", column=column)
    return cleaned


def _is_path_cell(cell: str, directory: Path) -> bool:
    """Return whether ``cell`` is a path. Text typical of a summary row must exist to count."""
    if is_na_marker(cell) or is_summary_marker(cell) or re.fullmatch(r"[\d.,-]*", cell):
        return os.path.lexists(directory / cell) and cell not in ("", ".")
    return True


def _parse_row(line: int, cells: dict[str, str], directory: Path) -> ManifestRow:
    if (version := cells.get("format_version")) and _parse_integer(version) != FORMAT_VERSION:
        raise InputError(
            f"format_version is {version!r}, and this release reads version {FORMAT_VERSION}. "
            "Upgrade har-core, or correct the cell.",
            code="unsupported_format_version",
            version=version,
        )
    if not cells["file"]:
        raise InputError(
            "The file cell is empty. Enter a recording's path, or delete the line.",
            code="missing_file",
        )
    if placement := cells.get("placement", "").lower():
        validate_choice("placement", placement, PLACEMENTS)
    label, labels_file = _parse_value_or_path(cells, _LABEL_COLUMNS, directory)
    steps, steps_file = _parse_value_or_path(cells, _STEP_COLUMNS, directory)
    return ManifestRow(
        line=line,
        file=_parse_path(cells["file"], directory),
        name=cells["file"].replace("\\", "/"),
        subject=cells.get("subject", ""),
        placement=placement,
        label=normalize_label(label),
        labels_file=labels_file,
        steps=_parse_step_count(steps) if steps else None,
        steps_file=steps_file,
        options=_parse_read_options(cells),
        meta={column: cell for column, cell in cells.items() if column not in _KNOWN_COLUMNS},
        truth={name: cells[name] for name in _LABEL_COLUMNS + _STEP_COLUMNS if name in cells},
    )


def _parse_path(cell: str, directory: Path) -> Path:
    if re.search(r"[\x00-\x1f]", cell):
        raise InputError(
            f"The path {cell!r} has a control character. Retype it.", code="invalid_path"
        )
    path = Path(cell.replace("\\", "/"))
    return path.expanduser() if path.parts[:1] == ("~",) else directory / path


def _parse_value_or_path(
    cells: dict[str, str], alternatives: tuple[str, ...], directory: Path
) -> tuple[str, Path | None]:
    """Return the literal value, or the path of a table, from one of the alternative columns."""
    columns = [column for column in alternatives if cells.get(column)]
    if len(columns) > 1:
        raise InputError(
            f"Both {columns[0]} and {columns[1]} are filled in. Keep one.",
            code="conflicting_columns",
            columns=columns,
        )
    if not columns:
        return "", None
    cell = cells[columns[0]]
    if columns[0].endswith("_file") or cell.lower().endswith(TABLE_SUFFIXES):
        return "", _parse_path(cell, directory)
    return cell, None


def _parse_integer(cell: str) -> int | None:
    # At most two zero decimals: in many locales 1.000 means one thousand.
    match = re.fullmatch(r"\+?(\d{1,12})(?:[.,]0{1,2})?", cell)
    return int(match[1]) if match else None


def _parse_step_count(cell: str) -> int:
    if (count := _parse_integer(cell)) is None:
        constraint = "an integer without thousands separators, or a .csv file of step times"
        raise make_parameter_error("steps", constraint, cell)
    return count


def _parse_read_options(cells: dict[str, str]) -> dict[str, Any]:
    options: dict[str, Any] = {key: cells[key] for key in _TEXT_OPTION_COLUMNS if cells.get(key)}
    if cell := cells.get("rate_hz"):
        options["rate_hz"] = float(parse_numbers([cell])[0])
        if not options["rate_hz"] > 0:
            raise make_parameter_error("rate_hz", "a number above zero", cell)
    if cell := cells.get("day_first"):
        validate_choice("day_first", cell.lower(), _BOOLEANS)
        options["day_first"] = _BOOLEANS[cell.lower()]
    return options


def _validate_confined(row: ManifestRow, directory: Path) -> None:
    for path in filter(None, (row.file, row.labels_file, row.steps_file)):
        # Check lexically first: resolving a network path can contact its host.
        is_inside = Path(os.path.normpath(path)).is_relative_to(os.path.normpath(directory))
        if not (is_inside and path.resolve().is_relative_to(directory.resolve())):
            raise InputError(
                f"The path to {path.name!r} is outside the manifest's directory. "
                "Put the file in that directory, and use a relative path.",
                code="path_outside_directory",
            )


def _validate_loadable(row: ManifestRow) -> None:
    if not row.subject:
        raise InputError(
            "The subject is missing. Identify who wore the sensor in a subject column.",
            code="missing_subject",
        )
    for path in filter(None, (row.file, row.labels_file, row.steps_file)):
        if not path.is_file():
            raise InputError(
                t"There is no file {path}. Paths are relative to the manifest's directory.",
                code="file_not_found",
                path=path,
            )


def _review_ground_truth(path: Path, rows: Sequence[ManifestRow]) -> list[str]:
    """Return notes on probable mistakes. Raise ``InputError`` if no row has ground truth."""
    step_lines = {row.line for row in rows if row.steps is not None or row.steps_file}
    unannotated_lines = [
        row.line for row in rows if not (row.label or row.labels_file or row.line in step_lines)
    ]
    if len(unannotated_lines) == len(rows):
        raise InputError(
            f"{path.name} has no ground truth. Add a labels column (an activity, or a file of "
            "intervals) or a steps column (a count, or a file of step times).",
            code="missing_ground_truth",
            path=path,
        )
    notes = []
    if unannotated_lines:
        count, first_line = len(unannotated_lines), unannotated_lines[0]
        notes.append(f"{count} file(s) have no labels or steps; see line {first_line}.")
    if not step_lines and all(row.label.isdecimal() for row in rows):
        notes.append("The labels are numbers. If they are step counts, name the column steps.")
    return notes


def _review_subjects(rows: Sequence[ManifestRow]) -> list[str]:
    """Return a note for each identifier that differs from another only in case or leading zeros."""
    notes = []
    spellings: dict[str, str] = {}
    for subject in dict.fromkeys(row.subject for row in rows):
        first_spelling = spellings.setdefault(subject.lower().lstrip("0"), subject)
        if first_spelling != subject:
            notes.append(
                f"{first_spelling!r} and {subject!r} count as two subjects. "
                "If they are one, use one spelling."
            )
    return notes


def _load_row(row: ManifestRow, name: str) -> Recording:
    placement = row.placement or "unknown"
    with warnings.catch_warnings(record=True, action="always") as records:
        recording = read_recording(row.file, placement=placement, **row.options)
    for record in records:
        if isinstance(warning := record.message, HarWarning):
            message = name_options_as_columns(warning.message)
            warning = HarWarning(message, warning.code, **warning.fields)
        warnings.warn(warning, stacklevel=2)
    meta: dict[str, Any] = {"site": placement, "trial": name, **recording.meta}
    for column, cell in row.meta.items():
        # Other code relies on the types of the reader's metadata, so text must not replace it.
        is_reserved = column in recording.meta and column != "device"
        key = f"manifest_{column}" if is_reserved else column
        meta[key] = cell or meta.get(key, "")
    return replace(recording, subject=row.subject, name=name, meta=meta)


def _attach_ground_truth(recording: Recording, row: ManifestRow, notes: list[str]) -> Recording:
    labels = read_interval_labels(row.labels_file, recording, notes) if row.labels_file else None
    times_s = read_step_times(row.steps_file, recording) if row.steps_file else None
    return replace(
        recording, labels=row.label or labels, true_steps=row.steps, true_step_times_s=times_s
    )


def _resample_to_lowest_rate(recordings: list[Recording], notes: list[str]) -> list[Recording]:
    """Resample to the lowest rate, so that bandwidth does not distinguish the files."""
    rates_hz = [recording.rate_hz for recording in recordings]
    min_hz, max_hz = min(rates_hz), max(rates_hz)
    if min_hz == max_hz:
        return recordings
    standard_hz = min(_STANDARD_RATES_HZ, key=lambda rate_hz: abs(rate_hz - min_hz))
    target_hz = standard_hz if abs(standard_hz / min_hz - 1) < 0.04 else round(min_hz)
    notes.append(
        f"The sampling rates range from {min_hz:g} to {max_hz:g} Hz. "
        f"All files are resampled to {target_hz:g} Hz."
    )
    return [resample(recording, target_hz) for recording in recordings]


def _make_card(path: Path, recordings: list[Recording]) -> Card:
    has_labels = bool(list_activities(recordings))
    has_steps = any(recording.true_steps is not None for recording in recordings)
    return infer_card(
        recordings,
        name=path.stem,
        title=f"The recordings listed in {path.name}",
        unit="as in each file",
        truth=" and ".join(["activity labels"] * has_labels + ["steps"] * has_steps),
        licence="The owner's",
        source=path.name,
    )
