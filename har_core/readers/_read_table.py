"""``read_table``: small user-supplied tables, such as manifests, annotations and questionnaires."""

import unicodedata
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import pandas as pd

from har_core.errors import InputError
from har_core.readers._archives import open_source
from har_core.readers._cells import Row, normalize_text, quote_text
from har_core.readers._context import ReadContext, report_diagnostics
from har_core.readers._table_formats import Table, TextTable, open_tables


def read_table(path: str | PathLike[str], *, required: Iterable[str] = ()) -> pd.DataFrame:
    """Read a CSV, Excel or Parquet table as text.

    The encoding and delimiter are detected, and title lines and blank rows are skipped. No cell is
    converted, so subject ``007`` stays ``007``: see :func:`parse_numbers`.

    Parameters
    ----------
    path
        The file, optionally gzipped or zipped.
    required
        Column names that must be present, in any case. They also select the header row, and the
        sheet of a workbook.

    Returns
    -------
    pandas.DataFrame
        Stripped strings, with ``""`` for an empty cell. Column names are in lower case, and the
        index is the 1-based row number in the file.

    Raises
    ------
    InputError
        If the file is missing or malformed, a required column is absent, or a column name repeats.
    """
    path, context = Path(path).expanduser(), ReadContext()
    required_names = {normalize_text(name) for name in required}
    with report_diagnostics(path, context, stacklevel=2):
        tables = open_tables(open_source(path, context), context)
        headers = {table: _find_header(table, required_names) for table in tables}
        table = max(tables, key=lambda table: len(required_names & set(headers[table][1])))
        header_number, names = headers[table]
        _validate_names(names, required_names)
        if isinstance(table, TextTable) and not table.encoding.startswith("UTF"):
            context.warn(
                "legacy_encoding",
                f"The text is not UTF-8 and was read as {table.encoding}. "
                "If letters look wrong, save it as CSV UTF-8.",
            )
        return _read_body(table, header_number, names)


def _find_header(table: Table, required_names: set[str]) -> Row:
    """Return the first row with the most required names, preferring one of median width or more."""
    rows = [(number, [normalize_text(cell) for cell in cells]) for number, cells in table.head]
    if not rows:
        raise InputError("The table has no rows.", code="empty_file")
    median_width = sorted(sum(map(bool, cells)) for _, cells in rows)[len(rows) // 2]

    def score_row(row: Row) -> tuple[int, bool]:
        return len(required_names & set(row[1])), sum(map(bool, row[1])) >= median_width

    return max(rows, key=score_row)


def _validate_names(names: list[str], required_names: set[str]) -> None:
    if missing := sorted(required_names - set(names)):
        raise InputError(
            f"There is no column {', '.join(map(quote_text, missing))}. "
            f"The columns are {', '.join(quote_text(name) for name in names[:20] if name)}.",
            code="missing_column",
            missing=missing,
            columns=names,
        )
    if duplicates := [name for name in names if name and names.count(name) > 1]:
        raise InputError(
            f"Two columns are named {quote_text(duplicates[0])}. Rename one.",
            code="duplicate_column",
            column=duplicates[0],
        )


def _read_body(table: Table, header_number: int, names: list[str]) -> pd.DataFrame:
    rows = {}
    for number, cells in table.iter_rows():
        if number <= header_number:
            continue
        if isinstance(table, TextTable) and any(cells[len(names) :]):
            raise InputError(
                f"Row {number} has more cells than the header. "
                f"Put quotation marks around a value that contains {table.delimiter!r}.",
                code="malformed_table",
                line=number,
            )
        if len(cells) < len(names) and "\n" in cells[-1]:
            raise InputError(
                f"A quotation mark is not closed, before {quote_text(cells[-1])}.",
                code="malformed_table",
                line=number,
            )
        padded = [*cells, *[""] * len(names)][: len(names)]
        rows[number] = [unicodedata.normalize("NFC", cell) for cell in padded]
    frame = pd.DataFrame(list(rows.values()), index=list(rows), columns=names, dtype=str)
    return frame.loc[:, [bool(name) for name in names]].rename_axis("row")
