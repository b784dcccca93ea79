"""Reading out of core, in chunks of any size, equals reading in memory."""

import numpy as np
import pytest
from corrupt_files import FILE_GENERATORS, mutate_bytes
from device_writers import iter_gt3x_log, write_geneactiv, write_gt3x, write_gt3x_zip

from har_core import read_recording
from har_core._utils.disk_array import DiskArray
from har_core.benchmarks._cwa import write_cwa
from har_core.errors import InputError
from har_core.readers import read_recording_out_of_core

pytestmark = pytest.mark.filterwarnings("ignore::har_core.errors.HarWarning")


def get_outcome(reader, *arguments, **options):
    try:
        recording = reader(*arguments, **options)
    except InputError as error:
        return str(error)
    segments = recording.segment_rows.tolist(), recording.segment_times_s.tolist()
    return (
        recording.acc_g[:].tobytes(),
        recording.rate_hz,
        recording.start,
        segments,
        recording.meta,
    )


def assert_same_outcome(path, rng, **options):
    expected = get_outcome(read_recording, path, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("har_core._utils.arrays.BLOCK_ROWS", int(rng.integers(50, 900)))
        patch.setattr("har_core._utils.disk_array.IN_MEMORY_BYTES", 1)
        patch.setattr("har_core.readers._table_formats.CHUNK_ROWS", int(rng.integers(500, 900)))
        for module in ("_axivity", "_geneactiv", "_actigraph_log"):
            patch.setattr(f"har_core.readers.{module}.CHUNK_BYTES", 512 * int(rng.integers(2, 9)))
        assert get_outcome(read_recording_out_of_core, path, [].append, **options) == expected
    return expected


@pytest.mark.parametrize("name", FILE_GENERATORS)
def test_corrupt_files(tmp_path, name):
    rng = np.random.default_rng(1)
    files = FILE_GENERATORS[name](tmp_path, rng)
    for _ in range(12):
        (tmp_path / name).write_bytes(next(files))
        assert_same_outcome(tmp_path / name, rng)


def test_corruption_at_log_buffer_boundaries(tmp_path):
    rng = np.random.default_rng(0)
    log = b"".join(iter_gt3x_log([rng.normal(size=(60_000, 3))]))
    parts = [log[index : index + 9000] for index in range(0, len(log), 9000)]
    log = b"".join(mutate_bytes(part, rng) for part in parts).replace(
        parts[9][-99:], bytes(150_000)
    )
    *_, meta = assert_same_outcome(write_gt3x_zip(tmp_path / "a.gt3x", [log]), rng)
    assert "corrupt" in meta["warnings"][0]


def write_rows(path, chunks):
    np.savetxt(path, chunks[0], "%.3f", ",", header="x,y,z", comments="")
    return path


@pytest.mark.parametrize("write", [write_cwa, write_gt3x, write_geneactiv, write_rows])
def test_dropouts_and_gaps(tmp_path, write):
    rng = np.random.default_rng(2)
    acc_g = rng.normal([0, 0, 1], 0.1, (9000, 3))
    for first in rng.integers(9000, size=20):
        acc_g[first : first + rng.choice([1, 30, 400])] = 0
    path, fractions = write(tmp_path / "a", [acc_g]), []
    assert_same_outcome(path, rng, rate_hz=100)
    assert isinstance(
        read_recording_out_of_core(path, fractions.append, rate_hz=100).acc_g, DiskArray
    )
    assert fractions[-1] == 1


@pytest.mark.parametrize("suffix", ["gt3x", "csv.gz"])
def test_real_idle_sleep(devices, suffix):
    path = devices / f"actigraph/TAS1H30182785_2019-09-17.{suffix}"
    assert assert_same_outcome(path, np.random.default_rng(0))[-1]["idle_sleep"]
