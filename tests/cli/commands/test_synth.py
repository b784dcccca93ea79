import json

import numpy as np
import pandas as pd
import pytest

from har_core.readers import read_recording
from har_core.synthetic import files, make_days, make_walk


def read_truth(path):
    return json.loads(path.with_name(f"{path.name}.truth.json").read_text())


@pytest.mark.parametrize("name", ["walk.csv", "walk.csv.gz", "walk.parquet"])
def test_walk_round_trips_with_its_ground_truth(har, tmp_path, name):
    path = tmp_path / "new" / name
    options = "--placement foot --rate 30 --cadence 70 --asymmetry -0.1 --pause 20-25"
    result = har("synth", "--out", path, *options.split())
    walk = make_walk(
        placement="foot", rate_hz=30, cadence_spm=70, asymmetry=-0.1, pauses=[(20, 25)]
    )
    assert result.status == 0 and f"{walk.true_steps} true steps" in result.out
    recording, truth = read_recording(path), read_truth(path)
    assert recording.rate_hz == pytest.approx(30)
    np.testing.assert_allclose(recording.acc_g, walk.acc_g, atol=2e-4)
    np.testing.assert_allclose(truth["step_times_s"], walk.true_step_times_s, atol=1e-4)
    assert truth["activities"][1] == {"activity": "standing", "start_s": 20, "stop_s": 25}
    np.testing.assert_array_equal(make_walk(**truth["settings"]).acc_g, walk.acc_g)


def test_day_round_trips_with_its_start_time_and_gap(har, tmp_path):
    path = tmp_path / "day.parquet"
    options = "--days 1 --rate 12.5 --gap 15 --start 2025-01-31 --impaired"
    assert har("synth", "--out", path, *options.split()).status == 0
    day = make_days(rate_hz=12.5, gap_h=15, start="2025-01-31", impaired=True)
    recording, truth = read_recording(path), read_truth(path)
    assert recording.start == pd.Timestamp("2025-01-31") and truth["days"] == day.meta["days"]
    np.testing.assert_allclose(recording.segment_times_s, day.segment_times_s)
    np.testing.assert_allclose(recording.acc_g, day.acc_g, atol=2e-4)
    np.testing.assert_allclose(truth["step_times_s"], day.true_step_times_s, rtol=0, atol=1e-4)
    covered_s = sum(interval["stop_s"] - interval["start_s"] for interval in truth["activities"])
    assert covered_s == pytest.approx(day.recorded_s)


def test_existing_file_is_overwritten_only_with_force(har, tmp_path):
    path = tmp_path / "patient.csv"
    path.write_text("original")
    assert "--force" in har("synth", "--out", path).err and path.read_text() == "original"
    assert har("synth", "--out", path, "--force").status == 0 and path.read_text() != "original"


def test_failed_write_leaves_no_file(har, tmp_path, monkeypatch):
    def raise_disk_full(path, _):
        path.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(files, "_write_tables", raise_disk_full)
    assert har("synth", "--out", tmp_path / "walk.csv").status == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("walk.cwa", "ends in .csv"),
        ("walk.csv --gap 0", "Add --days"),
        ("walk.csv --days 1 --cadence 60", "Omit --days"),
        ("walk.csv --days 0", "at least 1"),
        ("walk.csv --pause soon", "FROM-TO"),
        ("walk.csv --placement writs", "Did you mean 'wrist'"),
    ],
)
def test_invalid_options_write_nothing(har, tmp_path, options, message):
    name, *flags = options.split()
    result = har("synth", "--out", tmp_path / name, *flags)
    assert result.status == 1 and message in result.err
    assert not list(tmp_path.iterdir())
