"""Causal filters of the raw signal, and their effect on scores (Fasciglione 2024, chapter 9)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import signal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from har_core._utils.validation import make_parameter_error, validate_positive
from har_core.datasets import Dataset
from har_core.errors import InputError
from har_core.evaluation import predict_splits, subject_scores
from har_core.features import extract_features
from har_core.recording import Recording, apply_per_segment
from har_core.studies.fasciglione.design import Study, score_subjects
from har_core.studies.fasciglione.personal_models import ThinnedFolds, make_personal_svm
from har_core.studies.fasciglione.voting import combine_votes, filter_members, predict_members
from har_core.windows import Windows

__all__ = ["apply_causal_lowpass", "apply_kalman_filter", "kalman_filter"]

type RecordingFilter = Callable[[Recording], Recording]
_PROTOCOLS = ("Personal", "Unseen people")


def apply_causal_lowpass(recording: Recording, high_hz: float, order: int = 4) -> Recording:
    """Apply a forward-only Butterworth low-pass filter, as on a live stream.

    Parameters
    ----------
    recording
        Each segment is filtered separately, from the steady state of its first sample.
    high_hz, order
        Cut-off frequency in Hz, and filter order.

    Returns
    -------
    Recording
        The filtered signal, which is delayed, unlike that of ``signals.filter_recording``.

    Raises
    ------
    InputError
        If ``high_hz`` is not between 0 and the Nyquist frequency.
    """
    if validate_positive("high_hz", high_hz) >= recording.rate_hz / 2:
        constraint = f"below {recording.rate_hz / 2:g} Hz, the Nyquist frequency"
        raise make_parameter_error("high_hz", constraint, high_hz)
    sections = signal.butter(order, high_hz, fs=recording.rate_hz, output="sos")
    return apply_per_segment(
        recording, lambda values: values[:1] + signal.sosfilt(sections, values - values[:1], axis=0)
    )


def kalman_filter(values: ArrayLike, noise_ratio: float) -> NDArray[np.float64]:
    """Filter each column with a random-walk Kalman filter, initialized at the first sample.

    Parameters
    ----------
    values
        Samples along the first axis.
    noise_ratio
        Q/R, the process variance per sample over the measurement variance. Smaller is smoother.

    Returns
    -------
    numpy.ndarray
        The estimates, with the shape of ``values``.

    Raises
    ------
    InputError
        If ``noise_ratio`` is not positive.
    """
    # The steady-state gain K is the root of K² / (1 - K) = Q/R.
    steady_gain = 2 / (1 + math.sqrt(1 + 4 / validate_positive("noise_ratio", noise_ratio)))
    estimates = np.array(values, dtype=np.float64)
    gain, row = 1.0, 1
    while row < len(estimates) and gain - steady_gain > 1e-14:
        gain = (gain + noise_ratio) / (gain + noise_ratio + 1)
        estimates[row] = (1 - gain) * estimates[row - 1] + gain * estimates[row]
        row += 1
    if row < len(estimates):  # the gain has converged, so the filter is now time-invariant
        state = (1 - steady_gain) * estimates[row - 1 : row]
        coefficients = [steady_gain], [1, steady_gain - 1]
        estimates[row:] = signal.lfilter(*coefficients, estimates[row:], axis=0, zi=state)[0]
    return estimates


def apply_kalman_filter(recording: Recording, noise_ratio: float) -> Recording:
    """Return a copy of ``recording`` with :func:`kalman_filter` applied to the acceleration.

    Parameters
    ----------
    recording
        Each segment is filtered separately.
    noise_ratio
        Q/R, as in :func:`kalman_filter`.
    """
    return apply_per_segment(recording, partial(kalman_filter, noise_ratio=noise_ratio))


def compute_kalman_cutoff_hz(noise_ratio: float, rate_hz: float) -> float:
    """Return the steady-state filter's half-power frequency, or infinity if it has none."""
    half_angle_sine = math.sqrt(validate_positive("noise_ratio", noise_ratio)) / 2
    if half_angle_sine > 1:
        return math.inf
    return math.asin(half_angle_sine) * validate_positive("rate_hz", rate_hz) / math.pi


