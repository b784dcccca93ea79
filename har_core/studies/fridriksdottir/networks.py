"""The CNN-LSTM of Fridriksdottir (2019), and the greedy architecture search of section 5.4."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from har_core._utils.validation import make_parameter_error, validate_choice, validate_integer
from har_core.studies.nets import NetClassifier
from har_core.studies.nets.inputs import validate_windows
from har_core.studies.nets.layers import (
    Dropout,
    LastStateLstm,
    ToImage,
    ToSequence,
    make_convolution,
    validate_output_length,
)

from torch import nn

__all__ = ["STAGES", "CnnLstmClassifier", "SearchResult", "search_architecture"]

_DROPOUT_RATES = (0.1, 0.2, 0.3, 0.4, 0.5)
STAGES: Mapping[str, Sequence[Any]] = {
    "Convolution 1": tuple(product((4, 8, 16, 32, 64, 128), range(3, 26, 2))),
    "Pooling 1": (2, 3, 5, 10, 20, 40, 100),
    "Convolution 2": tuple(product((8, 16, 32, 64), (5, 10, 15, 23))),
    "Pooling 2": (2, 4, 5, 8, 10),
    "Dropout 2": _DROPOUT_RATES,
    "Convolution 3": tuple(product((2, 4, 8, 16), range(1, 11))),
    "Pooling 3": (1, 2, 3),
    "Dropout 3": _DROPOUT_RATES,
    "LSTM": tuple(range(1, 11)),
}
"""The search grids of Table 5.1, in order. A convolution's entry is (filters, kernel length)."""


@dataclass(kw_only=True, eq=False, repr=False)
class CnnLstmClassifier(NetClassifier):
    """The network of Table 5.1, designed for 6 s windows at 100 Hz.

    It also takes the parameters of :class:`~har_core.studies.nets.NetClassifier`. The thesis gives
    no learning rate or stopping rule.

    Parameters
    ----------
    filters, kernels, pools
        Filter count, kernel length and max-pooling size of each convolutional block.
    dropout
        Dropout rate of each block, or one rate for every block but the first.
    units
        Size of the LSTM. ``None`` omits it.
    pad_last
        Whether the last convolution is padded. False gives the output shape that the thesis prints.
    """

    filters: tuple[int, ...] = (8, 8, 16)
    kernels: tuple[int, ...] = (23, 10, 7)
    pools: tuple[int, ...] = (10, 4, 2)
    dropout: float | tuple[float, ...] = 0.3
    units: int | None = 6
    pad_last: bool = True
    batch_size: int = 100
    balanced: bool = True
    validation_fraction: float = 1 / 3

    def build_backbone(self, n_samples: int, n_channels: int) -> tuple[nn.Module, int]:
        rates = self.dropout
        if not isinstance(rates, (tuple, list)):
            rates = (0.0, *[rates] * (len(self.filters) - 1))
        settings = self.filters, self.kernels, self.pools, rates
        if not len(self.filters) or len(set(map(len, settings))) > 1:
            parameters = "filters, kernels, pools and dropout"
            raise make_parameter_error(parameters, "of equal, non-zero length", settings)
        layers: list[nn.Module] = [ToImage()]
        width, length = n_channels, n_samples
        for block, (filters, kernel, pool, rate) in enumerate(zip(*settings, strict=True), start=1):
            padded = self.pad_last or block < len(self.filters)
            layers.append(make_convolution(width, filters, kernel, padded=padded))
            layers += [nn.MaxPool2d((1, pool)), nn.ReLU()]  # they commute; this order is faster
            layers += [Dropout(rate)] if block > 1 or rate else []
            layers.append(nn.BatchNorm2d(filters))
            width, length = filters, (length if padded else length - kernel + 1) // pool
        validate_output_length(length, n_samples)
        if self.units is None:
            return nn.Sequential(*layers, nn.Flatten()), width * length
        return nn.Sequential(*layers, ToSequence(), LastStateLstm(width, self.units)), self.units


