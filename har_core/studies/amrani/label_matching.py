"""Matching the labels of different data sets by spelling and by signal (section 3.3.2).

The module has the two distances, the label summaries from which the server ranks candidates, and
an evaluation of the signal distance as a nearest-class rule.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from sklearn.preprocessing import minmax_scale

from har_core._utils.validation import validate_choice
from har_core.errors import InputError
from har_core.evaluation import Estimate, draw_resample_counts, make_percentile_estimate
from har_core.features import FEATURE_SETS, extract_features
from har_core.recording import STANDARD_GRAVITY, Recording
from har_core.signals import magnitude
from har_core.signals.homogenisation import homogenise
from har_core.windows import Windows, make_windows

__all__ = ["SCALINGS", "estimate_match_rate", "levenshtein", "signal_distances"]

SCALINGS = ("range of means", "range of windows", "standard", "unit length", "none")
"""Feature scalings for the signal distance. The thesis says only that it lies from 0 to 1."""

_FEATURES = tuple(name for name in FEATURE_SETS["amrani"] if name.endswith("_magnitude"))
_LABEL_LEVELS = ["dataset", "label"]
_SUMMARY_WINDOW_S = 3
# A feature that varies less is constant up to rounding errors, which scaling would amplify.
_MIN_RELATIVE_SCALE = np.finfo(float).eps ** 0.5

type LabelSummary = dict[str, Any]  # stored as JSON; see summarise_labels


def levenshtein(first: str, second: str) -> int:
    """Return the minimum number of insertions, deletions and substitutions between two strings.

    Parameters
    ----------
    first, second
        The strings. The comparison is case-sensitive.
    """
    row = list(range(len(second) + 1))
    for i, first_char in enumerate(first, start=1):
        previous, row = row, [i]
        for j, second_char in enumerate(second):
            substitution_cost = previous[j] + (first_char != second_char)
            row.append(min(row[j] + 1, previous[j + 1] + 1, substitution_cost))
    return row[-1]


def signal_distances(windows: Mapping[str, Windows]) -> pd.DataFrame:
    """Compute the signal distance between every pair of labels.

    A label's profile is the mean of 21 features of its windows' magnitude. The thesis does not say
    how it bounds the distance. Here each feature is min-max scaled across the profiles, and the
    distance is the root mean square difference.

    Parameters
    ----------
    windows
        Homogenised windows, by data set name.

    Returns
    -------
    pandas.DataFrame
        Distances from 0 to 1, with ``(dataset, label)`` on both axes.

    Raises
    ------
    InputError
        If the data sets differ in sampling rate or window length.
    """
    formats = {(dataset.rate_hz, dataset.acc_g.shape[1]) for dataset in windows.values()}
    if len(formats) != 1:
        raise InputError(
            f"windows must have one (rate_hz, sample count), not {sorted(formats)}. "
            "Homogenise the data sets.",
            code="window_shape_mismatch",
        )
    by_dataset = {name: _compute_profiles(dataset) for name, dataset in windows.items()}
    profiles = pd.concat(by_dataset, names=_LABEL_LEVELS)
    return pd.DataFrame(_compute_distances(profiles), index=profiles.index, columns=profiles.index)


def _compute_profiles(windows: Windows) -> pd.DataFrame:
    return extract_features(windows, feature_set=_FEATURES).groupby(windows.labels).mean()


def _compute_distances(profiles: Any) -> NDArray[np.float64]:
    profiles = np.asarray(profiles)
    is_variable = np.ptp(profiles, axis=0) > _MIN_RELATIVE_SCALE * np.abs(profiles).max(axis=0)
    scaled = minmax_scale(profiles) * is_variable
    return cdist(scaled, scaled) / np.sqrt(len(_FEATURES))


def summarise_labels(recordings: Iterable[Recording]) -> list[LabelSummary]:
    """Return a JSON-serialisable summary of each ``label`` at each ``placement``.

    ``profile`` holds its mean features. ``example_g`` is the magnitude, without gravity, of its
    window of median intensity; the thesis draws a random window, which may be an outlier. Both
    are empty if the label never lasts a whole window.
    """
    labelled = [recording for recording in recordings if recording.labels is not None]
    summaries = []
    for placement in dict.fromkeys(recording.placement for recording in labelled):
        selected = [recording for recording in labelled if recording.placement == placement]
        windows = make_windows(map(homogenise, selected), _SUMMARY_WINDOW_S, labels="pure")
        for label in sorted({*recording.labels.unique().dropna() for recording in selected}):
            summary = _summarise_windows(windows.select(windows.labels == label))
            summaries.append({"label": label, "placement": placement, **summary})
    return summaries


def _summarise_windows(windows: Windows) -> LabelSummary:
    if not len(windows):
        return {"profile": [], "example_g": []}
    magnitudes_g = magnitude(windows.acc_g)
    median_row = np.argsort(magnitudes_g.mean(axis=1))[len(windows) // 2]
    profile = _compute_profiles(windows).iloc[0]
    return {"profile": profile.tolist(), "example_g": magnitudes_g[median_row].round(3).tolist()}


def rank_candidates(
    queries: Sequence[LabelSummary], candidates: Sequence[LabelSummary]
) -> list[list[LabelSummary]]:
    """Return, for each query, the other candidates with their distances, nearest signal first.

    ``spelling_distance`` uses a candidate's ``common`` name if it has one. ``signal_distance`` is
    ``None`` if either profile is empty.
    """
    summaries = [*queries, *(candidate for candidate in candidates if candidate not in queries)]
    distances = np.full((len(summaries), len(summaries)), np.inf)
    if rows := [row for row, summary in enumerate(summaries) if summary["profile"]]:
        profiles = [summaries[row]["profile"] for row in rows]
        distances[np.ix_(rows, rows)] = _compute_distances(profiles)
    columns = [summaries.index(candidate) for candidate in candidates]
    return [
        [
            _add_distances(query, summaries[column], distances[row, column])
            for column in sorted(columns, key=distances[row].__getitem__)
            if column != row
        ]
        for row, query in enumerate(queries)
    ]


def _add_distances(query: LabelSummary, candidate: LabelSummary, distance: float) -> LabelSummary:
    name = candidate.get("common") or candidate["label"]
    return candidate | {
        "spelling_distance": levenshtein(query["label"], name),
        "signal_distance": float(distance) if np.isfinite(distance) else None,
    }


def extract_label_features(windows: Mapping[str, Windows]) -> pd.DataFrame:
    """Return the 21 features of each window's magnitude in m/s², by (dataset, label, subject)."""
    tables = {}
    for name, dataset in windows.items():
        table = extract_features(dataset.acc_g * STANDARD_GRAVITY, dataset.rate_hz, _FEATURES)
        tables[name] = table.set_axis(pd.MultiIndex.from_arrays([dataset.labels, dataset.subjects]))
    return pd.concat(tables, names=[*_LABEL_LEVELS, "subject"])


