"""Extraction of untrusted zips."""

import gzip
import io
import stat
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, strategies as st

from har_core._utils.archives import extract_zip
from har_core.errors import InputError

TABLE = "time,x,y,z\n" + "".join(f"{row / 50},0,0.01,1\n" for row in range(100))
LINK = zipfile.ZipInfo("link")
LINK.external_attr = (stat.S_IFLNK | 0o777) << 16


def compress_members(*members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        for name, data in members:
            archive.writestr(name, data)
    return content.getvalue()


def extract_bytes(directory, content, max_bytes=100_000):
    (directory / "a.zip").write_bytes(content)
    extract_zip(directory / "a.zip", directory / "deep" / "files", max_bytes)
    return directory / "deep" / "files"


UNSAFE_ZIPS = {
    "parent": (compress_members(("ok.csv", "1"), ("a/../../up.csv", "1")), "unsafe_member_path"),
    "backslashes": (compress_members(("..\\up.csv", "1")), "unsafe_member_path"),
    "drive": (compress_members(("C:up.csv", "1")), "unsafe_member_path"),
    "link": (compress_members((LINK, "..")), "link_member"),
    "duplicate": (compress_members(("a.csv", "1"), ("./a.csv", "2")), "invalid_member_name"),
    "file as directory": (compress_members(("a", "1"), ("a/b", "2")), "invalid_member_name"),
    "large": (compress_members(("a", bytes(60_000)), ("b", bytes(60_000))), "archive_too_large"),
    "large gzip": (compress_members(("a.csv", gzip.compress(bytes(200_000)))), "archive_too_large"),
    "large zip": (
        compress_members(("a.gt3x", compress_members(("b", bytes(200_000))))),
        "archive_too_large",
    ),
    "three deep": (
        compress_members(("a.zip", compress_members(("b.zip", compress_members(("c", "1")))))),
        "nested_archive",
    ),
    "bzip2": (compress_members(("a", "1"), method=zipfile.ZIP_BZIP2), "unsupported_archive"),
    "truncated": (compress_members(("a", TABLE))[:-30], "corrupt_archive"),
}


@pytest.mark.parametrize("case", UNSAFE_ZIPS)
def test_an_unsafe_zip_is_rejected_and_leaves_no_files(tmp_path, case):
    content, code = UNSAFE_ZIPS[case]
    with pytest.raises(InputError) as error:
        extract_bytes(tmp_path, content)
    assert error.value.code == code
    assert {path.name for path in tmp_path.rglob("*")} == {"a.zip", "deep"}


def test_an_absolute_path_and_an_excessive_compression_ratio_are_rejected(tmp_path):
    with pytest.raises(InputError, match="outside"):
        extract_bytes(tmp_path, compress_members((str(tmp_path / "up.csv"), "1")))
    with pytest.raises(InputError, match="more than 50 MB"):
        extract_bytes(tmp_path, compress_members(("a", bytes(51_000_000))), max_bytes=10**10)


@given(st.lists(st.sampled_from(["a", "..", ".", "/", "\\", " ", "é"]), max_size=5).map("".join))
def test_no_member_name_escapes_the_output_directory(tmp_path_factory, name):
    directory = tmp_path_factory.mktemp("zip")
    with suppress(InputError):
        extract_bytes(directory, compress_members((f"b{name}", "1"), (f"b/{name}c", "1")))
    outside = [
        path
        for path in directory.rglob("*")
        if not path.is_relative_to(directory / "deep" / "files")
    ]
    assert {path.name for path in outside} == {"a.zip", "deep"}
