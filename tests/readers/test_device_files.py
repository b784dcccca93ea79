"""The three binary parsers, on files from the test writers, intact and corrupt."""

import gzip
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pytest
from device_writers import (
    iter_gt3x_log,
    make_gt3x_record,
    write_geneactiv,
    write_gt3x,
    write_gt3x_zip,
)
from hypothesis import given, strategies as st

from har_core import read_recording
from har_core.benchmarks._cwa import write_cwa
from har_core.errors import HarWarning, InputError

WRITERS = {
    "packed.cwa": write_cwa,
    "unpacked.cwa": partial(write_cwa, packing="unpacked"),
    "ax6.cwa": partial(write_cwa, packing="ax6"),
    "new.gt3x": write_gt3x,
    "old.gt3x": partial(write_gt3x, record="activity"),
    "geneactiv.bin": write_geneactiv,
}
every_format = pytest.mark.parametrize("name", WRITERS)
ignore_warnings = pytest.mark.filterwarnings(
    "ignore::har_core.errors.HarWarning", "error::RuntimeWarning"
)


def compute_signal(times_s):
    return np.column_stack([0.3 * np.sin(times_s), 0.2 * np.cos(3 * times_s), 1 + 0 * times_s])


def assert_matches_signal(recording, start="2024-03-04"):
    offset_s = (recording.start.tz_localize(None) - pd.Timestamp(start)).total_seconds()
    np.testing.assert_allclose(
        recording.acc_g, compute_signal(offset_s + recording.times_s), atol=0.006
    )


SIGNAL = compute_signal(np.arange(3000) / 100)


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    return tmp_path_factory.mktemp("binary")


@ignore_warnings
@every_format
@given(st.integers(0, 2**32), st.integers(100, 700), st.sampled_from([25, 50, 100]))
def test_samples_round_trip(directory, name, seed, sample_count, rate_hz):
    acc = np.random.default_rng(seed).uniform(-7.5, 7.5, (sample_count, 3))
    path = WRITERS[name](directory / name, np.array_split(acc, 3), rate_hz=rate_hz)
    recording = read_recording(path)
    assert (recording.rate_hz, recording.meta["range_g"]) == (rate_hz, 8)
    assert recording.start.tz_localize(None) == pd.Timestamp("2024-03-04")
    assert recording.acc_g.dtype == np.float32
    np.testing.assert_allclose(recording.acc_g, acc, atol=0.016 if name == "packed.cwa" else 0.0021)


@pytest.mark.parametrize("name", ["packed.cwa", "unpacked.cwa", "ax6.cwa"])
def test_actfast_reads_synthetic_files(tmp_path, name):
    actfast = pytest.importorskip("actfast")
    tables = actfast.read(str(WRITERS[name](tmp_path / name, [SIGNAL])))["timeseries"]
    np.testing.assert_allclose(tables["high_frequency"]["acceleration"], SIGNAL, atol=0.002)


@pytest.mark.parametrize(("name", "rate_hz"), [("packed.cwa", 98.04), ("geneactiv.bin", 600 / 7)])
def test_no_drift_at_non_integer_rate(tmp_path, name, rate_hz):
    path = WRITERS[name](
        tmp_path / name, [compute_signal(np.arange(150_000) / rate_hz)], rate_hz=rate_hz
    )
    recording = read_recording(path)
    assert recording.rate_hz == pytest.approx(rate_hz, abs=1e-3)
    assert_matches_signal(recording)


def write_concatenated_cwa(directory, *parts):
    """Write one file from parts of (start in seconds, true rate, sample count)."""
    files = [
        write_cwa(
            directory / "part.cwa",
            [compute_signal(first_s + np.arange(sample_count) / rate_hz)],
            rate_hz=rate_hz,
            start=pd.Timestamp("2024-03-04") + pd.Timedelta(seconds=first_s),
        ).read_bytes()
        for first_s, rate_hz, sample_count in parts
    ]
    (directory / "joined.cwa").write_bytes(files[0] + b"".join(file[1024:] for file in files[1:]))
    return directory / "joined.cwa"


def test_varying_rate_and_long_gap(tmp_path):
    path = write_concatenated_cwa(tmp_path, (0, 96, 4800), (50, 100, 4800), (3e6, 98, 1200))
    with pytest.warns(HarWarning, match="no samples for 34.7 days"):
        recording = read_recording(path)
    assert recording.segment_times_s == pytest.approx([0, 3e6], abs=1e-3)
    assert len(recording) == pytest.approx(10_800, abs=4)
    assert_matches_signal(recording)


def test_clock_reset_loses_no_samples(tmp_path):
    with pytest.warns(HarWarning, match="went back by 3,612.0 s"):
        recording = read_recording(
            write_concatenated_cwa(tmp_path, (3600, 100, 1200), (0, 100, 1200))
        )
    assert (len(recording), recording.duration_s) == (2400, 24)


@pytest.mark.parametrize("second", [b"00", b"09", b"27"])
@pytest.mark.parametrize("date", [b"2074-03-04", b"2024-01-01"])
def test_outlier_page_time_is_ignored(tmp_path, second, date):
    path = write_geneactiv(tmp_path / "a.bin", [SIGNAL])
    time = b" 00:00:" + second
    path.write_bytes(path.read_bytes().replace(b"2024-03-04" + time, date + time))
    with pytest.warns(HarWarning, match="out-of-sequence"):
        assert_matches_signal(read_recording(path))


