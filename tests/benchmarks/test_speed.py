"""The timed implementations agree, and the timing code is correct. No test asserts a speed."""

import os
import sys

import numpy as np
import pytest

from har_core import Recording, read_recording
from har_core.benchmarks import speed
from har_core.benchmarks._cwa import compute_packed_size, write_cwa
from har_core.dtw import dtw_distances
from har_core.errors import HarError

WINDOWS = np.random.default_rng(0).gamma(2, size=(4, 200, 3))


def test_numpy_features_match_har_core():
    expected = speed.compute_har_core_features(WINDOWS, 100)
    assert expected.shape == (4, 36)
    np.testing.assert_allclose(speed.compute_numpy_features(WINDOWS), expected, rtol=1e-10)


def test_tsfel_features_match_har_core():
    pytest.importorskip("tsfel", reason="TSFEL comes with `make peers`")
    expected = speed.compute_har_core_features(WINDOWS, 100)
    np.testing.assert_allclose(speed.compute_tsfel_features(WINDOWS, 100), expected, rtol=1e-10)


@pytest.mark.parametrize("pruning", [False, True])
def test_dtaidistance_distances_match_har_core(pruning):
    pytest.importorskip("dtaidistance.dtw_cc", reason="needs the C extension of dtaidistance")
    series = WINDOWS[..., 0].copy()
    distances = speed.compute_dtaidistance_distances(series, pruning=pruning)
    np.testing.assert_allclose(distances, dtw_distances(series[0], series[1:]), rtol=1e-12)


def test_time_functions_interleaves_calls_and_returns_minimum_after_warm_up(monkeypatch):
    elapsed_s = []
    costs = {"a": iter([1, 5, 3]), "b": iter([90, 7, 8])}

    def consume_time(name):
        elapsed_s.append(next(costs[name]))
        return name.upper()

    monkeypatch.setattr(speed.time, "process_time", lambda: sum(elapsed_s))
    results, times_s = speed.time_functions(
        {"a": lambda: consume_time("a"), "b": lambda: consume_time("b")}, repeats=2
    )
    assert elapsed_s == [1, 90, 5, 7, 3, 8]
    assert (results, times_s) == ({"a": "A", "b": "B"}, {"a": 3, "b": 7})


def test_truncated_file_contains_the_first_samples(tmp_path):
    acc_g = np.random.default_rng(0).normal([0, 0, 1], 0.1, size=(3600, 3))
    path = write_cwa(tmp_path / "a.cwa", [acc_g])
    os.truncate(path, compute_packed_size(2400))
    np.testing.assert_allclose(read_recording(path).acc_g, acc_g[:2400], atol=0.004)


def test_peak_memory_includes_child_processes():
    child = "import time; buffer = b'x' * 200_000_000; time.sleep(0.5)"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}])"
    cost, _ = speed.measure_command([sys.executable, "-c", parent])
    assert 0.2 < cost["peak_gb"] < 0.3


def test_assemble_days_follows_the_schedule_and_repeats_recordings():
    waking = [Recording(np.ones((500_000, 3), np.float32), 100)]
    nights = [Recording(np.full((n, 3), n, np.float32), 100) for n in (360_000, 720_000)]
    hours = [(len(hour), hour[0, 0]) for hour in speed.assemble_days(waking, nights, 1)]
    first_night, second_night = [(360_000, 360_000)], [(360_000, 720_000)]
    assert (
        hours
        == (first_night + second_night * 2) * 2 + first_night + [(360_000, 1)] * 16 + second_night
    )


def test_actfast_reads_every_sample_of_a_written_file(tmp_path):
    path = write_cwa(tmp_path / "a.cwa", [np.ones((3600, 3))])
    assert speed.time_peer("actfast", path)["samples"] == 3600


def test_failed_command_raises_with_its_stderr():
    with pytest.raises(HarError, match="status 1: no such file"):
        speed.measure_command([sys.executable, "-c", "raise SystemExit('no such file')"])


def test_calibrate_recordings_drops_those_that_cannot_be_calibrated():
    orientations = np.random.default_rng(0).normal(size=(60, 3))
    orientations /= np.linalg.norm(orientations, axis=1, keepdims=True)
    varied, constant = (
        Recording(np.repeat(1.05 * p, 100, axis=0), 10) for p in (orientations, orientations[:1])
    )
    [calibrated] = speed.calibrate_recordings([varied, constant])
    assert np.linalg.norm(calibrated.acc_g, axis=1) == pytest.approx(np.ones(6000), abs=1e-3)
    assert speed.calibrate_recordings([constant]) == [constant]
