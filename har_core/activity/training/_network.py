"""Fit a multilayer perceptron with scikit-learn, and convert it to plain arrays."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from har_core.activity._model import ActivityModel, Array, apply_log_transform

L2_PENALTY = 0.3
_HIDDEN_UNITS = (64,)
_SCHEDULE = ((0.003, 10), (0.0003, 4))  # each learning rate, with its number of passes
_MEAN_ACTIVITY_DURATION_S = 30.0
_AMPLITUDE_PREFIXES = (
    *("std_", "kurtosis_", "mean_jerk", "mean_turn"),
    *("mean_horizontal", "median_horizontal", "p10_horizontal", "p90_horizontal"),
)


def select_logged_features(features: Sequence[str]) -> tuple[str, ...]:
    """Return the amplitude features, for which a ratio means more than a difference."""
    return tuple(name for name in features if name.startswith(_AMPLITUDE_PREFIXES))


def fit_network(
    table: Array,
    features: tuple[str, ...],
    labels: Array,
    *,
    seed: int = 0,
    penalty: float = L2_PENALTY,
) -> Pipeline:
    """Log-transform and standardize the features, and train for a fixed number of passes."""
    network = MLPClassifier(_HIDDEN_UNITS, alpha=penalty, warm_start=True, random_state=seed)
    pipeline = make_pipeline(StandardScaler(), network)
    transformed = apply_log_transform(table, features, select_logged_features(features))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for learning_rate, pass_count in _SCHEDULE:
            network.set_params(learning_rate_init=learning_rate, max_iter=pass_count)
            pipeline.fit(transformed, labels)
    return pipeline


def convert_pipeline(
    pipeline: Pipeline, features: tuple[str, ...], *, placement: str, epoch_s: float
) -> ActivityModel:
    """Convert a fitted pipeline to a model that needs no scikit-learn object."""
    scaler, network = pipeline[0], pipeline[1]
    weights, biases = list(network.coefs_), list(network.intercepts_)
    class_count = len(network.classes_)
    if class_count == 2:  # one logistic output equals a softmax whose first logit is 0
        weights[-1], biases[-1] = np.pad(weights[-1], [(0, 0), (1, 0)]), np.pad(biases[-1], (1, 0))
    persistence = np.exp(-epoch_s / _MEAN_ACTIVITY_DURATION_S)
    return ActivityModel(
        classes=tuple(map(str, network.classes_)),
        placement=placement,
        epoch_s=epoch_s,
        features=features,
        logged=select_logged_features(features),
        centre=scaler.mean_,
        scale=scaler.scale_,
        weights=tuple(weights),
        biases=tuple(biases),
        still_below_g=0.0,
        stay=float(persistence + (1 - persistence) / class_count),
    )


def average_models(models: Sequence[ActivityModel]) -> ActivityModel:
    """Merge networks of one hidden layer into a wider one, whose logits are the mean of theirs."""
    first = models[0]
    input_weights = [(first.scale / model.scale)[:, None] * model.weights[0] for model in models]
    input_biases = [
        model.biases[0] + (first.centre - model.centre) / model.scale @ model.weights[0]
        for model in models
    ]
    output_weights = np.vstack([model.weights[1] for model in models]) / len(models)
    output_biases = np.mean([model.biases[1] for model in models], axis=0)
    return replace(
        first,
        weights=(np.hstack(input_weights), output_weights),
        biases=(np.concatenate(input_biases), output_biases),
    )
