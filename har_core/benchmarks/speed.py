"""Timings for the chapter "Speed": functions against other libraries, and whole commands.

These names are not API, and may change with the chapter.
"""

import json
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats
from threadpoolctl import threadpool_limits

from har_core._utils.extras import import_extra
from har_core._utils.validation import validate_integer
from har_core.benchmarks._cwa import compute_packed_size, write_cwa
from har_core.clinical import read_summary
from har_core.errors import HarError
from har_core.features import extract_features
from har_core.recording import Recording
from har_core.signals import resample
from har_core.signals.quality import MAX_ERROR_G, calibrate

REPORT_PEERS = {"actfast": "actfast", "scikit-digital-health": "skdh"}
"""The module of each package that is timed against ``har report``."""
TSFEL_NAMES = {
    "mean": "Mean",
    "std": "Standard deviation",
    "variance": "Variance",
    "min": "Min",
    "max": "Max",
    "median": "Median",
    "iqr": "Interquartile range",
    "rms": "Root mean square",
    "skewness": "Skewness",
    "excess_kurtosis": "Kurtosis",
    "mean_abs_deviation": "Mean absolute deviation",
    "median_abs_deviation": "Median absolute deviation",
}
"""TSFEL's name for each compared feature. Columns come in this order, each for x, y and z."""

_HAR_COMMAND = [sys.executable, "-m", "har_core"]
_RATE_HZ = 100
_DAY_SCHEDULE_H = (("night", 7), ("waking", 16), ("night", 1))
_GAIN, _OFFSET_G = [1.02, 0.98, 1.01], [0.03, -0.02, 0.04]  # an error for calibration to correct
_POLL_INTERVAL_S = 0.05  # more frequent polling would slow the command on two cores


def describe_machine() -> str:
    """Return the processor, core count, memory and operating system in one line."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.is_file() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor() or "unnamed processor"
    core_count = os.process_cpu_count()
    memory_gb = import_extra("psutil", "book").virtual_memory().total / 1e9
    system = f"{platform.system()} on {platform.machine()}"
    return f"{processor}, {core_count} logical cores, {memory_gb:.0f} GB of memory, {system}"


def time_functions[Key, Value](
    functions: Mapping[Key, Callable[[], Value]], *, repeats: int
) -> tuple[dict[Key, Value], dict[Key, float]]:
    """Return each function's result, and its minimum CPU time in seconds on one thread.

    An untimed warm-up call loads and compiles the code. The timed calls are interleaved, so
    that a change in machine load affects all functions equally.
    """
    validate_integer("repeats", repeats, 1)
    results = {key: function() for key, function in functions.items()}
    with threadpool_limits(1):
        rounds = [
            {key: _measure_cpu_time(function) for key, function in functions.items()}
            for _ in range(repeats)
        ]
    return results, {key: min(times_s[key] for times_s in rounds) for key in functions}


def _measure_cpu_time(function: Callable[[], object]) -> float:
    start_s = time.process_time()
    function()
    return time.process_time() - start_s


def compute_har_core_features(windows: NDArray, rate_hz: float) -> NDArray:
    """Compute the features with ``extract_features``, including its input validation."""
    names = [f"{feature}_{axis}" for feature in TSFEL_NAMES for axis in "xyz"]
    return extract_features(windows, rate_hz, names).to_numpy()


def compute_numpy_features(windows: NDArray) -> NDArray:
    """Compute the features with vectorised NumPy and SciPy calls on contiguous memory."""
    x = np.ascontiguousarray(windows.transpose(0, 2, 1))
    mean, variance = x.mean(axis=2), x.var(axis=2)
    lower, median, upper = np.percentile(x, [25, 50, 75], axis=2)
    return np.hstack(
        [
            mean,
            np.sqrt(variance),
            variance,
            x.min(axis=2),
            x.max(axis=2),
            median,
            upper - lower,
            np.sqrt((x * x).mean(axis=2)),
            stats.skew(x, axis=2),
            stats.kurtosis(x, axis=2),
            np.abs(x - mean[..., None]).mean(axis=2),
            np.median(np.abs(x - median[..., None]), axis=2),
        ]
    )


def compute_tsfel_features(windows: NDArray, rate_hz: float) -> NDArray:
    """Compute the features with TSFEL's single-window function.

    This is TSFEL's faster path: its batch extractor calls the same function, and also copies
    the growing table after each call.
    """
    tsfel = import_module("tsfel")
    catalogue = tsfel.get_features_by_domain("statistical")["statistical"]
    settings = {"statistical": {name: catalogue[name] for name in TSFEL_NAMES.values()}}
    rows = [tsfel.calc_window_features(settings, window, rate_hz, verbose=0) for window in windows]
    return np.vstack([row.to_numpy() for row in rows])


def compute_dtaidistance_distances(series: NDArray, *, pruning: bool) -> NDArray:
    """Compute DTW distances from the first row to the others, looping in dtaidistance's C code."""
    distances = import_module("dtaidistance.dtw").distance_matrix_fast(
        series, block=((0, 1), (1, len(series))), compact=True, parallel=False, use_pruning=pruning
    )
    return np.asarray(distances)


