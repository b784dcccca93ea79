"""Repair timestamps: rollovers, outliers, misdated blocks, duplicates and clock resets."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from har_core._utils.formatting import format_count
from har_core.errors import InputError
from har_core.readers._context import (
    DAY_S,
    MAX_DAYS,
    TIMEZONE,
    ReadContext,
    make_coarse_timestamps_error,
    validate_duration,
)

_MAX_OUTLIER_ROWS = 3
_MAX_END_GAP_S = 10.0
# Rollover periods: n-bit counters, also when divided into ms or s; a day; a GPS week.
_UNAMBIGUOUS_PERIODS = (
    *(2.0**bits for bits in range(8, 54)),
    *(2.0**bits / divisor for bits in (16, 24, 31, 32) for divisor in (1e3, 1e4, 1e6)),
    *(period_s * per_s for period_s in (86_400, 604_800) for per_s in (1, 1e3, 1e6, 1e9)),
)
# A drop at one of these could also be a second trial that starts from zero.
_AMBIGUOUS_PERIODS = (
    *(period_s * per_s for period_s in (2, 60, 512, 3600) for per_s in (1, 1e3, 1e6, 1e9)),
    *(10.0**exponent for exponent in (0, *range(3, 13))),
)


def unwrap_counter(numbers: NDArray[np.float64], context: ReadContext) -> NDArray[np.float64]:
    """Make a counter that rolls over, or times in HHMMSS form, linear in time. Works in place."""
    is_valid = np.isfinite(numbers)
    values = numbers if is_valid.all() else numbers[is_valid]
    deltas = np.diff(values)
    if np.count_nonzero(deltas < 0) > 2 * np.count_nonzero(deltas > 0):
        return unwrap_counter(numbers[::-1], context)[::-1]
    increments = deltas[:200_000][deltas[:200_000] > 0]
    if not len(increments):
        return numbers
    tick = float(np.median(increments))
    if per_s := _detect_hhmmss(values, deltas, tick):
        context.add_note("The timestamps are hours, minutes and seconds without separators.")
        hours, minutes = values // (10_000 * per_s) % 100, values // (100 * per_s) % 100
        time_of_day = (3600 * hours + 60 * minutes) * per_s + values % (100 * per_s)
        numbers[is_valid] = unwrap_rollovers(time_of_day, DAY_S * per_s)
        return numbers
    max_increment = max(3 * tick, 1.5 * float(np.percentile(increments, 99.5)))
    if period := _detect_rollover_period(values, deltas, tick, max_increment, context):
        numbers[is_valid] = values = unwrap_rollovers(values, period)
        if np.abs(np.diff(values)).max() > (period / 4 if period > 1000 * tick else 3 * tick):
            context.warn(
                "ambiguous_rollover",
                "The time counter rolls over too often to determine the length of its gaps.",
            )
    return numbers


def unwrap_rollovers(values: NDArray[Any], period: float) -> NDArray[Any]:
    """Add ``period`` at each rollover. A persistent forward jump is a gap, and is preserved."""
    deltas = np.diff(values)
    drops, jumps = np.flatnonzero(deltas < -period / 2), np.flatnonzero(deltas > period / 2)
    if np.count_nonzero(deltas < 0) < np.count_nonzero(deltas > 0):
        first_drop = np.searchsorted(drops, jumps - _MAX_OUTLIER_ROWS)
        has_nearby_drop = first_drop < np.searchsorted(drops, jumps + _MAX_OUTLIER_ROWS + 1)
        jumps = jumps[has_nearby_drop | (deltas[jumps] > 0.95 * period)]
    wraps = np.zeros(len(values))
    wraps[drops + 1], wraps[jumps + 1] = 1, -1
    return values + period * np.cumsum(wraps)


def _detect_hhmmss(values: NDArray[Any], deltas: NDArray[Any], tick: float) -> float | None:
    """Return the units per second, if the seconds digits jump from 59 to the next hundred."""
    per_s = 1000.0 ** np.ceil(np.log10(tick * 0.999) / 3)
    jumps = np.flatnonzero(deltas > 39 * per_s)
    jumps = jumps[(values[jumps] / per_s % 100 >= 59) & (values[jumps + 1] / per_s % 100 < 1)]
    if not len(jumps) or per_s < 1 or values[0] < 100 * per_s:
        return None
    is_valid = (values / per_s % 100 < 60) & (values // (100 * per_s) % 100 < 60)
    return float(per_s) if is_valid.mean() > 0.99 else None


def _detect_rollover_period(
    values: NDArray[Any],
    deltas: NDArray[Any],
    tick: float,
    max_increment: float,
    context: ReadContext,
) -> float | None:
    """Return the period that turns the most drops into increments of at most ``max_increment``."""
    drops = np.flatnonzero(deltas < 0)
    if not 0 < len(drops) < 0.45 * len(deltas):
        return None
    periods = np.array([*_UNAMBIGUOUS_PERIODS, *_AMBIGUOUS_PERIODS])[:, None]
    peaks, increments = values[drops[:2000]], periods + deltas[drops[:2000]]
    in_range = (peaks > 0) & (peaks <= periods) & (increments >= 0) & (increments < periods / 2)
    is_regular = in_range & (increments <= max_increment)
    if not is_regular.any():
        is_candidate = (in_range & (increments < 0.05 * periods)).any(axis=1)
        return _detect_rollover_in_gap(periods[is_candidate, 0], context)
    residuals = np.where(is_regular, np.abs(increments - tick), 0).sum(axis=1)
    best = int(np.lexsort((residuals, -is_regular.sum(axis=1)))[0])
    period = float(periods[best, 0])
    wrap_count = int(np.count_nonzero(deltas < -period / 2))
    text = f"The time counter rolls over at {period:,.12g}, {format_count(wrap_count, 'time')}."
    if best < len(_UNAMBIGUOUS_PERIODS):
        context.add_note(text)
        return period
    is_restart = abs(values[0]) < tick / 2 and wrap_count < 3
    are_swapped_blocks = wrap_count == 1 and 0 < values[0] - values[-1] <= 1.5 * tick
    if is_restart or are_swapped_blocks:
        return None
    context.warn(
        "ambiguous_rollover", f"{text} If a new recording begins there instead, split the file."
    )
    return period


def _detect_rollover_in_gap(candidates: NDArray[Any], context: ReadContext) -> float | None:
    periods = candidates[np.isin(candidates, [2.0**bits for bits in (24, 31, 32, 48)])]
    if not len(periods):
        return None
    context.warn(
        "ambiguous_rollover",
        f"The time counter was assumed to roll over at {periods[0]:,.12g}, during a gap.",
    )
    return float(periods[0])


class _Blocks(NamedTuple):
    """The runs of rows between clock jumps. Blocks that adjoin or overlap in time share a group."""

    edges: NDArray[Any]
    starts_s: NDArray[Any]
    ends_s: NDArray[Any]
    groups: NDArray[Any]
    period_s: float

    @property
    def sizes(self) -> NDArray[Any]:
        return np.diff(self.edges)


def repair_outliers(seconds: NDArray[np.float64], context: ReadContext) -> Any:
    """Shift misdated blocks in place, and return an index that excludes isolated outliers."""
    blocks = _split_blocks(seconds)
    is_distant = np.zeros(len(seconds), dtype=bool)
    if np.ptp(seconds) > MAX_DAYS * DAY_S:
        is_distant = np.abs(seconds - np.median(seconds)) > MAX_DAYS * DAY_S
        is_distant &= is_distant.sum() <= 0.01 * len(seconds) + 1
    is_outlier = is_distant
    if blocks is not None:
        shifts_s = _compute_block_shifts(blocks) * ~is_distant[blocks.edges[:-1]]
        is_isolated = np.repeat(_find_isolated_blocks(blocks) & (shifts_s == 0), blocks.sizes)
        is_outlier = is_distant | is_isolated
        if isolated_count := (is_isolated & ~is_distant).sum():
            rows = format_count(isolated_count, "row")
            context.warn(
                "timestamp_outliers", f"Skipped {rows} whose time is truncated or out of sequence."
            )
        if shifts_s.any():
            seconds += np.repeat(shifts_s, blocks.sizes)
            rows = format_count(blocks.sizes[shifts_s != 0].sum(), "row")
            context.warn(
                "timestamp_outliers",
                f"The date or time of {rows} is out of sequence with the adjacent rows, and was "
                "corrected to follow them.",
            )
    if is_distant.any():
        rows = format_count(is_distant.sum(), "row")
        context.warn("timestamp_outliers", f"Skipped {rows} whose time is wrong by over a year.")
    return ~is_outlier if is_outlier.any() else slice(None)


def _split_blocks(seconds: NDArray[np.float64]) -> _Blocks | None:
    deltas_s = np.diff(seconds)
    increments_s = deltas_s[:200_000][deltas_s[:200_000] > 0]
    min_jump_s = max(1.0, 1.5 * float(np.median(increments_s))) if len(increments_s) else np.inf
    is_jump = np.abs(deltas_s) > min_jump_s
    if not 0 < is_jump.sum() <= len(deltas_s) / 10:
        return None
    edges = np.concatenate([[0], np.flatnonzero(is_jump) + 1, [len(seconds)]])
    minima_s = np.minimum.reduceat(seconds, edges[:-1])
    maxima_s = np.maximum.reduceat(seconds, edges[:-1])
    order = np.argsort(minima_s)
    starts_group = minima_s[order][1:] - np.maximum.accumulate(maxima_s[order])[:-1] > min_jump_s
    groups = np.cumsum(np.append(0, starts_group))[np.argsort(order)]
    period_s = float(deltas_s.mean(where=~is_jump))
    return _Blocks(edges, seconds[edges[:-1]], seconds[edges[1:] - 1], groups, period_s)


def _find_isolated_blocks(blocks: _Blocks) -> NDArray[np.bool_]:
    """Mark short isolated blocks that are out of order, or at an end and beyond a long gap."""
    is_short = np.bincount(blocks.groups, blocks.sizes)[blocks.groups] <= _MAX_OUTLIER_ROWS
    regular = np.flatnonzero(~is_short)
    next_regular = np.searchsorted(regular, np.arange(len(is_short)))
    gap_before_s = blocks.starts_s - np.append(np.nan, blocks.ends_s[regular])[next_regular]
    gap_after_s = np.append(blocks.starts_s[regular], np.nan)[next_regular] - blocks.ends_s
    max_gap_s = min(_MAX_END_GAP_S, 0.02 * blocks.edges[-1] * blocks.period_s)
    is_at_end = np.isnan(gap_before_s + gap_after_s)
    is_distant = is_at_end & (np.fmax(gap_before_s, gap_after_s) > max_gap_s)
    is_isolated = is_short & ((gap_before_s < 0) | (gap_after_s < 0) | is_distant)
    is_truncated_row = blocks.sizes[-1] == 1 and blocks.starts_s[-1] < blocks.ends_s[-2]
    is_isolated[-1] |= is_truncated_row and not is_isolated[-2]
    return is_isolated


def _compute_block_shifts(blocks: _Blocks) -> NDArray[np.float64]:
    """Return the shift of each block that fits its neighbours' gap, or is off by whole days."""
    sizes, groups, shifts_s = blocks.sizes, blocks.groups, np.zeros(len(blocks.sizes))
    jumps_s = blocks.starts_s[1:] - blocks.ends_s[:-1] - blocks.period_s
    is_misdated = (np.abs(jumps_s[:-1] + jumps_s[1:]) < 1) & (sizes[1:-1] < sizes[:-2] + sizes[2:])
    is_misdated &= (groups[1:-1] != groups[:-2]) & (groups[1:-1] != groups[2:])
    # Two swapped blocks also fit each other's gap, but need only sorting.
    is_misdated &= ~np.isin(groups[1:-1], groups[~np.pad(is_misdated, 1)])
    shifts_s[1:-1] = np.where(is_misdated, (jumps_s[1:] - jumps_s[:-1]) / 2, 0)
    for end, neighbour, sign in ((0, 1, 1), (-1, -2, -1)):
        whole_days_s = DAY_S * np.rint(jumps_s[end] / DAY_S)
        is_small = sizes[end] <= min(0.1 * sizes.sum(), sizes[neighbour])
        is_whole_days = abs(jumps_s[end] - whole_days_s) < 2 * blocks.period_s
        if is_small and is_whole_days and not shifts_s[neighbour]:
            shifts_s[end] = sign * whole_days_s
    return shifts_s * (sizes > _MAX_OUTLIER_ROWS)