def compute_power_fractions(windows: Windows) -> pd.DataFrame:
    """Return the fraction of power at each frequency (columns, Hz) by subject and activity (rows).

    Power is summed over windows and axes, after mean removal and a Hann taper. The row of a
    constant signal is zero.
    """
    if not len(windows):
        raise InputError("windows is empty. Use a shorter window length.", code="no_windows")
    frequencies_hz, power = signal.periodogram(windows.acc_g, windows.rate_hz, "hann", axis=1)
    table = pd.DataFrame(power.sum(axis=2), columns=pd.Index(frequencies_hz, name="Frequency (Hz)"))
    totals = table.groupby([windows.subjects, windows.labels]).sum()
    fractions = totals.div(totals.sum(axis=1).replace(0, np.inf), axis=0)
    return fractions.rename_axis(["subject", "label"])


def score_filtered_vote(
    data: Dataset,
    study: Study,
    recording_filter: RecordingFilter | None,
    classifiers: Mapping[str, Any],
    mode_s: float,
    protocols: Sequence[str] = _PROTOCOLS,
) -> pd.DataFrame:
    """Apply ``recording_filter``, then score the vote by protocol and subject.

    The columns are those of ``score_subjects`` for a vote of 3, then ``F1, vote of 4``, and
    ``F1, SVM`` for that member without the mode filter of ``mode_s`` seconds.
    """
    X, index = _extract_filtered_features(data, study, recording_filter)
    splits, scores = study.make_protocol_splits(index), {}
    for protocol in protocols:
        table = predict_members(classifiers, X, index, splits[protocol])
        votes = filter_members(table, classifiers, study.get_half_width(mode_s))[list(classifiers)]
        scores[protocol] = score_subjects(table.assign(predicted=combine_votes(votes)))
        variants = {"F1, vote of 4": combine_votes(votes, min_votes=4), "F1, SVM": table["SVM"]}
        for name, predicted in variants.items():
            scores[protocol][name] = subject_scores(table.assign(predicted=predicted))
    return pd.concat(scores, names=["protocol"])


def score_kalman_svm(
    data: Dataset,
    study: Study,
    noise_ratios: Sequence[float],
    protocols: Sequence[str] = _PROTOCOLS,
) -> pd.Series:
    """Return the SVM's macro F1 after a Kalman filter, by protocol and subject.

    With several ``noise_ratios``, each model selects one in two purged folds of its training
    windows. The thesis tunes on a subset of those; ours is the windows that overlap by at most 50%.
    """
    filters = (partial(apply_kalman_filter, noise_ratio=ratio) for ratio in noise_ratios)
    extract = partial(_extract_filtered_features, data, study)
    variants, indexes = zip(*map(extract, filters), strict=True)
    model, X, index = make_personal_svm(), variants[0], indexes[0]
    if len(variants) > 1:
        cv = ThinnedFolds(2, gap=study.gap, every=study.gap // 2 + 1)
        model, X = make_variant_search(model, len(variants), cv=cv), np.stack(variants, axis=1)
    splits = study.make_protocol_splits(index)
    scores = {
        protocol: subject_scores(predict_splits(model, X, index, splits[protocol]))
        for protocol in protocols
    }
    return pd.concat(scores, names=["protocol"])


def make_variant_search(model: Any, n_variants: int, *, cv: Any) -> GridSearchCV:
    """Build a search over a preprocessing setting, such as a filter's, on training data only.

    Its input has shape (windows, variants, features): the same windows under each setting. It
    refits ``model`` to the variant with the best macro F1, ``best_index_``.
    """
    pipeline = Pipeline([("variant", FunctionTransformer(np.take)), ("model", model)])
    grid = {"variant__kw_args": [{"indices": variant, "axis": 1} for variant in range(n_variants)]}
    return GridSearchCV(pipeline, grid, cv=cv, scoring="f1_macro", error_score="raise")


def _extract_filtered_features(
    data: Dataset, study: Study, recording_filter: RecordingFilter | None
) -> tuple[NDArray[Any], pd.DataFrame]:
    if recording_filter is not None:
        data = replace(data, recordings=tuple(map(recording_filter, data.recordings)))
    windows = study.make_windows(data)
    return extract_features(windows).to_numpy(), windows.index
