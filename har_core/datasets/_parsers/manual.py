"""The parser of Fasciglione's healthy adults, which must be downloaded manually.

It follows a description of the layout, and has not been run on the publisher's files.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from har_core.datasets._parsers._common import Parser, RawFiles
from har_core.recording import Recording
lazy from har_core.signals import resample

_SITES = {"wrist": ("wrist", 256.0), "hip": ("trunk", 100.0), "ankle": ("foot", 100.0)}
_COLUMNS = [f"Accelerometer {axis}" for axis in "XYZ"]
_CODES = [str(code) for code in range(18)]


def _parse_fasciglione(files: RawFiles) -> Iterator[Recording]:
    """Parse one file of samples and one of labels for each subject and site."""
    durations_s: dict[str, float] = {}
    for site in _SITES:
        for match in files.find(rf"{site}_X_0(\d)\.csv"):
            recording = _read_sensor(files, site, match[1])
            expected_s = durations_s.setdefault(match[1], recording.duration_s)
            if abs(recording.duration_s - expected_s) > 1:
                files.notes.append(
                    f"{match[0]} lasts {recording.duration_s:.0f} s and the subject's first sensor "
                    f"{expected_s:.0f} s, so their rows may not be synchronized."
                )
            yield resample(recording, 256.0)


def _read_sensor(files: RawFiles, site: str, subject: str) -> Recording:
    placement, rate_hz = _SITES[site]
    name = f"{site}_X_0{subject}.csv"
    dialect = _detect_dialect(files.read_bytes(name))
    acc_g = files.read_array(name, _COLUMNS, **dialect).astype(np.float32)
    if not len(acc_g) or not np.isfinite(acc_g).all():
        raise ValueError("it is empty, or a sample is missing")
    codes = files.read_array(f"{site}_Y_0{subject}.csv", ["label"])[:, 0]
    if len(codes) != len(acc_g):
        raise ValueError(f"it has {len(codes)} labels for {len(acc_g)} samples")
    if not np.isin(codes, range(len(_CODES))).all():
        raise ValueError("a label is not an integer from 0 to 17")
    return Recording(
        acc_g,
        rate_hz,
        labels=pd.Categorical.from_codes(codes.astype(np.int8), _CODES),
        subject=subject,
        name=f"{subject}/{site}",
        placement=placement,
        meta={"site": site, "trial": subject},
    )


def _detect_dialect(content: bytes) -> dict[str, str]:
    """Detect semicolons and decimal commas: the device's exports follow the locale."""
    prefix = content[:10_000]
    if b";" in prefix.partition(b"\n")[0]:
        return {"sep": ";", "decimal": "," if b"," in prefix else "."}
    return {"decimal": "," if re.search(rb'"-?\d+,\d+"', prefix) else "."}


PARSERS = {"fasciglione": Parser(_parse_fasciglione, r"(?:wrist|hip|ankle)_[XY]_0[1-8]\.csv")}
