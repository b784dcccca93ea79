"""Cluster bootstrap intervals. Subjects are independent; the windows of one subject are not."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from har_core.errors import InputError

_RESAMPLES = 2000


@dataclass(frozen=True)
class Estimate:
    """A point estimate with its 95% interval.

    ``float(estimate)`` is the value. A format specification applies to all three numbers.

    Attributes
    ----------
    value
        The point estimate.
    low, high
        The bounds of the interval; NaN if there was only one subject.
    """

    value: float
    low: float
    high: float

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        spec = spec or ".2f"
        if np.isnan(self.low):
            return f"{self.value:{spec}}"
        return f"{self.value:{spec}} ({self.low:{spec}} to {self.high:{spec}})"

    def __str__(self) -> str:
        return format(self)


def bootstrap_mean(
    values: ArrayLike, subjects: ArrayLike | None = None, *, seed: int = 0
) -> Estimate:
    """Estimate the mean of ``values``, resampling subjects.

    Parameters
    ----------
    values
        One number per observation.
    subjects
        The subject of each value. By default each value is from a different subject.
    seed
        Seed of the 2,000 resamples.

    Returns
    -------
    Estimate
        With a percentile interval.

    Raises
    ------
    InputError
        If ``values`` is empty or not finite, or a value has no subject.
    """
    values = np.asarray(values, dtype=float)
    codes = encode_subjects(np.arange(len(values)) if subjects is None else subjects, len(values))
    if invalid_count := np.count_nonzero(~np.isfinite(values)):
        raise InputError(
            f"values must be finite, but {invalid_count} of {len(values)} are missing or infinite. "
            "Exclude them, and report the exclusion.",
            code="non_finite_values",
        )
    totals = np.column_stack([np.bincount(codes, values), np.bincount(codes)])
    return bootstrap_totals(totals, lambda sums: sums[:, 0] / sums[:, 1], seed)


def bootstrap(
    statistic: Callable[..., float], *columns: ArrayLike, subjects: ArrayLike, seed: int = 0
) -> Estimate:
    """Estimate ``statistic(*columns)``, resampling subjects.

    Parameters
    ----------
    statistic
        A function of one array per column.
    *columns
        Arrays with one row per observation.
    subjects
        The subject of each row.
    seed
        Seed of the 2,000 resamples.

    Returns
    -------
    Estimate
        With a percentile interval, which ignores resamples whose statistic is NaN.

    Raises
    ------
    InputError
        If the columns are empty or differ in length, or a row has no subject.
    """
    arrays = [np.asarray(column) for column in columns]
    lengths = [len(array) for array in arrays]
    if len(set(lengths)) != 1:
        raise InputError(
            f"columns must be one or more arrays of equal length, not of lengths {lengths}.",
            code="length_mismatch",
        )
    codes = encode_subjects(subjects, lengths[0])
    subject_count = int(codes.max()) + 1
    subject_rows = [np.flatnonzero(codes == code) for code in range(subject_count)]
    draws = _draw_subjects(subject_count, seed)
    resamples = (np.concatenate([subject_rows[code] for code in draw]) for draw in draws)
    replicates = [statistic(*(array[rows] for array in arrays)) for rows in resamples]
    return make_percentile_estimate(statistic(*arrays), replicates, subject_count)


def bootstrap_totals(
    totals: NDArray[Any], statistic: Callable[[NDArray[Any]], Any], seed: int
) -> Estimate:
    """Bootstrap a statistic of sums over subjects; ``totals`` has one row per subject.

    ``statistic`` receives all resamples at once, along a new first axis.
    """
    subject_count = len(totals)
    draws = _draw_subjects(subject_count, seed)
    counts = np.array([np.bincount(draw, minlength=subject_count) for draw in draws], dtype=float)
    value = statistic(totals.sum(axis=0)[None])[0]
    replicates = statistic(np.tensordot(counts, totals, axes=1))
    return make_percentile_estimate(value, replicates, subject_count)


def encode_subjects(subjects: ArrayLike, expected: int) -> NDArray[np.intp]:
    """Encode ``expected`` subject identifiers as integers from 0, in sorted order."""
    codes = pd.factorize(np.asarray(subjects), sort=True)[0]
    if not expected or len(codes) != expected or codes.min() < 0:
        raise InputError(
            f"There are {expected} values and {(codes >= 0).sum()} subject identifiers. "
            "Pass at least one value, and a subject for each.",
            code="length_mismatch",
        )
    return codes


def draw_resample_counts(size: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Return the multiplicity of ``size`` items: ones in row 0, then one row per resample."""
    return np.vstack([np.ones(size), rng.multinomial(size, np.full(size, 1 / size), _RESAMPLES)])


def make_percentile_estimate(value: float, replicates: ArrayLike, subject_count: int) -> Estimate:
    """Return ``value`` with the central 95% of ``replicates``, given at least two subjects."""
    if subject_count < 2:
        return Estimate(float(value), float("nan"), float("nan"))
    low, high = np.nanpercentile(np.asarray(replicates, dtype=float), [2.5, 97.5])
    return Estimate(float(value), float(low), float(high))


def _draw_subjects(subject_count: int, seed: int) -> NDArray[np.int64]:
    return np.random.default_rng(seed).integers(subject_count, size=(_RESAMPLES, subject_count))
