"""Downloads, from a server on loopback, and the ``har data`` command."""

import hashlib
import shutil
from pathlib import Path

import pytest
from publisher_files import make_published_files, make_zip

from har_core.datasets import fetch_dataset, get_availability, list_datasets, load_dataset
from har_core.errors import InputError, MissingDataError

HAPT = make_zip(make_published_files("hapt"))
CHECKSUM = f"sha256:{hashlib.sha256(HAPT).hexdigest()}"


def test_fetch_downloads_once_with_a_progress_bar(publisher, har):
    publisher.add_file("hapt.zip", HAPT, CHECKSUM)
    first, second = har("data", "fetch", "hapt"), har("data", "fetch", "hapt")
    assert first.status == 0 and "100%" in first.err
    assert first.out.startswith("hapt: fetched. 1 recording(s)")
    assert load_dataset("hapt").fingerprint[:12] in first.out
    assert second.out.startswith("hapt: already here") and publisher.requests == ["/hapt.zip"]
    har("data", "fetch", "--force", "hapt")
    assert len(publisher.requests) == 2


def test_pebble_is_fetched_per_file_without_output(publisher, capsys):
    for path, text in make_published_files("pebble").items():
        if "step_samples" in path:
            publisher.add_file(f"step_samples/{Path(path).name}", text.encode())
    fetch_dataset("pebble")
    steps = [
        recording.true_steps for recording in load_dataset("pebble", population="all").recordings
    ]
    assert steps == [0, 9, 5] and capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("content", "truncate", "code"),
    [
        (HAPT + b"changed", False, "checksum_mismatch"),
        (None, False, "http_error"),
        (HAPT, True, "connection_failed"),
    ],
    ids=["checksum", "not found", "truncated"],
)
def test_a_failed_download_leaves_no_cache(publisher, cache, content, truncate, code):
    publisher.add_file("hapt.zip", content, CHECKSUM)
    publisher.truncate = truncate
    with pytest.raises(MissingDataError, match="har data add hapt PATH") as error:
        fetch_dataset("hapt")
    assert error.value.code == code
    assert not cache.exists()
    publisher.files["/hapt.zip"], publisher.truncate = HAPT, False
    assert fetch_dataset("hapt")


def test_a_login_page_instead_of_the_archive_is_rejected(publisher, cache):
    publisher.add_file("hapt.zip", b"<html>Sign in to the guest network</html>")
    with pytest.raises(InputError, match="The download contains no files of hapt"):
        fetch_dataset("hapt")
    assert not cache.exists()


def test_an_interrupted_install_leaves_no_partial_file(publisher, cache, monkeypatch):
    publisher.add_file("hapt.zip", HAPT)
    copy = shutil.copyfileobj

    def interrupt(source, target, *size):
        if ".partial" not in str(target.name):
            return copy(source, target, *size)
        target.write(source.read(100))
        raise KeyboardInterrupt

    monkeypatch.setattr(shutil, "copyfileobj", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fetch_dataset("hapt")
    assert (get_availability("hapt"), list((cache / "raw").iterdir())) == ("missing", [])


def test_fetch_uses_the_mirror_unless_publisher_is_set(publisher, mirror, har):
    publisher.add_file("hapt.zip", HAPT)
    mirror("hapt")
    assert har("data", "fetch", "hapt").status == 0 and not publisher.requests
    assert har("data", "fetch", "--publisher", "hapt").status == 0 and publisher.requests


def test_names_are_validated_before_any_download(publisher, har):
    result = har("data", "fetch", "hapt", "wisdom")
    assert (result.status, publisher.requests) == (1, []) and "Did you mean 'wisdm'?" in result.err


def test_list_shows_availability(mirror, har, tmp_path):
    mirror("wisdm")
    (tmp_path / "manual [1].zip").write_bytes(HAPT)
    assert har("data", "add", "hapt", tmp_path / "manual [1].zip").out.startswith("hapt: added")
    rows = [line.split() for line in har("data", "list").out.splitlines() if line.strip()]
    availabilities = {row[0]: row[-1] for row in rows}
    assert {card.name for card in list_datasets()} <= set(availabilities)
    displayed = [availabilities[name] for name in ("hapt", "wisdm", "pebble", "synthetic")]
    assert displayed == ["cache", "mirror", "missing", "installed"]


@pytest.mark.parametrize(
    ("name", "message"), [("hapt", "There is no"), ("synthetic", "nothing to add")]
)
def test_add_rejects_a_missing_path_or_an_embedded_dataset(name, message, cache, har, tmp_path):
    result = har("data", "add", name, tmp_path / "absent.zip")
    assert result.status == 1 and message in result.err
