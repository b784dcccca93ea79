import numpy as np
from hypothesis import given, strategies as st

from har_core._utils.intervals import (
    complement_intervals,
    find_runs,
    intervals_to_mask,
    merge_intervals,
)


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 9))))
def test_interval_operations_match_masks(pairs):
    mask = np.zeros(40, bool)
    for start, length in pairs:
        mask[start : start + length] = True
    intervals = merge_intervals(np.array(pairs, np.int64).reshape(-1, 2).cumsum(axis=1))
    np.testing.assert_array_equal(intervals, find_runs(mask))
    np.testing.assert_array_equal(intervals_to_mask(complement_intervals(intervals, 40), 40), ~mask)