def test_idle_sleep_padding_and_usb_events(tmp_path):
    usb = bytes([0x1E, 0x1A, 0, 0, 0, 0, 1, 0, 0, 0xFF ^ 0x1E ^ 0x1A ^ 1])
    sleep_mode = make_gt3x_record(0x15, 0, bytes([1, 0, 2, 0, 4, 0, 0, 0]))
    log = [b"\0" * 5, sleep_mode, *iter_gt3x_log([SIGNAL], asleep=range(5, 20)), b"\0" * 20, usb]
    recording = read_recording(write_gt3x_zip(tmp_path / "a.gt3x", log, utc_offset="-05:00:00"))
    assert (len(recording), recording.segment_times_s.tolist()) == (1500, [0, 20])
    assert (recording.meta["idle_sleep"], recording.meta["warnings"]) == (True, [])
    assert str(recording.start) == "2024-03-04 00:00:00-05:00"
    assert_matches_signal(recording)


@pytest.mark.parametrize("name", ["packed.cwa", "new.gt3x"])
def test_zeros_are_missing(tmp_path, name):
    acc = SIGNAL.copy()
    acc[:200] = acc[1000:1500] = acc[2000] = 0
    with pytest.warns(HarWarning, match="no samples for 5"):
        recording = read_recording(WRITERS[name](tmp_path / name, [acc]))
    assert len(recording.segment_rows) == 2
    assert len(recording) == pytest.approx(2300, abs=3)
    assert_matches_signal(recording)


@every_format
@pytest.mark.parametrize("packing", ["gz", "zip"])
def test_compressed_files(tmp_path, name, packing):
    path, archive_path = WRITERS[name](tmp_path / name, [SIGNAL]), tmp_path / f"{name}.{packing}"
    if packing == "gz":
        archive_path.write_bytes(gzip.compress(path.read_bytes()))
    else:
        with zipfile.ZipFile(archive_path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(path, f"study/{name}")
    np.testing.assert_array_equal(read_recording(archive_path).acc_g, read_recording(path).acc_g)


@every_format
@given(st.floats(0.2, 0.95))
def test_truncated_file_gives_prefix_and_warning(directory, name, fraction):
    path = WRITERS[name](directory / name, [SIGNAL])
    data = path.read_bytes()
    path.write_bytes(data[: int(fraction * len(data)) | 1])
    with pytest.warns(HarWarning) as caught:
        recording = read_recording(path)
    assert any("truncated" in str(warning.message) for warning in caught)
    assert len(recording) >= (fraction - 0.11) * len(SIGNAL)
    assert_matches_signal(recording)


@ignore_warnings
@pytest.mark.parametrize("name", ["packed.cwa", "ax6.cwa", "new.gt3x", "old.gt3x"])
@given(st.floats(0.2, 0.9), st.integers(1, 255))
def test_checksum_excludes_corrupt_byte(directory, name, fraction, flip):
    path = WRITERS[name](directory / name, [SIGNAL])
    data = bytearray(path.read_bytes())
    data[int(fraction * len(data))] ^= flip
    path.write_bytes(data)
    recording = read_recording(path)
    assert any("corrupt" in message for message in recording.meta["warnings"])
    assert len(SIGNAL) - 120 <= len(recording) < len(SIGNAL)
    assert_matches_signal(recording)


@ignore_warnings
@every_format
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), st.binary(max_size=9)), max_size=5))
def test_corrupt_file_gives_recording_or_one_line_error(directory, name, edits):
    path = WRITERS[name](directory / name, [SIGNAL[:600]])
    data = bytearray(path.read_bytes())
    for fraction, cut_count, inserted in edits:
        index = int(fraction * len(data))
        data[index : index + cut_count] = inserted
    path.write_bytes(data)
    try:
        assert 0 < len(read_recording(path)) < 700
    except InputError as error:
        assert "\n" not in str(error)


def test_device_clock_ignores_dst_transition(tmp_path):
    path = write_cwa(tmp_path / "a.cwa", [SIGNAL], start="2024-03-31 00:59:50")
    recording = read_recording(path, timezone="europe/london")
    assert str(recording.start + pd.Timedelta(seconds=recording.duration_s)) == (
        "2024-03-31 02:00:20+01:00"
    )


def test_timezone_mismatch_warns(tmp_path):
    path = write_gt3x(tmp_path / "a.gt3x", [SIGNAL], utc_offset="-05:00:00")
    with pytest.warns(HarWarning, match="UTC-0500"):
        assert read_recording(path, timezone="Europe/Paris").start.hour == 6


@every_format
def test_limits(tmp_path, monkeypatch, name):
    with pytest.raises(InputError, match="at least 10 Hz"):
        read_recording(WRITERS[name](tmp_path / name, [SIGNAL], rate_hz=6))
    monkeypatch.setattr("har_core.readers._context.MAX_SAMPLES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 samples"):
        read_recording(WRITERS[name](tmp_path / name, [SIGNAL]))
