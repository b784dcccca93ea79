import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from har_core.errors import InputError
from har_core.evaluation import cross_predict

torch = pytest.importorskip("torch", reason="needs the deep extra")
nets = pytest.importorskip("har_core.studies.nets")
amrani = pytest.importorskip("har_core.studies.amrani.networks")
fasciglione = pytest.importorskip("har_core.studies.fasciglione.networks")
fridriksdottir = pytest.importorskip("har_core.studies.fridriksdottir.networks")
loop = pytest.importorskip("har_core.studies.nets.training")

FLOAT32_TOLERANCE = 100 * np.finfo(np.float32).eps
FAST_SETTINGS = {"epochs": 10, "batch_size": 16, "optimiser": "adam", "learning_rate": 0.02}
SMALL_MODELS = [
    amrani.ResNetClassifier(widths=(4, 8), blocks=1, **FAST_SETTINGS),
    amrani.SimpleCnnClassifier(widths=(8,), **FAST_SETTINGS),
    amrani.LstmClassifier(units=12, **FAST_SETTINGS),
    fridriksdottir.CnnLstmClassifier(kernels=(5, 4, 3), pools=(2, 2, 2), **FAST_SETTINGS),
    fasciglione.SubsequenceLstmClassifier(filters=8, units=16, dropout=0.1, **FAST_SETTINGS),
    fasciglione.ConvLstmClassifier(filters=8, dense=16, dropout=0.1, **FAST_SETTINGS),
]
for_all_networks = pytest.mark.parametrize(
    "model", SMALL_MODELS, ids=lambda model: type(model).__name__
)


def make_problem(seed=0, n=96):
    """Return windows of three classes, each with an offset on one axis, from eight subjects."""
    codes = np.arange(n) % 3
    X = np.random.default_rng(seed).normal(size=(n, 32, 3)) + 2 * np.eye(3)[codes, None]
    return X, np.array(["walking", "lying", "sitting"])[codes], np.arange(n) * 8 // n


@pytest.fixture(scope="module")
def fitted():
    return clone(SMALL_MODELS[0]).fit(*make_problem())


@for_all_networks
def test_learns_a_separable_problem(model):
    model = clone(model).fit(*make_problem())
    X, y, _ = make_problem(seed=1)
    assert model.score(X, y) > 0.95
    np.testing.assert_allclose(model.predict_proba(X).sum(axis=1), 1)


@for_all_networks
def test_result_is_reproducible_by_seed(model):
    X, y, _ = make_problem(n=24)
    first, repeated, other = (
        clone(model).set_params(epochs=1, seed=seed).fit(X, y).predict_proba(X)
        for seed in (3, 3, 4)
    )
    np.testing.assert_array_equal(first, repeated)
    assert not np.allclose(first, other)


def test_backbone_may_have_no_parameters():
    class LinearClassifier(nets.NetClassifier):
        def build_backbone(self, n_samples, n_channels):
            return torch.nn.Flatten(), n_samples * n_channels

    X, y, groups = make_problem()
    model = LinearClassifier(**FAST_SETTINGS).fit(X, y, groups)
    assert model.embed(X).shape == (len(X), 32 * 3)
    assert model.score(X, y) > 0.95


def count_conv(inputs, filters, kernel):
    return (inputs * kernel + 1) * filters


def count_conv_unit(inputs, filters, kernel):
    return count_conv(inputs, filters, kernel) + 2 * filters


def count_lstm(inputs, units):
    return 4 * units * (inputs + units + 1)


STAGES = [(16, 16), (16, 32), (32, 64)]
RESNET = count_conv_unit(4, 16, 3) + sum(
    count_conv_unit(a, b, 3) + 3 * count_conv_unit(b, b, 3) for a, b in STAGES
)
SIMPLE_CNN = count_conv_unit(4, 16, 5) + sum(
    count_conv_unit(a, b, 5) + count_conv(b, b, 5) for a, b in STAGES
)
SUBSEQUENCE_LSTM = (
    count_conv(3, 64, 3) + count_conv(64, 64, 3) + count_lstm(64 * 10, 128) + 129 * 36
)


@pytest.mark.parametrize(
    ("model", "shape", "weights"),
    [
        (fridriksdottir.CnnLstmClassifier(), (600, 3), 2785),
        (fridriksdottir.CnnLstmClassifier(pad_last=False), (400, 3), 2785),
        (amrani.LstmClassifier(), (150, 3), count_lstm(3, 100) + 101 * 7),
        (amrani.SimpleCnnClassifier(), (150, 4), SIMPLE_CNN + 65 * 7),
        (
            amrani.ResNetClassifier(),
            (150, 4),
            RESNET + count_conv(16, 32, 1) + count_conv(32, 64, 1) + 65 * 7,
        ),
        (fasciglione.SubsequenceLstmClassifier(), (100, 3), SUBSEQUENCE_LSTM + 37 * 7),
        (
            fasciglione.ConvLstmClassifier(),
            (100, 3),
            count_conv(67, 256, 3) + (23 * 64 + 1) * 100 + 101 * 7,
        ),
    ],
)
def test_weight_counts(model, shape, weights):
    assert model.count_weights(*shape, 7) == weights


@pytest.mark.parametrize(
    ("settings", "n_samples", "steps", "width"),
    [
        ({}, 600, 7, 16),
        ({}, 400, 5, 16),
        ({"pad_last": False}, 400, 2, 16),  # published in section 5.4, as are the next two
        ({"filters": (8,), "kernels": (23,), "pools": (1,)}, 400, 400, 8),
        ({"filters": (8,), "kernels": (23,), "pools": (10,)}, 400, 40, 8),
    ],
)
def test_shapes_after_the_convolutions(settings, n_samples, steps, width):
    network = fridriksdottir.CnnLstmClassifier(units=None, **settings).build(n_samples, 3, 7)
    x = torch.zeros(2, n_samples, 3)
    assert network.backbone[:-1](x).shape == (2, width, 1, steps)
    assert network(x).shape == (2, 7)


