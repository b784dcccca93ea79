import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats
from scipy.optimize import linear_sum_assignment

from har_core.errors import InputError
from har_core.evaluation import (
    bland_altman,
    match_events,
    mean_absolute_percentage_error,
    percentage_errors,
    rmse,
)


@pytest.mark.parametrize(
    ("bias", "lower", "upper", "printed_rmse"),
    [
        (1.79, -38.57, 42.16, 20.67),
        (-3.90, -30.17, 22.38, 13.96),
        (56.72, -64.90, 178.35, 84.07),
        (0.66, -1.66, 2.97, 1.35),
    ],
)
def test_filippous_limits_and_rmse_agree(bias, lower, upper, printed_rmse):
    true = np.full(29, 200.0)
    counted = true + bias + stats.zscore(np.arange(29)) * (upper - lower) / 3.92
    limits = bland_altman(true, counted, ddof=0)
    assert (limits.bias, limits.lower, limits.upper) == pytest.approx(
        (bias, lower, upper), abs=0.01
    )
    assert rmse(true, counted) == pytest.approx(printed_rmse, abs=0.01)


def test_filippous_maximum_error_on_the_oxford_recordings():
    true, counted = [326, 340, 335, 343], [328, 344, 338, 341]
    assert percentage_errors(true, counted).max() == pytest.approx(1.18, abs=0.005)
    assert mean_absolute_percentage_error([100, 50], [90, 55]) == 10


def test_invalid_counts_are_rejected():
    with pytest.raises(InputError, match="false steps per hour"):
        percentage_errors([0], [3])
    with pytest.raises(InputError, match="must be finite"):
        rmse([1, 2], [1, np.nan])


@given(*[st.lists(st.integers(0, 40), max_size=12)] * 2)
def test_event_matching_equals_the_optimal_assignment(true, detected):
    close = np.abs(np.subtract.outer(true, detected)) <= 2
    expected = close[linear_sum_assignment(close, maximize=True)].sum()
    assert match_events(true, detected, tolerance_s=2).matched == expected


def test_precision_and_recall():
    match = match_events([1, 2, 3, 4], [1.1, 1.2])
    assert (match.precision, match.recall) == (0.5, 0.25)
    assert np.isnan(match_events([1], []).precision)