def calibrate_recordings(recordings: Sequence[Recording]) -> list[Recording]:
    """Calibrate each recording. Keep those that then read 1 g at rest, or all if none does.

    Otherwise no single gain and offset would fit a signal assembled from several sensors.
    """
    fits = [calibrate(recording) for recording in recordings]
    accurate = [recording for recording, fit in fits if (fit.error_after_g or 0.0) <= MAX_ERROR_G]
    return accurate or [recording for recording, _ in fits]


def assemble_days(
    waking: Sequence[Recording], nights: Sequence[Recording], day_count: int
) -> Iterator[NDArray]:
    """Yield one-hour chunks at 100 Hz: ``waking`` from 07:00 to 23:00, and otherwise ``nights``.

    The recordings of each kind are concatenated without their gaps, and repeated as needed.
    """
    hours = {"waking": _iter_hours(waking), "night": _iter_hours(nights)}
    for kind, hour_count in _DAY_SCHEDULE_H * day_count:
        for _ in range(hour_count):
            yield next(hours[kind])


def _iter_hours(recordings: Sequence[Recording]) -> Iterator[NDArray]:
    buffer, hour_size = np.empty((0, 3), np.float32), 3600 * _RATE_HZ
    for recording in cycle(recordings):
        buffer = np.concatenate([buffer, resample(recording, _RATE_HZ).acc_g])
        while len(buffer) >= hour_size:
            yield buffer[:hour_size]
            buffer = buffer[hour_size:]


def time_reports(
    chunks: Iterable[NDArray], day_counts: Sequence[int], peer_days: int
) -> pd.DataFrame:
    """Time ``har report`` on each length in ``day_counts`` of a wrist signal at 100 Hz.

    The table has a row of costs and outputs for each program and length. Installed peers run
    only on the length ``peer_days``, if that is in ``day_counts``.
    """
    rows = {}
    with TemporaryDirectory() as directory:
        miscalibrated = (chunk * _GAIN + _OFFSET_G for chunk in chunks)
        path = write_cwa(Path(directory, "days.cwa"), miscalibrated)
        _warm_up(path)
        for day_count in sorted(set(day_counts), reverse=True):
            os.truncate(path, compute_packed_size(day_count * 86_400 * _RATE_HZ))
            rows["har-core", day_count] = _time_report(path)
            for peer, module in REPORT_PEERS.items():
                if day_count == peer_days and find_spec(module):
                    rows[peer, day_count] = time_peer(module, path)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["Code", "Days"]).sort_index()


def _warm_up(path: Path) -> None:
    """Run a report on the first 12 hours, so that no timed run compiles code."""
    excerpt_path = path.with_name("start.cwa")
    with path.open("rb") as file:
        excerpt_path.write_bytes(file.read(compute_packed_size(43_200 * _RATE_HZ)))
    _time_report(excerpt_path)


def _time_report(path: Path) -> dict[str, Any]:
    output_directory = path.with_name("report")
    arguments = ["report", str(path), "--placement", "wrist", "--out", str(output_directory)]
    cost, _ = measure_command([*_HAR_COMMAND, *arguments])
    summary = read_summary(output_directory)
    return cost | {
        "samples": round(summary.source["duration_s"] * summary.source["rate_hz"]),
        "days": summary.totals["valid_days"],
        "nights": summary.totals["nights"],
        "calibrated": summary.quality["calibration"]["applied"],
        "steps": summary.totals["steps"],
    }


def time_peer(module: str, path: Path) -> dict[str, float]:
    """Run a peer on a file in a separate process, and return its costs and outputs."""
    script = Path(__file__).with_name("_peer_script.py")
    cost, stdout = measure_command([sys.executable, "-P", str(script), module, str(path)])
    return cost | json.loads(stdout.splitlines()[-1])


def time_help(*, repeats: int = 5) -> float:
    """Return the median wall time of ``har --help``, in seconds."""
    times_s = []
    for _ in range(repeats):
        start_s = time.perf_counter()
        subprocess.run([*_HAR_COMMAND, "--help"], stdout=subprocess.DEVNULL, check=True)
        times_s.append(time.perf_counter() - start_s)
    return statistics.median(times_s)


def measure_command(command: Sequence[str]) -> tuple[dict[str, float], str]:
    """Run a command. Return the time and peak memory of its process tree, and its output."""
    psutil = import_extra("psutil", "book")
    with (
        TemporaryFile("w+", errors="replace") as stdout,
        TemporaryFile("w+", errors="replace") as stderr,
    ):
        cpu_s_by_pid: dict[int, float] = {}
        start_s, peak_bytes = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=stdout, stderr=stderr)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                tree = [process, *process.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in tree))
                cpu_s_by_pid |= {member.pid: sum(member.cpu_times()[:2]) for member in tree}
            time.sleep(_POLL_INTERVAL_S)
        wall_s = time.perf_counter() - start_s
        stdout.seek(0)
        stderr.seek(0)
        if process.returncode:
            raise HarError(
                f"The timed command exited with status {process.returncode}: "
                f"{stderr.read().strip()[-500:]}",
                code="command_failed",
                status=process.returncode,
            )
        cost = {"wall_s": wall_s, "cpu_s": sum(cpu_s_by_pid.values()), "peak_gb": peak_bytes / 1e9}
        return cost, stdout.read()
