import numpy as np
import pandas as pd
import pytest

from har_core import Recording
from har_core.errors import InputError
from har_core.studies.filippou.conditions import (
    add_conditions,
    assign_control_groups,
    find_shared_activities,
    sample_window_runs,
)
from har_core.windows import make_windows


def make_index(*subjects, **options):
    recordings = [
        Recording(np.zeros((20, 3)), 10, subject=f"p{number}", labels=label, meta=meta)
        for number, (label, meta) in enumerate(subjects)
    ]
    return add_conditions(make_windows(recordings, 2).index, recordings, **options)


def test_groups_determine_condition_and_add_confounders():
    index = make_index(
        ("walking", {"group": "control", "sensor": "old", "body": {"age": 30}}),
        ("walking", {"group": "stroke", "age": "71"}),
        ("slow walking", {"group": "control", "age": "unknown"}),
        normal="control",
    )
    assert list(index["condition"]) == ["normal", "impaired", "normal"]
    assert list(index["sensor"]) == ["old", "", ""]
    np.testing.assert_array_equal(index["age"], [30, 71, np.nan])
    assert find_shared_activities(index) == ["walking"]


def test_slow_walking_is_impaired_without_groups():
    index = make_index(("walking", {}), ("slow walking", {}), ("sitting", {}))
    assert list(index["condition"]) == ["normal", "impaired", "normal"]
    assert list(index["label"]) == ["walking", "walking", "sitting"]


def test_missing_group_or_condition_raises():
    with pytest.raises(InputError, match=r"\['p1'\] have a recording with no 'group'"):
        make_index(("walking", {"group": "young"}), ("walking", {}))
    with pytest.raises(InputError, match="normal or healthy or young"):
        make_index(("walking", {"group": "control"}), ("walking", {"group": "stroke"}))


@pytest.mark.parametrize("seed", range(3))
def test_control_groups_are_subject_wise_and_independent_of_condition(seed):
    subjects = {"subject": list("abcdefghij"), "condition": ["normal"] * 6 + ["impaired"] * 4}
    index = pd.concat([pd.DataFrame(subjects)] * 2, ignore_index=True)
    groups = assign_control_groups(index, seed=seed)
    assert set(groups.groupby(index["subject"]).nunique()) == {1}
    assert pd.crosstab(index["condition"], groups).to_numpy().tolist() == [[4, 4], [6, 6]]


def test_window_runs_span_long_activity_and_cover_short_activity():
    index = pd.DataFrame({"subject": "p", "label": ["walking"] * 20 + ["sitting"] * 3})
    rows = np.flatnonzero(sample_window_runs(index, 4, run_length=2))
    assert list(rows) == [4, 5, 14, 15, 20, 21, 22]
    assert sample_window_runs(index, None).all()
    with pytest.raises(InputError, match="max_windows"):
        sample_window_runs(index, 0)
