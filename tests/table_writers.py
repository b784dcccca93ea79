"""A 10-second test signal, and functions that write it as a table."""

import io
import zipfile
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from har_core.errors import InputError

T = np.arange(500) / 50
ACC = np.column_stack([0.3 * np.sin(4 * np.pi * T), 0.1 * np.cos(9 * T), 1 + 0 * T]).round(4)
LINEAR_ACC, G = ACC - [0, 0, 1], 9.80665
START = pd.Timestamp("2024-03-25 14:00:00")
TIMESTAMPS = START + pd.to_timedelta(np.arange(500) * 20, "ms")
EPOCH_MS = int(START.timestamp()) * 1000 + np.arange(500) * 20
ACTILIFE_HEADER = (
    "--- Data File Created By ActiGraph GT3X+ ActiLife v6 date format {} at 50 Hz ---\n"
    "Serial Number: MOS2\nStart Time 14:00:00\nStart Date {}\nEpoch Period (hh:mm:ss) {}\n-----\n"
)


def format_table(header, *columns, sep=",", decimal="."):
    frame = pd.concat([pd.DataFrame(np.asarray(column)) for column in columns], axis=1)
    body = frame.to_csv(sep=sep, decimal=decimal, header=False, index=False, lineterminator="\n")
    return f"{header}\n{body}" if header else body


def assert_samples(recording, acc=ACC, has_warnings=False):
    assert bool(recording.meta["warnings"]) == has_warnings
    assert recording.rate_hz == 50
    np.testing.assert_allclose(recording.acc_g, acc, atol=1e-5)


def make_zip(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


@contextmanager
def raises_code(code, *options, match=None):
    """Expect an ``InputError`` that has ``code`` and names at least ``options``."""
    with pytest.raises(InputError, match=match) as caught:
        yield caught
    assert caught.value.code == code
    assert set(options) <= {option.name for option in caught.value.message.options}
