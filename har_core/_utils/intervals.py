"""Half-open intervals of rows, as ``(k, 2)`` integer arrays of start and stop indices.

Intervals are sorted and disjoint unless a function says otherwise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from har_core._utils.arrays import iter_blocks
from har_core._utils.disk_array import view_rows

type Intervals = NDArray[np.int64]


def find_runs(mask: NDArray[np.bool_]) -> Intervals:
    """Return the interval of each run of true values in ``mask``."""
    padded = np.concatenate(([False], mask, [False]))
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def find_runs_where(values: Any, predicate: Callable[[NDArray[Any]], Any]) -> Intervals:
    """Return the runs of rows that satisfy ``predicate``, which maps a block of rows to a mask."""
    runs = (rows.start + find_runs(predicate(values[rows])) for rows in iter_blocks(len(values)))
    return merge_intervals(np.concatenate([np.empty((0, 2), np.int64), *runs]))


def merge_intervals(intervals: Intervals) -> Intervals:
    """Sort arbitrary intervals, and merge those that touch or overlap."""
    starts, stops = np.sort(intervals, axis=0).T
    has_gap = starts[1:] > stops[:-1]
    return np.column_stack(
        [np.append(starts[:1], starts[1:][has_gap]), np.append(stops[:-1][has_gap], stops[-1:])]
    )


def complement_intervals(intervals: Intervals, row_count: int) -> Intervals:
    """Return the intervals of ``range(row_count)`` that ``intervals`` do not cover."""
    complement = np.concatenate([[0], intervals.ravel(), [row_count]]).reshape(-1, 2)
    return complement[complement[:, 1] > complement[:, 0]]


def is_in_intervals(rows: NDArray[np.int64], intervals: Intervals) -> NDArray[np.bool_]:
    """Return whether each of ``rows`` lies in an interval."""
    return np.searchsorted(intervals.ravel(), rows, side="right") % 2 == 1


def intervals_to_mask(intervals: Intervals, row_count: int) -> NDArray[np.bool_]:
    """Return the mask of the rows in ``intervals``: the inverse of :func:`find_runs`."""
    lengths = np.diff(np.concatenate([[0], intervals.ravel(), [row_count]]))
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)


def concatenate_intervals(values: Any, intervals: Intervals, in_place: bool) -> Any:
    """Concatenate the rows of ``values`` in ``intervals``. A ``DiskArray`` needs ``in_place``."""
    views = [view_rows(values, slice(start, stop)) for start, stop in intervals] or [values[:0]]
    if len(views) == 1:
        return views[0]
    if not in_place:
        return np.concatenate(views)
    row_count = 0
    for block in (view[rows] for view in views for rows in iter_blocks(len(view))):
        values[row_count : row_count + len(block)] = block
        row_count += len(block)
    return view_rows(values, slice(row_count))
