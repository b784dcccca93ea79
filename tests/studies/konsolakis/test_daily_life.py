import numpy as np
import pandas as pd
import pytest

from har_core import Recording
from har_core.errors import InputError
from har_core.evaluation.contrasts import merge_classes, weighted_score
from har_core.studies.konsolakis.daily_life import (
    OFFICE_DAY,
    compute_sample_weights,
    photograph_labels,
    remap_axes,
    sample_by_class,
)
from har_core.windows import make_windows


def simulate_labels(kind, labels, length_s=1, **segments):
    """Return the photograph labels of windows with a 1 s step, indexed by stop time."""
    recording = Recording(
        np.zeros((4 * len(labels), 3)), 4, labels=np.repeat(labels, 4), **segments
    )
    index = make_windows(recording, length_s, 1).index
    result = pd.Series(photograph_labels([recording], index, kind), index["stop_s"])
    return result[result != ""]


@pytest.fixture
def index():
    rows = [(subject, name) for subject in "ab" for name in OFFICE_DAY for _ in range(50)]
    return pd.DataFrame(rows, columns=["subject", "label"])


@pytest.mark.parametrize(("kind", "first", "last"), [("A", 16, 30), ("B", 16, 44), ("C", 30, 30)])
def test_labelled_interval_matches_thesis(kind, first, last):
    assert list(simulate_labels(kind, ["sitting"] * 50).index) == list(range(first, last + 1))


def test_eight_hours_give_960_photographs():
    assert len(simulate_labels("C", ["sitting"] * 8 * 3600, 5)) == 960


def test_contained_windows_take_photograph_label():
    result = simulate_labels("A", ["sitting"] * 29 + ["walking"] + ["lying"] * 20, 5)
    assert result.to_dict() == dict.fromkeys(range(20, 31), "walking")


def test_photograph_in_gap_or_unlabelled_sample_gives_no_label():
    labels = ["sitting"] * 25 + [""] * 25 + ["walking"] * 30
    result = simulate_labels("B", labels, segment_rows=[0, 100], segment_times_s=[0, 40])
    assert result.to_dict() == dict.fromkeys(range(76, 96), "walking")


def test_recording_shorter_than_interval_raises():
    with pytest.raises(InputError, match="labels no window"):
        simulate_labels("A", ["sitting"] * 29)


def test_sampling_matches_proportions_without_repeats(index):
    rows = sample_by_class(index, OFFICE_DAY, 100)
    counts = pd.crosstab(index["label"].iloc[rows], index["subject"].iloc[rows])
    assert list(counts.loc[list(OFFICE_DAY), "a"]) == [38, 43, 3, 8, 1, 6, 2]
    assert counts["a"].equals(counts["b"])
    assert len(set(rows)) == len(rows)


def test_small_classes_repeat_evenly(index):
    rows = sample_by_class(index, dict.fromkeys(OFFICE_DAY, 1), 700)
    assert set(np.bincount(rows)) == {2}


def test_majority_baseline_matches_closed_form(index):
    table = index.assign(predicted="sitting", weight=compute_sample_weights(index, OFFICE_DAY))
    merged = merge_classes(table, {"dynamic sitting": "sitting"})
    closed_form = 2 * 0.8089**2 / 1.8089
    assert weighted_score(merged, "weighted_f1").value == pytest.approx(closed_form, abs=5e-4)


def test_class_without_proportion_raises(index):
    with pytest.raises(InputError, match="rowing"):
        compute_sample_weights(index.replace("cycling", "rowing"), OFFICE_DAY)


def test_axes_are_permuted_and_negated():
    recording = Recording(np.array([[1.0, 2, 3]]), 1)
    assert remap_axes(recording, "-y x z").acc_g.tolist() == [[-2, 1, 3]]
    with pytest.raises(InputError, match="once each"):
        remap_axes(recording, "x x z")
