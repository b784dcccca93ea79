"""Parsers of the data sets with activity labels."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core.datasets._parsers._common import (
    Parser,
    RawFiles,
    compute_mean_rate_hz,
    is_study_id,
    make_demographics,
)
from har_core.recording import STANDARD_GRAVITY, Recording
lazy from har_core.signals import from_timestamps, resample

_HAPT_FILES = r"RawData/(?:(?:acc|gyro)_exp\d+_user\d+|labels)\.txt"
_HAPT_CODES = [str(code) for code in range(1, 13)]


def _parse_hapt(files: RawFiles) -> Iterator[Recording]:
    """Parse HAPT: one continuous recording per experiment, with labelled intervals."""
    intervals = files.read_array("RawData/labels.txt", range(5), sep=r"\s+").astype(int)
    for match in files.find(r"RawData/acc_(exp(\d+)_user(\d+))\.txt"):
        name, experiment, subject = match.groups()
        gyro_rad_s = files.read_array(f"RawData/gyro_{name}.txt", range(3), sep=r"\s+")
        acc_g = files.read_array(match[0], range(3), sep=r"\s+")
        codes = np.full(len(acc_g), -1, np.int8)
        for _, _, activity, first, last in intervals[intervals[:, 0] == int(experiment)]:
            if last > len(codes):
                raise ValueError(f"it has {len(codes)} rows, but labels up to row {last}")
            codes[first - 1 : last] = activity - 1  # 1-based and inclusive
        yield Recording(
            acc_g,
            50.0,
            labels=pd.Categorical.from_codes(codes, _HAPT_CODES),
            subject=str(int(subject)),
            name=name,
            placement="trunk",
            channels={"gyro_rad_s": gyro_rad_s},
            meta={"site": "waist", "trial": name},
        )


_MOTIONSENSE_TRIAL = r"A_DeviceMotion_data/(([a-z]{3})_\d+)/sub_(\d+)\.csv"
_MOTIONSENSE_SUBJECTS = "data_subjects_info.csv"  # optional: it is published beside the archive
_MOTIONSENSE_FILES = rf"{_MOTIONSENSE_TRIAL}|{re.escape(_MOTIONSENSE_SUBJECTS)}"


def _parse_motionsense(files: RawFiles) -> Iterator[Recording]:
    """Parse MotionSense: one file per subject and trial, with gravity in separate columns."""
    subject_meta = _read_motionsense_subjects(files)
    columns = [f"{part}.{axis}" for part in ("gravity", "userAcceleration") for axis in "xyz"]
    content_hashes = set()
    for match in files.find(_MOTIONSENSE_TRIAL):
        trial, activity, subject = match.groups()
        rows = files.read_array(match[0], columns)
        content_hash = hash(rows.tobytes())
        if content_hash in content_hashes:  # a duplicate trial would leak across folds
            continue
        content_hashes.add(content_hash)
        name = f"{trial}/sub_{subject}"
        yield Recording(
            rows[:, :3] + rows[:, 3:],
            50.0,
            labels=activity,
            subject=subject,
            name=name,
            placement="pocket",
            meta={"site": "front_pocket", "trial": name, **subject_meta.get(subject, {})},
        )


def _read_motionsense_subjects(files: RawFiles) -> dict[str, dict[str, Any]]:
    if _MOTIONSENSE_SUBJECTS not in files:
        return {}
    return {
        str(row.code): {
            "body": make_demographics(row.age, "FM"[row.gender], row.height, row.weight)
        }
        for row in files.read_table(_MOTIONSENSE_SUBJECTS).itertuples()
    }


_DSADS_FILES = r"(a\d\d)/p(\d)/s(\d\d)\.txt"
_DSADS_RATE_HZ, _DSADS_FILE_ROWS = 25.0, 125
_DSADS_PLACEMENTS = {"torso": "trunk", "right_arm": "wrist", "right_leg": "pocket"}
_DSADS_COLUMNS = (0, 1, 2, 9, 10, 11, 27, 28, 29)


def _parse_dsads(files: RawFiles) -> Iterator[Recording]:
    """Parse Daily and Sports Activities: consecutive 5 s files, joined per subject and site."""
    matches = files.find(_DSADS_FILES, lambda match: int(match[3]) <= 30)
    for (activity, subject), group in groupby(matches, lambda match: (match[1], match[2])):
        chunks = {int(match[3]): _read_dsads_chunk(files, match[0]) for match in group}
        sample_indices = np.concatenate(
            [number * _DSADS_FILE_ROWS + np.arange(_DSADS_FILE_ROWS) for number in chunks]
        )
        rows = np.concatenate(list(chunks.values()))
        acc_g = rows.reshape(-1, len(_DSADS_PLACEMENTS), 3) / STANDARD_GRAVITY
        # Rows of zeros are padding. They become gaps at every site, so the sites stay aligned.
        is_measured = acc_g.any(axis=2).all(axis=1)
        sample_indices, acc_g = sample_indices[is_measured], acc_g[is_measured]
        segment_rows = np.flatnonzero(np.diff(sample_indices, prepend=-1) > 1)
        trial = f"{activity}/p{subject}/s{min(chunks):02}-{max(chunks):02}"
        for site_index, (site, placement) in enumerate(_DSADS_PLACEMENTS.items()):
            yield Recording(
                acc_g[:, site_index].copy(),
                _DSADS_RATE_HZ,
                labels=activity,
                subject=subject,
                name=f"{trial}/{site}",
                placement=placement,
                segment_rows=segment_rows,
                segment_times_s=(sample_indices[segment_rows] - sample_indices[0]) / _DSADS_RATE_HZ,
                meta={"site": site, "trial": trial},
            )


def _read_dsads_chunk(files: RawFiles, name: str) -> NDArray[np.float64]:
    lines = files.read_bytes(name).splitlines()
    rows = np.loadtxt(lines, delimiter=",", usecols=_DSADS_COLUMNS, ndmin=2)
    if len(rows) != _DSADS_FILE_ROWS:
        raise ValueError(f"it has {len(rows)} rows, not {_DSADS_FILE_ROWS}")
    return rows


_SELFBACK_FILES = r"9_class/wrist34/(\w+)/(\d+)\.csv"


def _parse_selfback(files: RawFiles) -> Iterator[Recording]:
    """Parse SelfBACK: one file per subject and activity; device rates differ by a few per cent."""
    for match in files.find(_SELFBACK_FILES, lambda match: is_study_id(match[2])):
        activity, subject = match.groups()
        table = files.read_table(match[0])
        timestamps = pd.to_datetime(table["time"], format="ISO8601")
        name = f"{activity}/{subject}"
        recording = from_timestamps(
            (timestamps - timestamps.min()).dt.total_seconds(),
            table[["x", "y", "z"]].to_numpy(dtype=float),
            start=timestamps.min(),
            labels=activity,
            subject=subject,
            name=name,
            placement="wrist",
            meta={"site": "wrist", "trial": name},
        )
        yield resample(recording, 100.0)


_WISDM_FILES = r"data_(\d{4})_accel_watch\.txt"
_WISDM_RATE_HZ = 20.0


def _parse_wisdm(files: RawFiles) -> Iterator[Recording]:
    """Parse WISDM 2019: one file per subject, with three minutes of each activity."""
    for match in files.find(_WISDM_FILES, lambda match: int(match[1]) < 1620):
        # Every line ends in a semicolon.
        table = files.read_table(match[0], names=["id", "code", "ns", "x", "y", "z"], comment=";")
        if table.empty or table["code"].isna().any():
            raise ValueError("it is empty, or a row has no activity")
        for code, rows in table.groupby("code"):
            name = f"{match[1]}/{code}"
            recording = from_timestamps(
                (rows["ns"] - rows["ns"].min()) / 1e9,
                rows[["x", "y", "z"]].to_numpy(dtype=np.float64) / STANDARD_GRAVITY,
                labels=code,
                subject=match[1],
                name=name,
                placement="wrist",
                meta={"site": "wrist", "trial": name, "code": code},
            )
            # Within 1% of the nominal rate, interpolation would distort more than the clock error.
            is_nominal = abs(recording.rate_hz / _WISDM_RATE_HZ - 1) < 0.01
            if is_nominal and len(recording.segment_rows) == 1:
                yield replace(recording, rate_hz=_WISDM_RATE_HZ)
            else:
                yield resample(recording, _WISDM_RATE_HZ)


_UMAFALL_FILES = r"UMAFall_(Subject_(\d+)_(?:ADL|Fall)_([^/]+?)_\d+_\d{4}-[\d_-]+)\.csv"
_UMAFALL_STUDY = ("Walking", "Jogging", "GoUpstairs", "GoDownstairs", "Sitting_GettingUpOnAChair")
_UMAFALL_CORRUPT_SUBJECT = 13


def _parse_umafall(files: RawFiles) -> Iterator[Recording]:
    """Parse UMAFall: one file per trial, with five sensors' rows under a comment header."""
    matches = files.find(_UMAFALL_FILES, lambda match: match[3] in _UMAFALL_STUDY)
    valid_matches = [match for match in matches if int(match[2]) != _UMAFALL_CORRUPT_SUBJECT]
    if len(valid_matches) < len(matches):
        files.notes.append("Subject 13 is excluded, because its files have corrupt numbers.")
    for match in valid_matches:
        name, subject, activity = match.groups()
        text = files.read_bytes(match[0]).decode("latin-1")
        rows = _parse_umafall_phone_rows(text)
        if len(rows) < 2:
            files.notes.append(f"{match[0]} is excluded, because it has no samples from the phone.")
            continue
        header = dict(re.findall(r"% (Age|Height|Weight|Gender)[^:\n]*: *([\w.]+)", text))
        age, height_cm, weight_kg = map(header.get, ("Age", "Height", "Weight"))
        # Timestamps are batch delivery times, so only the order of the rows is used.
        yield Recording(
            rows[:, 2:5].copy(),
            200.0,
            labels=activity if activity in _UMAFALL_STUDY else _split_camel_case(activity),
            subject=str(int(subject)),
            name=name,
            placement="pocket",
            meta={
                "site": "right_pocket",
                "trial": name,
                "measured_rate_hz": round(compute_mean_rate_hz(rows[:, 0] / 1000), 2),
                "body": make_demographics(age, header.get("Gender", ""), height_cm, weight_kg),
            },
        )


