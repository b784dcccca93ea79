"""Row-wise operations on long arrays, in blocks, so that temporary arrays stay small."""

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from har_core._utils.disk_array import DiskArray

BLOCK_ROWS = 1 << 17
_TILE_ROWS = 4096


def iter_blocks(row_count: int, block_rows: int | None = None) -> Iterator[slice]:
    """Yield consecutive slices of ``block_rows`` (default ``BLOCK_ROWS``) over ``row_count``."""
    size = block_rows or BLOCK_ROWS
    return (slice(start, min(start + size, row_count)) for start in range(0, row_count, size))


def group_by_block(rows: NDArray[np.int64]) -> list[slice]:
    """Partition sorted row indices into slices whose entries fall in the same block."""
    starts = np.flatnonzero(np.diff(rows // BLOCK_ROWS, prepend=-1)).tolist()
    return [slice(start, stop) for start, stop in pairwise([*starts, len(rows)])]


def take_every_nth(values: Any, step: int) -> NDArray[Any]:
    """Return ``values[::step]`` for an array or a ``DiskArray``."""
    if not isinstance(values, DiskArray):
        return values[::step]
    return np.concatenate(
        [values[:0], *(values[row : row + 1] for row in range(0, len(values), step))]
    )


def transform_rows(values: Any, transform: Callable[[NDArray[Any]], NDArray[Any]]) -> None:
    """Apply ``transform`` to each block of rows, in place."""
    for block in iter_blocks(len(values)):
        values[block] = transform(values[block])


def compute_column_ranges(values: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return each column's minimum and maximum; ``inf`` and ``-inf`` if there are no rows."""
    low = np.full(values.shape[1], np.inf, values.dtype)
    high = -low
    for block in iter_blocks(len(values)):
        columns = np.ascontiguousarray(values[block].T)
        low, high = np.minimum(low, columns.min(axis=1)), np.maximum(high, columns.max(axis=1))
    return low, high


def rescale_columns(values: NDArray[Any], gain: ArrayLike, offset: ArrayLike) -> NDArray[Any]:
    """Return ``values * gain + offset``, with one ``gain`` and ``offset`` per column."""
    result = np.empty(values.shape, values.dtype)
    # NumPy broadcasts slowly along rows of three, so the coefficients are tiled.
    tile_rows = min(len(values), _TILE_ROWS)
    gains, offsets = (np.tile(np.asarray(v, values.dtype), (tile_rows, 1)) for v in (gain, offset))
    for block in iter_blocks(len(values), tile_rows):
        output = result[block]
        np.multiply(values[block], gains[: len(output)], out=output)
        output += offsets[: len(output)]
    return result


def any_per_row(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return ``mask.any(axis=1)``, many times faster than NumPy on rows of three."""
    return reduce(np.logical_or, mask.T)


def interpolate_rows(values: NDArray[Any], positions: NDArray[np.float64]) -> NDArray[Any]:
    """Interpolate ``values`` linearly at the fractional row indices ``positions``."""
    dtype = np.result_type(values.dtype, np.float32)
    result = np.empty((len(positions), *values.shape[1:]), dtype)
    for block in iter_blocks(len(positions)):
        lower_rows = positions[block].astype(np.int64)
        fractions = (positions[block] - lower_rows).astype(dtype)
        lower = values.take(lower_rows, axis=0).astype(dtype, copy=False)
        difference = values.take(lower_rows + (fractions > 0), axis=0) - lower
        result[block] = lower + difference * fractions.reshape(-1, *[1] * (values.ndim - 1))
    return result


def round_rate(rate_hz: float, span_s: float) -> float:
    """Round ``rate_hz`` to the fewest decimals that drift at most 0.1 samples over ``span_s``."""
    candidates = (round(float(rate_hz), digits) for digits in range(7))
    return next((r for r in candidates if r and abs(r - rate_hz) * span_s <= 0.1), float(rate_hz))
