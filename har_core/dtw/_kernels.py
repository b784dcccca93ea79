"""The compiled DTW recurrences, on validated, contiguous ``(samples, channels)`` float64 series.

A cost is a sum of squared differences. Rows of cumulative costs have an extra first column for the
boundary condition. Without ``fastmath``, all kernels add in the same order and agree bit for bit.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Indices = NDArray[np.int64]

LANES = 64
"""The number of segments in a batch."""

_BOTH, _FIRST, _SECOND = 0, 1, 2  # the series that advanced into a cell


@njit(cache=True, inline="always")
def _get_band_limits(row: int, row_count: int, column_count: int, band: int) -> tuple[int, int]:
    """Return the start and stop of the columns of ``row`` that lie inside the band."""
    first = row - band - max(row_count - column_count, 0)
    last = row + band + max(column_count - row_count, 0)
    return max(first, 0), min(last + 1, column_count)


@njit(cache=True, inline="always")
def _compute_local_cost(a: Floats, i: int, b: Floats, j: int) -> float:
    cost = 0.0
    for channel in range(a.shape[1]):
        difference = a[i, channel] - b[j, channel]
        cost += difference * difference
    return cost


@njit(cache=True, nogil=True)
def compute_pair_cost(a: Floats, b: Floats, band: int) -> float:
    """Return the minimum cost between two series, in memory linear in their length."""
    costs = np.full(len(b) + 1, np.inf)
    costs[0] = 0.0
    for i in range(len(a)):
        start, stop = _get_band_limits(i, len(a), len(b), band)
        diagonal, left = costs[start], np.inf
        costs[start] = np.inf
        for j in range(start, stop):
            above = costs[j + 1]
            left = _compute_local_cost(a, i, b, j) + min(min(diagonal, above), left)
            costs[j + 1], diagonal = left, above
    return costs[-1]


@njit(cache=True, nogil=True)
def compute_batch_costs(template: Floats, batch: Floats, band: int) -> Floats:
    """Return the minimum costs from ``template`` to a ``(channels, samples, LANES)`` batch.

    Within a pair, each cell depends on its left neighbour, which stalls the pipeline. Cells of
    different pairs are independent, so the innermost loops run across pairs and vectorise.
    """
    channel_count, column_count, _ = batch.shape
    above = np.full((column_count + 1, LANES), np.inf)
    costs = np.full((column_count + 1, LANES), np.inf)
    local_costs = np.empty(LANES)
    left = np.empty(LANES)
    above[0] = 0.0
    for i in range(len(template)):
        start, stop = _get_band_limits(i, len(template), column_count, band)
        costs[start] = np.inf
        left[:] = np.inf
        for j in range(start, stop):
            for lane in range(LANES):
                local_costs[lane] = 0.0
            for channel in range(channel_count):
                value = template[i, channel]
                for lane in range(LANES):
                    difference = value - batch[channel, j, lane]
                    local_costs[lane] += difference * difference
            for lane in range(LANES):
                best = min(min(above[j, lane], above[j + 1, lane]), left[lane])
                costs[j + 1, lane] = left[lane] = local_costs[lane] + best
        above, costs = costs, above
    return above[column_count].copy()


@njit(cache=True, nogil=True)
def find_optimal_path(a: Floats, b: Floats, band: int) -> tuple[float, Indices]:
    """Return the minimum cost and its path, using one byte per cell inside the band."""
    moves = np.empty((len(a), min(len(b), 2 * band + abs(len(a) - len(b)) + 1)), np.uint8)
    costs = np.full(len(b) + 1, np.inf)
    costs[0] = 0.0
    for i in range(len(a)):
        start, stop = _get_band_limits(i, len(a), len(b), band)
        diagonal, left = costs[start], np.inf
        costs[start] = np.inf
        for j in range(start, stop):
            above = costs[j + 1]
            best, move = diagonal, _BOTH
            if above < best:
                best, move = above, _FIRST
            if left < best:
                best, move = left, _SECOND
            left = _compute_local_cost(a, i, b, j) + best
            costs[j + 1], diagonal = left, above
            moves[i, j - start] = move
    return costs[-1], _backtrack_path(moves, len(b), band)


@njit(cache=True)
def _backtrack_path(moves: NDArray[np.uint8], column_count: int, band: int) -> Indices:
    i, j = len(moves) - 1, column_count - 1
    path = np.zeros((i + j + 1, 2), np.int64)
    index = len(path) - 1
    while i or j:
        path[index, 0], path[index, 1] = i, j
        move = moves[i, j - _get_band_limits(i, len(moves), column_count, band)[0]]
        i, j, index = i - (move != _SECOND), j - (move != _FIRST), index - 1
    return path[index:].copy()


@njit(cache=True, nogil=True)
def accumulate_aligned(
    barycentre: Floats, series: Floats, band: int, sums: Floats, counts: Floats
) -> float:
    """Align ``series`` to ``barycentre``, update ``sums`` and ``counts``, and return the cost."""
    cost, path = find_optimal_path(barycentre, series, band)
    for index in range(len(path)):
        i, j = path[index, 0], path[index, 1]
        counts[i] += 1
        for channel in range(series.shape[1]):
            sums[i, channel] += series[j, channel]
    return cost
