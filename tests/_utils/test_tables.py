import csv

import pandas as pd
import pytest

from har_core._utils.extras import import_extra
from har_core._utils.files import atomic_path
from har_core._utils.tables import write_csv
from har_core.errors import MissingExtraError


def test_formulas_are_escaped_and_numbers_are_unchanged(tmp_path):
    names = ["=1+1", " @x", "Zoë"]
    table = pd.DataFrame({"+name": names, "kind": pd.Categorical(names), "n": [-1.5, None, 2]})
    write_csv(table, tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file)) == [
            ["'+name", "kind", "n"],
            ["'=1+1", "'=1+1", "-1.5"],
            ["' @x", "' @x", ""],
            ["Zoë", "Zoë", "2.0"],
        ]


def test_negative_number_strings_are_not_escaped(tmp_path):
    write_csv(pd.DataFrame({"z": ["-1.5", "-2e-3", "-1+A1", "-"]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().split() == ["z", "-1.5", "-2e-3", "'-1+A1", "'-"]


def test_interrupted_write_preserves_existing_file(tmp_path):
    target = tmp_path / "t.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as temporary_path:
        temporary_path.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_missing_extra_error_names_extra():
    with pytest.raises(MissingExtraError, match=r'pip install "\.\[book\]"'):
        import_extra("no_such_module", "book")
