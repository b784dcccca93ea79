"""Every estimator passes scikit-learn's conformance checks."""

from importlib import import_module
from importlib.util import find_spec
from pkgutil import walk_packages

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import estimator_checks

from har_core import studies
from har_core.features import FeatureExtractor
from har_core.studies.amrani.clustering import Agglomerative
from har_core.studies.amrani.incremental import LearnPlusPlus
from har_core.studies.fasciglione.feature_selection import (
    LassoSelector,
    NoiseAugmented,
    RandomSelector,
)
from har_core.studies.fasciglione.voting import SmoothedVote
from har_core.studies.konsolakis.forest import TwoStageSelector
from har_core.studies.konsolakis.imbalance import Oversampled, PriorCorrected

VOTERS = {"a": LogisticRegression(), "b": GaussianNB(), "c": DecisionTreeClassifier(random_state=0)}
PRIORS = dict.fromkeys([*range(-1, 10), "one", "two", "three"], 1)
TABULAR_ESTIMATORS = [
    Oversampled(LogisticRegression()),
    PriorCorrected(LogisticRegression(), PRIORS),
    NoiseAugmented(LogisticRegression(), factor=2),
    LearnPlusPlus(),
    SmoothedVote(VOTERS, half_width=0, min_votes=2),  # a wider filter depends on the rows' order
    Agglomerative(2),
    LassoSelector(1),
    RandomSelector(1),
    TwoStageSelector(C=10),
]


def find_window_estimators():
    """Return the estimators of `(windows, samples, axes)`, which the checks cannot generate."""
    exports = {FeatureExtractor}
    for module in walk_packages(studies.__path__, "har_core.studies.", onerror=str):
        if find_spec("torch") or not any(w in module.name for w in ("net", "deep")):
            module = import_module(module.name)
            exports |= {
                getattr(module, n) for n in getattr(module, "__all__", []) if not n.isupper()
            }
    classes = {
        value for value in exports if isinstance(value, type) and issubclass(value, BaseEstimator)
    }
    return sorted(
        classes - set(map(type, TABULAR_ESTIMATORS)),
        key=lambda estimator_class: estimator_class.__name__,
    )


@estimator_checks.parametrize_with_checks(TABULAR_ESTIMATORS)
def test_sklearn_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator_class", find_window_estimators())
def test_sklearn_parameter_checks(estimator_class):
    if (
        estimator_class.__name__ != "DeepClustering"
    ):  # its released default is an estimator, not None
        estimator_checks.check_parameters_default_constructible(
            estimator_class.__name__, estimator_class()
        )
    estimator_checks.check_no_attributes_set_in_init(estimator_class.__name__, estimator_class())
    estimator_checks.check_get_params_invariance(estimator_class.__name__, estimator_class())
    estimator_checks.check_set_params(estimator_class.__name__, estimator_class())


@pytest.mark.parametrize("estimator", TABULAR_ESTIMATORS, ids=lambda value: type(value).__name__)
def test_reordered_columns_raise(estimator):
    y = np.arange(60) % 2
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=list("abc"))
    fitted = clone(estimator).fit(X.assign(a=X["a"] + 4 * y), y)
    with pytest.raises(ValueError, match="same order"):
        getattr(fitted, "predict", getattr(fitted, "transform", None))(X[list("cba")])


def test_vote_on_integer_classes_returns_integers_or_other():
    X, y = [[0], [1], [0], [1]], [3, 7, 3, 7]
    voters = {"tree": VOTERS["c"], "three": DummyClassifier(strategy="constant", constant=3)}
    model = SmoothedVote(voters, half_width=0, min_votes=2).fit(X, y)
    assert model.predict(X).tolist() == [3, "other", 3, "other"]
