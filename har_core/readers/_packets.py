"""Recover sampling times from the arrival times of packets of uniformly sampled data."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from har_core._utils.formatting import format_count
from har_core.readers._context import MIN_RATE_HZ, ReadContext

_MAX_PACKET_ROWS = 512
_MAX_PACKET_INTERVAL_S = 10.0
_MAX_TRANSFER_S = 0.25
_MAX_DELAYED_PACKETS = 8  # consecutive packets that may be buffered and then arrive together
_DRIFT_WINDOW_PACKETS = 64


def estimate_packet_increment(deltas: NDArray[np.float64]) -> float | None:
    """Return the mean increment per row, in any unit, if rows come in packet-like bursts."""
    median_delta = np.median(deltas)
    boundaries = np.flatnonzero(deltas > 10 * median_delta)
    if not median_delta or len(boundaries) < 3:
        return None
    if not 3 <= (size := np.median(np.diff(boundaries))) <= _MAX_PACKET_ROWS:
        return None
    increment = float(np.median(np.diff(np.cumsum(deltas)[boundaries]) / np.diff(boundaries)))
    covers_majority = size * len(boundaries) > len(deltas) / 2
    return increment if increment > 5 * median_delta and covers_majority else None


def dejitter_packets(seconds: NDArray[np.float64], context: ReadContext) -> NDArray[np.float64]:
    """Return the sampling times if the sorted ``seconds`` are arrival times; else ``seconds``."""
    deltas_s = np.diff(seconds[:200_000])
    is_contiguous = deltas_s <= _MAX_PACKET_INTERVAL_S
    if not is_contiguous.any():
        return seconds
    mean_delta_s = deltas_s.mean(where=is_contiguous)
    if not _are_arrival_times(seconds[:200_000], mean_delta_s):
        return seconds
    starts = _find_packet_starts(seconds, mean_delta_s)
    arrivals_s, stops = seconds[starts] - seconds[0], np.append(starts[1:], len(seconds))
    period_s, after_loss = _estimate_period(arrivals_s, stops - starts)
    times_s = np.arange(len(seconds)) * period_s
    for packets in np.split(np.arange(len(starts)), after_loss):
        rows = slice(starts[packets[0]], stops[packets[-1]])
        last_samples_s = times_s[stops[packets] - 1]
        latencies_s = arrivals_s[packets] - last_samples_s
        # No packet arrives early, so the minimum latency per window tracks the clock drift.
        window_count = max(len(packets) // _DRIFT_WINDOW_PACKETS, 1)
        windows = np.array_split(np.arange(len(packets)), window_count)
        fastest = [window[latencies_s[window].argmin()] for window in windows]
        times_s[rows] += np.interp(times_s[rows], last_samples_s[fastest], latencies_s[fastest])
    context.add_note(
        f"Rows were timestamped on arrival, {np.median(stops - starts):g} at a time, and were "
        "spaced evenly."
    )
    if len(after_loss):
        points = format_count(len(after_loss), "point")
        context.warn("lost_rows", f"Packets of samples were lost at {points}.")
    return seconds[0] + np.maximum.accumulate(times_s)


def _find_packet_starts(seconds: NDArray[np.float64], mean_delta_s: float) -> NDArray[Any]:
    return np.flatnonzero(np.append(True, np.diff(seconds) > mean_delta_s / 2))


def _are_arrival_times(seconds: NDArray[np.float64], mean_delta_s: float) -> bool:
    """Distinguish packets from a coarse clock, whose bursts have equal times on regular ticks."""
    starts = _find_packet_starts(seconds, mean_delta_s)
    if len(starts) < 3 or not 3 <= np.median(sizes := np.diff(starts)) <= _MAX_PACKET_ROWS:
        return False
    intervals_s = np.diff(seconds[starts])
    interval_s = np.median(intervals_s)
    transfer_s = np.median(seconds[starts[1:] - 1] - seconds[starts[:-1]])
    if transfer_s > min(_MAX_TRANSFER_S, 0.25 * interval_s) or interval_s > _MAX_PACKET_INTERVAL_S:
        return False
    if np.median(sizes / intervals_s) < 0.9 * MIN_RATE_HZ:
        return False
    has_jitter = np.abs(intervals_s - interval_s) > 0.0025
    has_jitter &= intervals_s < max(1, 1.9 * interval_s)
    has_fixed_size = (sizes == np.median(sizes)).mean() > 0.8
    return bool(transfer_s > 0 or (has_fixed_size and has_jitter.any()))


def _estimate_period(arrivals_s: NDArray[Any], sizes: NDArray[Any]) -> tuple[float, NDArray[Any]]:
    """Return the sampling period, and the packets after a loss: a lasting increase in latency."""
    intervals_s, stops = np.diff(arrivals_s), np.cumsum(sizes)
    period_s, median_size = float(np.median(intervals_s / sizes[1:])), np.median(sizes)
    is_partial = (sizes[1:] < median_size) & ((sizes == median_size).mean() > 0.8)
    min_lost_rows = np.where(is_partial, median_size - sizes[1:], median_size)
    is_truncated = np.append(np.zeros(len(intervals_s) - 1, bool), sizes[-1] < median_size)
    for _ in range(3):
        latencies_s = np.pad(arrivals_s - stops * period_s, (0, _MAX_DELAYED_PACKETS - 1), "edge")
        windows_s = np.lib.stride_tricks.sliding_window_view(latencies_s, _MAX_DELAYED_PACKETS)
        is_loss = np.diff(windows_s.min(axis=1)) > 0.7 * min_lost_rows * period_s
        is_loss &= ~is_truncated | (intervals_s > 1.7 * median_size * period_s)
        groups = np.cumsum(np.append(0, is_loss | is_truncated))
        period_s = _fit_common_slope(stops, arrivals_s, groups) or period_s
    return period_s, np.flatnonzero(is_loss) + 1


def _fit_common_slope(rows: NDArray[Any], times_s: NDArray[Any], groups: NDArray[Any]) -> float:
    """Return the least-squares slope of time on row, with one intercept per group."""
    x, y = (v - (np.bincount(groups, v) / np.bincount(groups))[groups] for v in (rows, times_s))
    return float(x @ y / (x @ x)) if x.any() else 0.0
