"""The disease impact score, against manually computed values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from har_core.clinical import impact_items, impact_scores
from har_core.errors import HarWarning, InputError

REGIONS = ["chest", "upper_limbs", "lower_limbs"]
ITEMS = impact_items()


def score_answers(disease, **answers):
    return impact_scores(pd.DataFrame([{"subject": "a", "disease": disease, **answers}])).iloc[0]


def get_extreme_answers(disease, extreme):
    return ITEMS[ITEMS["disease"] == disease].set_index("item")[extreme].to_dict()


def test_item_counts_match_the_thesis():
    assert ITEMS.groupby(["disease", "source"], sort=False).size().tolist() == [
        9,
        20,
        8,
        14,
        19,
        5,
        36,
    ]
    assert ITEMS[ITEMS["source"] == "myositis scale"]["best"].sum() == 52


@pytest.mark.parametrize("disease", ["JF", "JDM", "JIA"])
@pytest.mark.parametrize(("extreme", "expected"), [("best", 0), ("worst", 100)])
def test_best_and_worst_answers_score_0_and_100(disease, extreme, expected):
    result = score_answers(disease, **get_extreme_answers(disease, extreme))
    assert list(result[REGIONS]) == pytest.approx([expected] * 3)
    assert list(result.filter(like="answered")) == pytest.approx([100] * 3)


def test_complete_questionnaire():
    answers = get_extreme_answers("JF", "best") | {
        "run": 3,
        "write": 1,
        "book_bag": 2,
        "self_care": 1,
    }
    expected = [100 * (2 + 1) / 12, 100 * (1 + 1) / 15, 100 * (3 + 2 + 1) / 21]
    assert list(score_answers("jf", **answers)[REGIONS]) == pytest.approx(expected)


def test_strength_is_reversed_and_missing_answers_are_omitted():
    result = score_answers("JDM", mmt_quadriceps=8, cmas_leg_raise=0, walk=np.nan)
    assert result["lower_limbs"] == pytest.approx(100 * (0.2 + 1) / 2)
    assert np.isnan(result["chest"])
    assert result["chest_answered_percent"] == 0


def test_small_joints_weigh_less_and_the_worse_side_counts():
    result = score_answers("JIA", examined_elbow=0, examined_mcp_2_left=0, examined_mcp_2_right=1)
    assert result["upper_limbs"] == pytest.approx(100 / 15)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 2), min_size=9, max_size=9), st.integers(0, 8))
def test_worse_answer_never_lowers_a_score(answers, item_index):
    before = dict(zip(get_extreme_answers("JF", "best"), answers, strict=True))
    item = list(before)[item_index]
    rows = pd.DataFrame([before, before | {item: before[item] + 1}])
    change = impact_scores(rows.assign(subject="a", disease="JF"))[REGIONS].diff().iloc[1]
    assert change.min() >= 0 < change.max()


@pytest.mark.parametrize(
    ("disease", "answers", "code"),
    [
        ("JF", {"run": 4}, "answer_out_of_range"),
        ("JF", {"run": "often"}, "non_numeric_answer"),
        ("JF", {"jar": 1}, "inapplicable_item"),
        ("flu", {"run": 1}, "unknown_disease"),
        ("JF", {"age": 1}, "no_impact_items"),
        ("JF", {"run": 1, "chest": 1}, "duplicate_column"),
    ],
)
def test_invalid_answers_are_rejected(disease, answers, code):
    with pytest.raises(InputError) as caught:
        score_answers(disease, **answers)
    assert caught.value.code == code


def test_misspelt_item_produces_a_suggestion():
    with pytest.warns(HarWarning, match="Did you mean 'squeeze'"):
        score_answers("JF", run=1, sqeeze=3)


def test_impact_command(har, tmp_path):
    answers, out = tmp_path / "answers.csv", tmp_path / "scores.csv"
    answers.write_text("Subject;Disease;Run;Book bag;jar\n007;JF;3;0;\n=cmd();JIA;;;1,5\n")
    assert har("impact", answers, "--out", out).status == 0
    assert out.read_text().splitlines()[1:] == [
        "007,JF,0.0,,50.0,25.0,0.0,28.6",
        "'=cmd(),JIA,,50.0,,0.0,5.0,0.0",
    ]
    assert "exists" in har("impact", answers, "--out", answers).err
    assert "cmas_sit_ups" in har("impact", "--items").out
