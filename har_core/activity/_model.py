"""A fitted activity classifier, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from har_core.errors import Option

type Array = NDArray[Any]

ACTIVITIES = ("still", "walking", "stairs", "running", "cycling", "other")
"""The classes of the shipped models."""
EPOCH_LIMITS_S = (1.0, 60.0)
PLACEMENT_OPTION = Option("placement", "--placement")
TRAIN_COMMAND = Option("train_model", "har train")

_LOG_OFFSET = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ActivityModel:
    """A multilayer perceptron on catalogue features, with its preprocessing and smoothing.

    Get one from :func:`shipped_model`, :func:`load_model` or :func:`train_model`. Attributes that
    are not listed here may change.

    Attributes
    ----------
    classes
        The names of the activities that it predicts.
    placement
        Where the sensor was worn in its training data.
    epoch_s
        The length of an epoch, in seconds.
    card
        Its training data and scores, which :func:`model_card` presents as tables.
    """

    classes: tuple[str, ...]
    placement: str
    epoch_s: float
    # The field names are the keys of the model file.
    features: tuple[str, ...]
    logged: tuple[str, ...]  # the features that are log-transformed
    centre: Array
    scale: Array
    weights: tuple[Array, ...]
    biases: tuple[Array, ...]
    still_below_g: float  # an epoch that moves less is "still"; 0 disables the threshold
    stay: float  # the hidden Markov model's self-transition probability
    card: Mapping[str, Any] = field(default_factory=dict)
    # A model has both of these or neither. With them, the step counter selects the gait epochs.
    life_weights: tuple[float, ...] = ()  # each class's prior in daily life, relative to training
    gait: ActivityModel | None = None  # classifies the gait epochs, from the gait features

    def __repr__(self) -> str:
        return f"ActivityModel({self.placement}, {self.epoch_s:g} s epochs, {self.classes})"


def apply_log_transform(table: Array, features: tuple[str, ...], logged: tuple[str, ...]) -> Array:
    """Return a copy of the feature table with the ``logged`` columns on a logarithmic scale."""
    table = np.array(table, dtype=np.float64)
    columns = np.isin(features, logged)
    table[:, columns] = np.log(np.abs(table[:, columns]) + _LOG_OFFSET)
    return table


def predict_probabilities(model: ActivityModel, table: Array) -> Array:
    """Run the network on a feature table: ReLU hidden layers, then a softmax."""
    values = (apply_log_transform(table, model.features, model.logged) - model.centre) / model.scale
    for weights, biases in zip(model.weights[:-1], model.biases[:-1], strict=True):
        values = np.maximum(values @ weights + biases, 0)
    return softmax(values @ model.weights[-1] + model.biases[-1], axis=1)