def sort_and_deduplicate(seconds: NDArray[Any], acc: NDArray[Any], context: ReadContext) -> Any:
    """Return an index that sorts the rows and drops duplicates. Reject overlapping trials."""
    deltas_s = np.diff(seconds)
    if (deltas_s > 0).all():
        return slice(None)
    order = np.argsort(seconds, kind="stable")
    sorted_deltas_s = np.diff(seconds[order])
    ties = np.flatnonzero(sorted_deltas_s == 0)
    if len(ties) and np.count_nonzero(sorted_deltas_s) < 2:  # not one complete clock tick
        raise make_coarse_timestamps_error()
    duplicates = ties[(acc[order[ties]] == acc[order[ties + 1]]).all(axis=1)] + 1
    # With a coarse clock, a stationary sensor gives equal rows that are not duplicates.
    has_duplicates = (
        len(duplicates) > 0.9 * len(ties)
        and np.median(sorted_deltas_s[sorted_deltas_s > 0]) < 0.1001
    )
    if has_duplicates:
        order = np.delete(order, duplicates)
    elif len(ties):
        context.add_note(f"{len(ties):,} rows repeat a timestamp, and were spaced evenly.")
        _check_rows_per_tick(sorted_deltas_s, context)
    if drop_count := int(np.count_nonzero(deltas_s < 0)):
        _reject_overlapping_trials(seconds[np.sort(order)])
        context.warn(
            "unsorted_rows",
            f"The timestamps decrease {format_count(drop_count, 'time')}, so the rows were sorted.",
        )
    if has_duplicates:
        context.warn("duplicate_rows", f"Skipped {format_count(len(duplicates), 'duplicate row')}.")
    return order


