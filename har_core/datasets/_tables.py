"""Cleanup shared by manifests and annotation tables: column names, NA markers and summary rows."""

import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from har_core.errors import HarWarning, InputError, Message

type Row = Mapping[str, str]

# From R, Excel, pandas, SAS and Stata. "none" and "null" are excluded: they occur as activities.
_NA_MARKERS = frozenset({"na", "n/a", "#n/a", "#na", "nan", "<na>", "."})
_SUMMARY_PATTERN = re.compile(
    r"(grand |sub-?)?(totals?|totaal|totale|gesamt|summe|sum|mean|average|count)"
    r"( (steps|files|time))?(\s*[:=(].*|\s+\d+)?",
    re.IGNORECASE,
)


def is_na_marker(cell: str) -> bool:
    """Return whether ``cell`` is a marker for a missing value, such as ``NA``."""
    return cell.lower() in _NA_MARKERS


def is_summary_marker(cell: str) -> bool:
    """Return whether ``cell`` labels a summary row, as ``Total`` does."""
    return bool(_SUMMARY_PATTERN.fullmatch(cell))


def clear_na_markers(cells: pd.Series) -> pd.Series:
    """Replace the markers for a missing value with ``""``."""
    return cells.mask(cells.str.lower().isin(_NA_MARKERS), "")


def normalize_label(text: str) -> str:
    """Convert a label to lower case with single spaces, so that its spellings form one class."""
    return " ".join(text.lower().split())


def normalize_column_names(table: pd.DataFrame, known_names: Collection[str]) -> pd.DataFrame:
    """Rename a column such as ``start (s)`` to ``start_s``, if that is in ``known_names``."""
    for name in table.columns:
        normalized_name = re.sub(r"[\W_]+", "_", name).strip("_")
        if normalized_name in known_names and normalized_name not in table:
            table = table.rename(columns={name: normalized_name})
    return table


def drop_non_data_rows(
    path: Path, table: pd.DataFrame, is_data: Callable[[Row], bool]
) -> pd.DataFrame:
    """Drop the rows without values and the trailing summary rows, with a warning.

    A row for which ``is_data`` is true is kept, even if it contains ``NA`` or ``Total``.
    """
    rows = table.to_dict("index")
    empty_lines = [
        line
        for line, row in rows.items()
        if all(not cell or is_na_marker(cell) for cell in row.values()) and not is_data(row)
    ]
    if empty_lines:
        message = (
            f"{len(empty_lines)} row(s) without values are skipped; see line {empty_lines[0]}."
        )
        warn_about_table(path, message, "empty_rows", line=empty_lines[0])
    lines = sorted(set(rows) - set(empty_lines))
    while lines:
        marker = next(filter(is_summary_marker, rows[lines[-1]].values()), None)
        if marker is None or is_data(rows[lines[-1]]):
            break
        line = lines.pop()
        message = f"Line {line} is skipped, because {marker!r} marks it as a summary row."
        warn_about_table(path, message, "summary_row", line=line)
    return table.loc[lines]


def warn_about_table(path: Path, message: str, code: str, **fields: Any) -> None:
    """Issue a ``HarWarning`` about the table at ``path``."""
    warnings.warn(HarWarning(f"{path.name}: {message}", code, path=path, **fields), stacklevel=4)


def name_options_as_columns(message: Message) -> Message:
    """Spell a reader's options as manifest columns, which is where the user must set them."""
    if not message.options:
        return message
    return Message(message.render(lambda option: f"the manifest's {option.name} column"))


@contextmanager
def locate_errors(path: Path, line: int) -> Iterator[None]:
    """Prefix an ``InputError`` with the table and line that caused it.

    The code and fields are preserved. ``table`` and ``line`` refer to the outermost table.
    """
    try:
        yield
    except InputError as error:
        raise InputError(
            t"{path.name}, line {line}: {name_options_as_columns(error.message)}",
            error.code,
            **error.fields | {"table": path, "line": int(line)},
        ) from error.__cause__
