"""A summary is independent of the chunk size and of the number of workers."""

import hashlib
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from har_core import read_recording
from har_core.benchmarks._cwa import write_cwa
from har_core.clinical import summarise, summarise_file
from har_core.synthetic import make_walk

pytestmark = pytest.mark.filterwarnings("ignore::har_core.errors.HarWarning")
OPTIONS = {"placement": "wrist", "non_wear_min": 3}


def make_static_samples(rng, seconds):
    gravity = rng.normal(size=3)
    return rng.normal(gravity / np.linalg.norm(gravity), 0.003, (round(seconds * 49.7), 3))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """Poses to calibrate on, non-wear, a walk across the end of a block, clipping and a gap."""
    rng, walk = np.random.default_rng(0), make_walk(200, placement="wrist", rate_hz=49.7).acc_g
    parts = [
        *(make_static_samples(rng, 30) for _ in range(28)),
        make_static_samples(rng, 250),
        walk,
        np.full((9, 3), 9.0),
    ]
    parts = [part * 1.02 + 0.03 for part in parts]
    parts += [np.zeros((900, 3)), walk[:3000]]
    return write_cwa(tmp_path_factory.mktemp("chunks") / "a.cwa", parts, rate_hz=49.7)


@pytest.fixture(scope="module")
def expected(file):
    summary = summarise(read_recording(file), workers=1, **OPTIONS)
    quality = summary.quality
    assert quality["calibration"]["applied"]
    assert all(quality[key] for key in ("non_wear_s", "clipped_samples", "gaps"))
    assert summary.totals["steps"] > 300
    return summary


@settings(max_examples=4, deadline=None, derandomize=True)
@given(rows=st.integers(700, 30_000), sectors=st.integers(5, 300))
@pytest.mark.parametrize("workers", [1, 2])
def test_chunk_size_and_worker_count_do_not_change_the_result(
    file, expected, workers, rows, sectors
):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("har_core._utils.arrays.BLOCK_ROWS", rows)
        patch.setattr("har_core.actigraphy._epochs._BLOCK_ROWS", rows)
        patch.setattr("har_core._utils.disk_array.IN_MEMORY_BYTES", 1)
        patch.setattr("har_core.readers._axivity.CHUNK_BYTES", 512 * sectors)
        patch.setattr("har_core._utils.parallel.MIN_PARALLEL_DURATION_S", 0)
        actual = summarise_file(file, workers=workers, **OPTIONS)
    for name in ("minutes", "bouts", "days", "strip"):
        pd.testing.assert_frame_equal(
            getattr(actual, name), getattr(expected, name), check_exact=True
        )
    assert (actual.quality, actual.totals) == (expected.quality, expected.totals)


def test_each_stage_reports_completion(file):
    events = []
    summarise_file(file, progress=events.append, advance=events.append, **OPTIONS)
    stages = [index for index, item in enumerate(events) if isinstance(item, str)]
    assert len(stages) == 4
    assert [events[index - 1] for index in [*stages[1:], 0]] == [1] * 4


def test_checksum_of_a_large_file_is_computed_during_the_read(tmp_path, monkeypatch):
    monkeypatch.setattr("har_core.clinical._summary._LARGE_FILE_BYTES", 1)
    path = write_cwa(tmp_path / "a.cwa", [np.random.default_rng(0).normal(0.6, 0.1, (3600, 3))])
    digest = summarise_file(path, workers=1).source["sha256"]
    assert digest == hashlib.sha256(path.read_bytes()).hexdigest()


def test_memory_does_not_grow_with_the_sample_count(tmp_path, expected, monkeypatch):
    monkeypatch.setattr("har_core._utils.disk_array.IN_MEMORY_BYTES", 1)
    hour = np.random.default_rng(0).normal([0, 0, 1], 0.003, (360_000, 3)).astype(np.float32)
    peaks = []
    for n_hours in (4, 10):
        path = write_cwa(tmp_path / "a.cwa", [hour] * n_hours)
        tracemalloc.start()
        summarise_file(path, workers=1, **OPTIONS)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.1 * 6 * hour.nbytes
