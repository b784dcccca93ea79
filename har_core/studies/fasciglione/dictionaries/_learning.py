"""Dictionary learning and sparse coding for windows of one axis, and the reconstruction errors.

scikit-learn's ``DictionaryLearning`` minimizes the same loss, but encodes one window at a time in
Python, which is too slow for a dictionary per subject, activity and axis.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from sklearn.base import BaseEstimator, TransformerMixin, clone

from har_core._utils.validation import (
    make_parameter_error,
    validate_choice,
    validate_integer,
    validate_positive,
)
from har_core.errors import InputError
from har_core.studies.fasciglione.personal_models import Splits
from har_core.windows import Windows

type Array = NDArray[Any]
CODERS = ("omp", "lasso")
_PUBLISHED_SAMPLE_COUNT = 512
_LEARNING_SWEEPS, _CODING_SWEEPS = 10, 200
_EPSILON = float(np.finfo(np.float64).eps)


@dataclass(eq=False, repr=False)
class SparseDictionary(TransformerMixin, BaseEstimator):
    """A dictionary of atoms whose sparse combinations approximate (windows, samples) of one axis.

    It minimizes half the squared error plus an L1 penalty on the codes, with atom norms at most 1.

    Parameters
    ----------
    n_atoms, n_iter
        Number of atoms, and of learning iterations. With 0, the atoms keep their initial values.
    alpha
        The penalty for the thesis's windows of 512 samples. It is scaled by the square root of the
        sample count, so that its effect does not depend on the sampling rate.
    positive
        Constrain atoms and codes to be non-negative.
    start, seed
        The initial atoms: ``"windows"`` drawn with ``seed``, or the lowest-frequency ``"cosines"``.
    coder
        The algorithm of ``transform``; learning does not depend on it. ``"lasso"`` minimizes the
        same loss. ``"omp"``, scikit-learn's default, is orthogonal matching pursuit with one atom
        per ten samples, and cannot be ``positive``.
    """

    n_atoms: int = 80
    _: KW_ONLY
    alpha: float = 1.0
    positive: bool = False
    n_iter: int = 20
    start: str = "windows"
    seed: int = 0
    coder: str = "lasso"

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Learn the atoms, ``components_``, by updating codes and atoms alternately."""
        X = _validate_windows(X)
        validate_positive("n_atoms", self.n_atoms)
        validate_choice("start", self.start, ("windows", "cosines"))
        alpha = validate_positive("alpha", self.alpha)
        self.penalty_ = alpha * math.sqrt(X.shape[1] / _PUBLISHED_SAMPLE_COUNT)
        rng = np.random.default_rng(self.seed)
        candidates = np.maximum(X, 0) if self.positive else X
        norms = np.linalg.norm(candidates, axis=1, keepdims=True)
        candidates = candidates / np.maximum(norms, 1e-12)
        if self.start == "cosines":
            atoms = fft.idct(np.eye(X.shape[1])[: self.n_atoms], norm="ortho")
        else:
            atoms = candidates[np.resize(rng.permutation(len(X)), self.n_atoms)]
        self.components_, codes = atoms, np.zeros((len(X), len(atoms)))
        for _ in range(self.n_iter):
            self._refine_codes(codes, X, _LEARNING_SWEEPS)
            replacements = candidates[rng.integers(len(X), size=len(atoms))]
            _update_atoms(atoms, codes.T @ codes, codes.T @ X, replacements, self.positive)
        return self

    def transform(self, X: ArrayLike) -> Array:
        """Return the sparse code of each window."""
        X, atoms = _validate_windows(X), self.components_
        if X.shape[1] != atoms.shape[1]:
            constraint = f"{atoms.shape[1]} samples wide, like the training windows"
            raise make_parameter_error("X", constraint, X.shape[1])
        validate_choice("coder", self.coder, ["lasso"] if self.positive else CODERS)
        if self.coder == "omp":
            max_atoms = min(max(X.shape[1] // 10, 1), len(atoms))
            return _encode_omp(X @ atoms.T, atoms @ atoms.T, max_atoms)
        codes = np.zeros((len(X), len(atoms)))
        self._refine_codes(codes, X, _CODING_SWEEPS)
        return codes

    def inverse_transform(self, codes: ArrayLike) -> Array:
        """Reconstruct windows from their codes."""
        return np.asarray(codes) @ self.components_

    def compute_errors(self, X: ArrayLike) -> Array:
        """Return the mean squared reconstruction error of each window."""
        return np.mean((self.inverse_transform(self.transform(X)) - X) ** 2, axis=1)

    def _refine_codes(self, codes: Array, X: Array, max_sweeps: int) -> None:
        gram = self.components_ @ self.components_.T
        correlations = X @ self.components_.T - codes @ gram
        _update_codes(codes, correlations, gram, self.penalty_, self.positive, max_sweeps)


def _validate_windows(X: ArrayLike) -> Array:
    X = np.ascontiguousarray(X, dtype=np.float64)
    if X.ndim != 2 or not X.size or not np.isfinite(X).all():
        raise make_parameter_error("X", "finite, non-empty, of shape (windows, samples)", X.shape)
    return X


@njit(cache=True)
def _update_codes(
    codes: Array, correlations: Array, gram: Array, penalty: float, positive: bool, max_sweeps: int
) -> None:
    """Run coordinate descent on each row's Lasso problem, in place.

    ``gram`` holds the atoms' inner products, and ``correlations`` those of residuals with atoms.
    """
    for row in range(len(codes)):
        code, correlation = codes[row], correlations[row]
        for _ in range(max_sweeps):
            max_change = 0.0
            for k in range(len(code)):
                value = correlation[k] + gram[k, k] * code[k]
                negative_part = 0.0 if positive else min(value + penalty, 0.0)
                thresholded = max(value - penalty, 0.0) + negative_part
                change = (thresholded / gram[k, k] if thresholded else 0.0) - code[k]
                if change:
                    code[k] += change
                    for j in range(len(code)):
                        correlation[j] -= change * gram[k, j]
                    max_change = max(max_change, abs(change))
            if max_change <= 1e-3 * penalty:
                break


@njit(cache=True)
def _update_atoms(
    atoms: Array, code_gram: Array, products: Array, replacements: Array, positive: bool
) -> None:
    """Run one sweep of block coordinate descent on the atoms within the unit ball, in place.

    ``code_gram`` is ``codes.T @ codes`` and ``products`` is ``codes.T @ windows``. An unused atom
    takes its row of ``replacements``.
    """
    for k in range(len(atoms)):
        squared_norm = 0.0
        for j in range(atoms.shape[1]):
            value = replacements[k, j]
            if code_gram[k, k] > 1e-12:
                residual = products[k, j]
                for i in range(len(atoms)):
                    residual -= code_gram[k, i] * atoms[i, j]
                value = atoms[k, j] + residual / code_gram[k, k]
            atoms[k, j] = max(value, 0.0) if positive else value
            squared_norm += atoms[k, j] ** 2
        for j in range(atoms.shape[1]):
            atoms[k, j] /= max(np.sqrt(squared_norm), 1.0)


@njit(cache=True)
def _encode_omp(products: Array, gram: Array, max_atoms: int) -> Array:
    """Run orthogonal matching pursuit on each row of window-atom inner ``products``.

    Each step adds the atom most correlated with the residual, and refits the active set by least
    squares. As in scikit-learn, it stops early on a zero residual or a linearly dependent atom.
    """
    codes = np.zeros_like(products)
    active, cholesky = np.zeros(max_atoms, np.int64), np.zeros((max_atoms, max_atoms))
    forward_solution = np.zeros(max_atoms)
    for row in range(len(codes)):
        code, correlation = codes[row], products[row].copy()
        for n in range(max_atoms):
            best = np.argmax(np.abs(correlation))
            squared_pivot, projection = gram[best, best], products[row, best]
            for i in range(n):  # append a row to the Cholesky factor of the active set
                value = gram[best, active[i]]
                for j in range(i):
                    value -= cholesky[n, j] * cholesky[i, j]
                cholesky[n, i] = value / cholesky[i, i]
                squared_pivot -= cholesky[n, i] ** 2
                projection -= cholesky[n, i] * forward_solution[i]
            if code[best] or min(correlation[best] ** 2, squared_pivot) <= _EPSILON:
                break
            active[n], cholesky[n, n] = best, np.sqrt(squared_pivot)
            forward_solution[n] = projection / cholesky[n, n]
            correlation[:] = products[row]
            for i in range(n, -1, -1):
                value = forward_solution[i]
                for j in range(i + 1, n + 1):
                    value -= cholesky[j, i] * code[active[j]]
                code[active[i]] = value / cholesky[i, i]
                for k in range(len(correlation)):
                    correlation[k] -= code[active[i]] * gram[active[i], k]
    return codes


def compute_reconstruction_errors(
    dictionary: SparseDictionary, windows: Windows, case: int, *, every: int = 1
) -> pd.DataFrame:
    """Run one of the thesis's reconstruction experiments, with a dictionary per activity and axis.

    Parameters
    ----------
    dictionary, windows
        The unfitted dictionary, and labelled windows. Every case tests the same windows: those
        that share no sample with the first 20% of the subject's activity.
    case
        The training set, taken from the start of each activity. 0: 20% of each subject in turn,
        tested on the others. 1: 10% of all subjects, tested on all. 2: 10% of all subjects but
        one, tested on that one.
    every
        Test one window in this many.

    Returns
    -------
    pandas.DataFrame
        Mean squared error in g² by activity and test subject, with a column for each coder.

    Raises
    ------
    InputError
        If a parameter is out of range, or an activity has fewer than two test subjects.
    """
    if case not in (0, 1, 2):
        raise make_parameter_error("case", "0, 1 or 2", case)
    validate_integer("every", every, 1)
    tables = []
    for label, rows in windows.index.groupby("label").indices.items():
        activity_windows = windows.select(rows)
        for train, test in _make_case_splits(activity_windows.index, case, every):
            keys = {"label": label, "subject": activity_windows.subjects[test]}
            for axis in np.moveaxis(activity_windows.acc_g, 2, 0):
                model = clone(dictionary).fit(axis[train])
                errors = {
                    coder: model.set_params(coder=coder).compute_errors(axis[test])
                    for coder in (["lasso"] if dictionary.positive else CODERS)
                }
                tables.append(pd.DataFrame(keys | errors))
    return pd.concat(tables).groupby(["label", "subject"]).mean()


def _make_case_splits(index: pd.DataFrame, case: int, every: int) -> Splits:
    """Return training and test masks for the windows of one activity."""
    by_subject, subjects = index.groupby("subject"), index["subject"].to_numpy()
    fraction = (by_subject.cumcount() / by_subject["row"].transform("size")).to_numpy()
    train_stops_s = index["stop_s"].where(fraction < 0.2).groupby(index["recording"])
    is_later = ~(index["start_s"] < train_stops_s.transform("max") - 1e-7)
    is_test = (is_later & ((is_later.groupby(subjects).cumsum() - 1) % every == 0)).to_numpy()
    subject_masks = [subjects == subject for subject in np.unique(subjects[is_test])]
    if len(subject_masks) < 2:
        label = index["label"].iloc[0]
        raise InputError(
            f"Reconstructing {label!r} needs two subjects with several non-overlapping windows, "
            f"not {len(subject_masks)}. Add subjects, shorten the windows or exclude the activity.",
            code="too_few_subjects",
            label=label,
        )
    if case == 0:
        return [(mask & (fraction < 0.2), is_test & ~mask) for mask in subject_masks]
    if case == 1:
        return [(fraction < 0.1, is_test)]
    return [(~mask & (fraction < 0.1), is_test & mask) for mask in subject_masks]
