from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from sklearn.metrics import f1_score

from har_core.errors import InputError
from har_core.studies.fasciglione.voting import (
    SmoothedVote,
    combine_votes,
    count_agreement,
    filter_members,
    make_member_classifiers,
    mode_filter,
    predict_members,
    score_filter_widths,
)


def test_mode_filter_corrects_short_error_run():
    """The worked example of the thesis's section 7.3.3."""
    assert set(mode_filter(["walk"] * 60 + ["brush"] * 5 + ["walk"] * 60, 25)) == {"walk"}


@given(st.lists(st.sampled_from("abc"), max_size=30), st.integers(0, 6))
def test_mode_filter_matches_naive_counting(labels, half_width):
    filtered = mode_filter(labels, half_width)
    assert len(filtered) == len(labels)
    for position, original in enumerate(labels):
        counts = Counter(labels[max(position - half_width, 0) : position + half_width + 1])
        modes = [label for label in counts if counts[label] == max(counts.values())]
        assert filtered[position] == (original if original in modes else min(modes))


def test_min_votes_3_and_4_differ_only_where_three_agree():
    votes = [list(row) for row in ("aaaaa", "baaaa", "bcaaa", "aabbc", "abcde")]
    assert count_agreement(votes).tolist() == [5, 4, 3, 2, 1]
    assert combine_votes(votes).tolist() == ["a", "a", "a", "other", "other"]
    assert combine_votes(votes, min_votes=4).tolist() == ["a", "a", "other", "other", "other"]
    with pytest.raises(InputError, match="from 3 to 5"):
        combine_votes(votes, min_votes=2)
    with pytest.raises(InputError, match="half_width"):
        mode_filter(["a"], -1)


def test_mode_filter_does_not_cross_streams():
    table = pd.DataFrame({"fold": 0, "stream": [0, 0, 0, 1, 2, 2, 2], "SVM": list("ababaaa")})
    assert "".join(filter_members(table, ["SVM"], 2)["SVM"]) == "aaabaaa"


def test_smoothed_vote_matches_its_stages_and_outperforms_members():
    labels = np.tile(np.repeat(["sit", "walk"], 60), 2)
    X = np.random.default_rng(0).normal((labels == "sit")[:, None], 1, (240, 2))
    index = pd.DataFrame({"subject": "a", "label": labels, "stream": 0})
    train, test = np.arange(120), np.arange(120, 240)
    classifiers = make_member_classifiers(n_trees=5)
    members = predict_members(classifiers, X, index, [(train, test)])
    predicted = (
        SmoothedVote(classifiers, half_width=5).fit(X[train], labels[train]).predict(X[test])
    )
    assert (
        predicted.tolist()
        == combine_votes(filter_members(members, classifiers, 5)[list(classifiers)]).tolist()
    )
    assert np.mean(predicted == labels[test]) > max(
        np.mean(members[n] == labels[test]) for n in classifiers
    )


def test_narrow_filter_corrects_error_and_wide_filter_removes_bout():
    y_true = list("aaaaaaabbbaaaaaaa")
    y_pred = list("aabaaaabbbaaaaaaa")
    table = pd.DataFrame({"subject": "s", "fold": 0, "stream": 0, "label": y_true})
    table = table.assign(first=y_pred, second=y_pred, third=y_true)
    scores = score_filter_widths(
        table, ["first", "second", "third"], {0: 0, 3: 1, 9: 4}, min_votes=[2, 3]
    )
    expected = {
        (2, 0): y_pred,
        (2, 3): y_true,
        (2, 9): ["a"] * len(y_true),
        (3, 0): [*y_true[:2], "other", *y_true[3:]],
    }
    for column, labels in expected.items():
        assert scores.loc["s", column] == pytest.approx(f1_score(y_true, labels, average="macro"))
