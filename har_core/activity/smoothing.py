"""Smooth class likelihoods over time with a hidden Markov model."""

import numba
import numpy as np

from har_core.activity._model import Array


def smooth_likelihoods(likelihoods: Array, is_start: Array, stay_probability: float) -> Array:
    """Return each epoch's class posterior, by the forward-backward algorithm.

    ``likelihoods`` is ``(epochs, classes)``, and ``is_start`` marks the first epoch of each
    sequence. A class persists with ``stay_probability``; all other transitions are equally likely.
    """
    posterior = likelihoods.astype(float)  # updated in place, since a month's array is large
    _apply_forward_pass(posterior, likelihoods, is_start, stay_probability)
    is_end = np.roll(is_start, -1)
    _apply_forward_pass(posterior[::-1], likelihoods[::-1], is_end[::-1], stay_probability)
    posterior /= posterior.sum(axis=1, keepdims=True)
    return posterior


@numba.njit(cache=True, error_model="numpy")
def _apply_forward_pass(posterior: Array, likelihoods: Array, is_start: Array, stay: float) -> None:
    """Multiply in the prediction from earlier epochs. The chain is symmetric, so it reverses."""
    epoch_count, class_count = likelihoods.shape
    switch = (1 - stay) / (class_count - 1)
    prediction = np.empty(class_count)
    for epoch in range(epoch_count):
        if is_start[epoch] or not epoch:
            prediction[:] = 1 / class_count
        total = 0.0
        for k in range(class_count):
            posterior[epoch, k] *= prediction[k]
            prediction[k] *= likelihoods[epoch, k]
            total += prediction[k]
        for k in range(class_count):
            prediction[k] = prediction[k] * ((stay - switch) / total) + switch
