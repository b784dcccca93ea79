import numpy as np
import pytest
from sklearn.base import clone

from har_core.errors import InputError

networks = pytest.importorskip("har_core.studies.fridriksdottir.networks", exc_type=ImportError)

MODEL = networks.CnnLstmClassifier(epochs=8, batch_size=32, learning_rate=0.03)


def make_spikes(n=96):
    """Return windows with one signed spike anywhere. With so few, only pooling generalises."""
    rng, y = np.random.default_rng(0), np.arange(n) % 2
    X = rng.normal(size=(n, 64, 1))
    X[np.arange(n), rng.integers(64, size=n), 0] = 16 * y - 8
    return X, y, np.arange(n) * 6 // n


def test_search_selects_the_pooling_that_the_problem_needs():
    stages = {"Convolution 1": [(4, 1)], "Pooling 1": [1, 64, 65]}
    settings, trials = networks.search_architecture(MODEL, *make_spikes(), stages=stages)
    assert settings["pools"] == (64,)
    assert trials["choice"].tolist() == [(4, 1), 1, 64]
    refitted = clone(MODEL).set_params(**settings).fit(*make_spikes())
    assert trials["loss"].iloc[-1] == refitted.history_["validation_loss"].min()


def test_published_choices_give_the_published_network():
    choices = (8, 23), 10, (8, 10), 4, 0.3, (16, 7), 2, 0.3, 6
    stages = {stage: [choice] for stage, choice in zip(networks.STAGES, choices, strict=True)}
    assert all(choice in networks.STAGES[stage] for stage, [choice] in stages.items())
    X = np.random.default_rng(0).normal(size=(6, 400, 3))
    one_epoch = clone(MODEL).set_params(epochs=1)
    result = networks.search_architecture(
        one_epoch, X, [0, 1] * 3, np.arange(6) // 2, stages=stages
    )
    selected = clone(MODEL).set_params(**result.settings)
    assert repr(selected.build(600, 3, 7)) == repr(MODEL.build(600, 3, 7))


def test_limits_bound_the_search():
    one_epoch = clone(MODEL).set_params(epochs=1)
    stages = {"Convolution 1": networks.STAGES["Convolution 1"]}
    result = networks.search_architecture(
        one_epoch, *make_spikes(), stages=stages, n_candidates=3, max_multiplications=2000
    )
    assert len(result.trials) == 3
    assert all(64 * filters * kernel <= 2000 for filters, kernel in result.trials["choice"])


def test_search_without_validation_subjects_raises():
    with pytest.raises(
        InputError, check=lambda error: error.fields["parameter"] == "validation_fraction"
    ):
        networks.search_architecture(clone(MODEL).set_params(validation_fraction=0), *make_spikes())