def test_a_convlstm_with_kernel_one_follows_the_lstm_equations():
    cell = fasciglione.ConvLstmClassifier(filters=2, kernel=1).build(4, 3, 2).backbone[:2]
    W, b, U = (weight.detach().numpy().squeeze() for weight in cell.parameters())
    x = np.random.default_rng(2).normal(size=(20, 4, 3)).astype(np.float32)
    h = c = np.zeros((20, 2))
    for step in range(4):
        i, f, g, o = np.split(x[:, step] @ W.T + h @ U.T + b, 4, axis=1)
        c = expit(f + 1) * c + expit(i) * np.maximum(g, 0)
        h = expit(o) * c
    assert h.any()
    np.testing.assert_allclose(loop.run_in_batches(cell, x).squeeze(), h, atol=FLOAT32_TOLERANCE)


def test_validation_subjects_are_disjoint_and_excluded_from_scaling(fitted):
    X, _, subjects = make_problem()
    is_validation = np.isin(np.arange(len(X)), fitted.validation_rows_)
    assert len(set(subjects[is_validation])) == 2
    assert not set(subjects[is_validation]) & set(subjects[~is_validation])
    np.testing.assert_allclose(fitted.centre_, X[~is_validation].mean(axis=(0, 1)), rtol=1e-5)


@pytest.mark.parametrize(
    ("scaling", "centre", "scale"),
    [
        ("none", 0, 1),
        ("standard", 50, 850**0.5),
        ("minmax", 0, 100),
        ("robust", 50, 50),
        ("robust_10", 50, 80),
    ],
)
def test_scalings(scaling, centre, scale):
    X = np.tile(np.column_stack([np.arange(101), np.ones(101)]), (2, 1, 1))
    model = amrani.LstmClassifier(units=1, epochs=1, scaling=scaling, validation_fraction=0)
    model.fit(X, ["a", "b"])
    np.testing.assert_allclose(
        [model.centre_[0], *model.scale_], [centre, scale, 1], rtol=FLOAT32_TOLERANCE
    )


def test_retraining_the_last_layer_changes_neither_backbone_nor_original(fitted):
    X, y, _ = make_problem(seed=1)
    swapped, before = np.roll(y, 1), joblib.hash(fitted)
    training = nets.Training(epochs=30, learning_rate=0.1)
    adapted = fitted.retrain_last_layer(X, swapped, training=training)
    assert adapted.score(X, swapped) > 0.95
    assert joblib.hash(fitted) == before
    for name, value in fitted.module_.backbone.state_dict().items():
        assert torch.equal(value, adapted.module_.backbone.state_dict()[name])


def test_precomputed_embeddings_give_the_same_probabilities(fitted):
    X, y, _ = make_problem(seed=1)
    embeddings = fitted.embed(X)
    stored = fitted.retrain_last_layer(embeddings, y, embedded=True)
    direct = fitted.retrain_last_layer(X, y)
    np.testing.assert_array_equal(
        stored.predict_proba(embeddings, embedded=True), direct.predict_proba(X)
    )


def test_pickling_preserves_the_network(fitted):
    copy = pickle.loads(pickle.dumps(fitted))
    X = make_problem(seed=1)[0]
    np.testing.assert_array_equal(copy.predict_proba(X), fitted.predict_proba(X))
    assert joblib.hash(copy) == joblib.hash(fitted)


def test_cross_validation_passes_subjects_as_groups():
    X, y, subjects = make_problem()
    index = pd.DataFrame({"subject": subjects // 4, "label": y})
    with pytest.raises(InputError, check=lambda error: error.code == "too_few_subjects"):
        cross_predict(SMALL_MODELS[0], X, index)


@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"optimiser": "adm"}, "invalid_choice"),
        ({"scaling": "z"}, "invalid_choice"),
        ({"dtype": "float16"}, "invalid_choice"),
        ({"epochs": 0}, "invalid_parameter"),
        ({"batch_size": 2.5}, "invalid_parameter"),
        ({"validation_fraction": 1}, "invalid_parameter"),
        ({"device": "abacus"}, "invalid_parameter"),
        ({"pools": (10, 4, 2)}, "window_too_short"),
        ({"pools": (2,)}, "invalid_parameter"),
    ],
)
def test_invalid_settings_raise(settings, code):
    with pytest.raises(InputError, check=lambda error: error.code == code) as raised:
        clone(SMALL_MODELS[3]).set_params(**settings).fit(*make_problem())
    assert code == "window_too_short" or next(iter(settings)) in raised.value.fields["parameter"]


def test_invalid_input_raises(fitted):
    X, y, _ = make_problem()
    unfitted = clone(fitted)
    for call, code in [
        (lambda: unfitted.fit(X[:, 0], y), "invalid_shape"),
        (lambda: unfitted.fit(X * np.nan, y), "non_finite_values"),
        (lambda: unfitted.fit(X, y[1:]), "length_mismatch"),
        (lambda: clone(fitted).fit(X[::3], y[::3]), "too_few_classes"),
        (lambda: fitted.predict(X[:, 1:]), "window_shape_mismatch"),
        (lambda: fitted.predict(X, embedded=True), "invalid_embeddings"),
        (lambda: fitted.retrain_last_layer(X[:2], ["lying", "rowing"]), "unknown_labels"),
    ]:
        with pytest.raises(InputError) as raised:
            call()
        assert raised.value.code == code
    with pytest.raises(NotFittedError):
        unfitted.predict(X)
