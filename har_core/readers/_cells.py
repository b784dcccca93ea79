"""Table cells: text normalization, and numbers in the notations that spreadsheets export."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

type Row = tuple[int, list[str]]
"""A row's 1-based number in the file, and its stripped cells."""

_NUMBER = re.compile(r"\(?[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+−]?\d+)?[-);]?")


def is_number(cell: str) -> bool:
    """Return whether a stripped cell is a number, with a decimal point or comma."""
    return _NUMBER.fullmatch(cell) is not None


def is_majority(predicate: Callable[[str], bool], cells: list[str]) -> bool:
    """Return whether ``predicate`` is true for over half of an evenly spaced sample of cells."""
    sample = cells[:: len(cells) // 50 + 1]
    return sum(map(predicate, sample)) > len(sample) / 2


def normalize_text(text: str) -> str:
    """Return ``text`` in NFKC form and lower case, with whitespace collapsed."""
    return " ".join(unicodedata.normalize("NFKC", text).lower().split())


def quote_text(value: object) -> str:
    """Return user-supplied text truncated, escaped and quoted for a message."""
    text = str(value)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def parse_numbers(cells: Iterable[Any]) -> NDArray[np.float64]:
    """Convert table cells to numbers.

    A point or a comma is the decimal separator, so ``1,234`` is 1.234. If a cell has both, the
    first is the thousands separator. ``−2``, ``2-`` and ``(2)`` are negative.

    Parameters
    ----------
    cells
        Strings or numbers, such as a column from :func:`read_table`.

    Returns
    -------
    numpy.ndarray
        One float64 per cell; NaN where the cell is empty, infinite or not a number.
    """
    column = cells if isinstance(cells, pd.Series) else pd.Series(list(cells), dtype=object)
    if column.dtype.kind not in "iuf":
        text = column.astype("string")
        column = pd.to_numeric(text, errors="coerce").astype("Float64")
        unparsed = (column.isna() & text.notna()).to_numpy()
        if unparsed.any():
            normalized = _normalize_numbers(text[unparsed])
            column[unparsed] = pd.to_numeric(normalized, errors="coerce").astype("Float64")
    numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _normalize_numbers(text: pd.Series) -> pd.Series:
    text = text.str.normalize("NFKC").str.strip(" \t\x00;'").str.replace("−", "-")
    is_grouped = text.str.fullmatch(r"-?\d{1,3}((,\d{3}){2,}|(\.\d{3}){2,}|([ ']\d{3})+)")
    text = text.mask(is_grouped, text.str.replace(r"[,. ']", "", regex=True))
    for pattern, replacement in (
        (r"^\((.*)\)$", r"-\1"),
        (r"^(.*\d)-$", r"-\1"),
        (r"^(-?\d{1,3}),(\d{3}\.\d+)$", r"\1\2"),
        (r"^(-?\d{1,3})\.(\d{3},\d+)$", r"\1\2"),
    ):
        text = text.str.replace(pattern, replacement, regex=True)
    return text.str.replace(",", ".")