def _parse_umafall_phone_rows(text: str) -> NDArray[np.float64]:
    """Return the time, sample number, x, y and z of the rows with sensor type 0 and sensor ID 0."""
    rows = [line.split(";") for line in text.splitlines() if line[:1].isdecimal()]
    if not rows:
        raise ValueError("it has no samples")
    phone_rows = [row[:5] for row in rows if [cell.strip() for cell in row[5:7]] == ["0", "0"]]
    return np.array(phone_rows, dtype=np.float64)


def _split_camel_case(code: str) -> str:
    """Convert ``forwardFall`` to ``forward fall``."""
    return re.sub(r"_|(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", code).lower()


_WEDA_FILES = r"50Hz/(([DF]\d\d)/U(\d+)_R\d+)_accel\.csv"
_WEDA_MIN_OLDER_ID = 21


def _parse_weda_fall(files: RawFiles) -> Iterator[Recording]:
    """Parse WEDA-FALL: one short file per trial, from a watch that delivers samples in bursts."""
    columns = [f"accel_{column}_list" for column in ("time", "x", "y", "z")]
    for match in files.find(_WEDA_FILES, lambda match: match[2].startswith("D")):
        name, code, subject = match.groups()
        # Timestamps are delivery times and can decrease, so only the order of the rows is used.
        rows = files.read_array(match[0], columns)
        yield Recording(
            rows[:, 1:] / STANDARD_GRAVITY,
            50.0,
            labels=code if files.is_study else "falling",
            subject=str(int(subject)),
            name=name,
            placement="wrist",
            meta={
                "site": "wrist",
                "trial": name,
                "code": code,
                "group": "older" if int(subject) >= _WEDA_MIN_OLDER_ID else "young",
                "measured_rate_hz": round(compute_mean_rate_hz(rows[:, 0]), 2),
            },
        )


PARSERS = {
    "hapt": Parser(_parse_hapt, _HAPT_FILES),
    "motionsense": Parser(_parse_motionsense, _MOTIONSENSE_FILES),
    "dsads": Parser(_parse_dsads, _DSADS_FILES),
    "selfback": Parser(_parse_selfback, _SELFBACK_FILES),
    "wisdm": Parser(_parse_wisdm, _WISDM_FILES),
    "umafall": Parser(_parse_umafall, _UMAFALL_FILES),
    "weda_fall": Parser(_parse_weda_fall, _WEDA_FILES),
}
