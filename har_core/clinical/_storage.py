"""Stored summaries (one JSON file and four tables), and a cohort's cache of them."""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from har_core import __version__
from har_core._utils.files import write_text
from har_core._utils.tables import write_csv
from har_core.clinical._days import OUTCOME_COLUMNS, compute_totals
from har_core.clinical._messages import deserialize_message, serialize_message
from har_core.clinical._minutes import EPOCH_MEASURE_COLUMNS
from har_core.clinical._output_directory import is_unmodified_output, stage_outputs
from har_core.clinical._settings import Settings, compute_checksum
from har_core.clinical._summary import Summary
from har_core.errors import InputError, Message

SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
SUMMARY_TABLES = ("minutes", "bouts", "days", "strip")
SUMMARY_FILES = (SUMMARY_FILE, *(f"{name}.csv" for name in SUMMARY_TABLES))
CACHE_DIRECTORY = "files"

_FORMAT, _FORMAT_VERSION = "har-core summary", 1
_SECTIONS = ("source", "settings", "quality", "totals")
_NOTE_LISTS = ("inferred", "warnings")
_TIME_FORMATS = {"local_time": "%Y-%m-%d %H:%M:%S", "date": "%Y-%m-%d"}
_DTYPES = {
    "day": "int64",
    **dict.fromkeys(["utc_offset_min", "steps", "bouts", "steps_in_cycles"], "Int64"),
    **dict.fromkeys(["partial", "valid", "step"], "bool"),
    **dict.fromkeys(_TIME_FORMATS, "str"),
}
_CACHE_ENTRY_PATTERN = re.compile(r"[A-Za-z0-9-]*-[0-9a-f]{12}")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV file with dates and times in a format that spreadsheets recognize."""
    times = {
        name: table[name].dt.strftime(time_format)
        for name, time_format in _TIME_FORMATS.items()
        if name in table
    }
    write_csv(table.assign(**times), path)


def write_json(record: dict[str, Any], path: Path) -> None:
    """Write strict JSON, without NaN."""
    write_text(path, json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_summary(summary: Summary, directory: Path) -> None:
    """Write :data:`SUMMARY_FILES` into ``directory``.

    JSON flattens a ``Message``, so the parts of each one that names an option are stored too.
    """
    for name in SUMMARY_TABLES:
        write_table(getattr(summary, name), directory / f"{name}.csv")
    values = [*(*summary.source[name] for name in _NOTE_LISTS), *summary.quality.values()]
    record = {
        "format": _FORMAT,
        "format_version": _FORMAT_VERSION,
        "har_core": summary.version,
        **{name: getattr(summary, name) for name in _SECTIONS},
        "messages": [
            serialize_message(value)
            for value in values
            if isinstance(value, Message) and value.options
        ],
    }
    write_json(record, directory / SUMMARY_FILE)


def read_summary(path: str | os.PathLike[str]) -> Summary:
    """Read a summary that ``har report`` or ``har cohort`` wrote, in this or an earlier release.

    Parameters
    ----------
    path
        The report's directory, or its ``summary.json``.

    Returns
    -------
    Summary
        The local times of bouts have a resolution of one second. Keys and columns that an earlier
        release did not write are ``None`` or NaN.

    Raises
    ------
    InputError
        If a file is missing or corrupt, or has a newer format version.
    """
    path = Path(path).expanduser()
    path = path / SUMMARY_FILE if path.is_dir() else path
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
        if record["format"] != _FORMAT:
            raise ValueError(f"format is {record['format']!r}; expected {_FORMAT!r}")
        if record["format_version"] <= _FORMAT_VERSION:
            return _parse_summary(record, path.parent)
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            t"{path} is not a complete report ({type(error).__name__}: {error}). "
            t"Pass the directory that har report wrote, with its tables.",
            code="corrupt_summary",
            path=path,
        ) from error
    version = record["format_version"]
    raise InputError(
        t"{path} has format version {version}; this release reads up to {_FORMAT_VERSION}. "
        t"Upgrade har-core.",
        code="unsupported_format_version",
        path=path,
        version=version,
    )


def _parse_summary(record: dict[str, Any], directory: Path) -> Summary:
    summary = Summary(
        **{name: dict(record[name]) for name in _SECTIONS},
        **{name: _read_table(directory / f"{name}.csv") for name in SUMMARY_TABLES},
        version=record["har_core"],
    )
    messages = {str(text): text for text in map(deserialize_message, record.get("messages", []))}
    for name in _NOTE_LISTS:
        summary.source[name] = [messages.get(text, text) for text in summary.source[name]]
    for name, value in summary.quality.items():
        if isinstance(value, str):
            summary.quality[name] = messages.get(value, value)
    return summary if "sleep_s" in summary.minutes else _migrate_from_0_1(summary)


def _read_table(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, encoding="utf-8-sig", dtype=_DTYPES)
    for name in table.columns.intersection(list(_TIME_FORMATS)):
        table[name] = pd.to_datetime(table[name], format=_TIME_FORMATS[name]).dt.as_unit("ms")
    return table.astype({name: float for name in table if name not in _DTYPES})


def _migrate_from_0_1(summary: Summary) -> Summary:
    """Add, as unknown values, the keys and columns that release 0.1 did not write."""

    def add_columns(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
        return table.reindex(columns=table.columns.union(columns, sort=False))

    return replace(
        summary,
        settings=dict.fromkeys(Settings().to_dict()) | summary.settings,
        quality={"no_sleep": None, "no_intensity": None} | summary.quality,
        totals=dict.fromkeys(compute_totals(summary.days)) | summary.totals,
        minutes=add_columns(summary.minutes, EPOCH_MEASURE_COLUMNS),
        bouts=add_columns(summary.bouts, ["regularity"]),
        days=add_columns(summary.days, OUTCOME_COLUMNS),
    )


def get_cache_entry(file_name: str) -> str:
    """Return a readable and unique directory for a file's results, relative to the output."""
    slug = re.sub(r"[^A-Za-z0-9]+", "-", file_name).strip("-")[-60:]
    return f"{CACHE_DIRECTORY}/{slug}-{hashlib.sha256(file_name.encode()).hexdigest()[:12]}"


