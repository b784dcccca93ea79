"""Loading an uploaded directory, and loading into an isolated cache."""

import gzip
import os

import pytest
from publisher_files import make_published_files, make_zip

from har_core._utils.archives import extract_zip
from har_core.datasets import fetch_dataset, load_isolated_copy, load_untrusted_directory
from har_core.errors import InputError

TABLE = "time,x,y,z\n" + "".join(f"{row / 50},0,0.01,1\n" for row in range(100))


def extract_files(directory, files):
    (directory / "a.zip").write_bytes(make_zip(files))
    extract_zip(directory / "a.zip", directory / "files", 100_000)
    return directory / "files"


def test_the_manifest_is_detected_among_other_tables(tmp_path):
    files = {
        "study/list.csv": "File;Subject;Labels\nraw\\Zoë.csv.gz;1;Sitting\nb.csv;2;lying\n",
        "study/raw/Zoë.csv.gz": gzip.compress(TABLE.encode()),
        "study/b.csv": TABLE,
        "__MACOSX/study/._manifest.csv": "resource fork",
    }
    assert load_untrusted_directory(extract_files(tmp_path, files)).activities == (
        "lying",
        "sitting",
    )


@pytest.mark.parametrize(
    ("names", "code"), [([], "manifest_not_found"), (["x.csv", "y.csv"], "ambiguous_manifest")]
)
def test_a_missing_or_ambiguous_manifest_is_rejected(tmp_path, names, code):
    files = {"a.csv": TABLE} | dict.fromkeys(names, "file,subject\na.csv,1\n")
    with pytest.raises(InputError) as error:
        load_untrusted_directory(extract_files(tmp_path, files))
    assert error.value.code == code


@pytest.mark.parametrize("column", ["file", "labels", "labels_file", "true_steps", "steps_file"])
@pytest.mark.parametrize("path", ["../up.csv", "..\\up.csv", "{}/up.csv", "~/up.csv", "link.csv"])
def test_no_column_can_escape_the_directory(tmp_path, monkeypatch, column, path):
    monkeypatch.setenv("HOME", str(tmp_path))
    (directory := tmp_path / "study").mkdir()
    (tmp_path / "up.csv").write_text(TABLE)
    (directory / "link.csv").symlink_to(tmp_path / "up.csv")
    cells = {"file": "a.csv", "subject": "1", column: path.format(tmp_path)}
    (directory / "manifest.csv").write_text(f"{','.join(cells)}\n{','.join(cells.values())}\n")
    with pytest.raises(InputError) as error:
        load_untrusted_directory(directory)
    assert (error.value.code, error.value.fields["line"]) == ("path_outside_directory", 2)


def test_an_isolated_copy_is_downloaded_once_or_copied_from_the_user_cache(
    publisher, cache, tmp_path
):
    publisher.add_file("hapt.zip", make_zip(make_published_files("hapt")))
    first, second = (load_isolated_copy("hapt", tmp_path / "own") for _ in range(2))
    assert len(publisher.requests) == 1 and not cache.exists()
    assert os.environ["HAR_DATA_DIR"] == str(cache)
    fetch_dataset("hapt")
    copied = load_isolated_copy("hapt", tmp_path / "other")
    assert len(publisher.requests) == 2 and (tmp_path / "other" / "raw" / "hapt.zip").is_file()
    assert first.fingerprint == second.fingerprint == copied.fingerprint
