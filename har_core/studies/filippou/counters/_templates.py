"""Template-matching counters: by correlation (Filippou 2021, section 4.2.4) and by DTW (5.2.1).

A step length here is a duration in samples, as in the thesis.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import signal

from har_core.dtw import dba, dtw_distances
from har_core.errors import InputError
from har_core.recording import Recording
from har_core.signals import butterworth
from har_core.studies.filippou.counters._base import (
    Bout,
    Counter,
    Floats,
    UncountableBoutError,
    find_peaks,
    make_bouts,
)

_MAX_TEMPLATE_S = 30  # no step is this long, and DTW is quadratic in the length
_MARGIN, _LEAD = 1.15, 0.05  # in step lengths: ignored at each end, and included before each peak
_CHUNK_ELEMENTS = 200_000
_EPSILON = 1e-12
_DIP_MIN_RANGE_G, _DIP_G = 1.0, -0.5


@dataclass(frozen=True, kw_only=True)
class CorrelationTemplateCounter(Counter):
    """Count the peaks of similarity to an average step, after Micó-Amigo (2016).

    The step length L is the lag of the autocorrelation's first peak. The template is the DTW
    average of the windows that follow the signal's peaks. A window's similarity is its correlation
    with the template, times the smaller of their ranges over the larger, divided by the standard
    deviation of their difference.

    The thesis extends a bout with the surrounding signal, by L before and 2 L after. Here a bout
    is a whole segment, so it is padded with its edge values instead.

    Parameters
    ----------
    cut_spacing, step_spacing
        Minimum distances in step lengths: between the peaks that the template is cut from, and
        between counted steps.
    """

    cut_spacing: float = 0.4
    step_spacing: float = 0.6

    def __post_init__(self) -> None:
        super().__post_init__()
        self._validate_fields(non_negative=["cut_spacing", "step_spacing"])

    def _find_cycles(self, bout: Bout) -> NDArray[np.intp]:
        length = bout.memoize(_find_first_peak_lag)
        margin = round(_MARGIN * length)
        anchors = margin + find_peaks(bout.values_g[margin:-margin], self.cut_spacing * length)
        if not len(anchors):
            raise UncountableBoutError("is too short to cut a template from")
        similarities = bout.memoize(_slide_template, length, tuple(anchors.tolist()))
        peaks = find_peaks(similarities, self.step_spacing * length)
        return np.clip(peaks - length + round(_LEAD * length), 0, len(bout.values_g) - 1)


def _find_first_peak_lag(bout: Bout) -> int:
    lags = find_peaks(_compute_autocorrelation(bout.values_g), min_count=1)
    return _validate_template_length(lags[0], bout)


def _slide_template(bout: Bout, length: int, anchors: tuple[int, ...]) -> Floats:
    """Return the similarity of the window that starts at each sample of the padded bout."""
    lead = round(_LEAD * length)
    template = dba(np.array([bout.values_g[row - lead : row + length] for row in anchors]))
    padded = np.pad(bout.values_g, (length, 2 * length), mode="edge")
    windows, chunk_size = sliding_window_view(padded, len(template)), _CHUNK_ELEMENTS // length + 1
    chunks = np.split(windows, range(chunk_size, len(windows), chunk_size))
    return np.concatenate([_compute_similarities(template, chunk) for chunk in chunks])


def _compute_similarities(template: Floats, windows: Floats) -> Floats:
    # The published normalization divides by constants, which moves no peak, so it is omitted.
    centred_template = template - template.mean()
    centred_windows = windows - windows.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred_windows, axis=1) * np.linalg.norm(centred_template)
    correlations = centred_windows @ centred_template / np.maximum(norms, _EPSILON)
    template_range, ranges = np.ptp(template), np.ptp(windows, axis=1)
    ratios = np.minimum(template_range, ranges) / np.maximum(ranges, max(template_range, _EPSILON))
    residual_stds = (centred_windows - centred_template).std(axis=1)
    return correlations * ratios / np.maximum(residual_stds, _EPSILON)


@dataclass(frozen=True, eq=False)
class TemplateMatch:
    """The intermediate results of :class:`DtwTemplateCounter` on one bout.

    Parameters
    ----------
    windows_g, template_g
        The filtered bout in rows of one step length, and their average.
    distances, threshold
        Each window's DTW distance to the template in g, and the maximum for a step.
    """

    windows_g: Floats
    template_g: Floats
    distances: Floats
    threshold: float

    @property
    def accepted(self) -> NDArray[np.bool_]:
        """The mask of windows that count as steps."""
        return self.distances <= self.threshold


@dataclass(frozen=True, kw_only=True)
class DtwTemplateCounter(Counter):
    """Count the windows of one step length that are near their average: the thesis's main method.

    The bout is filtered again. The step length is the mean spacing of its peaks and of its
    troughs. Windows are consecutive from the first sample, not aligned with steps, and each
    accepted one is timed at its centre. Where the thesis and its author's script differ, this
    follows the script. The defaults are the parameters for normal walking.

    Parameters
    ----------
    spacing
        The thesis's c1: minimum distance between peaks, in periods of the autocorrelation.
    tolerance
        The thesis's c2: the threshold is ``1 + tolerance`` times the distances' mid-range. At 1 or
        more, every window is accepted.
    smoothing_hz
        Cut-off of the second filter, of order 4.
    dba_iterations
        Iterations of DTW barycentre averaging. The thesis describes DBA, but its script runs none,
        which leaves the pointwise mean.
    band
        As in :mod:`har_core.dtw`; 0 replaces DTW with the Euclidean distance.
    replace_dips
        As in the script, for the autocorrelation only: if the signal's range exceeds 1 g, replace
        samples below -0.5 g with the mean.
    """

    spacing: float = 0.1
    tolerance: float = 0.9
    smoothing_hz: float = 2.0
    dba_iterations: int = 0
    band: int | None = None
    replace_dips: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._validate_fields(positive=["smoothing_hz"], non_negative=["spacing", "tolerance"])

    def match(self, recording: Recording) -> TemplateMatch:
        """Return the intermediate results. Raise ``InputError`` unless there is one valid bout."""
        bouts = make_bouts(recording, self.channel, self.lowpass_hz)
        if len(bouts) != 1:
            raise InputError(
                f"recording must have one segment, not {len(bouts)}. "
                "Select one with Recording.between.",
                code="invalid_segment_count",
            )
        try:
            bouts[0].require_movement()
            return self._match_bout(bouts[0])
        except UncountableBoutError as reason:
            raise InputError(
                f"The recording {reason}. Pass several seconds of walking.", code="uncountable_bout"
            ) from None

    def _find_cycles(self, bout: Bout) -> Floats:
        match = self._match_bout(bout)
        return (np.flatnonzero(match.accepted) + 0.5) * len(match.template_g)

    def _match_bout(self, bout: Bout) -> TemplateMatch:
        bout = bout.memoize(_smooth_bout, self.smoothing_hz)
        length = bout.memoize(_estimate_step_length, self.spacing, self.replace_dips)
        windows, template, distances = bout.memoize(
            _compare_windows, length, self.dba_iterations, self.band
        )
        threshold = (1 + self.tolerance) * (distances.max() + distances.min()) / 2
        return TemplateMatch(windows, template, distances, float(threshold))


@dataclass(frozen=True, kw_only=True)
class TemplatePeakCounter(Counter):
    """An ablation: count the peaks from which the DTW template counter estimates step length."""

    spacing: float = 0.1

    def _find_cycles(self, bout: Bout) -> NDArray[np.intp]:
        bout = bout.memoize(_smooth_bout, DtwTemplateCounter.smoothing_hz)
        return _find_extrema(bout, self.spacing, replace_dips=True)[0]


def _smooth_bout(bout: Bout, cutoff_hz: float) -> Bout:
    values_g = butterworth(bout.values_g, bout.rate_hz, high_hz=cutoff_hz, order=4)
    return Bout(values_g, bout.rate_hz, bout.start_s)


def _estimate_step_length(bout: Bout, spacing: float, replace_dips: bool) -> int:
    intervals = [np.diff(rows).mean() for rows in _find_extrema(bout, spacing, replace_dips)]
    return _validate_template_length(float(np.mean(intervals)), bout)


def _find_extrema(bout: Bout, spacing: float, replace_dips: bool) -> list[NDArray[np.intp]]:
    """Return a smoothed bout's peaks and its troughs."""
    return [
        find_peaks(sign * bout.values_g, spacing * period, min_count=2)
        for sign, period in zip((1, -1), bout.memoize(_estimate_periods, replace_dips), strict=True)
    ]


