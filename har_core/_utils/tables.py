"""CSV output that is safe to open in a spreadsheet."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from har_core._utils.files import atomic_path

_FORMULA_PREFIXES = ("=", "+", "-", "@", "\t", "\r", "\n")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]*[.,]?[0-9]+([eE][-+]?[0-9]+)?")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write ``table`` to ``path`` atomically, without its index.

    Text that a spreadsheet would evaluate as a formula gets a leading apostrophe; a negative
    number does not. The file has a byte-order mark only if it contains non-ASCII characters, which
    Excel would otherwise decode wrongly.
    """
    escaped = table.rename(columns=_escape_formula)
    for name in escaped.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        escaped[name] = escaped[name].astype(object).map(_escape_formula)
    text = escaped.to_csv(index=False, lineterminator="\r\n")
    with atomic_path(Path(path)) as temporary_path:
        temporary_path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _escape_formula(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_PREFIXES)
    return f"'{value}" if is_formula and not _NEGATIVE_NUMBER.fullmatch(value) else value
