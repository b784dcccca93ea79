"""A backbone and one dense layer, as a scikit-learn classifier."""

from collections import OrderedDict
from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from har_core.errors import InputError
from har_core.studies._checks import validate_known_labels
from har_core.studies.nets.inputs import (
    fit_scaling,
    make_validation_mask,
    scale_windows,
    validate_embeddings,
    validate_per_window,
    validate_windows,
)
from har_core.studies.nets.layers import count_parameters
from har_core.studies.nets.training import (
    Training,
    export_weights,
    load_weights,
    run_in_batches,
    train_module,
    use_seed_and_dtype,
)

from torch import Tensor, nn


@dataclass(kw_only=True, eq=False, repr=False)
class NetClassifier(Training, ClassifierMixin, BaseEstimator):
    """Base class of the networks that classify ``(windows, samples, channels)`` arrays.

    A subclass is a dataclass that adds its hyperparameters and defines :meth:`build_backbone`.
    It also takes the parameters of :class:`Training`.

    Parameters
    ----------
    scaling
        Per-channel scaling, fitted on the training rows: ``"standard"``, ``"none"``, ``"minmax"``,
        ``"robust"`` (median and quartiles) or ``"robust_10"`` (10th to 90th percentile).
    validation_fraction
        Fraction of subjects held out to select the best epoch. With 0, the last epoch is used.
    balanced
        Whether to oversample the minority classes to the size of the largest.

    Attributes
    ----------
    classes_, module_, parameter_count_
        The class labels, the PyTorch module and its number of trainable parameters.
    history_, loss_
        Each epoch's learning rate and losses, and the last epoch's training loss.
    validation_rows_
        Indices of the validation windows.
    """

    scaling: str = "standard"
    validation_fraction: float = 0.2
    balanced: bool = False

    def build_backbone(self, n_samples: int, n_channels: int) -> tuple[nn.Module, int]:
        """Return a module that maps windows to ``(windows, width)``, and that width."""
        raise NotImplementedError("Use a subclass, such as ResNetClassifier.")

    def build(self, n_samples: int, n_channels: int, n_classes: int) -> nn.Sequential:
        """Return the untrained network, with submodules ``backbone`` and ``last_layer``."""
        with use_seed_and_dtype(self):
            backbone, width = self.build_backbone(n_samples, n_channels)
            modules = OrderedDict(backbone=backbone, last_layer=nn.Linear(width, n_classes))
        return nn.Sequential(modules)

    def count_weights(self, n_samples: int, n_channels: int, n_classes: int) -> int:
        """Return the number of trainable parameters for this input shape and class count."""
        return count_parameters(self.build(n_samples, n_channels, n_classes))

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Train from scratch. ``groups`` holds each window's subject.

        Without ``groups``, validation windows are drawn at random. They then overlap training
        windows, and early stopping comes too late for unseen subjects. Raises ``InputError`` for
        invalid input or settings, and if training diverges.
        """
        X = validate_windows(X, self.dtype)
        self.classes_, codes = np.unique(validate_per_window("y", y, len(X)), return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError("y has 1 class; at least 2 are needed.", code="too_few_classes")
        if groups is None:
            groups = np.arange(len(X))
        groups = validate_per_window("groups", groups, len(X))
        held_out = make_validation_mask(groups, self.validation_fraction, self.seed)
        self.validation_rows_ = np.flatnonzero(held_out)
        self.window_shape_ = X.shape[1], X.shape[2]
        self.centre_, self.scale_ = fit_scaling(X[~held_out], self.scaling)
        self.module_ = self.build(*self.window_shape_, len(self.classes_))
        self.parameter_count_ = count_parameters(self.module_)
        validation = (scale_windows(self, X[held_out]), codes[held_out]) if held_out.any() else None
        self.history_ = train_module(
            self.module_,
            _compute_cross_entropy,
            (scale_windows(self, X[~held_out]), codes[~held_out]),
            self,
            validation=validation,
            balance_by=codes[~held_out] if self.balanced else None,
        )
        return self

    @property
    def loss_(self) -> float:
        return float(self.history_["training_loss"].iloc[-1])

    def embed(self, X: ArrayLike) -> NDArray[np.floating]:
        """Return the backbone's output, which the last layer classifies."""
        check_is_fitted(self)
        return run_in_batches(self.module_, scale_windows(self, X), self.module_[0])

    def predict_proba(self, X: ArrayLike, *, embedded: bool = False) -> NDArray[np.float64]:
        """Return the probabilities of ``classes_``. If ``embedded``, X is from :meth:`embed`."""
        embeddings = self._get_embeddings(X, embedded)
        return softmax(run_in_batches(self.module_[1], embeddings).astype(float), axis=1)

    def predict(self, X: ArrayLike, *, embedded: bool = False) -> NDArray[Any]:
        """Return the most probable class of each window."""
        codes = self.predict_proba(X, embedded=embedded).argmax(axis=1)
        return self.classes_[codes]

    def retrain_last_layer(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        embedded: bool = False,
        training: Training | None = None,
    ) -> Self:
        """Return a copy whose last layer is fine-tuned on ``X`` and ``y``.

        The backbone, its batch statistics, the scaling and the dtype are unchanged. ``training``
        defaults to 20 epochs of SGD at a learning rate of 0.01. Raises ``InputError`` if ``y`` has
        a label outside ``classes_``.
        """
        embeddings = self._get_embeddings(X, embedded)
        y = validate_per_window("y", y, len(embeddings))
        validate_known_labels("y", y.tolist(), self.classes_.tolist(), "Fit a new network on them.")
        training = copy(training) or Training(
            epochs=20, optimiser="sgd", learning_rate=0.01, seed=self.seed, device=self.device
        )
        training.dtype = self.dtype
        adapted = deepcopy(self)
        data = embeddings, np.searchsorted(self.classes_, y)
        adapted.history_ = train_module(adapted.module_[1], _compute_cross_entropy, data, training)
        adapted.module_.to(training.device)
        return adapted

    def _get_embeddings(self, X: ArrayLike, embedded: bool) -> NDArray[np.floating]:
        check_is_fitted(self)
        if embedded:
            width = cast(nn.Linear, self.module_.last_layer).in_features
            return validate_embeddings(X, width, self.dtype)
        return self.embed(X)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "module_" in state:
            state["module_"] = export_weights(state["module_"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "module_" in state:
            self.module_ = self.build(*self.window_shape_, len(self.classes_)).eval()
            load_weights(self.module_, state["module_"])


def _compute_cross_entropy(module: nn.Module, X: Tensor, codes: Tensor) -> Tensor:
    return nn.functional.cross_entropy(module(X), codes)
