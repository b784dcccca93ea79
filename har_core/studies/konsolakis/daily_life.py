"""Simulation of the class distribution and sparse labels of Konsolakis (2018, chapter 5)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core._utils.validation import make_parameter_error, validate_choice, validate_positive
from har_core.errors import InputError
from har_core.recording import Recording

__all__ = [
    "OFFICE_DAY",
    "compute_sample_weights",
    "photograph_labels",
    "remap_axes",
    "sample_by_class",
]

OFFICE_DAY: Mapping[str, float] = frozendict(
    {
        "sitting": 38.39,
        "dynamic sitting": 42.5,
        "standing": 3.03,
        "dynamic standing": 7.88,
        "stairs": 0.37,
        "walking": 5.89,
        "cycling": 1.92,
    }
)
"""Per cent of the thesis's office days (section 5.5), with up and down stairs as one class."""

_AFTER_PHOTOGRAPH_S = {"A": 0.0, "B": 14.0, "C": 0.0}
_BEFORE_PHOTOGRAPH_S = 15.0  # the second of the photograph, and the 14 before it
_TOLERANCE_S = 1e-6


def sample_by_class(
    index: pd.DataFrame, proportions: Mapping[str, float], size: int, *, seed: int = 0
) -> NDArray[np.intp]:
    """Sample each subject's windows to match a class distribution.

    Parameters
    ----------
    index
        The windows' ``subject`` and ``label``.
    proportions
        Relative class frequencies, normalised over the classes in ``index``.
    size, seed
        The approximate number of windows per subject, and the seed of the sampling. Each class of
        a subject gives at least one window.

    Returns
    -------
    numpy.ndarray
        Sorted row indices. They repeat only if a class has too few windows.

    Raises
    ------
    InputError
        If ``index`` has fewer than two classes, or one without a positive proportion.
    """
    validate_positive("size", size)
    fractions = _normalise_proportions(index, proportions)
    rng = np.random.default_rng(seed)
    samples = [
        np.resize(rng.permutation(rows), max(round(size * fractions[label]), 1))
        for (_, label), rows in sorted(index.groupby(["subject", "label"]).indices.items())
    ]
    return np.sort(np.concatenate(samples))


def compute_sample_weights(index: pd.DataFrame, proportions: Mapping[str, float]) -> NDArray[Any]:
    """Weight windows to match a class distribution.

    Unlike subsampling, weighting scores every window, so a rare class's recall stays precise.

    Parameters
    ----------
    index, proportions
        As for :func:`sample_by_class`.

    Returns
    -------
    numpy.ndarray
        One weight per window. A class's weights sum to its normalised proportion.

    Raises
    ------
    InputError
        As for :func:`sample_by_class`.
    """
    class_weights = _normalise_proportions(index, proportions) / index["label"].value_counts()
    return index["label"].map(class_weights).to_numpy(dtype=float)


def photograph_labels(
    recordings: Sequence[Recording], index: pd.DataFrame, kind: str = "A", *, every_s: float = 30.0
) -> NDArray[np.str_]:
    """Simulate labels from periodic photographs, each showing the true activity at its instant.

    Parameters
    ----------
    recordings, index
        Labelled recordings, and the index of their windows.
    kind
        ``"A"`` labels the windows within the 15 s that end at a photograph, ``"B"`` also those in
        the following 14 s, and ``"C"`` only the last window of kind A.
    every_s
        The interval between photographs, in seconds.

    Returns
    -------
    numpy.ndarray
        Each window's label, or ``""`` if no photograph covers it.

    Raises
    ------
    InputError
        If a parameter is invalid, or no window gets a label.
    """
    validate_choice("kind", kind, _AFTER_PHOTOGRAPH_S)
    validate_positive("every_s", every_s)
    earliest_s = index["stop_s"].to_numpy() - _AFTER_PHOTOGRAPH_S[kind] - _TOLERANCE_S
    photograph_s = np.maximum(np.ceil(earliest_s / every_s), 1) * every_s
    is_covered = index["start_s"].to_numpy() >= photograph_s - _BEFORE_PHOTOGRAPH_S - _TOLERANCE_S
    if kind == "C":
        photographs = index[["recording"]].assign(time_s=photograph_s)
        is_covered &= ~photographs.duplicated(keep="last").to_numpy()
    labels = np.full(len(index), "", dtype=object)
    for recording_index, rows in index.groupby("recording").indices.items():
        labels[rows] = _get_labels_at(recordings[recording_index], photograph_s[rows])
    labels[~is_covered] = ""
    if not labels.astype(bool).any():
        raise InputError(
            f"every_s={every_s:g} labels no window. Use labelled recordings longer than every_s, "
            f"and windows of at most {_BEFORE_PHOTOGRAPH_S:g} s.",
            code="no_labelled_windows",
        )
    return labels.astype(str)


def remap_axes(recording: Recording, axes: str) -> Recording:
    """Return a copy with ``acc_g`` permuted and negated into another device's coordinate system.

    Parameters
    ----------
    recording, axes
        A three-axis recording, and each new axis's source: ``"-y x z"`` makes the new x the old −y.

    Raises
    ------
    InputError
        If ``axes`` is not a signed permutation, or ``recording`` has only a magnitude.
    """
    names = axes.split()
    if sorted(name.removeprefix("-") for name in names) != list("xyz"):
        raise make_parameter_error("axes", "x, y and z once each, as in '-y x z'", axes)
    if recording.acc_g.shape[1] != 3:
        raise InputError(
            f"Recording {recording.name!r} has only a magnitude; remapping needs three axes.",
            code="needs_three_axes",
        )
    signs = np.array([-1 if name[0] == "-" else 1 for name in names], recording.acc_g.dtype)
    columns = ["xyz".index(name[-1]) for name in names]
    return replace(recording, acc_g=recording.acc_g[:, columns] * signs)


def _normalise_proportions(index: pd.DataFrame, proportions: Mapping[str, float]) -> pd.Series:
    labels = sorted(set(index["label"]))
    if len(labels) < 2 or not set(labels) <= set(proportions):
        raise InputError(
            f"index must have two or more of the classes {list(proportions)} and no other, not "
            f"{labels}. Rename the activities, or change proportions.",
            code="invalid_classes",
            classes=labels,
        )
    values = [validate_positive(f"proportions[{label!r}]", proportions[label]) for label in labels]
    return pd.Series(values, labels) / np.sum(values)


def _get_labels_at(recording: Recording, instants_s: NDArray[Any]) -> NDArray[Any]:
    """Return the label of the sample that ends at each instant; ``""`` if there is no sample."""
    if recording.labels is None:
        return np.full(len(instants_s), "")
    times_s = recording.times_s
    rows = np.searchsorted(times_s, instants_s - _TOLERANCE_S) - 1
    is_recorded = instants_s - times_s[rows] <= 1 / recording.rate_hz + _TOLERANCE_S
    codes = np.where(is_recorded, recording.labels.codes[rows], -1)
    return np.array([*recording.labels.categories, ""])[codes]
