"""Parsers of the data sets of patients, vehicles, gym exercise and sleep."""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
lazy from scipy import signal

from har_core.datasets._parsers._common import (
    Parser,
    RawFiles,
    annotate_walk,
    compute_mean_rate_hz,
    is_study_id,
)
from har_core.recording import STANDARD_GRAVITY, Recording
lazy from har_core.signals import resample

_PARKINSON_FILES = r"(hbv(\d{3})_([LM]AS))\.parquet"
_PARKINSON_PERIOD_MS = 30
_PARKINSON_SIDES = {"MAS": "more affected", "LAS": "less affected"}
_PARKINSON_STUDY_IDS = {
    "parkinson": (2, 12, 14, 15, 17, 18, 38, 39, 47, 54, 63, 65, 79),
    "control": (53, 72, 81, 82, 84, 87, 93, 97, 100, 106, 109, 110, 115, 117, 128, 136),
}
_PARKINSON_TEST_IDS = {
    "parkinson": (13, 16, 22, 43, 58, 77),
    "control": (73, 83, 91, 99, 108, 112, 122),
}


def _parse_parkinson_at_home(files: RawFiles) -> Iterator[Recording]:
    """Parse Parkinson@Home: one file per subject and wrist."""
    study_ids = {*ids for ids in _PARKINSON_STUDY_IDS.values()}
    group_ids = [*_PARKINSON_STUDY_IDS.items(), *_PARKINSON_TEST_IDS.items()]
    groups = {**dict.fromkeys(ids, group) for group, ids in group_ids}
    for match in files.find(_PARKINSON_FILES, lambda match: int(match[2]) in study_ids):
        name, number, side = match[1], match[2], _PARKINSON_SIDES[match[3]]
        table = pd.read_parquet(io.BytesIO(files.read_bytes(match[0])))
        rows = _convert_parkinson_units(table)
        intervals_ms = np.diff(rows[:, 0])
        is_too_dense = (intervals_ms < _PARKINSON_PERIOD_MS).any()
        if not len(rows) or is_too_dense or not table["gait"].isin([0, 1]).all():
            raise ValueError(
                f"it needs rows at least {_PARKINSON_PERIOD_MS} ms apart, with a gait of 0 or 1"
            )
        segment_rows = np.append(0, np.flatnonzero(intervals_ms > _PARKINSON_PERIOD_MS) + 1)
        yield Recording(
            (rows[:, 1:] / 1000).astype(np.float32),
            1000 / _PARKINSON_PERIOD_MS,
            labels=pd.Categorical.from_codes(table["gait"].to_numpy(np.int8), ["0", "1"]),
            subject=f"hbv{number}",
            name=name,
            placement="wrist",
            segment_rows=segment_rows,
            segment_times_s=(rows[segment_rows, 0] - rows[0, 0]) / 1000,
            meta={
                "site": f"{side} wrist".replace(" ", "_"),
                "side": side,
                "group": groups.get(int(number), "unknown"),
                "trial": f"hbv{number}",
            },
        )


def _convert_parkinson_units(table: pd.DataFrame) -> NDArray[np.float64]:
    """Round to milliseconds and milli-g, as a mirror does, so that both give one fingerprint."""
    if "time_ms" in table:
        return table[["time_ms", "x_mg", "y_mg", "z_mg"]].to_numpy(np.float64)
    columns = ["time", *(f"accelerometer_{axis}" for axis in "xyz")]
    return np.rint(table[columns].to_numpy(np.float64) * 1000)


