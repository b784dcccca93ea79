import pickle

import numpy as np
import pytest
from scipy.special import expit, rel_entr
from sklearn.base import clone

from har_core.errors import InputError
from har_core.evaluation import clustering_scores

torch = pytest.importorskip("torch", reason="needs the deep extra")
deep = pytest.importorskip("har_core.studies.amrani.deep_clustering")
gru, criterion = deep._gru, deep._criterion

CLASSES = np.arange(48) % 3
WINDOWS = 2 * np.eye(3)[CLASSES][:, None] + np.random.default_rng(0).normal(0, 0.3, (48, 9, 3))
FLOAT32_RTOL = 100 * np.finfo(np.float32).eps
METHODS = ["DEC", "IDEC", "DCEC", "DSC", "DISC"]


def make_small_method(name, **settings):
    method = deep.make_published_method(name, n_clusters=3, epochs=3, **settings)
    sizes = {"units": 6} if name in ("DSC", "DISC") else {"widths": (12, 12, 12)}
    method.autoencoder.set_params(
        **sizes, embedding_size=4, epochs=15, batch_size=24, learning_rate=0.02
    )
    return method


@pytest.fixture(scope="module")
def pretrained():
    return make_small_method("IDEC").autoencoder.fit(WINDOWS)


@pytest.mark.parametrize("name", METHODS)
def test_each_method_learns_and_separates_the_classes(name):
    method = make_small_method(name).fit(WINDOWS[:36])
    assert method.autoencoder_.losses_[-1] < 0.7 * method.autoencoder_.losses_[0]
    assert clustering_scores(CLASSES, method.predict(WINDOWS))["accuracy"] > 0.9
    assert np.array_equal(method.labels_, method.predict(WINDOWS[:36]))
    assert not hasattr(method.autoencoder, "weights_")
    decoded = method.autoencoder_.inverse_transform(method.transform(WINDOWS))
    assert decoded.shape == (48, 8 if name in ("DSC", "DISC") else 4, 3)

    other_future = WINDOWS.copy()
    other_future[:, 4:] = 0
    assert np.array_equal(method.transform(other_future), method.transform(WINDOWS))


def test_a_layer_follows_the_published_equations_with_real_convolutions():
    torch.manual_seed(0)
    layer, x = gru.BidirectionalGru(2, 3, n_positions=5, kernel=3), torch.randn(4, 6, 5, 2)
    torch.nn.init.normal_(layer.bias)

    def convolve(direction, gate, state, inputs):
        weights = layer.cells.from_state[gate].weight, layer.cells.from_input[gate].weight
        kernel = torch.cat(weights, dim=2)[direction].permute(2, 1, 0)
        stacked = torch.cat([state, inputs], dim=2).transpose(1, 2)
        return torch.conv1d(stacked, kernel, layer.bias[gate, direction, 0], padding=1).transpose(
            1, 2
        )

    states, last = layer(x)
    for direction, times in enumerate([range(4), range(3, -1, -1)]):
        h = torch.zeros(6, 5, 3)
        for t in times:
            u, r = (convolve(direction, gate, h, x[t]).sigmoid() for gate in (0, 1))
            h = (1 - r) * convolve(direction, 2, u * h, x[t]).tanh() + r * h
            torch.testing.assert_close(states[t].chunk(2, dim=-1)[direction], h)
        torch.testing.assert_close(last.chunk(2, dim=-1)[direction], h.flatten(1))


def test_decoders_are_autoregressive_from_the_midpoint():
    torch.manual_seed(0)
    decoders, z = gru.DecoderPair(2, 4, 3, 2).requires_grad_(False), torch.randn(5, 2)
    for direction, times in enumerate([(2, 1, 0), (3, 4, 5)]):
        w, u = ([m[direction].numpy() for m in group] for group in decoders.cells())
        h, x = decoders.context(z).numpy(), np.zeros((5, 2))
        for t in times:
            reset, update = expit(x @ w[0] + h @ u[0]), expit(-x @ w[1] - h @ u[1])
            h = (1 - update) * h + update * np.tanh(x @ w[2] + (reset * h) @ u[2])
            x = h @ decoders.output()[direction].numpy()
            np.testing.assert_allclose(decoders(z)[:, t], x, atol=1e-5)


