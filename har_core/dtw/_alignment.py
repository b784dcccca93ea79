"""The public DTW functions. They validate all input, because the kernels check no bounds."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from har_core._utils.arrays import iter_blocks
from har_core._utils.validation import validate_integer
from har_core.dtw import _kernels
from har_core.dtw._kernels import LANES, Floats, Indices
from har_core.errors import InputError

_UNCONSTRAINED_BAND = 2**40
_MAX_ABS_VALUE = 1e140  # sums of squares of larger values could overflow
_MIN_BATCH_SIZE = 8  # the batch kernel costs about as much as this many single pairs
_DBA_TOLERANCE = 1e-6  # on the relative decrease of the summed squared distance


@dataclass(frozen=True, eq=False)
class Alignment:
    """The optimal warping between two series.

    Attributes
    ----------
    distance
        The DTW distance.
    path
        ``(length, 2)`` pairs of sample indices, in the first and the second series.
    """

    distance: float
    path: Indices


def dtw_distance(a: ArrayLike, b: ArrayLike, *, band: int | None = None) -> float:
    """Compute the DTW distance between two series, in their unit.

    Parameters
    ----------
    a, b
        Series with the same number of channels, and any lengths.
    band
        The Sakoe-Chiba radius in samples.

    Raises
    ------
    InputError
        If a series is empty, not finite or of the wrong shape, or ``band`` is negative.
    """
    first = _validate_series("a", a)
    second = _validate_series("b", b, first.shape[1])
    return float(np.sqrt(_kernels.compute_pair_cost(first, second, _validate_band(band))))


def dtw_distances(
    template: ArrayLike, segments: ArrayLike | Iterable[ArrayLike], *, band: int | None = None
) -> Floats:
    """Compute the DTW distance from a template to each of many segments.

    The results equal those of :func:`dtw_distance` exactly. Segments of equal length are processed
    in batches, several times faster.

    Parameters
    ----------
    template
        One series.
    segments
        ``(n, samples)``, ``(n, samples, channels)``, or a list of series of any lengths.
    band
        The Sakoe-Chiba radius in samples.

    Returns
    -------
    numpy.ndarray
        ``(n,)`` distances.

    Raises
    ------
    InputError
        As for :func:`dtw_distance`.
    """
    series = _validate_series("template", template)
    collection = _validate_collection("segments", segments, series.shape[1])
    radius = _validate_band(band)
    if isinstance(collection, np.ndarray):
        return np.sqrt(_compute_costs(series, collection, radius))
    lengths = np.array([len(segment) for segment in collection])
    costs = np.empty(len(collection))
    for length in np.unique(lengths):
        indices = np.flatnonzero(lengths == length)
        costs[indices] = _compute_costs(series, np.stack([collection[i] for i in indices]), radius)
    return np.sqrt(costs)


def _compute_costs(template: Floats, segments: Floats, band: int) -> Floats:
    """Return the squared distances to ``(n, samples, channels)`` segments."""
    costs = np.empty(len(segments))
    for rows in iter_blocks(len(segments), LANES):
        batch = segments[rows]
        if len(batch) < _MIN_BATCH_SIZE:
            costs[rows] = [_kernels.compute_pair_cost(template, s.copy(), band) for s in batch]
            continue
        padded = np.zeros((batch.shape[2], batch.shape[1], LANES))
        padded[:, :, : len(batch)] = batch.T
        costs[rows] = _kernels.compute_batch_costs(template, padded, band)[: len(batch)]
    return costs


def dtw_path(a: ArrayLike, b: ArrayLike, *, band: int | None = None) -> Alignment:
    """Align two series from end to end. Ties between paths are resolved in favour of the diagonal.

    The parameters and errors are as for :func:`dtw_distance`.
    """
    first = _validate_series("a", a)
    second = _validate_series("b", b, first.shape[1])
    cost, path = _kernels.find_optimal_path(first, second, _validate_band(band))
    return Alignment(float(np.sqrt(cost)), path)


def dba(
    sequences: ArrayLike | Iterable[ArrayLike],
    *,
    initial: ArrayLike | None = None,
    iterations: int = 30,
    band: int | None = None,
) -> Floats:
    """Average series by DTW barycentre averaging (Petitjean, Ketterlin and Gançarski 2011).

    Each iteration aligns every series with the barycentre, then sets each of its samples to the
    mean of the samples aligned with it. The summed squared distance never increases.

    Parameters
    ----------
    sequences
        ``(n, samples)``, ``(n, samples, channels)``, or a list of series of any lengths.
    initial
        The initial barycentre, which sets the result's length. The default is deterministic: the
        pointwise mean of the series, each interpolated to their median length.
    iterations
        The maximum number of iterations. With 0, the result is the initial barycentre.
    band
        The Sakoe-Chiba radius in samples.

    Returns
    -------
    numpy.ndarray
        ``(samples,)`` for series without a channel axis, otherwise ``(samples, channels)``.

    Raises
    ------
    InputError
        If ``sequences`` is empty, ``iterations`` is negative, or as for :func:`dtw_distance`.
    """
    if isinstance(sequences, Iterable) and not hasattr(sequences, "__array__"):
        sequences = list(sequences)
    collection = list(map(np.ascontiguousarray, _validate_collection("sequences", sequences)))
    if not collection:
        raise InputError("sequences is empty. Give at least one series.", code="empty_input")
    radius = _validate_band(band)
    if initial is None:
        barycentre = _compute_pointwise_mean(collection)
    else:
        barycentre = _validate_series("initial", initial, collection[0].shape[1]).copy()
    previous_cost = np.inf
    for _ in range(validate_integer("iterations", iterations)):
        barycentre, cost = _update_barycentre(barycentre, collection, radius)
        if previous_cost - cost <= _DBA_TOLERANCE * cost:
            break
        previous_cost = cost
    first = sequences[0] if isinstance(sequences, list) else np.asarray(sequences)[0]
    return barycentre[:, 0] if np.ndim(first) == 1 else barycentre


def _compute_pointwise_mean(collection: list[Floats]) -> Floats:
    length = round(float(np.median([len(series) for series in collection])))
    total = np.zeros((length, collection[0].shape[1]))
    for series in collection:
        positions = np.linspace(0, len(series) - 1, length)
        for channel, values in enumerate(series.T):
            total[:, channel] += np.interp(positions, np.arange(len(series)), values)
    return total / len(collection)


def _update_barycentre(
    current: Floats, collection: list[Floats], band: int
) -> tuple[Floats, float]:
    """Return the next barycentre, and the summed squared distance to ``current``."""
    sums, counts = np.zeros_like(current), np.zeros(len(current))
    cost = sum(_kernels.accumulate_aligned(current, s, band, sums, counts) for s in collection)
    return sums / counts[:, None], cost


def _validate_band(band: int | None) -> int:
    if band is None:
        return _UNCONSTRAINED_BAND
    return min(validate_integer("band", band), _UNCONSTRAINED_BAND)


def _validate_series(parameter: str, values: ArrayLike, channel_count: int | None = None) -> Floats:
    """Return one series as contiguous ``(samples, channels)``."""
    array = _to_finite_array(parameter, values)
    if array.ndim not in (1, 2) or not array.size:
        raise _make_shape_error(parameter, array, "(samples,) or (samples, channels)")
    array = array.reshape(len(array), -1)
    _validate_channel_count(parameter, array.shape[1], channel_count)
    return np.ascontiguousarray(array)


def _validate_collection(
    parameter: str, values: ArrayLike | Iterable[ArrayLike], channel_count: int | None = None
) -> Floats | list[Floats]:
    """Return a numeric array as ``(n, samples, channels)``, and any other iterable as a list."""
    if isinstance(values, Iterable) and (
        not hasattr(values, "__array__") or np.asarray(values).dtype == object
    ):
        collection: list[Floats] = []
        for index, series in enumerate(values):
            collection.append(_validate_series(f"{parameter}[{index}]", series, channel_count))
            channel_count = collection[0].shape[1]
        return collection
    array = _to_finite_array(parameter, np.asarray(values))
    if array.shape[:1] == (0,):
        return []
    if array.ndim not in (2, 3) or not array.size:
        raise _make_shape_error(parameter, array, "(n, samples) or (n, samples, channels)")
    array = array.reshape(*array.shape[:2], -1)
    _validate_channel_count(parameter, array.shape[2], channel_count)
    return array


def _to_finite_array(parameter: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError(f"its dtype is {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{parameter} must be an array of real numbers: {error}",
            code="invalid_dtype",
            parameter=parameter,
        ) from error
    if array.size and not (array.min() > -_MAX_ABS_VALUE and array.max() < _MAX_ABS_VALUE):
        index = np.argwhere(~(np.abs(array) < _MAX_ABS_VALUE))[0].tolist()
        raise InputError(
            f"{parameter} must be finite and below {_MAX_ABS_VALUE:g} in magnitude, but has "
            f"{array[tuple(index)]:g} at {index}. Replace or remove that value.",
            code="non_finite_values",
            parameter=parameter,
            index=index,
        )
    return array


def _make_shape_error(parameter: str, array: Floats, expected: str) -> InputError:
    return InputError(
        f"{parameter} has shape {array.shape}; expected {expected}, with at least one sample.",
        code="invalid_shape",
        parameter=parameter,
        shape=array.shape,
    )


def _validate_channel_count(parameter: str, count: int, expected: int | None) -> None:
    if expected not in (None, count):
        raise InputError(
            f"{parameter} has {count} channel(s); expected {expected}. "
            "Put samples on the first axis of a series and channels on the second.",
            code="channel_mismatch",
            parameter=parameter,
        )