_MOVINGREALITY_TRIAL = r"1019_pp(\d\d)/Xsens/exported(\d+)/"
_MOVINGREALITY_SPEC = r"sensorspec\.json(?:\.txt)?"
_MOVINGREALITY_FILES = rf"{_MOVINGREALITY_TRIAL}(?:{_MOVINGREALITY_SPEC}|MT_[\w-]+\.txt)"
_MOVINGREALITY_STUDY_TRIALS = {3: 2, 5: 1, 6: 1, 8: 1}  # by subject; the default is trial 0
_XSENS_RATE_HZ = 100.0
_XSENS_CHANNELS = {"lumbar": "Acc", "leftshank": "Gyr", "rightshank": "Gyr"}
_SWING_CUTOFF_HZ = 3.0
_MIN_SWING_PEAK_RATIO = 0.4  # relative to the 97th percentile of angular velocity
_MIN_STRIDE_S = 0.6
_MAX_STEP_TIME_RATIO = 2.5  # relative to the median step time
_MIN_STEP_COUNT = 10


class _UnusableTrialError(Exception):
    """A trial is as published, but yields no ground truth."""


def _parse_movingreality(files: RawFiles) -> Iterator[Recording]:
    """Parse MovingReality: each trial's lower-back sensor, with steps from the shank gyroscopes."""
    for match in files.find(
        rf"({_MOVINGREALITY_TRIAL}){_MOVINGREALITY_SPEC}",
        lambda match: int(match[3]) == _MOVINGREALITY_STUDY_TRIALS.get(int(match[2]), 0),
    ):
        directory, subject, trial = match.groups()
        name = f"pp{subject}/{trial}"
        try:
            suffixes = json.loads(files.read_bytes(match[0]))
            acc, left_gyro, right_gyro = _read_xsens_signals(files, directory, suffixes)
            steps_s = _find_steady_steps(_find_swing_ends(left_gyro), _find_swing_ends(right_gyro))
        except _UnusableTrialError as reason:
            files.notes.append(f"Trial {name} is excluded, because {reason}.")
            continue
        recording = Recording(
            acc / STANDARD_GRAVITY,
            _XSENS_RATE_HZ,
            subject=str(int(subject)),
            name=name,
            placement="trunk",
            true_step_times_s=steps_s[1:-1],
            meta={"site": "lower_back", "group": "stroke", "trial": name},
        )
        yield _crop_to_steps(recording, steps_s)


def _read_xsens_signals(
    files: RawFiles, directory: str, suffixes: dict[str, str]
) -> list[NDArray[np.float64]]:
    """Return the back's acceleration and both shanks' angular velocity, over common packets."""
    tables = []
    for site, channel in _XSENS_CHANNELS.items():
        matches = files.find(rf"{directory}MT_.*{re.escape(suffixes[site])}")
        if len(matches) != 1:
            raise _UnusableTrialError(f"it has {len(matches)} files for the {site} sensor")
        columns = ["PacketCounter", *(f"{channel}_{axis}" for axis in "XYZ")]
        tables.append(files.read_array(matches[0][0], columns, sep="\t", comment="/"))
    row_count = min(map(len, tables))
    rows = np.stack([table[:row_count] for table in tables])
    expected_packets = (rows[0, :1, 0] + np.arange(row_count)) % 2**16
    is_complete = np.isfinite(rows).all() and (rows[..., 0] == expected_packets).all()
    if row_count < _XSENS_RATE_HZ or not is_complete:
        raise _UnusableTrialError("its sensors lost samples")
    return list(rows[..., 1:])


