"""Real exports, against values that other readers give."""

import numpy as np
import pandas as pd
import pytest

from har_core import read_recording
from har_core.errors import HarWarning

GT3X, ACTILIFE_HEADER = (
    f"actigraph/TAS1H30182785_2019-09-17.{suffix}" for suffix in ("gt3x", "csv.gz")
)
AX3, AX6 = [0.328, 0.984, 0.203], [0.007, 0.071, 0.009]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "stored_count", "rate_hz", "duration_s", "first"),
    [
        (GT3X, 33_000, 100, 2159, [0, 0.008, 0.996]),
        (ACTILIFE_HEADER, 240_500, 100, 2159, [0, 0.008, 0.996]),
        ("actigraph/actigraph_testfile.gt3x", 17_640, 30, 1768, None),
        ("actigraph/example_actigraph.gt3x", 4860, 60, 81, [-0.520, -0.520, -0.637]),
        ("actigraph/ISM_Disabled.gt3x", 9000, 30, 300, [0.020, 0.012, 1.043]),
        ("axivity/ax3_testfile.cwa", 17_400, 98.9, 176, AX3),
        ("axivity/ax6_testfile.cwa", 11_320, 99, 114.3, AX6),
        ("axivity/ax3_testfile_unix_timestamps.csv", 210, 98.9, 2.1, AX3),
        ("axivity/ax6_testfile_formatted_timestamps.csv", 210, 99, 2.1, AX6),
        ("axivity/ax3_sample.cwa", 58_800, 197.3, 298, None),
        ("geneactiv/gnactv_sample.bin", 900, 50, 18, [-0.880, 0.198, 0.040]),
        ("geneactiv/right_wrist.csv", 9900, 100, 99, [-0.421, -0.675, 0.305]),
        ("empatica/ACC.csv", 9998, 32, 312.4, np.array([-61, 25, 6]) / 64),
        ("sensor_logger/Accelerometer.csv", 3000, 49.3, 60.8, [0, 0, -0.0143]),
        ("sensor_logger/TotalAcceleration.csv", 3000, 49.3, 60.8, [0.0129, 0, 0.9856]),
    ],
)
def test_expected_values(devices, name, stored_count, rate_hz, duration_s, first):
    recording = read_recording(devices / name)
    assert recording.meta["stored_samples"] == stored_count
    assert recording.rate_hz == pytest.approx(rate_hz, abs=max(0.1, 2 / duration_s))
    assert recording.duration_s == pytest.approx(duration_s, abs=0.2)
    assert first is None or recording.acc_g[0] == pytest.approx(first, abs=0.0006)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        (GT3X, "2019-09-17 18:40:00-04:00"),
        (ACTILIFE_HEADER, "2019-09-17 18:40:00"),
        ("axivity/ax3_testfile.cwa", "2019-02-26 10:55:06"),
        ("axivity/ax3_testfile_unix_timestamps.csv", "2019-02-26 10:55:06"),
        ("geneactiv/right_wrist.csv", "2011-10-09 10:25:02+01:00"),
        ("empatica/ACC.csv", "2019-06-11 19:03:45+00:00"),
    ],
)
def test_start_is_on_device_clock(devices, name, start):
    assert str(read_recording(devices / name).start.floor("s")) == start


def test_gt3x_file_matches_its_export(devices):
    binary, export = read_recording(devices / GT3X), read_recording(devices / ACTILIFE_HEADER)
    rows = pd.read_csv(devices / ACTILIFE_HEADER, skiprows=10).to_numpy()
    index = np.rint(binary.times_s * 100).astype(int)
    np.testing.assert_allclose(binary.acc_g, rows[index], atol=0.001)
    # One real sample happens to equal the fill before it, and is treated as idle sleep.
    assert len(np.setxor1d(index, np.rint(export.times_s * 100))) == 1
    assert "25,200 all-zero samples are missing data." in export.meta["inferred"]


def test_truncated_file(devices):
    with pytest.warns(HarWarning, match="truncated"):
        recording = read_recording(devices / "geneactiv/GENEActiv_testfile.bin")
    assert (recording.rate_hz, len(recording)) == (85.7, 5031)


def test_epoch_counts_are_rejected_in_one_line(devices, har):
    result = har("steps", devices / "actigraph/ActiGraph61.csv", "--placement", "trunk")
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert "epoch counts" in result.err
    assert "Export the raw data" in result.err


def test_gravity_is_detected(devices):
    names = ("Accelerometer", "TotalAcceleration")
    metadata = [read_recording(devices / f"sensor_logger/{name}.csv").meta for name in names]
    assert [meta["has_gravity"] for meta in metadata] == [False, True]


@pytest.mark.filterwarnings("ignore::har_core.errors.HarWarning")
@pytest.mark.parametrize(
    "name",
    [
        "axivity/ax3_testfile.cwa",
        "axivity/ax6_testfile.cwa",
        "axivity/ax3_sample.cwa",
        "geneactiv/gnactv_sample.bin",
        "geneactiv/GENEActiv_testfile.bin",
    ],
)
def test_samples_match_actfast(devices, monkeypatch, name):
    actfast = pytest.importorskip("actfast")
    # Compare the stored samples: disable resampling.
    monkeypatch.setattr(
        "har_core.readers._resampling._compute_grid_positions",
        lambda knots, _: knots.rows - knots.rows[0],
    )
    expected = actfast.read(str(devices / name))["timeseries"]["high_frequency"]["acceleration"]
    actual = read_recording(devices / name).acc_g
    assert len(expected) >= len(actual) - 300
    np.testing.assert_allclose(actual[: len(expected)], expected[: len(actual)], atol=1e-5)