def test_the_default_encoders_have_the_published_size():
    def count_encoder_parameters(**settings):
        network = deep.RecurrentAutoencoder(**settings).build(128, 9)
        return sum(weight.numel() for weight in network.encoder.parameters())

    def compute_expected_count(inputs, width, kernel, state):
        layers = sum(6 * width * (kernel * (n + width) + 1) for n in (inputs, 2 * width))
        return layers + (2 * state + 3) * 256

    assert count_encoder_parameters(convolutional=False) == compute_expected_count(9, 256, 1, 256)
    assert count_encoder_parameters() == compute_expected_count(1, 29, 3, 9 * 29)
    assert count_encoder_parameters(filters=4) == compute_expected_count(1, 4, 3, 9 * 4)


def test_soft_assignments_and_target_match_hand_calculation():
    q = criterion.compute_soft_assignments(
        torch.tensor([[0.0], [1.0]]), torch.tensor([[0.0], [2.0]])
    )
    np.testing.assert_allclose(q, [[5 / 6, 1 / 6], [1 / 2, 1 / 2]], rtol=FLOAT32_RTOL)
    target = criterion.compute_target_distribution(q.numpy())
    np.testing.assert_allclose(target, [[25 / 27, 2 / 27], [1 / 3, 2 / 3]], rtol=FLOAT32_RTOL)


@pytest.mark.parametrize("name", ["DEC", "IDEC"])
def test_loss_is_divergence_plus_reconstruction_error(name, pretrained):
    method = make_small_method(name).set_params(
        autoencoder=pretrained, prefit=True, learning_rate=1e-12
    )
    q = method.fit(WINDOWS).predict_proba(WINDOWS)
    divergence = rel_entr(criterion.compute_target_distribution(q), q).sum(axis=1).mean()
    decoded = pretrained.inverse_transform(pretrained.transform(WINDOWS))
    error = np.mean(((decoded - WINDOWS[:, :4]) / pretrained.scale_) ** 2)
    expected = divergence if name == "DEC" else error + 0.1 * divergence
    assert method.losses_ == [pytest.approx(expected, rel=1e-3)]
    assert method.converged_


def test_batch_refresh_uses_the_batchs_cluster_sizes(pretrained):
    def fit_method(**settings):
        method = make_small_method("DEC", learning_rate=1e-12, **settings)
        return method.set_params(autoencoder=pretrained, prefit=True).fit(WINDOWS)

    method = fit_method(refresh="batch", batch_size=6)
    q = method.predict_proba(WINDOWS)[np.random.default_rng(0).permutation(48)]
    batch_losses = [
        rel_entr(criterion.compute_target_distribution(batch), batch).sum(axis=1).mean()
        for batch in np.split(q, 8)
    ]
    assert method.losses_ == [pytest.approx(np.mean(batch_losses), rel=1e-3)]
    assert method.losses_ != pytest.approx(fit_method(batch_size=6).losses_, rel=1e-2)


def test_origin_initialisation_ignores_data_and_history_tracks_labels(pretrained):
    method = make_small_method("IDEC", init="origin", learning_rate=1e-12)
    method.set_params(autoencoder=pretrained, prefit=True)
    centres = [method.fit(windows).cluster_centers_ for windows in (WINDOWS, -WINDOWS[:9])]
    np.testing.assert_allclose(*centres, atol=1e-9)

    method.set_params(learning_rate=0.05, tolerance=0).fit(WINDOWS)
    assert method.label_history_.shape == (4, 48)
    assert method.reassigned_fractions_ == list(
        (np.diff(method.label_history_, axis=0) != 0).mean(axis=1)
    )
    assert max(method.reassigned_fractions_) > 0
    assert np.array_equal(method.label_history_[-1], method.labels_)


def test_minmax_scaling_is_inverted_by_inverse_transform():
    autoencoder = (
        make_small_method("IDEC")
        .autoencoder.set_params(scaling="minmax", epochs=60)
        .fit(100 + WINDOWS)
    )
    np.testing.assert_allclose(
        autoencoder.centre_, 100 + WINDOWS.min(axis=(0, 1)), rtol=FLOAT32_RTOL
    )
    np.testing.assert_allclose(autoencoder.scale_, np.ptp(WINDOWS, axis=(0, 1)), rtol=1e-4)
    decoded = autoencoder.inverse_transform(autoencoder.transform(100 + WINDOWS))
    assert np.abs(decoded - 100 - WINDOWS[:, :4]).mean() < 0.5


