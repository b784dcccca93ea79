"""The data dictionary: ``columns.toml`` as ``dictionary.csv`` and as the manual's page."""

import re
import tomllib
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

DICTIONARY_FILE = "dictionary.csv"

_DICTIONARY_COLUMNS = ["table", "column", "unit", "meaning"]
_CUSTOM_PLACEHOLDER = "<custom>"
_UNITS_BY_SUFFIX = {
    "s": "seconds",
    "min": "minutes",
    "h": "hours",
    "g": "g",
    "mg": "milli-g",
    "hz": "Hz",
    "spm": "steps a minute",
    "percent": "per cent",
}


@cache
def _load_schema() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("columns.toml").read_text(encoding="utf-8"))


def _get_definitions(table: str) -> dict[str, str]:
    """Return a table's definitions, including those of the table that it extends."""
    schema = _load_schema()["tables"][table]
    inherited = _get_definitions(schema["extends"]) if "extends" in schema else {}
    return inherited | schema["columns"]


def define_column(table: str, column: str) -> str:
    """Return the definition of ``column``, or ``""`` if ``table`` has no such column."""
    definitions = _get_definitions(table)
    if column in definitions and "<" not in column:
        return definitions[column]
    for pattern, definition in definitions.items():
        if pattern == _CUSTOM_PLACEHOLDER or not (placeholders := re.findall("<.*>", pattern)):
            continue
        placeholder = placeholders[0]
        if match := re.fullmatch(pattern.replace(placeholder, "(.+)"), column):
            definition = definition.replace(placeholder, match[1])
            if placeholder == "<name>":
                return definition
            # The other placeholders stand for a column, whose definition is appended.
            if base := define_column("days.csv" if placeholder == "<measure>" else table, match[1]):
                return f"{definition} {base}"
    return ""


def is_reserved_column(name: str) -> bool:
    """Return whether any result table can have a built-in column called ``name``."""
    tables = _load_schema()["tables"].keys() - {DICTIONARY_FILE}
    return any(define_column(table, name) for table in tables)


def build_dictionary(
    columns_by_table: Mapping[str, Iterable[str]], custom_columns: Collection[str] = ()
) -> pd.DataFrame:
    """Return the unit and definition of each column, including the dictionary's own."""
    rows = []
    for table, columns in {**columns_by_table, DICTIONARY_FILE: _DICTIONARY_COLUMNS}.items():
        custom_definition = _get_definitions(table).get(_CUSTOM_PLACEHOLDER)
        for column in columns:
            if custom_definition and column in custom_columns:
                unit, definition = "", custom_definition
            else:
                unit = _UNITS_BY_SUFFIX.get(column.rpartition("_")[2], "")
                definition = define_column(table, column)
            rows.append((table, column, unit, definition.replace("`", "")))
    return pd.DataFrame(rows, columns=_DICTIONARY_COLUMNS)


def render_manual_page() -> str:
    """Return ``book/manual/columns.md``. A definition that tables share is listed once."""
    paragraphs = [_load_schema()["introduction"].strip()]
    listed: set[tuple[str, str]] = set()
    for table, schema in _load_schema()["tables"].items():
        rows, repeated = ["| Column | Meaning |", "|---|---|"], []
        for column, definition in schema["columns"].items():
            if (column, definition) in listed:
                repeated.append(f"`{column}`")
            else:
                rows.append(f"| `{column}` | {re.sub('<.*?>', r'`\g<0>`', definition)} |")
        listed.update(schema["columns"].items())
        about = schema["about"] + (f" As above: {', '.join(repeated)}." if repeated else "")
        paragraphs += [f"## {table}", about, "\n".join(rows)]
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    print(render_manual_page(), end="")
