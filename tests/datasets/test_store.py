"""The mirror, the cache, and invalid or unsafe archives."""

import json
import shutil
import stat
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from publisher_files import make_mirror_files, make_published_files, make_zip, write_tar

import har_core
from har_core.datasets import (
    _parsers,
    _serialization,
    _store,
    add_dataset,
    fetch_dataset,
    get_availability,
    load_dataset,
)
from har_core.errors import HarWarning, InputError, MissingDataError

ALL_WALKING = {"RawData/labels.txt": "1 7 1 1 10\n"}


@pytest.fixture
def parse_calls(monkeypatch):
    """Return a list with one item per call of the parser."""
    calls = []
    monkeypatch.setattr(
        _store, "parse_archive", lambda *args: calls.append(1) or _parsers.parse_archive(*args)
    )
    return calls


def list_files(directory):
    return sorted(p.relative_to(directory).as_posix() for p in directory.rglob("*") if p.is_file())


def test_a_missing_dataset_names_the_fetch_command(cache):
    with pytest.raises(MissingDataError, match=r"har data fetch hapt$"):
        load_dataset("hapt")
    assert get_availability("hapt") == "missing"


def test_a_mirror_without_the_dataset_is_named(mirror, monkeypatch, tmp_path):
    for function in (load_dataset, fetch_dataset):
        with pytest.raises(MissingDataError, match=r"mirror .* has no hapt\.tar\.xz"):
            function("hapt")
    monkeypatch.setenv("HAR_DATA_MIRROR", str(tmp_path / "unmounted"))
    with pytest.raises(MissingDataError, match="unmounted, which is not a directory"):
        load_dataset("hapt")


def test_a_mirror_may_contain_zips(mirror, tmp_path):
    (tmp_path / "mirror" / "hapt.zip").write_bytes(make_zip(make_published_files("hapt")))
    assert (get_availability("hapt"), load_dataset("hapt").subjects) == ("mirror", ("7",))


def test_a_partial_copy_warns(mirror):
    mirror("hapt")
    with pytest.warns(HarWarning, match="has 1 recordings where the book's has 61"):
        load_dataset("hapt")


@pytest.mark.parametrize("name", ["hapt", "dsads", "selfback", "truong", "sensorwatch"])
def test_a_second_load_reads_the_cache(name, mirror, parse_calls):
    mirror(name)
    first, second = load_dataset(name), load_dataset(name)
    assert (len(parse_calls), first.fingerprint, first.notes) == (
        1,
        second.fingerprint,
        second.notes,
    )
    for parsed, cached in zip(first.recordings, second.recordings, strict=True):
        assert parsed.labels.equals(cached.labels) and parsed.meta == cached.meta
        assert np.array_equal(parsed.acc_g, cached.acc_g)


def test_the_cache_is_versioned_and_has_no_pickle(mirror, cache, parse_calls, monkeypatch):
    mirror("hapt")
    load_dataset("hapt")
    with np.load(cache / "parsed" / "hapt-study.npz", allow_pickle=False) as stored:
        assert {stored[name].dtype.kind for name in stored.files} == {"f", "u"}
        assert json.loads(stored["header"].tobytes())["format_version"] == 1
    monkeypatch.setattr(_serialization, "PARSED_FORMAT_VERSION", 2)
    load_dataset("hapt")
    assert len(parse_calls) == 2


@pytest.mark.parametrize("fetched", [False, True])
def test_a_changed_mirror_invalidates_the_cache(mirror, fetched):
    mirror("hapt")
    if fetched:
        fetch_dataset("hapt")
    assert "sitting" in load_dataset("hapt").activities
    mirror("hapt", ALL_WALKING)
    assert load_dataset("hapt").activities == ("walking",)


def test_an_added_copy_takes_precedence_over_the_mirror(mirror, tmp_path):
    mirror("hapt")
    load_dataset("hapt")
    add_dataset("hapt", write_tar(tmp_path / "own.tar.xz", make_mirror_files("hapt") | ALL_WALKING))
    assert load_dataset("hapt").activities == ("walking",)