@pytest.mark.parametrize(("layers", "varies"), [(1, False), (2, True)])
def test_dropout_applies_between_layers_and_only_in_training(layers, varies):
    network = deep.RecurrentAutoencoder(units=6, layers=layers, dropout=0.5).build(9, 3)
    x = torch.tensor(WINDOWS).float()
    assert torch.equal(network(x), network(x)) != varies
    assert torch.equal(network.eval()(x), network(x))


def test_bfloat16_gradients_match_float32():
    network = deep.RecurrentAutoencoder(units=18, embedding_size=8).build(128, 3)
    x = torch.tensor(np.sin(np.arange(128)[:, None] / 5 + WINDOWS[:16, :1])).float()
    gradients = []
    for use_bfloat16 in (False, True):
        with torch.autocast("cpu", torch.bfloat16, enabled=use_bfloat16):
            error = network.compute_loss(x)
        gradients.append(
            torch.cat([s.ravel() for s in torch.autograd.grad(error, network.parameters())])
        )
    assert torch.cosine_similarity(*gradients, dim=0) > 0.999
    assert not torch.equal(*gradients)


@pytest.mark.parametrize("init", ["kmeans", "ward"])
def test_fine_tuning_hardens_a_copy_and_dec_leaves_the_decoder_unchanged(init, pretrained):
    before = pretrained.transform(WINDOWS)
    method = make_small_method("DEC", init=init, tolerance=0).set_params(
        autoencoder=pretrained, prefit=True
    )
    short_confidence = method.fit(WINDOWS).predict_proba(WINDOWS).max(axis=1).mean()
    long_confidence = (
        method.set_params(epochs=20).fit(WINDOWS).predict_proba(WINDOWS).max(axis=1).mean()
    )
    assert long_confidence > short_confidence
    assert (len(method.reassigned_fractions_), method.converged_) == (20, False)
    assert np.array_equal(pretrained.transform(WINDOWS), before)
    for name, weight in method.autoencoder_.weights_.items():
        assert np.array_equal(weight, pretrained.weights_[name]) == name.startswith("decoder")


def test_result_is_reproducible_by_seed_and_survives_pickling():
    method = make_small_method("DISC").set_params(autoencoder__epochs=1, epochs=1)
    first = pickle.loads(pickle.dumps(clone(method).fit(WINDOWS))).predict_proba(WINDOWS)
    assert np.array_equal(first, method.fit(WINDOWS).predict_proba(WINDOWS))
    method.set_params(autoencoder__seed=1)
    assert not np.array_equal(first, method.fit(WINDOWS).predict_proba(WINDOWS))


@pytest.mark.parametrize(
    ("name", "settings", "parameter"),
    [
        ("DISC", {"n_clusters": 49}, "n_clusters"),
        ("DISC", {"init": "random"}, "init"),
        ("DISC", {"refresh": "never"}, "refresh"),
        ("DISC", {"autoencoder__dropout": 1}, "dropout"),
        ("DISC", {"autoencoder__scaling": "unit"}, "scaling"),
        ("DISC", {"autoencoder__units": 0}, "units"),
        ("DEC", {"autoencoder__widths": ()}, "widths"),
        ("DCEC", {"autoencoder__kernels": (4, 4, 4)}, "kernels"),
    ],
)
def test_invalid_settings_raise(name, settings, parameter):
    with pytest.raises(InputError, check=lambda error: error.fields["parameter"] == parameter):
        make_small_method(name).set_params(**settings).fit(WINDOWS)


def test_mismatched_shapes_raise(pretrained):
    with pytest.raises(InputError, check=lambda error: error.code == "window_shape_mismatch"):
        pretrained.transform(WINDOWS[:, :8])
    with pytest.raises(InputError, check=lambda error: error.code == "invalid_embeddings"):
        pretrained.inverse_transform(WINDOWS)
