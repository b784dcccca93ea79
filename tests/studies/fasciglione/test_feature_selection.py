import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import MultiTaskLasso
from sklearn.naive_bayes import GaussianNB
from sklearn.preprocessing import scale

from har_core.errors import InputError
from har_core.studies.fasciglione.feature_selection import (
    LassoSelector,
    NoiseAugmented,
    RandomSelector,
    compute_selection_masks,
    make_bootstrap_splits,
    make_pca_svm,
)

LABELS = np.repeat(["a", "b", "c"], 60)
X = np.random.default_rng(0).normal(size=(180, 8))
X[:, 2] += 4 * (LABELS == "a")
X[:, 5] += 4 * (LABELS == "b")


def test_lasso_selects_informative_features_at_any_scale():
    table = pd.DataFrame(X * [1, 1e3, 1e-3, 1, 1, 1, 1, 1])
    masks = compute_selection_masks(
        LassoSelector(2), table, pd.DataFrame({"label": LABELS}), [(range(180), [])]
    )
    assert masks.columns[masks.iloc[0]].tolist() == [2, 5]
    with pytest.raises(InputError, match="from 1 to 8"):
        LassoSelector(9).fit(X, LABELS)


@pytest.mark.parametrize("n_features", [4, None])
def test_lasso_weights_match_scikit_learn(n_features):
    selector = LassoSelector(n_features).fit(X, LABELS)
    reference = MultiTaskLasso(selector.penalty_).fit(scale(X), pd.get_dummies(LABELS, dtype=float))
    np.testing.assert_allclose(
        selector.weights_, np.linalg.norm(reference.coef_, axis=0), atol=2e-3
    )
    assert selector.get_support()[[2, 5]].all()


def test_augmented_copies_have_specified_noise():
    model = NoiseAugmented(GaussianNB(), factor=50, noise=0.5).fit(X, LABELS).model_
    assert model.class_count_.tolist() == [3000] * 3
    expected = X[:60].var(axis=0) + 49 / 50 * 0.25 * X.var(axis=0)
    np.testing.assert_allclose(model.var_[0], expected, rtol=0.08)


def test_out_of_bag_fraction_is_inverse_e_and_disjoint_from_training():
    split = np.arange(3000), np.arange(3000, 4000)
    for train, test in make_bootstrap_splits([split], 2, out_of_bag=True):
        assert len(test) / 4000 == pytest.approx(1 / np.e, abs=0.02)
        assert len(train) == 4000 and not np.isin(test, train).any()
    ((train, test),) = make_bootstrap_splits([split], 1)
    assert train.max() < 3000 and test is split[1]


def test_pca_uses_standardized_features():
    model = make_pca_svm(n_components=2).fit(X, LABELS)
    eigenvalues = np.linalg.eigvalsh(np.corrcoef(X.T))[::-1]
    np.testing.assert_allclose(model["pca"].explained_variance_ratio_, eigenvalues[:2] / 8)


def test_random_selection_is_deterministic_per_training_set():
    draws = [tuple(RandomSelector(3).fit(X[k:]).get_support()) for k in (0, 0, 1, 2, 3)]
    assert draws[0] == draws[1] and len(set(draws)) > 2
    assert {sum(draw) for draw in draws} == {3}