def _find_swing_ends(gyro: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the times in seconds at which a shank's forward swing ends, just before heel strike.

    The angular velocity about the principal axis has one large peak per stride, in mid-swing.
    """
    low_pass = signal.butter(2, _SWING_CUTOFF_HZ, fs=_XSENS_RATE_HZ, output="sos")
    filtered = signal.sosfiltfilt(low_pass, gyro, axis=0)
    velocity = filtered @ np.linalg.eigh(filtered.T @ filtered)[1][:, -1]
    velocity *= np.sign(np.sum(velocity**3))  # the swing is the faster direction
    min_height = _MIN_SWING_PEAK_RATIO * np.percentile(velocity, 97)
    peaks, _ = signal.find_peaks(
        velocity, height=min_height, distance=_MIN_STRIDE_S * _XSENS_RATE_HZ
    )
    # A paretic leg can decelerate and swing on without a zero crossing.
    troughs, _ = signal.find_peaks(-velocity, height=-min_height)
    zero_crossings = np.flatnonzero((velocity[:-1] > 0) & (velocity[1:] <= 0)) + 1
    candidates = np.union1d(troughs, zero_crossings)
    next_indices = np.unique(np.searchsorted(candidates, peaks))
    return candidates[next_indices[next_indices < len(candidates)]] / _XSENS_RATE_HZ


def _find_steady_steps(
    left_s: NDArray[np.float64], right_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the longest run of alternating steps without a pause."""
    unsorted_s = np.concatenate([left_s, right_s])
    order = np.argsort(unsorted_s, kind="stable")
    steps_s, is_left = unsorted_s[order], order < len(left_s)
    if len(steps_s) >= _MIN_STEP_COUNT:
        intervals_s = np.diff(steps_s)
        is_pause = intervals_s > _MAX_STEP_TIME_RATIO * np.median(intervals_s)
        breaks = np.flatnonzero(is_pause | (is_left[1:] == is_left[:-1])) + 1
        steps_s = max(np.split(steps_s, breaks), key=len)
    if len(steps_s) < _MIN_STEP_COUNT:
        raise _UnusableTrialError("its shanks show no steady walk")
    return steps_s


def _crop_to_steps(recording: Recording, steps_s: NDArray[np.float64]) -> Recording:
    """Crop midway between the first two and the last two steps, so that none is on a boundary."""
    cropped = recording.between(steps_s[:2].mean(), steps_s[-2:].mean())
    walk = annotate_walk(cropped, np.asarray(cropped.true_step_times_s))
    # Use stride times: after a stroke, the left and right step times differ.
    cadence_spm = round(120 / float(np.median(steps_s[2:] - steps_s[:-2])), 2)
    return replace(walk, meta={**walk.meta, "cadence_spm": cadence_spm})


_AFFECTIVEROAD_SAMPLES = r"\d+-E4-(([A-Z]+)\d)/(Left|Right)/ACC\.csv"
_AFFECTIVEROAD_FILES = rf"{_AFFECTIVEROAD_SAMPLES}|Annot_E4_(?:Left|Right)\.csv"
_AFFECTIVEROAD_TEST_IDS = ("EK", "MT", "SJ")
# Seconds missing before the drive, by comparison with the other wrist.
_AFFECTIVEROAD_LOST_S = {("RY1", "left"): 843}
_EMPATICA_RATE_HZ, _EMPATICA_COUNTS_PER_G = 32, 64
_MARKER_RATE_HZ = 4
_MARKER_COUNT = 20  # the start and stop of a rest, eight road sections and another rest


def _parse_affectiveroad(files: RawFiles) -> Iterator[Recording]:
    """Parse AffectiveROAD: an Empatica export per drive and wrist, and event markers per wrist."""
    for match in files.find(
        _AFFECTIVEROAD_SAMPLES, lambda match: match[2] not in _AFFECTIVEROAD_TEST_IDS
    ):
        drive, subject, side = match[1], match[2], match[3].lower()
        start, stop = _read_drive_bounds(files, f"Annot_E4_{match[3]}.csv", drive)
        lost_rows = _AFFECTIVEROAD_LOST_S.get((drive, side), 0) * _EMPATICA_RATE_HZ
        start, stop = start - lost_rows, stop - lost_rows
        rows = files.read_array(match[0], range(3))
        rate_hz, counts = rows[1, 0], rows[2:]  # row 0 is the start time
        if rate_hz != _EMPATICA_RATE_HZ or not 0 <= start < stop <= len(counts):
            raise ValueError(f"it does not cover the drive at {_EMPATICA_RATE_HZ} Hz")
        yield Recording(
            counts[start:stop] / _EMPATICA_COUNTS_PER_G,
            _EMPATICA_RATE_HZ,
            labels="driving",
            subject=subject,
            name=f"{drive}/{side}",
            placement="wrist",
            true_steps=0,
            meta={"site": f"{side}_wrist", "side": side, "trial": drive, "kind": "no_steps"},
        )


def _read_drive_bounds(files: RawFiles, name: str, drive: str) -> tuple[int, int]:
    """Return the first and the stop row of ``drive``."""
    # The two tables differ in their headers and leading columns, so index from the right.
    table = files.read_table(name, sep=";", header=None, skiprows=1)
    markers = table.set_index(table.columns[-_MARKER_COUNT - 1]).loc[drive].iloc[-_MARKER_COUNT:]
    rows_per_marker = _EMPATICA_RATE_HZ // _MARKER_RATE_HZ
    return int(markers.iloc[2]) * rows_per_marker, int(markers.iloc[-3]) * rows_per_marker


_QROWD_FILES = r"(bus|train|car|bike|still|walk)\.csv"
_QROWD_LABELS = {"bike": "cycling", "walk": "walking"}


def _parse_qrowd(files: RawFiles) -> Iterator[Recording]:
    """Parse QROWD: one file per transport mode, with artificial timestamps and user IDs."""
    for match in files.find(_QROWD_FILES, lambda match: match[1] in ("bus", "train")):
        mode, is_walk = match[1], match[1] == "walk"
        yield Recording(
            files.read_array(match[0], "xyz") / STANDARD_GRAVITY,
            15.0,
            labels=_QROWD_LABELS.get(mode, mode),
            subject="1",
            name=mode,
            placement="pocket",
            true_steps=None if is_walk else 0,
            meta={"site": "phone", "trial": mode, "kind": "walk" if is_walk else "no_steps"},
        )


_ULIFT_FILES = r"(Subject((\d+)_\d{4}_\d{4}_\d{6})_segment\d+_(\d\d))\.csv"
_ULIFT_SENSOR_ROW_TYPE = 1
_ULIFT_STEPPING_EXERCISES = ("02", "03", "12")
# Explicit, because a rule by position would select other subjects from a partial download.
_ULIFT_STUDY_VISITS = (
    "105_2019_0111_131319", "132_2018_1221_160004", "147_2018_1206_141935", "226_2018_1205_110956",
    "267_2018_1121_175909", "274_2018_1228_153424", "352_2019_0108_150045", "353_2019_0103_203618",
    "376_2019_0108_173654", "424_2019_0108_180710", "494_2018_1228_111447", "504_2018_1127_172851",
    "561_2019_0115_110607", "571_2018_1207_152828", "602_2018_1203_180904", "611_2019_0103_170655",
    "729_2019_0108_201436", "731_2019_0103_185044", "819_2019_0115_130458", "843_2018_1128_191123",
    "877_2019_0117_113327", "890_2018_1219_151505", "946_2019_0106_195325", "969_2019_0102_180836",
)  # fmt: skip


def _parse_ulift(files: RawFiles) -> Iterator[Recording]:
    """Parse uLift: one file per set of a gym exercise, timestamped on Bluetooth delivery."""
    for match in files.find(_ULIFT_FILES, lambda match: match[2] in _ULIFT_STUDY_VISITS):
        name, _visit, subject, exercise = match.groups()
        rows = files.read_array(match[0], range(5))
        rows = rows[rows[:, 0] == _ULIFT_SENSOR_ROW_TYPE]
        rate_hz = compute_mean_rate_hz(rows[:, 1] / 1000)
        has_steps = exercise in _ULIFT_STEPPING_EXERCISES
        recording = Recording(
            rows[:, 2:] / STANDARD_GRAVITY,
            rate_hz,
            labels=exercise,
            subject=subject,
            name=name,
            placement="wrist",
            true_steps=None if has_steps else 0,
            meta={
                "site": "wrist",
                "trial": name,
                "exercise": int(exercise),
                "kind": "feet_move" if has_steps else "no_steps",
                "measured_rate_hz": round(rate_hz, 2),
            },
        )
        yield resample(recording, 100.0)


_ICHI_FILES = r"(p(\d+)[ab]?)\.npy"
_ICHI_RATE_HZ = 100.0
_ICHI_ZERO_COUNTS, _ICHI_COUNTS_PER_G = (129.0, 127.4, 124.2), 32.6
_ICHI_SLEEP_STAGES, _ICHI_WAKE_STAGE = (1, 2, 3, 5), 6
_ICHI_DUPLICATE_NIGHT = "p038"  # the samples of p034, with another night's sleep stages
_SECONDS_PER_DAY = 86_400


def _parse_ichi14(files: RawFiles) -> Iterator[Recording]:
    """Parse ICHI14: one night per file, as run-length encoded 8-bit counts."""
    for match in files.find(
        _ICHI_FILES, lambda match: is_study_id(match[2]) and int(match[2]) != 50
    ):
        name, subject = match.groups()
        if name == _ICHI_DUPLICATE_NIGHT:
            continue
        runs = np.load(io.BytesIO(files.read_bytes(match[0])), allow_pickle=False)
        lengths = _compute_ichi_run_lengths(runs)
        counts = np.column_stack([runs[axis] for axis in "xyz"])
        acc_g = (counts - _ICHI_ZERO_COUNTS) / _ICHI_COUNTS_PER_G
        conditions = [np.isin(runs["gt"], _ICHI_SLEEP_STAGES), runs["gt"] == _ICHI_WAKE_STAGE]
        codes = np.select(conditions, [0, 1], -1).astype(np.int8)
        yield Recording(
            acc_g.astype(np.float32).repeat(lengths, axis=0),
            _ICHI_RATE_HZ,
            start=_convert_ordinal_days(runs["t"][0]),
            labels=pd.Categorical.from_codes(codes.repeat(lengths), ["asleep", "awake"]),
            subject=str(int(subject)),
            name=name,
            placement="wrist",
            meta={"site": "wrist", "trial": name},
        )


def _compute_ichi_run_lengths(runs: NDArray[Any]) -> NDArray[np.int64]:
    """Return each run's length in samples from the timestamps: the sample clock drifts."""
    times_s = (runs["t"] - runs["t"][0]) * _SECONDS_PER_DAY
    if not ((np.diff(times_s) >= 0).all() and times_s[-1] < _SECONDS_PER_DAY):
        raise ValueError("its timestamps decrease, or span more than a day")
    first_rows = np.rint(times_s * _ICHI_RATE_HZ).astype(np.int64)
    return np.append(np.diff(first_rows), int(runs["d"][-1]))


def _convert_ordinal_days(days: float) -> datetime:
    """Convert a fractional proleptic Gregorian ordinal, in which 1 January of year 1 is day 1."""
    time_of_day = timedelta(seconds=round(days % 1 * _SECONDS_PER_DAY, 2))
    return datetime.fromordinal(int(days)) + time_of_day


PARSERS = {
    "parkinson_at_home": Parser(_parse_parkinson_at_home, _PARKINSON_FILES),
    "movingreality": Parser(_parse_movingreality, _MOVINGREALITY_FILES),
    "affectiveroad": Parser(_parse_affectiveroad, _AFFECTIVEROAD_FILES),
    "qrowd": Parser(_parse_qrowd, _QROWD_FILES),
    "ulift": Parser(_parse_ulift, _ULIFT_FILES),
    # The nights expand from 50 MB to 1 GB about as fast as a cache could be read.
    "ichi14": Parser(_parse_ichi14, _ICHI_FILES, is_cached=False),
}
