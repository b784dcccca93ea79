"""Counters that threshold peaks or spectra (Filippou 2021, sections 4.2.1 to 4.2.3)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from har_core._utils.validation import validate_choice
from har_core.errors import InputError
from har_core.studies.filippou.counters._base import (
    Bout,
    Counter,
    Floats,
    UncountableBoutError,
    find_peaks,
)

_WINDOW_S = 2.0
_RESOLUTION_HZ = 0.02  # by zero padding; without it, cadence is quantized to 30 steps a minute


@dataclass(frozen=True, kw_only=True)
class PeakScoreCounter(Counter):
    """Count the samples with an outlying peak score, after Palshikar (2009).

    A sample's score is its height above the mean of its neighbours. A sample above the threshold
    is a step unless a higher step lies in its neighbourhood. The thesis gives neither parameter.

    Parameters
    ----------
    neighbourhood_s
        Half width of the neighbourhood in seconds.
    deviations
        The threshold, in standard deviations above the mean of the positive scores. The thesis
        gives a range of 1 to 3, but a sinusoid's crest scores 1.18, so most of it detects nothing.
    """

    neighbourhood_s: float = 0.25
    deviations: float = 1.05

    def __post_init__(self) -> None:
        super().__post_init__()
        self._validate_fields(positive=["neighbourhood_s"], non_negative=["deviations"])

    def _find_cycles(self, bout: Bout) -> NDArray[np.intp]:
        half_width = max(round(self.neighbourhood_s * bout.rate_hz), 1)
        scores = bout.memoize(_compute_peak_scores, half_width)
        positive = scores[scores > 0]
        threshold = positive.mean() + self.deviations * positive.std() if len(positive) else np.inf
        candidates = np.where(scores > threshold, bout.values_g, bout.values_g.min() - 1)
        return find_peaks(candidates, half_width + 1)


def _compute_peak_scores(bout: Bout, half_width: int) -> Floats:
    width = 2 * half_width + 1
    inclusive_mean = ndimage.uniform_filter1d(bout.values_g, width, mode="mirror")
    return (bout.values_g - inclusive_mean) * width / (2 * half_width)


@dataclass(frozen=True, kw_only=True)
class ThresholdCounter(Counter):
    """Count the peaks above a fixed height: the time-domain threshold method.

    The thesis's decision logic is in a flowchart that we could not read.

    Parameters
    ----------
    threshold_g
        Minimum height. The default is the sum of the thesis's movement threshold, 0.1 g, and its
        allowance for vibration, 0.01 g.
    spacing_s
        Minimum time between steps: 11 samples at the thesis's 100 Hz.
    above
        The baseline of a peak's height: the bout's ``"mean"``, the ``"last trough"``, or the peak's
        ``"base"``, which makes the height its prominence.
    """

    threshold_g: float = 0.11
    spacing_s: float = 0.11
    above: str = "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._validate_fields(non_negative=["threshold_g", "spacing_s"])
        validate_choice("above", self.above, ("mean", "last trough", "base"))

    def _find_cycles(self, bout: Bout) -> NDArray[np.intp]:
        peaks = find_peaks(bout.values_g, math.ceil(self.spacing_s * bout.rate_hz - 1e-9))
        baselines_g = self._compute_baselines(bout.values_g, peaks)
        return peaks[bout.values_g[peaks] > baselines_g + self.threshold_g]

    def _compute_baselines(self, values_g: Floats, peaks: NDArray[np.intp]) -> Floats:
        if self.above == "base":
            return values_g[peaks] - signal.peak_prominences(values_g, peaks)[0]
        if self.above == "last trough":
            return np.minimum.reduceat(values_g, np.append(0, peaks))[:-1]
        return np.full(len(peaks), values_g.mean())


@dataclass(frozen=True, kw_only=True)
class DominantFrequencyCounter(Counter):
    """Integrate the dominant frequency of each 2 s window above an amplitude. **A stand-in.**

    The thesis thresholds the real and imaginary parts of each Hamming-weighted window's Fourier
    transform, but gives neither the thresholds nor their update rule. This counter keeps the
    windows and the transform and replaces the rest, so its errors are not the published method's.
    It does not localize steps: their times are evenly spaced at the dominant frequency.

    Parameters
    ----------
    low_hz, high_hz
        The band of possible step frequencies.
    amplitude_g
        Minimum amplitude of the dominant sinusoid in a window with steps.
    """

    low_hz: float = 0.5
    high_hz: float = 3.0
    amplitude_g: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        self._validate_fields(positive=["low_hz", "high_hz"], non_negative=["amplitude_g"])

    def _find_cycles(self, bout: Bout) -> Floats:
        edges, frequencies_hz, amplitudes_g = bout.memoize(_compute_spectra)
        in_band = (frequencies_hz >= self.low_hz) & (frequencies_hz <= self.high_hz)
        if not in_band.any():
            raise InputError(
                f"The band from low_hz={self.low_hz:g} to high_hz={self.high_hz:g} has no "
                f"frequency bin at a rate of {bout.rate_hz:g} Hz. Widen the band.",
                code="empty_band",
            )
        amplitudes_g = amplitudes_g[:, in_band]
        cadences_hz = frequencies_hz[in_band][amplitudes_g.argmax(axis=1)]
        steps = cadences_hz * (amplitudes_g.max(axis=1) >= self.amplitude_g) * np.diff(edges)
        cumulative_steps = np.concatenate([[0], np.cumsum(steps) / bout.rate_hz])
        return np.interp(np.arange(0.5, cumulative_steps[-1]), cumulative_steps, edges)


def _compute_spectra(bout: Bout) -> tuple[Floats, Floats, Floats]:
    """Return the window edges in samples, the frequencies, and each window's amplitude spectrum."""
    sample_count, width = len(bout.values_g), max(round(_WINDOW_S * bout.rate_hz), 1)
    if sample_count < width:
        raise UncountableBoutError(f"is shorter than one window of {_WINDOW_S:g} s")
    edges = np.append(np.arange(0, sample_count, width), sample_count)
    # A final partial window takes the spectrum of the last `width` samples.
    starts = np.minimum(edges[:-1], sample_count - width)
    windows = bout.values_g[starts[:, None] + np.arange(width)]
    taper, fft_size = np.hamming(width), round(bout.rate_hz / _RESOLUTION_HZ)
    spectra = fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * taper, fft_size)
    frequencies_hz = np.arange(spectra.shape[1]) * bout.rate_hz / fft_size
    return edges.astype(float), frequencies_hz, 2 * np.abs(spectra) / taper.sum()
