"""Autoencoders as scikit-learn transformers from windows to embeddings."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from har_core._utils.validation import make_parameter_error, validate_integer
from har_core.studies.amrani.deep_clustering._gru import DecoderPair, Encoder
from har_core.studies.nets.inputs import (
    fit_scaling,
    scale_windows,
    validate_embeddings,
    validate_windows,
)
from har_core.studies.nets.training import (
    Training,
    export_weights,
    load_weights,
    run_in_batches,
    train_module,
    use_seed_and_dtype,
)

from torch import Tensor, nn


class EncoderDecoder(nn.Module):
    """An encoder of the first half of a window, and a decoder of that half or of both."""

    def __init__(self, encoder: nn.Module, decoder: nn.Module) -> None:
        super().__init__()
        self.encoder, self.decoder = encoder, decoder

    def forward(self, x: Tensor) -> Tensor:
        return self.encoder(x[:, : x.shape[1] // 2])

    def compute_loss(self, x: Tensor, z: Tensor | None = None) -> Tensor:
        """Return the sum of the decoded halves' mean squared errors. ``z`` is x's embedding."""
        decoded = self.decoder(self(x) if z is None else z)
        half_count = decoded.shape[1] // (x.shape[1] // 2)
        return half_count * nn.functional.mse_loss(decoded, x[:, : decoded.shape[1]])


@dataclass(kw_only=True, eq=False, repr=False)
class Autoencoder(Training, TransformerMixin, BaseEstimator):
    """Base class of the autoencoders of ``(windows, samples, channels)`` arrays.

    Every encoder takes only the first half of a window, so that all have the same input. The class
    also takes the parameters of :class:`~har_core.studies.nets.Training`, but has no validation
    set and therefore no early stopping.

    Parameters
    ----------
    embedding_size
        Dimension of the embedding.
    scaling
        Per-channel scaling, as in :class:`~har_core.studies.nets.NetClassifier`.

    Attributes
    ----------
    weights_, losses_
        The state dict as arrays, and the mean loss of each epoch.
    """

    embedding_size: int = 10
    batch_size: int = 256
    drop_every: int | None = 70
    scaling: str = "standard"

    def build_modules(self, n_samples: int, n_channels: int) -> tuple[nn.Module, nn.Module]:
        """Return a new encoder and decoder for half-windows of this shape."""
        raise NotImplementedError("Use a subclass, such as RecurrentAutoencoder.")

    def build(self, n_samples: int, n_channels: int) -> EncoderDecoder:
        """Return the untrained network for whole windows of this shape."""
        _validate_sizes(embedding_size=self.embedding_size)
        with use_seed_and_dtype(self):
            return EncoderDecoder(*self.build_modules(n_samples // 2, n_channels))

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Train from scratch. ``y`` is ignored."""
        X = validate_windows(X, self.dtype)
        if min(X.shape[:2]) < 2:
            raise make_parameter_error("X.shape", "at least 2 windows of 2 samples", X.shape)
        self.window_shape_ = X.shape[1], X.shape[2]
        self.centre_, self.scale_ = fit_scaling(X, self.scaling)
        network = self.build(*self.window_shape_)
        history = train_module(network, EncoderDecoder.compute_loss, [scale_windows(self, X)], self)
        self.weights_, self.losses_ = export_weights(network), history["training_loss"].tolist()
        return self

    def transform(self, X: ArrayLike) -> NDArray[np.floating]:
        """Return the embedding of each window."""
        return run_in_batches(self._load_network(), scale_windows(self, X))

    def inverse_transform(self, embeddings: ArrayLike) -> NDArray[np.floating]:
        """Decode embeddings to samples, in time order and in the units of the input."""
        network = self._load_network()
        embeddings = validate_embeddings(embeddings, self.embedding_size, self.dtype)
        return run_in_batches(network, embeddings, network.decoder) * self.scale_ + self.centre_

    def _load_network(self) -> EncoderDecoder:
        check_is_fitted(self)
        network = self.build(*self.window_shape_)
        load_weights(network, self.weights_)
        return network


