import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.naive_bayes import GaussianNB

from har_core.errors import InputError
from har_core.studies.konsolakis.imbalance import Oversampled, PriorCorrected


class Spy(BaseEstimator):
    def fit(self, X, y):
        self.X_, self.y_ = X, y
        return self


@pytest.fixture
def imbalanced():
    y = np.repeat(["sitting", "walking", "stairs", "cycling"], [40, 10, 3, 1])
    centres = np.repeat([0, 10, 20, 30], [40, 10, 3, 1])[:, None] * [1, 1000]
    return centres + np.random.default_rng(0).normal(size=(54, 2)), y


def test_smote_interpolates_within_each_class(imbalanced):
    X, y = imbalanced
    spy = clone(Oversampled(Spy())).fit(X, y).estimator_
    np.testing.assert_allclose(spy.X_[: len(X)], X)
    for name in set(y):
        resampled, original = spy.X_[spy.y_ == name], X[y == name]
        assert len(resampled) == 40
        assert (resampled >= original.min(axis=0) - 1e-9).all() and (
            resampled <= original.max(axis=0) + 1e-9
        ).all()
    assert len(np.unique(spy.X_[spy.y_ == "stairs"], axis=0)) > 30


def test_smote_is_scale_invariant(imbalanced):
    X, y = imbalanced
    first, second = (Oversampled(Spy()).fit(X * unit, y).estimator_.X_ for unit in (1, [1e6, 1]))
    np.testing.assert_allclose(first * [1e6, 1], second)


def test_oversampled_model_predicts_in_original_units(imbalanced):
    X, y = imbalanced
    assert list(Oversampled(GaussianNB()).fit(X, y).predict(X)) == list(y)


def test_correction_matches_naive_bayes_with_priors():
    X = np.random.default_rng(0).normal(size=(90, 2))
    y = np.repeat(["walking", "sitting"], [60, 30])
    actual = clone(PriorCorrected(GaussianNB(), {"walking": 20, "sitting": 80, "lying": 5})).fit(
        X, y
    )
    expected = GaussianNB(priors=[0.8, 0.2]).fit(X, y)
    np.testing.assert_allclose(actual.predict_proba(X), expected.predict_proba(X))
    assert list(actual.predict(X)) == list(expected.predict(X))


def test_missing_priors_are_named(imbalanced):
    with pytest.raises(InputError, match=r"\['cycling', 'stairs'\]"):
        PriorCorrected(GaussianNB(), {"sitting": 8, "walking": 2}).fit(*imbalanced)
