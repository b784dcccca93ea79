"""A walk with random time formats, units and corruption is never misread silently."""

import numpy as np
import pandas as pd
import pytest
from table_writers import G, format_table

from har_core.errors import InputError
from har_core.synthetic import make_walk

START, DURATION_S = pd.Timestamp("2024-03-14 10:59:47"), 30
UNIX_S = START.timestamp()


def make_counter(per_s, origin_s=0.0, period=2**62):
    return lambda times_s: (np.rint(times_s * per_s).astype(int) + round(origin_s * per_s)) % period


def make_formatter(pattern, cut_count=None):
    return lambda times_s: (
        (START + pd.to_timedelta(times_s.round(6), "s")).strftime(pattern).str[:cut_count]
    )


def format_unpadded(times_s):
    return [f"{ms // 1000}.{ms % 1000}" for ms in make_counter(1000, 40_000.3)(times_s)]


def compute_arrival_times(times_s):
    rows = np.arange(len(times_s))
    return UNIX_S + times_s[np.minimum(rows // 12 * 12 + 11, rows[-1])] + rows % 12 * 1e-4


UNDATED = [
    lambda times_s: times_s.round(5) - 3,
    lambda times_s: times_s / 60,
    *(make_counter(per_s, 512) for per_s in (1e3, 1e4, 1e5, 1e6, 1e7, 1e9, 1024, 32_768)),
    *(
        make_counter(per_s, 2**bits / per_s - 11, 2**bits)
        for per_s in (1e3, 1e6)
        for bits in (24, 32)
    ),
    make_counter(32_768, 3, 2**16),
    format_unpadded,
    make_formatter("%M:%S.%f", -5),
    make_formatter("%H:%M:%S.%f"),
    make_formatter("%H%M%S.%f", -3),
]
DATED = [
    *(make_counter(per_s, UNIX_S) for per_s in (1, 1000, 10**6, 10**9)),
    make_counter(10**7, UNIX_S + 62_135_596_800),
    make_counter(10**7, UNIX_S + 11_644_473_600),
    *(lambda times_s, d=days: (UNIX_S + times_s) / 86_400 + d for days in (25_569, 719_529)),
    compute_arrival_times,
    make_formatter("%Y%m%d%H%M%S%f", -3),
    make_formatter("%Y-%m-%d %H:%M:%S"),
    make_formatter("%d/%m/%Y %I:%M:%S.%f %p"),
    make_formatter("%Y-%m-%dT%H:%M:%S.%f+01:00[Europe/Oslo]"),
    make_formatter("%d %b %Y %H:%M:%S.%f EDT"),
]


def corrupt_rows(rows, rng):
    """Return the rows with at most one kind of corruption."""
    index, size = rng.integers(60, len(rows) - 160), rng.integers(1, 50)
    before, first, second, after = np.split(
        np.array(rows, object), [index, index + size, index + 2 * size]
    )
    digits = list(rows[index])
    digits[rng.choice([n for n, c in enumerate(rows[index].split(",")[0]) if c.isdigit()])] = "1"
    return [
        rows,
        [*before, *second, *first, *after],
        [*before, *first, *first, *second, *after],
        [*before, *second, *after],
        [*before, "battery low", *first, *second, *after],
        [*rows[:index], "".join(digits), *rows[index + 1 :]],
        [*rows[:-1], rows[-1][: rng.integers(1, len(rows[-1]) - 6)]],
        [rows[0][rng.integers(1, 4) :], *rows[1:]],
        rows[::-1],
    ][rng.integers(9)]


@pytest.fixture(scope="module")
def walk():
    return make_walk(DURATION_S, placement="trunk")


def classify_read(read_content, walk, seed):
    """Return ``correct``, ``warned``, ``rejected``, or the checks that failed silently."""
    rng = np.random.default_rng(seed)
    rate_hz, encode_times = rng.choice([20, 25, 32, 50, 100]), rng.choice([*UNDATED, *DATED])
    times_s = np.arange(DURATION_S * rate_hz) / rate_hz
    acc = np.column_stack([np.interp(times_s, walk.times_s, axis) for axis in walk.acc_g.T])
    rows = format_table(
        "", encode_times(times_s), (acc * rng.choice([1, G, 1000])).round(4)
    ).splitlines()
    title, option_hz = [([], None), ([f"Sample rate: {rate_hz} Hz"], None), ([], rate_hz)][seed % 3]
    try:
        recording = read_content(
            "\n".join([*title, "time,x,y,z", *corrupt_rows(rows, rng)]), rate_hz=option_hz
        )
    except InputError:
        return "rejected"
    checks = {
        "rate": abs(recording.rate_hz / rate_hz - 1) < 0.01,
        "duration": abs(recording.duration_s - DURATION_S) < 0.3,
        "unit": abs(np.linalg.norm(recording.acc_g, axis=1).mean() - 1) < 0.2,
        "start": recording.start is None
        if encode_times in UNDATED
        else recording.start and abs(recording.start.tz_localize(None) - START).total_seconds() < 1,
    }
    failures = [name for name, passed in checks.items() if not passed]
    return (
        "correct"
        if not failures
        else "warned"
        if recording.meta["warnings"]
        else f"{seed}: {failures}"
    )


@pytest.mark.filterwarnings("ignore::har_core.errors.HarWarning", "error::RuntimeWarning")
def test_result_is_correct_or_has_warning_or_error(read_content, walk):
    outcomes = [classify_read(read_content, walk, seed) for seed in range(150)]
    assert set(outcomes) <= {"correct", "warned", "rejected"}
    assert outcomes.count("correct") > 0.8 * len(outcomes)
