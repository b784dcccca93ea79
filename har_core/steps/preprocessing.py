"""Split a recording into blocks, resample them, and derive orientation-invariant signals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from har_core._utils.intervals import find_runs
from har_core.recording import Recording

type Array = NDArray[Any]

RATE_HZ = 25.0
"""The working rate of every later stage."""
HOP = 16
"""Samples per frame. Frame ``i`` is centred on sample ``i * HOP + HOP / 2``."""

_BLOCK_S = 1200.0
_OVERLAP_S = 20.0
_MIN_SEGMENT_S = 1.5
_NOISE_FLOOR_G = 0.005
_MARGIN_FRAMES = 10
_CLIP_G = 100.0  # beyond any wearable's range; keeps the square of a corrupt sample finite
_SINC_LOBES = 4
_SINC_PHASES = 64
_TILE_SIZE = 2048  # values filtered at once: few enough to stay in the L1 cache


class Block(NamedTuple):
    """Consecutive rows of one segment, including the overlap with the neighbouring blocks.

    ``offset`` is the block's first sample, and ``boundary`` the first after the leading overlap.
    Both count from the start of the segment, at ``RATE_HZ``.
    """

    segment_start_s: float
    rows: slice
    offset: float
    boundary: float


def split_into_blocks(recording: Recording) -> list[Block]:
    """Return overlapping blocks. Their edges depend only on where each segment starts."""
    rate_hz, blocks = recording.rate_hz, []
    size, overlap = round(_BLOCK_S * rate_hz), round(_OVERLAP_S * rate_hz)
    for segment_start_s, segment in recording.segments():
        row_count = segment.stop - segment.start
        if row_count < _MIN_SEGMENT_S * rate_hz:
            continue
        for start in range(0, row_count, size):
            first, stop = max(start - overlap, 0), min(start + size + overlap, row_count)
            rows = slice(segment.start + first, segment.start + stop)
            offset, boundary = first / rate_hz * RATE_HZ, start / rate_hz * RATE_HZ
            blocks.append(Block(segment_start_s, rows, offset, boundary))
    return blocks


def load_block(recording: Recording, block: Block) -> Array:
    """Return a block's samples at ``RATE_HZ``, which leaves less data to send to a worker."""
    return resample_to_working_rate(recording.acc_g[block.rows], recording.rate_hz)


def iter_moving_intervals(block: Block, acc: Array) -> Iterator[tuple[float, float, Array]]:
    """Yield the boundary, offset and samples of each interval of a block that is not still.

    An interval's steps replace those of the previous interval from its boundary onwards.
    """
    samples = np.clip(acc, -_CLIP_G, _CLIP_G)
    for first, stop in find_runs(_find_moving_frames(samples)).tolist():
        offset = block.offset + first * HOP
        yield max(block.boundary, offset), offset, samples[first * HOP : stop * HOP]