def test_a_fetched_copy_does_not_need_the_mirror(mirror, parse_calls):
    archive = mirror("hapt")
    assert fetch_dataset("hapt") and not fetch_dataset("hapt")
    archive.unlink()
    assert (load_dataset("hapt").subjects, len(parse_calls)) == (("7",), 1)


def append_to_source(monkeypatch, module, text):
    edited_path, read_text = Path(har_core.__file__).parent / module, Path.read_text
    monkeypatch.setattr(
        Path,
        "read_text",
        lambda path, **options: read_text(path, **options) + text * (path == edited_path),
    )


@pytest.mark.parametrize(
    "module",
    ["signals/__init__.py", "recording.py", "_utils/intervals.py", "datasets/_parsers/activity.py"],
)
def test_changed_code_invalidates_the_cache(module, mirror, parse_calls, monkeypatch):
    mirror("hapt")
    load_dataset("hapt")
    append_to_source(monkeypatch, module, "ADDED_CONSTANT = 1\n")
    load_dataset("hapt")
    assert len(parse_calls) == 2


def test_a_changed_docstring_or_comment_keeps_the_cache(mirror, parse_calls, monkeypatch):
    mirror("hapt")
    load_dataset("hapt")
    append_to_source(monkeypatch, "recording.py", '"""A docstring."""  # and a comment\n')
    load_dataset("hapt")
    assert len(parse_calls) == 1


@pytest.mark.parametrize("pattern", _parsers._SHARED_SOURCE_PATTERNS)
def test_every_hashed_source_exists(pattern):
    assert list(Path(har_core.__file__).parent.glob(pattern))


def test_gravity_removed_is_migrated_in_the_parsed_cache(tmp_path):
    recording = har_core.Recording(np.zeros((4, 3)), 50, meta={"gravity_removed": True})
    _serialization.write_parsed(
        tmp_path / "a.npz", "key", _serialization.ParsedData([recording], [])
    )
    (loaded,) = _serialization.read_parsed(tmp_path / "a.npz", "key").recordings
    assert loaded.meta == {"has_gravity": False}


def test_an_oversized_member_is_rejected(cache, tmp_path, monkeypatch):
    monkeypatch.setattr(_store, "_MAX_FILE_BYTES", 50)
    with pytest.raises(InputError) as error:
        add_dataset("hapt", write_tar(tmp_path / "hapt.tar.xz", make_mirror_files("hapt")))
    assert error.value.code == "archive_too_large"


def test_har_no_cache_bypasses_the_parsed_cache(mirror, parse_calls, monkeypatch):
    mirror("hapt")
    load_dataset("hapt")
    monkeypatch.setenv("HAR_NO_CACHE", "1")
    load_dataset("hapt")
    assert len(parse_calls) == 2


@pytest.mark.parametrize("byte_count", [0, 3, 500, -30])
def test_a_corrupt_parsed_cache_is_rebuilt(mirror, cache, byte_count):
    mirror("hapt")
    before = load_dataset("hapt").fingerprint
    parsed = cache / "parsed" / "hapt-study.npz"
    parsed.write_bytes(parsed.read_bytes()[:byte_count])
    assert load_dataset("hapt").fingerprint == before


def test_a_corrupt_raw_copy_is_replaced_with_force(mirror, cache):
    mirror("hapt")
    fetch_dataset("hapt")
    (cache / "raw" / "hapt.zip").write_bytes(b"invalid")
    with pytest.raises(MissingDataError, match="har data fetch --force hapt"):
        load_dataset("hapt")
    fetch_dataset("hapt", force=True)
    assert load_dataset("hapt").subjects == ("7",)


def test_an_unwritable_cache_only_warns(mirror, cache):
    mirror("hapt")
    cache.write_text("a file where the directory should be")
    with pytest.warns(HarWarning) as records:
        assert load_dataset("hapt").subjects == ("7",)
    assert "Set HAR_DATA_DIR" in str(records[0].message)


