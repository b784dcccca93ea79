import numpy as np
import pandas as pd
import pytest

from har_core.errors import HarWarning, InputError
from har_core.readers import parse_numbers, read_table


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("required", [(), ["FILE"]])
@pytest.mark.parametrize("sep", ",;\t")
def test_cells_stay_text(tmp_path, encoding, required, sep):
    text = 'My study\n\nFile |Subject|Note|\nmy é.csv| 007|"a, b; c"|\n|||\nb.csv|NA\nc.csv|3|x\n'
    (tmp_path / "a.csv").write_text(text.replace("|", sep), encoding=encoding)
    assert read_table(tmp_path / "a.csv", required=required).to_dict("index") == {
        4: {"file": "my é.csv", "subject": "007", "note": "a, b; c"},
        6: {"file": "b.csv", "subject": "NA", "note": ""},
        7: {"file": "c.csv", "subject": "3", "note": "x"},
    }


def test_single_column_keeps_spaces(tmp_path):
    (tmp_path / "a.csv").write_text("file\nvisit 1 of 2.csv\nvisit 2 of 2.csv\nday 1 2 left.csv\n")
    assert read_table(tmp_path / "a.csv")["file"].iloc[0] == "visit 1 of 2.csv"


def test_windows_1252_warns(tmp_path):
    (tmp_path / "a.csv").write_text("subject,age\nZoë,7\n", encoding="cp1252")
    with pytest.warns(HarWarning, match="Windows-1252"):
        assert read_table(tmp_path / "a.csv")["subject"].tolist() == ["Zoë"]


def test_required_columns_select_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as writer:
        pd.DataFrame({"note": ["x"]}).to_excel(writer, sheet_name="one")
        pd.DataFrame({"Subject": [7.0]}).to_excel(writer, sheet_name="two")
    assert read_table(tmp_path / "a.xlsx", required=["subject"]).to_numpy().tolist() == [["7"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,age\na,1\n", "no column 'file'. The columns are 'name', 'age'"),
        ("file,File\na,b\n", "Two columns"),
        ("file,age\na,1\nb,1,5\n", "Row 3 has more cells"),
        ('file,age\n"a,1\nb,1\n', "quotation mark"),
    ],
)
def test_malformed_tables(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "a.csv", required=["file"])


def test_parse_numbers():
    cells = [
        "1,5",
        " −2 ",
        "(3)",
        "4-",
        "1,000.5",
        "1.000,5",
        "2,6E-3",
        "\uff15",
        6,
        "",
        "inf",
        "a1",
    ]
    expected = [1.5, -2, -3, -4, 1000.5, 1000.5, 0.0026, 5, 6, np.nan, np.nan, np.nan]
    np.testing.assert_array_equal(parse_numbers(cells), expected)
