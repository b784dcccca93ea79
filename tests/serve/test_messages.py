"""Errors as a page shows them: form labels, no flags and no server paths."""

import errno
from pathlib import Path

import pytest
from publisher_files import make_zip

pytest.importorskip("fastapi", reason="needs the serve extra")

from har_core.errors import InputError
from har_core.readers import RATE
from har_core.serve._messages import make_failure_update, render_message
from har_core.serve._store import Item, get_item_directory

ROOT = Path("/served/study")
UNTIMED_CSV = "x,y,z\n" + "0,0.01,1\n" * 500


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("reports", ("question", ["rate_hz"], "Set “Samples per second”.")),
        ("datasets", ("failed", [], "Set the manifest's rate_hz column.")),
        ("merges", ("failed", [], "Set “Samples per second”.")),
    ],
)
def test_option_is_rendered_for_the_kind_of_item(kind, expected):
    update = make_failure_update(InputError(t"Set {RATE}."), ROOT, Item(kind=kind, name="a"))
    assert (update["state"], update["asks"], update["message"]) == expected


def test_text_that_resembles_an_option_is_not_a_question():
    error = InputError("rate_hz= (--rate).csv is empty.")
    assert make_failure_update(error, ROOT, Item(kind="reports", name="a"))["state"] == "failed"


def test_paths_are_relative_to_the_upload_or_reduced_to_a_name():
    item = Item(kind="datasets", name="a")
    extracted = get_item_directory(ROOT, item) / "out" / "files" / "raw" / "1.csv"
    error = InputError(t"{extracted}, {ROOT.parent / 'mirror' / 'b.zip'}")
    assert render_message(error, ROOT, item) == f"{Path('raw', '1.csv')}, b.zip"
    os_error = OSError(errno.EIO, "Input/output error", str(extracted))
    assert str(ROOT) not in make_failure_update(os_error, ROOT, item)["message"]


def test_full_disk_has_its_own_remedy():
    update = make_failure_update(OSError(errno.ENOSPC, ""), ROOT, Item(kind="reports", name="a"))
    assert update["message"].startswith("The disk is full.")


def zip_manifest(row, **files):
    files = {f"{name}.csv": content for name, content in files.items()}
    return make_zip({"manifest.csv": f"file,subject,labels\n{row}\n", **files})


INVALID_UPLOADS = {
    "binary file": ("reports", "a.cwa", b"MD\xfc\x03" + bytes(50)),
    "no rate": ("reports", "a.csv", UNTIMED_CSV.encode()),
    "no table": ("reports", "a.csv", b"text"),
    "not a model": ("models/upload", "a.json", b"{}"),
    "not a zip": ("datasets/upload", "a.zip", b"text"),
    "no manifest": ("datasets/upload", "a.zip", make_zip({"a.csv": "text"})),
    "missing column": ("datasets/upload", "a.zip", make_zip({"manifest.csv": "a,b\n1,2\n"})),
    "missing file": ("datasets/upload", "a.zip", zip_manifest("a.csv,p1,walking")),
    "no rate in zip": ("datasets/upload", "a.zip", zip_manifest("a.csv,p1,still", a=UNTIMED_CSV)),
}


@pytest.mark.parametrize("case", INVALID_UPLOADS)
def test_failed_job_names_no_server_path_flag_or_command(server, case):
    item = server.upload(*INVALID_UPLOADS[case])
    assert item["state"] in ("failed", "question")
    for text in (str(server.directory.parent), item["id"], "--", "har train", "Unexpected"):
        assert text not in item["message"]
