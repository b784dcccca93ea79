"""A cohort's tables, built from the cached summaries of its files."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from har_core._utils.formatting import format_count
from har_core.clinical._days import CYCLED_STEPS_COLUMN
from har_core.clinical._dictionary import DICTIONARY_FILE, build_dictionary
from har_core.clinical._inventory import CohortFile, Inventory
from har_core.clinical._messages import format_names, render_message
from har_core.clinical._output_directory import is_unmodified_output
from har_core.clinical._settings import Settings
from har_core.clinical._storage import REPORT_FILE, SUMMARY_TABLES, get_cache_entry, read_summary
from har_core.clinical._study_window import WINDOW_COLUMNS
from har_core.clinical._summary import Summary, list_quality_warnings
from har_core.clinical._visits import Row, build_subject_rows, collect_custom_values

TABLE_FILES = {
    "visits": "visits.csv",
    "days": "person_days.csv",
    "people": "people.csv",
    "files": "files.csv",
    "dictionary": DICTIONARY_FILE,
}
"""The file name of each table attribute of :class:`Cohort`."""

FILE_STATUS_COLUMNS = [
    *("file", "subject", "placement", "status", "message", "sha256", "results", "visit")
]
"""The columns of ``files.csv`` that ``cohort.json`` repeats."""

_KEY_COLUMNS = ["subject", "placement"]
_COUNT_COLUMNS = ("steps", "bouts", CYCLED_STEPS_COLUMN)
_SOURCE_COLUMNS = ["format", "device", "start", "timezone"]
_FILE_TEXT_COLUMNS = [*FILE_STATUS_COLUMNS, "page", *WINDOW_COLUMNS, *_SOURCE_COLUMNS]
_FILE_DTYPES = {
    **dict.fromkeys(["rate_hz", "wear_h", "non_wear_h", "missing_h"], "float64"),
    **dict.fromkeys(["days", "valid_days", "gaps"], "Int64"),
    "calibrated": "boolean",
    **dict.fromkeys(["error_before_mg", "error_after_mg", "clipped_percent"], "float64"),
}
_MAX_NAMES_IN_NOTE = 5

type _Groups = dict[tuple[str, str], dict[str, list[CohortFile]]]
"""Files by subject and placement, and then by visit."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cohort:
    """The tables that :func:`run_cohort` wrote. The manual's page on columns defines them.

    Attributes
    ----------
    visits
        One row for each subject, placement and visit, with the manifest's custom columns as text.
        ``visit`` is categorical, in manifest order.
    days
        One row for each day of each visit.
    people
        One row for each subject and placement, with visits pooled.
    files
        One row for each file, with its ``status``: ``done``, ``failed`` or ``ignored``.
    dictionary
        The unit and definition of every column, including those of the per-file tables.
    notes
        Warnings about the inputs, such as overlapping or duplicate files.
    settings
        The settings of the whole cohort, which a manifest row may override.
    """

    days: pd.DataFrame
    people: pd.DataFrame
    files: pd.DataFrame
    notes: tuple[str, ...]
    settings: dict[str, Any]
    visits: pd.DataFrame = field(default_factory=pd.DataFrame)
    dictionary: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def failures(self) -> dict[str, str]:
        """The error message of each failed file, by file name."""
        failed = self.files[self.files["status"] == "failed"]
        return dict(zip(failed["file"], failed["message"], strict=True))


