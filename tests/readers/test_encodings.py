"""Encoding detection, including the short and symbol-heavy text that misleads statistics."""

import numpy as np
import pytest
from table_writers import ACC, T, assert_samples, format_table

from har_core.errors import HarWarning
from har_core.readers import read_table

pytestmark = pytest.mark.filterwarnings("ignore::har_core.errors.HarWarning")

UNICODE_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
WESTERN_VALUES = ["Zoë", "ÉÈ", "m/s²", "µs", "€5", "“ok”", "×", "–", "Šimon", "François’s"]
OTHER_VALUES = ["−2", "Łódź", "Иван", "加速度", "😀"]
TABLE = format_table("time,x,y,z", T, ACC)


@pytest.mark.parametrize(
    ("encoding", "values"),
    [
        *((encoding, WESTERN_VALUES + OTHER_VALUES) for encoding in UNICODE_ENCODINGS),
        ("cp1252", WESTERN_VALUES),
    ],
)
@pytest.mark.parametrize("row_count", [1, 40])
@pytest.mark.parametrize("ending", ["", "\r\n"])
def test_text_round_trips(tmp_path, encoding, values, row_count, ending):
    for value in values:
        for age in ("7", "17"):  # an even byte count is also valid UTF-16
            text = "age,name" + f"\r\n{age},{value}" * row_count + ending
            (tmp_path / "a.csv").write_bytes(text.encode(encoding))
            assert read_table(tmp_path / "a.csv")["name"].tolist() == [value] * row_count


def test_windows_1252_that_is_also_plausible_utf_16(tmp_path):
    (tmp_path / "a.csv").write_bytes("id\nµs\n".encode("cp1252"))
    assert read_table(tmp_path / "a.csv")["id"].tolist() == ["µs"]


def test_first_windows_1252_character_after_a_megabyte(tmp_path):
    text = "name\n" + ("a" * 999 + "\n") * 1100 + "Zoë\n"
    (tmp_path / "a.csv").write_text(text, encoding="cp1252")
    assert read_table(tmp_path / "a.csv")["name"].iloc[-1] == "Zoë"


@pytest.mark.parametrize("padding", range(3))
def test_sample_boundary_inside_utf_8_sequence(read_content, padding):
    note = " " * padding + "−" * 1000
    text = format_table("time,x,y,z,note", T, ACC, [note] * 500).replace("-", "−")
    assert_samples(read_content(text.replace("note", "note" + " " * padding)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("invalid_byte", [b"\xb0", b"\x81", b"\xe2"])
@pytest.mark.parametrize(
    ("comment", "heading"), [("# 20 @C\n", "note"), ("", "note (@C)")], ids=["comment", "heading"]
)
def test_invalid_byte_in_utf_8_preserves_samples(
    read_content, encoding, invalid_byte, comment, heading
):
    header = f"time,x (m/s²),y (m/s²),z (m/s²),{heading}"
    text = comment + format_table(header, T, ACC, ["a"] * len(T)).replace("-", "−")
    expected = read_content(text.encode(encoding))
    actual = read_content(text.encode(encoding).replace(b"@", invalid_byte))
    np.testing.assert_array_equal(actual.acc_g, expected.acc_g)
    assert actual.rate_hz == expected.rate_hz


def test_mixed_encodings_preserve_cells(tmp_path):
    (tmp_path / "a.csv").write_bytes("name\nŁódź\n".encode("utf-8-sig") + "Zoë\n".encode("cp1252"))
    with pytest.warns(HarWarning, match="Windows-1252"):
        assert read_table(tmp_path / "a.csv")["name"].tolist() == ["Łódź", "Zoë"]


@pytest.mark.parametrize("value", ["走路时使用手杖并且经常休息", "Ходит медленно и часто отдыхает"])
def test_utf_16_with_mostly_non_ascii_text(tmp_path, value):
    (tmp_path / "a.csv").write_text("id\tnote\n" + f"7\t{value}\n" * 20, encoding="utf-16")
    assert read_table(tmp_path / "a.csv")["note"].tolist() == [value] * 20


@pytest.mark.parametrize("padding", range(2))
def test_sample_boundary_inside_surrogate_pair(tmp_path, padding):
    value = "a" * padding + "😀" * 3000
    (tmp_path / "a.csv").write_text(f"name\n{value}\n", encoding="utf-16")
    assert read_table(tmp_path / "a.csv")["name"].tolist() == [value]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_invalid_byte_after_utf_16_or_32(read_content, encoding):
    content = TABLE.replace("-", "−").encode(encoding)
    np.testing.assert_array_equal(
        read_content(content + b"\xff").acc_g, read_content(content).acc_g
    )


def test_utf_16_truncated_inside_code_unit(read_content):
    recording = read_content(TABLE.encode("utf-16")[:-11])
    assert len(recording) == 499


@pytest.mark.parametrize("suffix", [bytes(50_000), b"\xff" * 4096, b"\x81\x8d"], ids=len)
def test_unwritten_or_corrupt_bytes_at_end(read_content, suffix):
    assert len(read_content(TABLE.encode() + suffix)) == 500