def test_two_processes_can_share_the_cache(mirror, cache):
    mirror("hapt")
    script = (
        "from har_core.datasets import fetch_dataset, load_dataset\n"
        "print('ready', flush=True); input()\n"
        "for _ in range(15):\n"
        "    fetch_dataset('hapt', force=True); print(load_dataset('hapt').fingerprint)"
    )
    command, pipe = [sys.executable, "-W", "ignore", "-c", script], subprocess.PIPE
    workers = [subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) for _ in range(2)]
    assert [worker.stdout.readline() for worker in workers] == ["ready\n"] * 2
    for worker in workers:
        print(file=worker.stdin, flush=True)
    fingerprints = [line for worker in workers for line in worker.communicate()[0].split()]
    assert fingerprints == [load_dataset("hapt").fingerprint] * 30
    assert list_files(cache) == ["parsed/hapt-study.npz", "raw/hapt.zip"]


@pytest.mark.parametrize("source", ["unpacked", "unpacked/RawData"])
def test_a_directory_is_copied(cache, tmp_path, source):
    with zipfile.ZipFile(tmp_path / "hapt.zip", "w") as archive:
        for path, text in make_published_files("hapt").items():
            archive.writestr(path, text)
    shutil.unpack_archive(tmp_path / "hapt.zip", tmp_path / "unpacked")
    add_dataset("hapt", tmp_path / source)
    shutil.rmtree(tmp_path / "unpacked")
    assert (get_availability("hapt"), load_dataset("hapt").subjects) == ("cache", ("7",))


INVALID_ARCHIVES = {
    "no_dataset_files": make_zip(make_published_files("wisdm")),
    "corrupt_archive": make_zip(make_published_files("hapt"))[:300],
    "invalid_dataset_file": make_zip(
        make_published_files("hapt") | {"RawData/labels.txt": "1 7 1 1 99"}
    ),
    "conflicting_files": make_zip(make_published_files("hapt") | {"old/RawData/labels.txt": ""}),
}


@pytest.mark.parametrize("code", INVALID_ARCHIVES)
def test_an_invalid_archive_preserves_the_cached_copy(code, cache, tmp_path):
    add_dataset("hapt", write_tar(tmp_path / "good.tar.xz", make_mirror_files("hapt")))
    before = load_dataset("hapt").fingerprint
    (tmp_path / "bad.zip").write_bytes(INVALID_ARCHIVES[code])
    with pytest.raises(InputError) as error:
        add_dataset("hapt", tmp_path / "bad.zip")
    assert error.value.code == code
    assert load_dataset("hapt").fingerprint == before


@pytest.mark.parametrize("fraction", [0.1, 0.5, 0.9])
def test_a_truncated_mirror_archive_is_rejected(mirror, fraction):
    archive = mirror("wisdm")
    content = archive.read_bytes()
    archive.write_bytes(content[: int(len(content) * fraction)])
    with pytest.raises(InputError, match="truncated"):
        load_dataset("wisdm")


@pytest.mark.parametrize("kind", ["tar", "zip", "nested"])
def test_an_archive_writes_nothing_outside_the_cache(kind, cache, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    prefixes = ["../", "../../outside/", f"{outside}/", "link/", "..\\..\\outside\\"]
    files = {
        prefix + path: text
        for prefix in prefixes
        for path, text in make_mirror_files("hapt").items()
    }
    archive = write_tar(tmp_path / "archive", files, [("link", str(outside), tarfile.SYMTYPE)])
    if kind != "tar":
        archive.write_bytes(
            make_zip(files if kind == "zip" else {"../a.tar.xz": archive.read_bytes()})
        )
    add_dataset("hapt", archive)
    assert list_files(tmp_path) == ["archive", "cache/parsed/hapt-study.npz", "cache/raw/hapt.zip"]


@pytest.mark.parametrize("kind", [tarfile.SYMTYPE, tarfile.LNKTYPE, "zip"])
def test_a_link_in_an_archive_is_not_followed(kind, cache, tmp_path):
    files, name = make_mirror_files("hapt"), "RawData/labels.txt"
    target = tmp_path / "labels.txt"
    target.write_text(files.pop(name))
    if kind == "zip":
        link = zipfile.ZipInfo(name)
        link.external_attr = stat.S_IFLNK << 16
        (tmp_path / "archive").write_bytes(make_zip(files | {link: str(target)}))
    else:
        write_tar(tmp_path / "archive", files, [(name, str(target), kind)])
    with pytest.raises(InputError, match=r"labels\.txt of hapt is missing .*no item named"):
        add_dataset("hapt", tmp_path / "archive")
