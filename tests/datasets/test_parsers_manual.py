"""The parser of Fasciglione's recordings, on synthetic files in their layout."""

import numpy as np
import pytest
from publisher_files import make_zip

from har_core.datasets import add_dataset, get_availability, list_datasets, load_dataset
from har_core.errors import HarWarning, InputError, MissingDataError
from har_core.studies.fasciglione.design import Study

LABEL_CODES = [0, 1, 1, 0, 14, 14, 0, 17]  # a label for each second


def make_files(row="{time},0.25,-0.5,1.0", separator=","):
    files = {}
    for site, rate_hz in [("ankle", 100), ("hip", 100), ("wrist", 256)]:
        time = "Timestamp UTC" if site == "wrist" else "Timestamp"
        header = separator.join([time, *(f"Accelerometer {axis}" for axis in "XYZ")])
        labels = np.repeat(LABEL_CODES, rate_hz)
        rows = [row.format(time="2020-07-01T10:00:00.000")] * len(labels)
        files[f"{site}/{site}_X_01.csv"] = "\n".join([header, *rows])
        files[f"{site}/{site}_Y_01.csv"] = "\n".join(["label", *map(str, labels)])
    return files


@pytest.fixture
def add_files(cache, tmp_path):
    def add_and_load(files):
        (tmp_path / "download.zip").write_bytes(make_zip(files))
        add_dataset("fasciglione", tmp_path / "download.zip")
        return load_dataset("fasciglione")

    return add_and_load


@pytest.mark.parametrize(
    "dialect",
    [(), ("{time};0,25;-0,5;1", ";"), ("{time};0.25;-0.5;1", ";"), ('{time},"0,25","-0,5",1', ",")],
)
def test_three_sensors_load_at_one_rate_with_their_labels(add_files, dialect):
    data = add_files(make_files(*dialect))
    assert [recording.placement for recording in data.recordings] == ["wrist", "trunk", "foot"]
    for recording in data.recordings:
        assert (recording.rate_hz, recording.subject) == (256, "1")
        assert recording.duration_s == pytest.approx(8, abs=0.01)
        np.testing.assert_allclose(recording.acc_g - [0.25, -0.5, 1], 0, atol=1e-6)
        assert list(recording.labels[128::256][[0, 1, 4, 7]]) == [
            "other",
            "sitting",
            "walking",
            "upstairs",
        ]


def test_the_study_keeps_all_windows_of_the_other_class(add_files):
    data = add_files(make_files()).select(placement="wrist")
    main = data.select(labels=set(data.activities) & set(data.card.main_activities))
    index = Study(length_s=1, step_s=1, seconds=1).make_windows(main).index
    assert index.loc[index["label"] == "other", "start_s"].tolist() == [0, 3, 6]
    assert index["label"].equals(index["activity"]) and len(index) == 6


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("hip/hip_Y_01.csv", "label\n1\n", "hip_Y_01.csv.*1 labels for 800 samples"),
        ("hip/hip_Y_01.csv", "label" + "\n18" * 800, "from 0 to 17"),
        ("hip/hip_Y_01.csv", None, "hip_Y_01.csv of fasciglione is missing"),
        ("wrist/wrist_X_01.csv", "t,x,y,z\n0,0,0,1", "wrist_X_01.csv.*Accelerometer"),
    ],
    ids=["short", "code", "missing", "columns"],
)
def test_an_invalid_file_is_named_and_nothing_is_cached(add_files, name, text, message):
    files = {path: content for path, content in (make_files() | {name: text}).items() if content}
    with pytest.raises(InputError, match=message):
        add_files(files)
    assert get_availability("fasciglione") == "missing"


def test_sensors_of_unequal_length_are_reported(add_files):
    files = make_files()
    for name in ("hip/hip_X_01.csv", "hip/hip_Y_01.csv"):
        files[name] = "\n".join(files[name].splitlines()[:401])
    with pytest.warns(HarWarning) as records:
        add_files(files)
    assert any("hip_X_01.csv lasts 4 s" in str(warning.message) for warning in records)


def test_fetch_gives_instructions_and_add_installs_it(har, mirror, tmp_path):
    for options in ([], ["--publisher"]):
        result = har("data", "fetch", "fasciglione", *options)
        assert result.status == 1
        assert "DVN/G23QTS" in result.err and "har data add fasciglione PATH" in result.err
    with pytest.raises(MissingDataError, match="downloaded manually"):
        load_dataset("fasciglione")
    (tmp_path / "download.zip").write_bytes(make_zip(make_files()))
    assert "added. 3 recording" in har("data", "add", "fasciglione", tmp_path / "download.zip").out
    assert "already here" in har("data", "fetch", "fasciglione").out


def test_it_is_marked_as_untested_and_excluded_from_the_public_kinds():
    (card,) = list_datasets(kind="manual")
    assert "not yet run on the publisher's files" in card.title
    assert len(list_datasets(kind="activity") + list_datasets(kind="steps")) == 13
