from collections import Counter

import numpy as np
import pytest
from hypothesis import given, strategies as st

from har_core.errors import InputError

torch = pytest.importorskip("torch", reason="needs the deep extra")
nets = pytest.importorskip("har_core.studies.nets")
training = pytest.importorskip("har_core.studies.nets.training")


def make_scalar_module():
    module = torch.nn.Linear(1, 1, bias=False)
    torch.nn.init.zeros_(module.weight)
    return module


def compute_squared_error(module, target):
    return ((module.weight - target) ** 2).mean() / 2


def make_sgd_settings(**settings):
    return nets.Training(**{"optimiser": "sgd", "momentum": 0, "learning_rate": 0.5, **settings})


def test_sgd_with_a_drop_matches_the_closed_form():
    module = make_scalar_module()
    history = training.train_module(
        module, compute_squared_error, [np.ones(4)], make_sgd_settings(epochs=4, drop_every=2)
    )
    assert module.weight.item() == pytest.approx(1 - 0.5**2 * 0.95**2)
    assert history["learning_rate"].tolist() == pytest.approx([0.5, 0.5, 0.05, 0.05])


@pytest.mark.parametrize("enabled", [False, True])
@pytest.mark.parametrize("capabilities", [{}, {"avx512_bf16": False}, {"avx512_bf16": True}])
def test_mixed_precision_needs_bfloat16_support_and_keeps_float32_weights(
    enabled, capabilities, monkeypatch
):
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: capabilities)
    monkeypatch.setattr(training, "_has_bfloat16", training._has_bfloat16.__wrapped__)
    module, observed = make_scalar_module(), set()

    def compute_loss(module, x):
        observed.add(module(x).dtype)
        return torch.nn.functional.mse_loss(module(x), x) / 2

    training.train_module(
        module,
        compute_loss,
        [np.ones((4, 1))],
        make_sgd_settings(epochs=3, mixed_precision=enabled),
    )
    assert observed == {
        torch.bfloat16 if enabled and capabilities.get("avx512_bf16") else torch.float32
    }
    assert (module.weight.dtype, module.weight.item()) == (torch.float32, 1 - 0.5**3)


@pytest.mark.parametrize(
    ("n_rows", "min_batch", "sizes"),
    [(9, 2, [4, 5]), (10, 2, [4, 4, 2]), (10, 3, [4, 6]), (11, 3, [4, 4, 3]), (2, 3, [2])],
)
def test_small_last_batch_is_merged_with_the_previous(n_rows, min_batch, sizes):
    observed = []

    def compute_loss(module, rows):
        observed.append(rows.tolist())
        return compute_squared_error(module, rows)

    settings = make_sgd_settings(epochs=1, batch_size=4, min_batch=min_batch)
    training.train_module(make_scalar_module(), compute_loss, [np.arange(n_rows)], settings)
    assert [len(batch) for batch in observed] == sizes
    assert sorted(np.concatenate(observed)) == list(range(n_rows))


def test_early_stopping_restores_the_best_epoch():
    module = make_scalar_module()  # takes 0.5, 0.75, 0.875, ...; the validation optimum is 0.75
    settings = make_sgd_settings(patience=3)
    history = training.train_module(
        module, compute_squared_error, [np.ones(4)], settings, validation=[np.full(2, 0.75)]
    )
    assert len(history) == 5
    assert module.weight.item() == 0.75


def test_a_callback_can_stop_training():
    history = training.train_module(
        make_scalar_module(),
        compute_squared_error,
        [np.ones(4)],
        make_sgd_settings(),
        after_epoch=lambda epoch: epoch == 3,
    )
    assert len(history) == 3


def record_batches(n_rows, batch_size, **options):
    observed = []

    def compute_loss(module, rows):
        observed.append(rows.tolist())
        return module.weight.sum()

    settings = make_sgd_settings(epochs=1, batch_size=batch_size)
    training.train_module(
        make_scalar_module(), compute_loss, [np.arange(n_rows)], settings, **options
    )
    return observed


@given(st.integers(2, 40), st.integers(2, 12))
def test_epoch_visits_each_row_once_with_no_singleton_batch(n_rows, batch_size):
    observed = record_batches(n_rows, batch_size)
    assert sorted(row for batch in observed for row in batch) == list(range(n_rows))
    assert all(2 <= len(batch) <= batch_size + 1 for batch in observed)


@given(st.lists(st.sampled_from("abc"), min_size=2, max_size=30))
def test_balancing_equalises_the_classes_and_keeps_every_row(classes):
    observed = record_batches(len(classes), 8, balance_by=np.array(classes))
    rows = [row for batch in observed for row in batch]
    assert set(rows) == set(range(len(classes)))
    assert set(Counter(classes[row] for row in rows).values()) == {max(Counter(classes).values())}


def test_linear_autoencoder_learns_a_two_dimensional_subspace():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(64, 2)) @ rng.normal(size=(2, 5))
    with training.use_seed_and_dtype(nets.Training()):
        module = torch.nn.Sequential(torch.nn.Linear(5, 2), torch.nn.Linear(2, 5))
    settings = nets.Training(epochs=150, learning_rate=0.05)
    training.train_module(module, lambda net, x: ((net(x) - x) ** 2).mean(), [X], settings)
    np.testing.assert_allclose(training.run_in_batches(module, X), X, atol=0.05)


def test_divergence_is_an_error():
    with pytest.raises(InputError, check=lambda error: error.code == "training_diverged"):
        training.train_module(
            make_scalar_module(),
            compute_squared_error,
            [np.ones(4)],
            make_sgd_settings(learning_rate=1e9),
        )


def test_random_state_dtype_and_thread_count_are_restored():
    threads, state = torch.get_num_threads(), torch.get_rng_state()
    torch.set_num_threads(2)
    with training.use_seed_and_dtype(nets.Training(seed=5, dtype="float64")):
        inside = torch.get_num_threads()
        torch.rand(3)
    after = torch.get_num_threads()
    torch.set_num_threads(threads)
    assert (inside, after, torch.get_default_dtype()) == (1, 2, torch.float32)
    assert torch.equal(state, torch.get_rng_state())


def test_weight_decay_ends_at_the_ridge_solution():
    module = make_scalar_module()
    training.train_module(
        module, compute_squared_error, [np.ones(4)], make_sgd_settings(epochs=30, weight_decay=0.25)
    )
    assert module.weight.item() == pytest.approx(1 / 1.25)


def test_denormal_flushing_is_restored():
    training.train_module(
        make_scalar_module(), compute_squared_error, [np.ones(4)], make_sgd_settings(epochs=1)
    )
    assert np.float32(1e-30) * np.float32(1e-10) > 0