def _estimate_periods(bout: Bout, replace_dips: bool) -> list[int]:
    """Return the spacing of the unbiased autocorrelation's first two peaks, and of its troughs."""
    values = bout.values_g
    if replace_dips and np.ptp(values) > _DIP_MIN_RANGE_G:
        if values.max() < _DIP_G:
            raise UncountableBoutError(f"is entirely below {_DIP_G} g, so replace_dips erases it")
        values = np.where(values < _DIP_G, values.mean(), values)
    unbiased = _compute_autocorrelation(values) / np.arange(len(values), 0, -1)
    return [int(np.diff(find_peaks(sign * unbiased, min_count=2))[0]) for sign in (1, -1)]


def _compare_windows(
    bout: Bout, length: int, iterations: int, band: int | None
) -> tuple[Floats, Floats, Floats]:
    """Return the windows, their template, and each window's distance to it."""
    windows = bout.values_g[: len(bout.values_g) // length * length].reshape(-1, length)
    template = dba(windows, initial=windows.mean(axis=0), iterations=iterations, band=band)
    return windows, template, dtw_distances(template, windows, band=band)


def _compute_autocorrelation(values: Floats) -> Floats:
    """Return the biased, normalized autocorrelation from lag 0."""
    centred = values - values.mean()
    products = signal.fftconvolve(centred, centred[::-1])[len(values) - 1 :]
    return products / (products[0] or 1.0)


def _validate_template_length(length: float, bout: Bout) -> int:
    if length > _MAX_TEMPLATE_S * bout.rate_hz:
        raise UncountableBoutError(f"has no cycle shorter than {_MAX_TEMPLATE_S} s")
    return int(length)