def build_cohort(
    inventory: Inventory,
    failures: Mapping[str, str],
    output_directory: Path,
    settings: Settings,
    min_valid_days: int,
) -> Cohort:
    """Aggregate the cached summaries, loading those of one subject at a time."""
    visit_order = list(dict.fromkeys(file.visit for file in inventory.files))
    groups = _group_files(inventory.files, visit_order, settings.placement)
    notes = list(inventory.notes)
    day_tables, visit_rows, pooled_rows, file_rows = [], [], [], []
    summary_columns: dict[str, dict[str, None]] = {name: {} for name in SUMMARY_TABLES}
    for (subject, placement), visits in groups.items():
        key = {"subject": subject, "placement": placement}
        files = [*visit_files for visit_files in visits.values()]
        summaries = {
            file.name: read_summary(output_directory / get_cache_entry(file.name))
            for file in files
            if file.name not in failures
        }
        rows = build_subject_rows(visits, summaries, settings.valid_day_rule, min_valid_days)
        day_tables += [pd.DataFrame(key, days.index).join(days) for days in rows.days]
        visit_rows += [key | row for row in rows.visits]
        pooled_rows += [key | row for row in rows.pooled]
        file_rows += [
            key | _build_file_row(file, summaries, failures, output_directory) for file in files
        ]
        notes += [f"{subject}: {note}" for note in rows.notes]
        for name, columns in summary_columns.items():
            for summary in summaries.values():
                columns |= dict.fromkeys(getattr(summary, name))

    custom_columns = list(inventory.files[0].custom_cells)
    tables = {
        "visits": _build_visit_table(visit_rows, custom_columns, visit_order),
        "days": _concat_day_tables(day_tables),
        "people": _build_outcome_table(pooled_rows),
        "files": _build_file_table(file_rows, inventory.ignored_names, custom_columns),
    }
    notes += _note_pooled_visits(tables["visits"])
    notes += _note_conflicting_cells(groups)
    notes += _note_invalid_visits(tables["visits"], min_valid_days)
    notes += _note_duplicate_content(tables["files"])
    columns_by_file = {TABLE_FILES[name]: table.columns for name, table in tables.items()}
    columns_by_file |= {f"{name}.csv": columns for name, columns in summary_columns.items()}
    return Cohort(
        **tables,
        dictionary=build_dictionary(columns_by_file, custom_columns),
        notes=tuple(notes),
        settings=settings.to_dict() | {"min_valid_days": min_valid_days},
    )


def _group_files(files: Sequence[CohortFile], visit_order: list[str], placement: str) -> _Groups:
    """Group ``files``, with subjects sorted by name and visits in ``visit_order``."""
    groups: _Groups = defaultdict(dict)
    for file in sorted(files, key=lambda file: visit_order.index(file.visit)):
        visits = groups[file.subject, file.overrides.get("placement", placement)]
        visits.setdefault(file.visit, []).append(file)
    return dict(sorted(groups.items()))


def _concat_day_tables(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if not tables:  # every file failed
        return pd.DataFrame(columns=_KEY_COLUMNS)
    days, last_columns = pd.concat(tables, ignore_index=True), ["overlap_min", "files"]
    return days[[*days.columns.drop(last_columns), *last_columns]]


def _build_visit_table(
    rows: list[Row], custom_columns: list[str], visit_order: list[str]
) -> pd.DataFrame:
    non_numeric_columns = ["visit", *custom_columns, "valid", "first_date", "last_date"]
    visits = _build_outcome_table(rows, non_numeric_columns)
    return visits.assign(visit=pd.Categorical(visits["visit"], visit_order))


def _build_outcome_table(rows: list[Row], non_numeric_columns: Sequence[str] = ()) -> pd.DataFrame:
    """Build a table in which counts remain integers even if some are NA."""
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=_KEY_COLUMNS)
    for name in table.columns.difference([*_KEY_COLUMNS, *non_numeric_columns]):
        is_integer = [pd.api.types.is_integer(row[name]) for row in rows]
        if name in _COUNT_COLUMNS or not all(is_integer):
            is_count = name in _COUNT_COLUMNS or any(is_integer)
            table[name] = table[name].astype("Int64" if is_count else float)
    return table


def _build_file_row(
    file: CohortFile,
    summaries: Mapping[str, Summary],
    failures: Mapping[str, str],
    output_directory: Path,
) -> Row:
    row = {"file": file.name, "visit": file.visit, **file.window.to_dict(), **file.custom_cells}
    if file.name in failures:
        return row | {"status": "failed", "message": failures[file.name]}
    summary, entry = summaries[file.name], get_cache_entry(file.name)
    page = f"{entry}/{REPORT_FILE}"
    return row | {
        "status": "done",
        "message": _build_file_message(summary),
        "results": entry,
        "page": page if is_unmodified_output(output_directory / page) else "",
        **{name: summary.source[name] for name in ("sha256", "rate_hz", *_SOURCE_COLUMNS)},
        **{name: summary.totals[name] for name in ("days", "valid_days")},
        **_build_quality_cells(summary.quality),
    }