def compute_class_distances(
    features: pd.DataFrame, class_of: Mapping[str, str], scaling: str = SCALINGS[0]
) -> pd.DataFrame:
    """Return each query label's distance to each class. See :func:`estimate_match_rate`."""
    profiles = features.groupby(_LABEL_LEVELS, sort=False).mean()
    is_query, references = _split_references(profiles.index, class_of)
    scaled = _scale_profiles(profiles.to_numpy()[None], features, scaling)
    distances = _compute_reference_distances(scaled, is_query, references)
    return pd.DataFrame(distances[0], profiles.index[is_query], list(references))


def estimate_match_rate(
    features: pd.DataFrame, class_of: Mapping[str, str], scaling: str, *, seed: int = 0
) -> Estimate:
    """Return an ``Estimate`` of the fraction of labels whose nearest class by signal is correct.

    A class's reference labels are those of the first data set that has the class. Every other
    label is a query, and its distance to a class is that to the nearest reference.

    Parameters
    ----------
    features
        One row per window, indexed by ``(dataset, label, subject)``.
    class_of
        The correct class of each label.
    scaling
        One of :data:`SCALINGS`.
    seed
        Seeds the bootstrap, which resamples both the queries and each data set's subjects.

    Raises
    ------
    InputError
        If no class occurs in two data sets.
    """
    rng = np.random.default_rng(seed)
    labels = features.groupby(_LABEL_LEVELS, sort=False).size().index
    is_query, references = _split_references(labels, class_of)
    scaled = _scale_profiles(_resample_profiles(features, labels, rng), features, scaling)
    distances = _compute_reference_distances(scaled, is_query, references)
    expected = [list(references).index(class_of[label]) for _, label in labels[is_query]]
    is_correct = distances.argmin(axis=2) == expected
    rates = (draw_resample_counts(len(expected), rng) * is_correct).sum(axis=1) / len(expected)
    return make_percentile_estimate(rates[0], rates[1:], len(expected))


