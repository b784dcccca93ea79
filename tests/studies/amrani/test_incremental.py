import pickle

import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.dummy import DummyClassifier
from sklearn.tree import DecisionTreeClassifier

from har_core.errors import InputError
from har_core.studies.amrani.incremental import LearnPlusPlus

X, Y = make_blobs(300, centers=[[0, 0], [9, 0], [0, 9]], random_state=0)
NOISY = make_blobs(200, centers=[[0, 0], [2, 2]], random_state=0)


def test_it_learns_and_is_reproducible_by_seed():
    assert LearnPlusPlus().fit(X[:200], Y[:200]).score(X[200:], Y[200:]) > 0.97
    first, repeated, other = (LearnPlusPlus(seed=s).fit(*NOISY).predict_proba(X) for s in (0, 0, 1))
    assert np.array_equal(first, repeated)
    assert not np.array_equal(first, other)
    assert np.allclose(first.sum(axis=1), 1)


def test_partial_fit_uses_only_the_new_batch():
    model = LearnPlusPlus().fit(X[Y < 2], Y[Y < 2])
    first_batch = pickle.dumps(model.batches_[0])
    model.partial_fit(X[Y > 0][:30], Y[Y > 0][:30])
    assert pickle.dumps(model.batches_[0]) == first_batch
    assert [member.learner.tree_.n_node_samples[0] for member in model.batches_[1]] == [20] * 3
    assert model.classes_.tolist() == [0, 1, 2]
    assert len(model.fit(X, Y).batches_) == 1


def test_the_votes_follow_the_equations():
    features, labels = NOISY
    model = LearnPlusPlus(DecisionTreeClassifier(max_depth=1), n_rounds=2).fit(features, labels)
    first, second = model.batches_[0]
    is_misclassified = first.learner.predict(features) != labels
    beta = is_misclassified.mean() / (1 - is_misclassified.mean())
    assert first.vote == first.composite_vote == pytest.approx(np.log(1 / beta))
    error = np.average(
        second.learner.predict(features) != labels, weights=np.where(is_misclassified, 1, beta)
    )
    assert second.vote == pytest.approx(np.log((1 - error) / error), abs=1e-9)


def test_a_learner_with_error_above_one_half_raises():
    with pytest.raises(InputError, check=lambda error: error.code == "learner_too_weak"):
        LearnPlusPlus(DummyClassifier()).fit(X, Y)
