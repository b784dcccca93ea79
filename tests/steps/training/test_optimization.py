"""The optimizer against an SVD and least squares, and the gradients against finite differences."""

import numpy as np
import pytest
from scipy.special import softmax

from har_core.steps import WalkingDetector
from har_core.steps.networks import (
    CONTEXT_ARRAY_COUNT,
    PACE_FIELDS,
    run_context_network,
    run_pace_network,
)
from har_core.steps.training._optimization import (
    compute_context_gradients,
    compute_pace_gradients,
    initialize_context_network,
    initialize_pace_network,
    optimize_weights,
    orthogonalize_matrix,
)


@pytest.mark.parametrize("shape", [(48, 16), (16, 48)])
def test_orthogonalization_keeps_the_singular_vectors_and_equalizes_their_values(shape):
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=shape), False)
    inner = left.T @ orthogonalize_matrix(left * np.geomspace(1, 0.02, 16) @ right) @ right.T
    assert inner - np.diag(np.diag(inner)) == pytest.approx(0, abs=1e-9)
    assert np.diag(inner) == pytest.approx(0.95, abs=0.3)


def test_a_zero_gradient_stays_zero():
    assert not orthogonalize_matrix(np.zeros((4, 3))).any()


@pytest.mark.parametrize("trailing_count", [0, 2], ids=["output layer", "hidden layer"])
def test_the_optimizer_reaches_the_least_squares_fit(trailing_count):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 6))
    y = x @ rng.normal(0, 0.5, (6, 3)) + rng.normal(0, 0.1, (200, 3))
    matrix, trailing = np.zeros((6, 3)), [np.zeros(1) for _ in range(trailing_count)]
    optimize_weights(
        [matrix, *trailing], lambda: [x.T @ (x @ matrix - y) / 200, *trailing], 600, 0.05
    )
    assert matrix == pytest.approx(np.linalg.lstsq(x, y)[0], abs=0.01)


def test_the_pace_networks_gradients_equal_finite_differences():
    rng = np.random.default_rng(0)
    initial = initialize_pace_network(4, 3, rng)
    weights = [getattr(initial, name).astype(float) for name in PACE_FIELDS]
    detector = WalkingDetector(*weights)
    paces, frames = rng.normal(size=(6, 2, 4)), rng.normal(size=(6, 3))
    target = np.eye(3)[[0, 1, 2] * 2, :2]

    def compute_loss():
        scores = run_pace_network(detector, paces, frames)[2]
        return np.mean(np.log1p(np.exp(scores).sum(axis=1)) - (target * scores).sum(axis=1))

    gradients, before = compute_pace_gradients(detector, paces, frames, target), compute_loss()
    for weight, gradient in zip(weights, gradients, strict=True):
        perturbation = 1e-7 * rng.normal(size=weight.shape)
        weight += perturbation
        assert compute_loss() - before == pytest.approx((gradient * perturbation).sum(), rel=1e-3)
        weight -= perturbation


def test_the_context_networks_gradients_equal_finite_differences():
    rng = np.random.default_rng(0)
    weights = [
        weight + rng.normal(0, 0.01, weight.shape) for weight in initialize_context_network(5, rng)
    ]
    waveforms, features, allowed = (
        rng.normal(size=(40, 96)),
        rng.normal(size=(40, 5)),
        rng.random((40, 6)) < 0.3,
    )

    def compute_loss():
        probabilities = (
            softmax(run_context_network(weights, waveforms, features), axis=1) * allowed
        ).sum(axis=1)
        return -np.log(probabilities[allowed.any(axis=1)]).sum() / 40

    gradients, before = (
        compute_context_gradients(weights, waveforms, features, allowed),
        compute_loss(),
    )
    assert len(gradients) == CONTEXT_ARRAY_COUNT
    for weight, gradient in zip(weights, gradients, strict=True):
        perturbation = 1e-8 * rng.normal(size=weight.shape)
        weight += perturbation
        assert compute_loss() - before == pytest.approx((gradient * perturbation).sum(), rel=1e-2)
        weight -= perturbation
