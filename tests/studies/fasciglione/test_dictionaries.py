import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import DictionaryLearning, sparse_encode

from har_core import Recording
from har_core.errors import InputError
from har_core.studies.fasciglione.dictionaries import (
    InnerProductClassifier,
    ReconstructionClassifier,
    SparseDictionary,
    compute_reconstruction_errors,
    predict_by_rule_and_coder,
)
from har_core.studies.fasciglione.personal_models import make_personal_svm
from har_core.windows import make_windows


def make_sinusoids(cycles, n=30, seed=0):
    rng = np.random.default_rng(seed)
    phase = 2 * np.pi * cycles * np.arange(32)[:, None] / 32 + rng.uniform(0, 7, (n, 1, 3))
    return 1 + np.sin(phase) + rng.normal(0, 0.05, phase.shape)


TRAIN, TEST = (np.vstack([make_sinusoids(2, seed=s), make_sinusoids(5, seed=s)]) for s in (0, 1))
LABELS = np.repeat(["slow", "fast"], 30)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("positive", [False, True])
def test_codes_and_loss_match_scikit_learn(positive):
    X = TRAIN[::2, :, 0]
    candidates = [SparseDictionary(6, positive=positive, seed=seed).fit(X) for seed in range(3)]
    model = min(
        candidates, key=lambda fitted: fitted.compute_errors(X).sum()
    )  # the loss has local minima
    assert model.penalty_ == 0.25 and np.linalg.norm(model.components_, axis=1).max() < 1 + 1e-9
    assert (model.components_.min() >= 0) == positive

    def compute_loss(codes, atoms):
        return np.sum((codes @ atoms - X) ** 2) / 2 + 0.25 * np.abs(codes).sum()

    codes = sparse_encode(X, model.components_, algorithm="lasso_cd", alpha=0.25, positive=positive)
    actual_loss = compute_loss(model.transform(X), model.components_)
    assert actual_loss == pytest.approx(compute_loss(codes, model.components_), rel=1e-3)
    options = {"positive_code": positive, "positive_dict": positive, "fit_algorithm": "cd"}
    reference = DictionaryLearning(6, alpha=0.25, max_iter=20, random_state=0, **options).fit(X)
    assert actual_loss < 1.02 * reference.error_[-1]


@pytest.mark.parametrize("samples", [8, 40, 130])
def test_omp_codes_match_scikit_learn(samples):
    X = np.random.default_rng(0).normal(size=(60, samples)).cumsum(axis=1)
    reference = DictionaryLearning(20, max_iter=2, random_state=0).fit(X[:40])
    model = SparseDictionary(20, coder="omp")
    model.components_ = reference.components_
    assert model.transform(X[40:]) == pytest.approx(reference.transform(X[40:]), abs=1e-7)
    assert not model.transform(np.zeros((1, samples))).any()
    with pytest.raises(InputError, match="coder"):
        model.set_params(positive=True).transform(X)


def test_shared_dictionaries_match_separate_classifiers():
    index = pd.DataFrame({"label": np.tile(LABELS, 2)})
    split = np.arange(60), np.arange(60, 120)
    tables = predict_by_rule_and_coder(
        SparseDictionary(4), np.vstack([TRAIN, TEST]), index, [split]
    )
    assert len(tables) == 4
    for (rule, coder), table in tables.items():
        separate_model = ReconstructionClassifier(SparseDictionary(4, coder=coder), rule=rule)
        assert list(table["predicted"]) == list(separate_model.fit(TRAIN, LABELS).predict(TEST))


@pytest.mark.parametrize("samples", [40, 512])
def test_penalty_is_independent_of_sampling_rate(samples):
    level = np.ones((1, samples))
    cosines = SparseDictionary(4, start="cosines", n_iter=0).fit(level)
    assert cosines.compute_errors(level) == pytest.approx([1 / 512])


def test_error_rule_separates_frequencies_and_sparsity_rule_counts_zeros():
    model = ReconstructionClassifier(SparseDictionary(4)).fit(TRAIN, LABELS)
    assert model.score(TEST, LABELS) == 1
    zeros = [
        sum(
            (fitted.transform(TEST[..., k]) == 0).sum(axis=1)
            for k, fitted in enumerate(dictionaries)
        )
        for dictionaries in model.dictionaries_
    ]
    predicted = model.set_params(rule="sparsity").predict(TEST)
    assert predicted.tolist() == np.where(zeros[0] >= zeros[1], "fast", "slow").tolist()


@pytest.mark.parametrize("sharpness", [1, 10])
def test_inner_products_match_three_plain_svms(sharpness):
    labels = np.random.default_rng(0).choice(["a", "b", "other"], 60)
    dictionary = SparseDictionary(20, positive=True, n_iter=2)
    model = InnerProductClassifier(dictionary, sharpness=sharpness).fit(TRAIN, labels)
    svm = make_personal_svm(gamma=sharpness / 40)
    assert [atoms.shape for atoms in model.atoms_] == [(40, 32)] * 3
    votes = [
        svm.fit(TRAIN[..., k] @ atoms.T, labels).predict(TEST[..., k] @ atoms.T)
        for k, atoms in enumerate(model.atoms_)
    ]
    expected = [max((y, x, z), key=[x, y, z].count) for x, y, z in zip(*votes, strict=True)]
    assert model.predict(TEST).tolist() == expected


def test_negative_axis_has_no_atoms_and_is_outvoted():
    inverted = [1, 1, 0] * TRAIN - [0, 0, 1]
    model = InnerProductClassifier(SparseDictionary(4, positive=True)).fit(inverted, LABELS)
    assert not model.atoms_[2].any() and model.score(inverted, LABELS) > 0.9
    assert InnerProductClassifier("samples").fit(TRAIN, LABELS).score(TEST, LABELS) == 1


def test_only_case_1_reconstructs_subject_with_unique_frequency():
    recordings = [
        Recording(make_sinusoids(cycles, n=40).reshape(-1, 3), 32, labels="walk", subject=subject)
        for subject, cycles in zip("abc", (2, 2, 5), strict=True)
    ]
    windows = make_windows(recordings, 1, labels="pure")
    case_0, case_1, case_2 = (
        compute_reconstruction_errors(SparseDictionary(8), windows, case)["lasso"]["walk"]
        for case in (0, 1, 2)
    )
    assert max(case_1.max(), case_2["a"]) < 0.1
    assert case_2["c"] == pytest.approx(0.5, abs=0.05)  # the whole variance of a unit sine
    assert case_0["a"] == pytest.approx(0.25, abs=0.05)  # b's dictionary fits, and c's does not
    with pytest.raises(InputError, check=lambda error: error.code == "too_few_subjects"):
        compute_reconstruction_errors(
            SparseDictionary(), windows.select(windows.subjects == "a"), 2
        )


def test_invalid_window_shape_raises():
    with pytest.raises(InputError, match="raw windows"):
        ReconstructionClassifier().fit(TRAIN[..., 0], LABELS)
    with pytest.raises(InputError, match=r"32 samples wide.* not 16"):
        SparseDictionary(2).fit(TRAIN[..., 0]).transform(TEST[:, :16, 0])