def _resample_profiles(
    features: pd.DataFrame, labels: pd.Index, rng: np.random.Generator
) -> NDArray[Any]:
    """Return ``(resamples, labels, features)``. A label with no subject drawn keeps its mean."""
    profiles = {}
    for name, dataset in features.groupby("dataset", sort=False):
        subjects = dataset.index.unique("subject")
        counts = pd.DataFrame(draw_resample_counts(len(subjects), rng), columns=subjects)
        for label, rows in dataset.groupby("label"):
            by_subject = rows.groupby("subject")
            weights = counts[by_subject.size().index].to_numpy()
            weights = np.where(weights.any(axis=1, keepdims=True), weights, 1)
            totals = weights @ by_subject.sum().to_numpy()
            profiles[name, label] = totals / (weights @ by_subject.size())[:, None]
    return np.stack([profiles[key] for key in labels], axis=1)


def _split_references(
    labels: pd.Index, class_of: Mapping[str, str]
) -> tuple[NDArray[Any], dict[str, NDArray[Any]]]:
    """Return a mask of the query labels, and a mask of each class's reference labels."""
    datasets = labels.get_level_values("dataset").to_numpy()
    classes = np.array([class_of[label] for _, label in labels])
    references = {
        name: (classes == name) & (datasets == datasets[classes == name][0])
        for name in sorted(set(classes.tolist()))
    }
    is_query = ~np.any(list(references.values()), axis=0)
    if not is_query.any():
        raise InputError(
            "No class of class_of occurs in two data sets, so there is no label to match.",
            code="no_common_class",
        )
    return is_query, references


def _scale_profiles(profiles: NDArray[Any], features: pd.DataFrame, scaling: str) -> NDArray[Any]:
    validate_choice("scaling", scaling, SCALINGS)
    scale = {
        "range of means": np.ptp(profiles, axis=1, keepdims=True),
        "range of windows": np.ptp(features.to_numpy(), axis=0),
        "standard": features.to_numpy().std(axis=0),
        "unit length": np.linalg.norm(profiles, axis=2, keepdims=True),
        "none": np.ones(1),
    }[scaling]
    is_variable = scale > _MIN_RELATIVE_SCALE * np.abs(profiles).max(axis=1, keepdims=True)
    return profiles / np.where(is_variable, scale, 1)


def _compute_reference_distances(
    profiles: NDArray[Any], is_query: NDArray[Any], references: Mapping[str, NDArray[Any]]
) -> NDArray[Any]:
    """Return the RMS distance to the nearest reference, as ``(resamples, queries, classes)``."""
    distances = []
    for is_reference in references.values():
        differences = profiles[:, is_query, None] - profiles[:, None, is_reference]
        distances.append(np.sqrt((differences**2).mean(axis=3)).min(axis=2))
    return np.stack(distances, axis=2)