def _check_rows_per_tick(deltas_s: NDArray[np.float64], context: ReadContext) -> None:
    """Warn of lost or repeated rows, which a coarse clock reveals only by its rows per tick."""
    tick_rows = np.flatnonzero(deltas_s)
    row_counts, increments_s = np.diff(tick_rows), deltas_s[tick_rows]
    median_count, tick_s = np.median(row_counts), np.median(increments_s)
    is_one_tick = np.abs(increments_s / tick_s - 1) < 0.01
    deviations = np.abs(row_counts - median_count)
    if median_count < 2 or is_one_tick.mean() < 0.8 or (deviations <= 1).mean() < 0.8:
        return
    is_irregular = (deviations > max(1, 0.1 * median_count)) & is_one_tick[1:] & is_one_tick[:-1]
    is_skipped = (increments_s > 1.9 * tick_s) & (increments_s <= 1)
    if count := int(is_irregular.sum() + is_skipped.sum()):
        context.warn(
            "lost_rows",
            f"Rows seem to be lost or repeated at {format_count(count, 'point')}, and the "
            "timestamps are too coarse to identify them.",
        )


def _reject_overlapping_trials(seconds: NDArray[np.float64]) -> None:
    """Raise ``InputError`` if sorting would interleave two trials that cover the same times."""
    edges = np.array([0, *(np.flatnonzero(np.diff(seconds) < 0) + 1), len(seconds)])
    for previous, current in pairwise(np.flatnonzero(np.diff(edges) >= 50)):
        first, second = (np.unique(seconds[edges[i] : edges[i + 1]]) for i in (previous, current))
        if min(len(first), len(second)) > 1 and _measure_overlap(first, second) > 2:
            raise InputError(
                t"The timestamps restart after {edges[current]:,} samples. Put each recording in "
                t"its own file or, if the clocks went back, set {TIMEZONE}.",
                code="timestamps_restart",
                row=int(edges[current]),
            )


