"""The catalogue's statistics. Each returns one number per window; an undefined ratio is 0.

They are vectorised over windows and share intermediate results (one sort, one FFT), which calls to
NumPy's or SciPy's statistics would repeat.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import entr

type Array = NDArray[Any]

RELATIVE_TOLERANCE = 1e-11  # smaller variation, relative to a signal's level, is rounding error
BANDS_HZ = {"slow": (0, 0.7), "stride": (0.7, 1.4), "step": (1.4, 2.4), "run": (2.4, 4)}


def divide_or_zero(numerator: Array, denominator: Array) -> Array:
    """Divide element-wise, with 0 where ``denominator`` is 0."""
    zeros = np.zeros(np.broadcast(numerator, denominator).shape)
    return np.divide(numerator, denominator, out=zeros, where=denominator != 0)


class SignalBatch:
    """One signal in many windows, as ``(windows, samples)``, with cached intermediate results."""

    def __init__(self, values: Array, rate_hz: float) -> None:
        self.values = np.ascontiguousarray(values, dtype=np.float64)
        self.rate_hz = rate_hz
        self.length = values.shape[1]

    @cached_property
    def mean(self) -> Array:
        return self.values.mean(axis=1)

    @cached_property
    def centred(self) -> Array:
        """Deviations from the mean; exactly 0 in a window that is constant up to rounding."""
        centred = self.values - self.mean[:, None]
        std = np.sqrt(np.einsum("ij,ij->i", centred, centred) / self.length)
        centred[std <= RELATIVE_TOLERANCE * np.maximum(np.abs(self.mean), 1)] = 0
        return centred

    @cached_property
    def _squared_deviations(self) -> Array:
        return self.centred * self.centred

    @cached_property
    def variance(self) -> Array:
        return self._squared_deviations.mean(axis=1)

    @cached_property
    def sample_variance(self) -> Array:
        return self.variance * self.length / (self.length - 1)

    @cached_property
    def energy(self) -> Array:
        return np.einsum("ij,ij->i", self.values, self.values)

    @cached_property
    def sorted_values(self) -> Array:
        return np.sort(self.values, axis=1)

    @cached_property
    def frequencies_hz(self) -> Array:
        return fft.rfftfreq(self.length, 1 / self.rate_hz)

    @cached_property
    def spectrum(self) -> SignalBatch:
        """One-sided magnitudes of the discrete Fourier transform, with no taper or scaling."""
        magnitudes = np.abs(fft.rfft(self.centred, axis=1))
        magnitudes[magnitudes <= RELATIVE_TOLERANCE * magnitudes.max(axis=1, keepdims=True)] = 0
        magnitudes[:, 0] = np.abs(self.mean) * self.length
        return SignalBatch(magnitudes, self.rate_hz)

    @cached_property
    def relative_power(self) -> Array:
        """Each bin's fraction of the power above 0 Hz."""
        power = self.spectrum.values[:, 1:] ** 2
        return divide_or_zero(power, power.sum(axis=1, keepdims=True))

    @cached_property
    def autocorrelation(self) -> Array:
        """The biased autocorrelation at lags from 0 to half the window."""
        fft_length = fft.next_fast_len(2 * self.length, real=True)
        power = np.abs(fft.rfft(self.centred, fft_length, axis=1)) ** 2
        covariance = fft.irfft(power, fft_length, axis=1)[:, : self.length // 2 + 1]
        return divide_or_zero(covariance, covariance[:, :1])

    @cached_property
    def peak_intervals(self) -> tuple[Array, Array]:
        """Seconds between successive local maxima, and each interval's window index."""
        windows, samples = np.nonzero(_find_local_maxima(self.centred))
        in_same_window = np.diff(windows) == 0
        return np.diff(samples)[in_same_window] / self.rate_hz, windows[1:][in_same_window]

    def compute_moment(self, order: int) -> Array:
        """Return the central moment of ``order`` 3, 4 or 5."""
        factors = [self._squared_deviations] * (order // 2) + [self.centred] * (order % 2)
        return np.einsum(",".join(["ij"] * len(factors)) + "->i", *factors) / self.length

    def standardise_moment(self, order: int) -> Array:
        """Return the standardised moment: skewness for ``order`` 3, kurtosis for 4."""
        return divide_or_zero(self.compute_moment(order), self.variance ** (order / 2))

    def compute_percentile(self, percent: float) -> Array:
        """Interpolate linearly between order statistics."""
        position = (self.length - 1) * percent / 100
        lower = self.sorted_values[:, int(position)]
        upper = self.sorted_values[:, min(int(position) + 1, self.length - 1)]
        return lower + (upper - lower) * (position % 1)


def _find_local_maxima(values: Array) -> Array:
    """Mark the samples above both neighbours. A plateau counts once, at its first sample."""
    signs = np.sign(np.diff(values, axis=1))
    length = signs.shape[1]
    next_nonzero = np.where(signs != 0, np.arange(length), length - 1)
    next_nonzero = np.minimum.accumulate(next_nonzero[:, ::-1], axis=1)[:, ::-1]
    next_signs = np.take_along_axis(signs, next_nonzero, axis=1)
    is_peak = np.zeros(values.shape, dtype=bool)
    is_peak[:, 1:-1] = (signs[:, :-1] > 0) & (next_signs[:, 1:] < 0)
    return is_peak


def _compute_entropy_bits(probabilities: Array) -> Array:
    return entr(probabilities).sum(axis=1) / np.log(2)


def _compute_histogram_entropy(s: SignalBatch, bin_count: int = 10) -> Array:
    low, high = s.centred.min(axis=1, keepdims=True), s.centred.max(axis=1, keepdims=True)
    # Quantised samples often lie on a bin edge; the offset assigns them to the upper bin.
    positions = divide_or_zero(s.centred - low, high - low) * bin_count + 1e-9
    bins = np.minimum(positions.astype(int), bin_count - 1)
    bins += np.arange(len(bins))[:, None] * bin_count
    counts = np.bincount(bins.ravel(), minlength=len(bins) * bin_count).reshape(-1, bin_count)
    return _compute_entropy_bits(counts / s.length)


def _find_dominant_bin(s: SignalBatch, *, rank: int, peaks_only: bool, quantity: str) -> Array:
    """Return the frequency or amplitude of the largest (``rank`` 0) or next bin above 0 Hz."""
    magnitudes = s.spectrum.values.copy()
    magnitudes[:, 0] = 0
    if peaks_only:
        magnitudes *= _find_local_maxima(np.pad(magnitudes, [(0, 0), (0, 1)]))[:, :-1]
    rows = np.arange(len(magnitudes))
    for _ in range(rank):
        magnitudes[rows, magnitudes.argmax(axis=1)] = 0
    bins = magnitudes.argmax(axis=1)
    return s.frequencies_hz[bins] if quantity == "frequency" else magnitudes[rows, bins]


def _compute_spectral_moment(s: SignalBatch, order: int) -> Array:
    """Return the magnitude-weighted mean, variance, skewness or kurtosis of frequency above 0."""
    magnitudes, frequencies_hz = s.spectrum.values[:, 1:], s.frequencies_hz[1:]
    weights = divide_or_zero(magnitudes, magnitudes.sum(axis=1, keepdims=True))
    centroid = (weights * frequencies_hz).sum(axis=1)
    if order == 1:
        return centroid
    deviations = frequencies_hz - centroid[:, None]
    variance = (weights * deviations**2).sum(axis=1)
    if order == 2:
        return variance
    return divide_or_zero((weights * deviations**order).sum(axis=1), variance ** (order / 2))


def _compute_band_power(s: SignalBatch, low_hz: float, high_hz: float) -> Array:
    frequencies_hz = s.frequencies_hz[1:] + 1e-9
    return s.relative_power[:, (frequencies_hz >= low_hz) & (frequencies_hz < high_hz)].sum(axis=1)


def _mask_autocorrelation(s: SignalBatch) -> Array:
    """Return the autocorrelation at its positive peaks, and 0 at other lags."""
    return np.maximum(s.autocorrelation, 0) * _find_local_maxima(s.autocorrelation)


def _average_per_window(s: SignalBatch, windows: Array, values: Array) -> Array:
    """Sum ``values`` by window, and divide by the window's number of peak intervals minus one."""
    counts = np.bincount(s.peak_intervals[1], minlength=len(s.values))
    sums = np.bincount(windows, values, minlength=len(s.values))
    return divide_or_zero(sums, np.maximum(counts - 1, 0))


def _compute_sdnn(s: SignalBatch) -> Array:
    intervals_s, windows = s.peak_intervals
    means_s = divide_or_zero(np.bincount(windows, intervals_s), np.bincount(windows))
    return np.sqrt(_average_per_window(s, windows, (intervals_s - means_s[windows]) ** 2))


def _average_differences(s: SignalBatch, transform: Callable[[Array], Array]) -> Array:
    """Average ``transform`` of the differences between successive peak intervals."""
    intervals_s, windows = s.peak_intervals
    in_same_window = np.diff(windows) == 0
    differences_s = np.diff(intervals_s)[in_same_window]
    return _average_per_window(s, windows[1:][in_same_window], transform(differences_s))


def _compute_median_abs_deviation(s: SignalBatch) -> Array:
    deviations = np.abs(s.values - s.compute_percentile(50)[:, None])
    return SignalBatch(deviations, s.rate_hz).compute_percentile(50)


def _compute_correlation(a: SignalBatch, b: SignalBatch) -> Array:
    covariance = np.einsum("ij,ij->i", a.centred, b.centred) / a.length
    return divide_or_zero(covariance, np.sqrt(a.variance * b.variance))


STATISTICS: dict[str, Callable[[SignalBatch], Array]] = {
    # Location and energy
    "mean": lambda s: s.mean,
    "abs_mean": lambda s: np.abs(s.values).mean(axis=1),
    "rms": lambda s: np.sqrt(s.energy / s.length),
    "sum": lambda s: s.mean * s.length,
    "abs_sum": lambda s: np.abs(s.values).sum(axis=1),
    "energy": lambda s: s.energy,  # equals sum(|DFT|^2) / n, by Parseval's theorem
    "min": lambda s: s.sorted_values[:, 0],
    "max": lambda s: s.sorted_values[:, -1],
    "median": lambda s: s.compute_percentile(50),
    **{f"p{p}": partial(SignalBatch.compute_percentile, percent=p) for p in (10, 25, 75, 90)},
    # Dispersion; the "sample" statistics use the divisor n - 1
    "variance": lambda s: s.variance,
    "std": lambda s: np.sqrt(s.variance),
    "sample_variance": lambda s: s.sample_variance,
    "sample_std": lambda s: np.sqrt(s.sample_variance),
    "range": lambda s: s.sorted_values[:, -1] - s.sorted_values[:, 0],
    "iqr": lambda s: s.compute_percentile(75) - s.compute_percentile(25),
    "mean_abs_deviation": lambda s: np.abs(s.centred).mean(axis=1),
    "median_abs_deviation": _compute_median_abs_deviation,
    # Distribution shape
    "skewness": lambda s: s.standardise_moment(3),
    "kurtosis": lambda s: s.standardise_moment(4),
    "excess_kurtosis": lambda s: np.where(s.variance > 0, s.standardise_moment(4) - 3, 0),
    "sample_skewness": lambda s: divide_or_zero(s.compute_moment(3), s.sample_variance**1.5),
    "sample_kurtosis": lambda s: divide_or_zero(s.compute_moment(4), s.sample_variance**2),
    "moment4": lambda s: s.compute_moment(4),
    "moment5": lambda s: s.compute_moment(5),
    "histogram_entropy": _compute_histogram_entropy,
    # Periodicity; pnn50's tolerance excludes a difference of exactly 50 ms despite rounding
    "sdnn": _compute_sdnn,
    "rmssd": lambda s: np.sqrt(_average_differences(s, np.square)),
    "pnn50": lambda s: _average_differences(s, lambda delta_s: np.abs(delta_s) > 0.05 + 1e-9),
    "periodicity": lambda s: _mask_autocorrelation(s).max(axis=1),
    "period": lambda s: _mask_autocorrelation(s).argmax(axis=1) / s.rate_hz,
    # Statistics of the one-sided DFT magnitudes, including 0 Hz
    "total_power": lambda s: s.spectrum.energy / s.length,
    "mean_power": lambda s: s.spectrum.energy / s.length / s.spectrum.length,
    "dft_mean": lambda s: s.spectrum.mean,
    "dft_median": lambda s: s.spectrum.compute_percentile(50),
    "dft_variance": lambda s: s.spectrum.variance,
    "dft_skewness": lambda s: s.spectrum.standardise_moment(3),
    "dft_kurtosis": lambda s: s.spectrum.standardise_moment(4),
    # The spectrum as a distribution over frequency, excluding 0 Hz
    "spectral_entropy": lambda s: _compute_entropy_bits(s.relative_power),
    "spectral_centroid": partial(_compute_spectral_moment, order=1),
    "spectral_variance": partial(_compute_spectral_moment, order=2),
    "spectral_skewness": partial(_compute_spectral_moment, order=3),
    "spectral_kurtosis": partial(_compute_spectral_moment, order=4),
    **{
        f"{band}_band_share": partial(_compute_band_power, low_hz=low_hz, high_hz=high_hz)
        for band, (low_hz, high_hz) in BANDS_HZ.items()
    },
    # The two largest bins, and the two largest spectral peaks
    **{
        f"{kind}{rank + 1}_{quantity}": partial(
            _find_dominant_bin, rank=rank, peaks_only=kind == "peak", quantity=quantity
        )
        for kind in ("bin", "peak")
        for rank in (0, 1)
        for quantity in ("frequency", "amplitude")
    },
}

PAIR_STATISTICS: dict[str, Callable[[SignalBatch, SignalBatch], Array]] = {
    "correlation": _compute_correlation,
    "mean_difference": lambda a, b: a.mean - b.mean,
}