def list_cache_entries(output_directory: Path) -> list[Path]:
    """Return the cached result directories, excluding symlinks and directories with other names."""
    return sorted(
        path
        for path in (output_directory / CACHE_DIRECTORY).glob("*")
        if _CACHE_ENTRY_PATTERN.fullmatch(path.name) and path.is_dir() and not path.is_symlink()
    )


def list_stale_entries(output_directory: Path, file_names: Iterable[str]) -> list[Path]:
    """Return the cached result directories that belong to none of ``file_names``."""
    current = {output_directory / get_cache_entry(name) for name in file_names}
    return [entry for entry in list_cache_entries(output_directory) if entry not in current]


def is_up_to_date(entry: Path, path: Path, stored_settings: dict[str, Any]) -> bool:
    """Return whether ``entry`` is this release's unedited result for a file and its settings."""
    if not all(is_unmodified_output(entry / name) for name in SUMMARY_FILES):
        return False
    try:
        summary = read_summary(entry)
    except InputError:
        return False  # written by a later release
    return (
        summary.version == __version__
        and summary.settings == stored_settings
        and summary.source["sha256"] == compute_checksum(path)
    )


def cache_summary(entry: Path, summary: Summary) -> None:
    """Replace the results in ``entry``, and delete the page of the previous results."""
    if is_unmodified_output(entry / REPORT_FILE):
        (entry / REPORT_FILE).unlink()
    with stage_outputs(entry, SUMMARY_FILE, overwrite=True) as staging_directory:
        write_summary(summary, staging_directory)


def cache_page(entry: Path, html: str) -> None:
    """Add the report page to the results in ``entry``."""
    with stage_outputs(entry, REPORT_FILE, overwrite=True) as staging_directory:
        write_text(staging_directory / REPORT_FILE, html)