def _measure_overlap(first: NDArray[np.float64], second: NDArray[np.float64]) -> float:
    """Return the seconds for which both sorted runs have samples; 0 if one fills a gap."""
    deltas_s = np.diff(second)
    indices = np.searchsorted(second, first[(first > second[0]) & (first < second[-1])]) - 1
    return float(deltas_s[np.unique(indices[deltas_s[indices] <= 3 * np.median(deltas_s)])].sum())


def repair_page_times(
    starts_s: NDArray[Any], durations_s: NDArray[Any], context: ReadContext, resolution_s: float = 0
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Correct outliers and backward jumps in the start times of a logger's pages.

    Return the corrected times, and the indices of the pages that follow a gap.
    """
    starts_s, durations_s = starts_s.astype(np.float64), durations_s[:-1]
    tolerance_s = np.maximum(0.15 * durations_s, 0.1 + resolution_s)  # a rate can be 10% off
    gaps_s = np.diff(starts_s) - durations_s
    jumps = np.flatnonzero(np.abs(gaps_s[:-1]) > tolerance_s[:-1])
    outliers = jumps[np.abs(gaps_s[jumps] + gaps_s[jumps + 1]) < tolerance_s[jumps + 1]]
    if len(outliers):
        pages = format_count(len(outliers), "page")
        context.warn("timestamp_outliers", f"Ignored the out-of-sequence time of {pages}.")
        starts_s[outliers + 1] = starts_s[outliers] + durations_s[outliers]
        gaps_s = np.diff(starts_s) - durations_s
    for end, sign in ((0, 1), (-1, -1)) if len(gaps_s) > 2 else ():
        if abs(gaps_s[end]) > 0.99 * DAY_S and abs(gaps_s[end + sign]) < tolerance_s[end + sign]:
            context.warn(
                "timestamp_outliers",
                f"Ignored the out-of-sequence date of the {'last' if end else 'first'} page.",
            )
            starts_s[end], gaps_s[end] = starts_s[end] + sign * gaps_s[end], 0
    resets_s = np.where(gaps_s < -tolerance_s, -gaps_s, 0)
    if resets_s.any():
        context.warn(
            "clock_reset",
            f"The device's clock went back by {resets_s.sum():,.1f} s in total. "
            "Later samples were placed directly after the earlier ones.",
        )
        starts_s[1:] += np.cumsum(resets_s)
    validate_duration(starts_s[-1] - starts_s[0])
    return starts_s, np.flatnonzero(gaps_s > tolerance_s) + 1
