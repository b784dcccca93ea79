"""Regression tests: real and synthetic files, against the values in their expected.csv."""

import csv

import numpy as np
import pytest

from har_core import read_recording
from har_core.clinical import summarise_file
from har_core.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::har_core.errors.HarWarning")


def test_expected_values(devices):
    with (devices / "faults/expected.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["duration_s"]]
    assert rows
    for row in rows:
        recording = read_recording(devices / "faults" / row["file"])
        median_g = np.median(np.linalg.norm(recording.acc_g, axis=1))
        actual = {"duration_s": recording.duration_s, "rate_hz": recording.rate_hz}
        for key, value in (actual | {"median_g": median_g}).items():
            assert not row[key] or value == pytest.approx(float(row[key]), rel=0.01), row["file"]
        assert str(recording.start).startswith(row["start"]), row["file"]
        assert recording.meta["warnings"] or not row["must_also"].startswith("warn"), row["file"]


@pytest.mark.parametrize(
    ("name", "first"),
    [("nhanes_layout.gt3x", [-0.015, 0.029, -1.006]), ("mos160.gt3x", [0, -1, 0])],
)
def test_first_rows(devices, name, first):
    assert read_recording(devices / "faults" / name).acc_g[0] == pytest.approx(first, abs=6e-4)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("scale1.gt3x", "no calibration"),
        ("two_sensors.csv", "'left_sensor acc_x'"),
        ("matrix.BIN", "another vendor's format"),
        ("actical.csv", "epoch counts"),
    ],
)
def test_rejected_files(devices, name, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(devices / "faults" / name)


def test_options_zones_and_wear_time(devices):
    def read_file(name, **options):
        return read_recording(devices / "faults" / name, **options)

    columns = [f"right_sensor acc_{axis}" for axis in "xyz"]
    assert read_file("two_sensors.csv", columns=columns, rate_hz=50).duration_s == 30
    assert str(read_file("zone_name_in_brackets.csv").start.tz) == "Europe/London"
    assert read_file("omgui_still_start.csv", timezone="America/New_York").start.hour == 10
    actual = summarise_file(devices / "faults/ism_off_damaged.gt3x").quality
    assert (actual["wear_s"], actual["missing_s"]) == (180, 120)