class SearchResult(NamedTuple):
    """The result of :func:`search_architecture`.

    Attributes
    ----------
    settings
        The selected architecture, as keywords for ``set_params``.
    trials
        One row per candidate: ``stage``, ``choice``, validation ``loss``, and ``kept`` if selected.
    """

    settings: dict[str, Any]
    trials: pd.DataFrame


def search_architecture(
    model: CnnLstmClassifier,
    X: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike,
    *,
    stages: Mapping[str, Sequence[Any]] = STAGES,
    n_candidates: int | None = None,
    max_multiplications: float = np.inf,
) -> SearchResult:
    """Add one layer per stage, greedily by lowest validation loss; return a :class:`SearchResult`.

    Parameters
    ----------
    model
        Supplies the training settings and the seed. Every candidate is trained from scratch with
        the same validation subjects.
    X, y, groups
        Windows, labels and subjects, as for ``fit``.
    stages
        The grid of each stage. Pooling that would leave no sample is skipped.
    n_candidates
        Number of candidates sampled per stage. ``None`` tries the whole grid.
    max_multiplications
        Convolutions that cost more per window are skipped. If all do, the cheapest is used.

    Raises
    ------
    InputError
        If ``model.validation_fraction`` is 0, or a stage names no layer type.
    """
    if not model.validation_fraction:
        raise make_parameter_error("validation_fraction", "above 0", model.validation_fraction)
    if n_candidates is not None:
        validate_integer("n_candidates", n_candidates, minimum=1)
    X, rng = validate_windows(X, model.dtype), np.random.default_rng(model.seed)
    settings: dict[str, Any] = dict.fromkeys(("filters", "kernels", "pools", "dropout"), ())
    settings["units"] = None
    trials = []
    for stage, grid in stages.items():
        choices = _filter_grid(stage, grid, settings, X.shape[1:], max_multiplications)
        choices = [choices[i] for i in sorted(rng.permutation(len(choices))[:n_candidates])]
        candidates = [_add_layer(settings, stage, choice) for choice in choices]
        networks = (clone(model).set_params(**candidate) for candidate in candidates)
        losses = [net.fit(X, y, groups).history_["validation_loss"].min() for net in networks]
        best = int(np.argmin(losses))
        settings = candidates[best]
        trials += [(stage, choice, losses[i], i == best) for i, choice in enumerate(choices)]
    return SearchResult(settings, pd.DataFrame(trials, columns=["stage", "choice", "loss", "kept"]))


def _add_layer(settings: dict[str, Any], stage: str, choice: Any) -> dict[str, Any]:
    """Return ``settings`` with one more layer. A new block has no pooling and no dropout."""
    layer_type = stage.split()[0]
    validate_choice("layer type", layer_type, ("Convolution", "Pooling", "Dropout", "LSTM"))
    if layer_type == "Convolution":
        block = {"filters": choice[0], "kernels": choice[1], "pools": 1, "dropout": 0.0}
        return settings | {name: (*settings[name], value) for name, value in block.items()}
    if layer_type == "LSTM":
        return settings | {"units": choice}
    name = "pools" if layer_type == "Pooling" else "dropout"
    return settings | {name: (*settings[name][:-1], choice)}


def _filter_grid(
    stage: str,
    grid: Sequence[Any],
    settings: dict[str, Any],
    window_shape: Sequence[int],
    max_multiplications: float,
) -> list[Any]:
    length = window_shape[0] // prod(settings["pools"])
    if stage.startswith("Pooling"):
        return [pool for pool in grid if pool <= length] or [1]
    if stage.startswith("Convolution"):
        n_inputs = length * (window_shape[1], *settings["filters"])[-1]
        choices = [size for size in grid if n_inputs * prod(size) <= max_multiplications]
        return choices or [min(grid, key=prod)]
    return list(grid)