def _build_file_message(summary: Summary) -> str:
    messages = list_quality_warnings(summary)
    if reason := summary.quality["no_activities"]:
        messages += ["Activities were not estimated.", reason]
    messages += filter(None, [summary.quality["no_intensity"], summary.quality["no_sleep"]])
    return " ".join(map(render_message, messages)).replace("\u00a0", " ")


def _build_quality_cells(quality: Mapping[str, Any]) -> Row:
    calibration = quality["calibration"]
    cells = {
        "gaps": quality["gaps"],
        "calibrated": calibration["applied"],
        "clipped_percent": float(f"{100 * quality['clipped_fraction']:.3g}"),
    }
    for state in ("wear", "non_wear", "missing"):
        cells[f"{state}_h"] = round(quality[f"{state}_s"] / 3600, 4)
    for name in ("error_before", "error_after"):
        if (error_g := calibration[f"{name}_g"]) is not None:
            cells[f"{name}_mg"] = round(1000 * error_g, 2)
    return cells


def _build_file_table(
    rows: list[Row], ignored_names: list[str], custom_columns: list[str]
) -> pd.DataFrame:
    """Build ``files.csv``, sorted by name. Unknown text is ``""``, and an unknown number is NA."""
    rows = [*rows, *({"file": name, "status": "ignored"} for name in ignored_names)]
    rows.sort(key=lambda row: row["file"])
    text_columns = {
        name: [row.get(name) or "" for row in rows]
        for name in [*_FILE_TEXT_COLUMNS, *custom_columns]
    }
    numeric_columns = {
        name: pd.Series([row.get(name) for row in rows], dtype=dtype)
        for name, dtype in _FILE_DTYPES.items()
    }
    table = pd.DataFrame(text_columns | numeric_columns)
    return table[[*_FILE_TEXT_COLUMNS, *_FILE_DTYPES, *custom_columns]]


def _note_pooled_visits(visits: pd.DataFrame) -> Iterator[str]:
    visits = visits[visits["files"] > 0]
    if subject_count := visits["subject"][visits.duplicated(_KEY_COLUMNS)].nunique():
        yield (
            f"people.csv pools the visits of {format_count(subject_count, 'subject')}. To compare "
            "visits, use visits.csv."
        )


def _note_conflicting_cells(groups: _Groups) -> Iterator[str]:
    visits_by_column = defaultdict(list)
    for (subject, _), visits in groups.items():
        for visit, files in visits.items():
            for column, values in collect_custom_values(files).items():
                if len(values) > 1:
                    visits_by_column[column].append(_format_visit(subject, visit))
    for column, names in visits_by_column.items():
        yield (
            f"The column {column!r} differs between the files of one visit: "
            f"{format_names(names, _MAX_NAMES_IN_NOTE)}. visits.csv lists all its values, and "
            "files.csv has each file's."
        )


def _note_invalid_visits(visits: pd.DataFrame, min_valid_days: int) -> Iterator[str]:
    """Name the visits that have no means because the user raised ``min_valid_days``."""
    invalid = visits[~visits["valid"] & (visits["files"] > 0)]
    if len(invalid) and min_valid_days > 1:
        names = list(map(_format_visit, invalid["subject"], invalid["visit"], strict=True))
        yield (
            f"There are no means for {format_count(len(names), 'visit')} with fewer than "
            f"{min_valid_days} valid days: {format_names(names, _MAX_NAMES_IN_NOTE)}."
        )


def _note_duplicate_content(files: pd.DataFrame) -> Iterator[str]:
    for _, copies in files[files["status"] == "done"].groupby("sha256"):
        if copies["subject"].nunique() > 1:
            names = " and ".join(copies["file"])
            yield f"{names} have the same content, but are assigned to different subjects."


def _format_visit(subject: str, visit: str) -> str:
    return f"{subject} ({visit})" if visit else subject