def _find_moving_frames(acc: Array) -> Array:
    """Mark the frames near which the 0.3-3 Hz band exceeds a resting sensor's noise."""
    decimated = gaussian_filter(acc, 1.5)[::4]
    band = decimated - gaussian_filter(decimated, 4.0)
    amplitude_g = gaussian_filter(compute_norm(band), 4.0)[:: HOP // 4]
    return ndimage.maximum_filter1d(amplitude_g > _NOISE_FLOOR_G, 2 * _MARGIN_FRAMES + 1)


@dataclass(frozen=True)
class MotionSignals:
    """One moving interval at ``RATE_HZ``, in g. Only ``acc`` still contains the slow trend."""

    acc: Array
    dynamic: Array  # (n, 3) detrended acceleration; zero for a magnitude-only source
    vertical: Array  # detrended magnitude: with gravity, nearly the vertical acceleration
    horizontal: Array  # (n, 3) the part of ``dynamic`` that is perpendicular to gravity
    impact: Array  # the magnitude of the signal above about 3 Hz: heel strikes
    up: Array  # (n, 3) the direction of gravity; zero where it is unknown
    has_axes: bool
    has_gravity: bool

    def __len__(self) -> int:
        return len(self.vertical)

    def slice_frames(self, first: int, stop: int) -> MotionSignals:
        """Return the samples of frames ``first`` to ``stop``."""
        signals = self.acc, self.dynamic, self.vertical, self.horizontal, self.impact, self.up
        acc, dynamic, vertical, horizontal, impact, up = (
            signal[first * HOP : stop * HOP] for signal in signals
        )
        return MotionSignals(
            acc, dynamic, vertical, horizontal, impact, up, self.has_axes, self.has_gravity
        )


def decompose_motion(acc: Array) -> MotionSignals:
    """Decompose acceleration at ``RATE_HZ`` into components relative to gravity."""
    acc = np.asarray(acc, dtype=np.float32)
    has_axes = acc.shape[1] == 3
    trend = compute_trend(acc)
    has_gravity = bool(np.mean(compute_norm(trend) > 0.5) > 0.5)
    magnitude = compute_norm(acc) if has_axes else acc[:, 0]
    dynamic = acc - trend if has_axes else np.zeros((len(acc), 3), np.float32)
    up = normalize_gravity(trend) if has_axes and has_gravity else np.zeros_like(dynamic)
    vertical = magnitude - compute_trend(magnitude)
    horizontal = dynamic - up * np.einsum("ij,ij->i", dynamic, up)[:, None]
    impact = compute_norm(acc - gaussian_filter(acc, 1.2))
    return MotionSignals(acc, dynamic, vertical, horizontal, impact, up, has_axes, has_gravity)


def normalize_gravity(trend: Array) -> Array:
    """Scale each row to unit length. Rows shorter than 0.1 g stay proportionally shorter."""
    return trend / np.maximum(compute_norm(trend), 0.1)[:, None]


def compute_norm(vectors: Array) -> Array:
    """Return the Euclidean norm of each row."""
    return np.sqrt(compute_squared_norm(vectors))


def compute_squared_norm(vectors: Array) -> Array:
    """Return the sum of squares of each row."""
    if vectors.dtype == np.float32 and vectors.shape[1] in (3, 5) and vectors.flags.c_contiguous:
        return _sum_squares(vectors.ravel(), vectors.shape[1])
    return np.einsum("ij,ij->i", vectors, vectors)


@numba.njit(cache=True)
def _sum_squares(flat: Array, width: int) -> Array:
    """Unroll the sum for rows of 3 or 5 values, on which ``np.einsum`` is slow."""
    out = np.empty(len(flat) // width, np.float32)
    if width == 3:
        for i in range(len(out)):
            x, y, z = flat[3 * i], flat[3 * i + 1], flat[3 * i + 2]
            out[i] = x * x + y * y + z * z
    else:
        for i in range(len(out)):
            v, w, x = flat[5 * i], flat[5 * i + 1], flat[5 * i + 2]
            y, z = flat[5 * i + 3], flat[5 * i + 4]
            out[i] = (v * v + z * z + w * w) + (x * x + y * y)
    return out


def compute_median(values: Array) -> Any:
    """Return the median of finite values. On short arrays, ``np.median`` is mostly overhead."""
    ordered = np.sort(values)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def compute_trend(values: Array) -> Array:
    """Return the component that is slower than the slowest stride."""
    return gaussian_filter(values, RATE_HZ)


def gaussian_filter(values: Array, sigma: float) -> Array:
    """Smooth along the first axis, with a standard deviation of ``sigma`` samples."""
    return convolve_rows(values, _make_gaussian_kernel(sigma))


@lru_cache(maxsize=64)
def _make_gaussian_kernel(sigma: float) -> Array:
    radius = int(3 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return weights / weights.sum()


def convolve_rows(values: Array, weights: Array) -> Array:
    """Convolve along the first axis with an odd-length kernel, reflecting the ends, as float32.

    This equals ``scipy.ndimage.convolve1d``, which is slower on long, narrow arrays.
    """
    columns = np.ascontiguousarray(values, dtype=np.float32).reshape(len(values), -1)
    return _correlate_rows(columns, weights[::-1].astype(np.float32)).reshape(values.shape)


@numba.njit(cache=True)
def _correlate_rows(columns: Array, weights: Array) -> Array:
    """Filter the interior without copying it; only the ends are copied, to be reflected."""
    (row_count, width), radius = columns.shape, len(weights) // 2
    flat, out = columns.ravel(), np.zeros(columns.size, np.float32)
    head = min(radius, row_count)
    tail = max(row_count - radius, head)
    for first, stop in ((0, head), (tail, row_count)):
        reflected = _reflect_rows(columns, first - radius, stop + radius)
        _accumulate_taps(reflected, weights, width, out[first * width : stop * width])
    interior = out[head * width : tail * width]
    for first in range(0, len(interior), _TILE_SIZE):
        _accumulate_taps(flat[first:], weights, width, interior[first : first + _TILE_SIZE])
    return out


@numba.njit(cache=True)
def _reflect_rows(columns: Array, first: int, stop: int) -> Array:
    """Return rows ``first`` to ``stop``, flattened, with reflection beyond either end."""
    row_count, width = columns.shape
    out = np.empty((stop - first) * width, np.float32)
    for index, row in enumerate(range(first, stop)):
        source = min(row % (2 * row_count), (-1 - row) % (2 * row_count))
        for column in range(width):
            out[index * width + column] = columns[source, column]
    return out


@numba.njit(cache=True, fastmath={"contract"})
def _accumulate_taps(values: Array, weights: Array, width: int, out: Array) -> None:
    """Add the taps in order, four per pass, which saves loads and stores of ``out``."""
    unrolled_count = len(weights) // 4 * 4
    for tap in range(0, unrolled_count, 4):
        p, q, r, s = weights[tap], weights[tap + 1], weights[tap + 2], weights[tap + 3]
        a, b = values[tap * width :], values[(tap + 1) * width :]
        c, d = values[(tap + 2) * width :], values[(tap + 3) * width :]
        for i in range(len(out)):
            out[i] = out[i] + p * a[i] + q * b[i] + r * c[i] + s * d[i]
    for tap in range(unrolled_count, len(weights)):
        weight, shifted = weights[tap], values[tap * width :]
        for i in range(len(out)):
            out[i] += weight * shifted[i]


def resample_to_working_rate(acc: Array, rate_hz: float) -> Array:
    """Resample to ``RATE_HZ``, as float32.

    ``signals.resample`` has a sharper filter. This one is several times faster, and resampling
    dominates the run time on a week of mostly still samples.
    """
    ratio = rate_hz / RATE_HZ
    if ratio == 1:
        return np.asarray(acc, dtype=np.float32)
    columns = np.ascontiguousarray(acc.T, dtype=np.float32)
    return _interpolate_sinc(columns, ratio, _make_sinc_table(ratio))


@lru_cache(maxsize=8)
def _make_sinc_table(ratio: float) -> Array:
    """Return windowed-sinc weights that sum to one, for each fractional sample offset."""
    scale = max(ratio * 1.15, 1.0)
    radius = int(np.ceil(_SINC_LOBES * scale))
    phases = np.arange(_SINC_PHASES + 1)[:, None] / _SINC_PHASES
    offsets = np.arange(1 - radius, radius + 1) - phases
    weights = np.sinc(offsets / scale) * np.cos(np.pi / 2 * offsets / radius) ** 2
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@numba.njit(cache=True, fastmath=True, nogil=True)
def _interpolate_sinc(columns: Array, ratio: float, table: Array) -> Array:
    sample_count, tap_count = columns.shape[1], table.shape[1]
    out = np.empty((int((sample_count - 1) / ratio) + 1, len(columns)), np.float32)
    for axis in range(len(columns)):
        for i in range(len(out)):
            floor = int(i * ratio)
            weights = table[int((i * ratio - floor) * _SINC_PHASES + 0.5)]
            first, total = floor + 1 - tap_count // 2, np.float32(0)
            if first >= 0 and first + tap_count <= sample_count:
                window = columns[axis, first : first + tap_count]
                for tap in range(tap_count):
                    total += weights[tap] * window[tap]
            else:
                for tap in range(tap_count):
                    clamped = min(max(first + tap, 0), sample_count - 1)
                    total += weights[tap] * columns[axis, clamped]
            out[i, axis] = total
    return out


def compute_frame_means(values: Array) -> Array:
    """Return the mean of each frame's samples, as float32."""
    columns = np.ascontiguousarray(values, dtype=np.float32).reshape(len(values), -1)
    return _average_frames(columns).reshape(-1, *values.shape[1:])


@numba.njit(cache=True, nogil=True)
def _average_frames(columns: Array) -> Array:
    out = np.empty((-(-len(columns) // HOP), columns.shape[1]), np.float32)
    for frame in range(len(out)):
        rows = columns[frame * HOP : (frame + 1) * HOP]
        for column in range(columns.shape[1]):
            total = np.float32(0)
            for row in range(len(rows)):
                total += rows[row, column]
            out[frame, column] = total / len(rows)
    return out


def pad_with_zeros(values: Array, before: int, after: int, *, axis: int = 0) -> Array:
    """Pad both ends of ``axis``. On short arrays, ``np.pad`` is mostly overhead."""
    shape = list(values.shape)
    shape[axis] += before + after
    out = np.zeros(shape, values.dtype)
    out.swapaxes(0, axis)[before : shape[axis] - after] = values.swapaxes(0, axis)
    return out
