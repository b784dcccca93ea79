"""Agreement between estimated and reference step counts, and between event times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from har_core._utils.validation import validate_positive
from har_core.errors import InputError


@dataclass(frozen=True)
class LimitsOfAgreement:
    """The mean of ``counted - true`` (``bias``) and its 95% limits, in the unit of the counts."""

    bias: float
    lower: float
    upper: float


@dataclass(frozen=True)
class EventMatch:
    """The number of ``matched`` pairs among ``n_true`` reference and ``n_detected`` events."""

    matched: int
    n_true: int
    n_detected: int

    @property
    def precision(self) -> float:
        """The fraction of detected events that are matched; NaN if there are none."""
        return self.matched / self.n_detected if self.n_detected else float("nan")

    @property
    def recall(self) -> float:
        """The fraction of reference events that are matched; NaN if there are none."""
        return self.matched / self.n_true if self.n_true else float("nan")


def rmse(true: ArrayLike, counted: ArrayLike) -> float:
    """Compute the root mean squared error, in the unit of the counts.

    Parameters
    ----------
    true, counted
        The reference and the estimated count of each recording.

    Raises
    ------
    InputError
        If the counts are empty, not finite or of different shapes.
    """
    return float(np.sqrt(np.mean(_compute_errors(true, counted) ** 2)))


def percentage_errors(true: ArrayLike, counted: ArrayLike) -> NDArray[np.float64]:
    """Compute each recording's signed error in per cent: ``100 * (counted - true) / true``.

    The parameters and errors are as for :func:`rmse`. A ``true`` count that is not above zero
    also raises ``InputError``.
    """
    errors, true = _compute_errors(true, counted), np.asarray(true, dtype=float)
    if (true <= 0).any():
        raise InputError(
            f"true must be above zero for a percentage error, not {true.min():g}. "
            "Score recordings without steps by their false steps per hour.",
            code="non_positive_reference",
        )
    return 100 * errors / true


def mean_absolute_percentage_error(true: ArrayLike, counted: ArrayLike) -> float:
    """Compute the mean absolute value of :func:`percentage_errors`, in per cent.

    The parameters and errors are those of that function.
    """
    return float(np.abs(percentage_errors(true, counted)).mean())


def bland_altman(true: ArrayLike, counted: ArrayLike, *, ddof: int = 1) -> LimitsOfAgreement:
    """Compute the Bland-Altman bias and its limits at 1.96 standard deviations.

    Parameters
    ----------
    true, counted
        As for :func:`rmse`, whose errors also apply.
    ddof
        Delta degrees of freedom of the standard deviation. Filippou's printed limits use 0.

    Returns
    -------
    LimitsOfAgreement
        The limits are NaN unless there are more than ``ddof`` counts.
    """
    errors = _compute_errors(true, counted)
    half_width = 1.96 * errors.std(ddof=ddof) if errors.size > ddof else np.nan
    bias = errors.mean()
    return LimitsOfAgreement(float(bias), float(bias - half_width), float(bias + half_width))


def match_events(
    true_s: ArrayLike, detected_s: ArrayLike, *, tolerance_s: float = 0.25
) -> EventMatch:
    """Find a maximum one-to-one matching of detected events to reference events.

    Parameters
    ----------
    true_s, detected_s
        Event times in seconds, in any order.
    tolerance_s
        The maximum time between the events of a pair, in seconds.

    Raises
    ------
    InputError
        If ``tolerance_s`` is not above zero.
    """
    tolerance_s = validate_positive("tolerance_s", tolerance_s)
    true, detected = np.sort(np.asarray(true_s, float)), np.sort(np.asarray(detected_s, float))
    match_count = candidate = 0
    # In one dimension, greedily taking the earliest unmatched candidate is optimal.
    for time_s in true:
        while candidate < len(detected) and time_s - detected[candidate] > tolerance_s:
            candidate += 1
        if candidate < len(detected) and detected[candidate] - time_s <= tolerance_s:
            match_count += 1
            candidate += 1
    return EventMatch(match_count, len(true), len(detected))


def _compute_errors(true: ArrayLike, counted: ArrayLike) -> NDArray[np.float64]:
    true, counted = np.asarray(true, dtype=float), np.asarray(counted, dtype=float)
    if true.shape != counted.shape or not true.size or not np.isfinite(counted - true).all():
        raise InputError(
            "true and counted must be finite, non-empty and of equal shape; "
            f"their shapes are {true.shape} and {counted.shape}.",
            code="invalid_counts",
        )
    return counted - true