@dataclass(kw_only=True, eq=False, repr=False)
class RecurrentAutoencoder(Autoencoder):
    """The multi-task autoencoder: it reconstructs the first half-window and predicts the second.

    Parameters
    ----------
    convolutional
        Whether the bidirectional encoder is a ConvGRU (DISC) or a plain GRU (DSC).
    units
        State size of each direction, and of each decoder.
    filters
        The ConvGRU's state size per sensor channel. The default, ``ceil(units / channels)``, gives
        both encoders about the same total.
    layers, dropout
        Number of encoder layers, and the dropout rate between them.
    kernel
        Kernel length across the sensor channels. The thesis gives neither the length nor the axis.
    """

    convolutional: bool = True
    units: int = 256
    filters: int | None = None
    layers: int = 2
    kernel: int = 3
    embedding_size: int = 256
    dropout: float = 0.0

    def build_modules(self, n_samples: int, n_channels: int) -> tuple[nn.Module, nn.Module]:
        _validate_sizes(units=self.units, layers=self.layers, kernel=self.kernel)
        width, n_positions, kernel = self.units, 1, 1
        if self.convolutional:
            width = ceil(self.units / n_channels) if self.filters is None else self.filters
            n_positions, kernel = n_channels, self.kernel
            _validate_sizes(filters=width)
        if not 0 <= self.dropout < 1:
            raise make_parameter_error("dropout", "in [0, 1)", self.dropout)
        encoder = Encoder(
            n_channels,
            width=width,
            n_positions=n_positions,
            kernel=kernel,
            n_layers=self.layers,
            embedding_size=self.embedding_size,
            dropout=self.dropout,
        )
        return encoder, DecoderPair(self.embedding_size, self.units, n_samples, n_channels)


@dataclass(kw_only=True, eq=False, repr=False)
class DenseAutoencoder(Autoencoder):
    """The autoencoder of DEC and IDEC, trained end to end, without their layer-wise pretraining.

    Parameters
    ----------
    widths
        Sizes of the encoder's hidden layers. The decoder mirrors them.
    """

    widths: tuple[int, ...] = (500, 500, 2000)

    def build_modules(self, n_samples: int, n_channels: int) -> tuple[nn.Module, nn.Module]:
        _validate_sizes(widths=min(self.widths, default=0))
        sizes = [n_samples * n_channels, *self.widths, self.embedding_size]
        encoder, decoder = _make_dense_layers(sizes), _make_dense_layers(sizes[::-1])
        unflatten = nn.Unflatten(1, (n_samples, n_channels))
        return nn.Sequential(nn.Flatten(), *encoder), nn.Sequential(*decoder, unflatten)


@dataclass(kw_only=True, eq=False, repr=False)
class ConvAutoencoder(Autoencoder):
    """The autoencoder of DCEC, with convolutions of stride 2 along time.

    Parameters
    ----------
    widths, kernels
        Filter count and odd kernel length of each encoder layer. The decoder mirrors them.
    """

    widths: tuple[int, ...] = (32, 64, 128)
    kernels: tuple[int, ...] = (5, 5, 3)

    def build_modules(self, n_samples: int, n_channels: int) -> tuple[nn.Module, nn.Module]:
        _validate_sizes(widths=min(self.widths, default=0), kernels=min(self.kernels, default=0))
        if len(self.widths) != len(self.kernels) or not all(k % 2 for k in self.kernels):
            raise make_parameter_error("kernels", "one odd length per width", self.kernels)
        encoder: list[nn.Module] = [_Transpose()]
        decoder: list[nn.Module] = [_Transpose()]
        length = n_samples
        shapes = pairwise([n_channels, *self.widths])
        for (n_in, n_out), k in zip(shapes, self.kernels, strict=True):
            encoder += [nn.Conv1d(n_in, n_out, k, 2, k // 2), nn.ReLU()]
            decoder[:0] = [nn.ReLU(), nn.ConvTranspose1d(n_out, n_in, k, 2, k // 2, 1 - length % 2)]
            length = ceil(length / 2)
        flat_size = self.widths[-1] * length
        encoder += [nn.Flatten(), nn.Linear(flat_size, self.embedding_size)]
        decoder[:0] = [nn.Linear(self.embedding_size, flat_size), nn.Unflatten(1, (-1, length))]
        return nn.Sequential(*encoder), nn.Sequential(*decoder)


class _Transpose(nn.Module):
    def forward(self, x: Tensor) -> Tensor:
        return x.transpose(1, 2)


def _make_dense_layers(sizes: list[int]) -> list[nn.Module]:
    """Return linear layers with a ReLU between each two."""
    layers: list[nn.Module] = [*(nn.Linear(*shape), nn.ReLU()) for shape in pairwise(sizes)]
    return layers[:-1]


def _validate_sizes(**sizes: int) -> None:
    for name, size in sizes.items():
        validate_integer(name, size, minimum=1)
