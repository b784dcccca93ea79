"""Cluster assignment hardening (Amrani 2021, equations 4.15 to 4.19), for any autoencoder."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClusterMixin, clone
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.utils.validation import check_is_fitted

from har_core._utils.validation import make_parameter_error, validate_choice, validate_positive
from har_core.studies.amrani.deep_clustering._autoencoders import (
    Autoencoder,
    ConvAutoencoder,
    DenseAutoencoder,
    EncoderDecoder,
    RecurrentAutoencoder,
)
from har_core.studies.nets.inputs import scale_windows, validate_windows
from har_core.studies.nets.layers import count_parameters
from har_core.studies.nets.training import (
    Training,
    export_weights,
    run_in_batches,
    train_module,
    use_mixed_precision,
)

import torch
from torch import Tensor, nn


def compute_soft_assignments(z: Tensor, centres: Tensor) -> Tensor:
    """Return q: each embedding's cluster memberships under a Student's t kernel with 1 d.f."""
    similarity = 1 / (1 + (z[:, None] - centres).square().sum(dim=-1))
    return similarity / similarity.sum(dim=1, keepdim=True)


def compute_target_distribution[Array: (NDArray[Any], Tensor)](q: Array) -> Array:
    """Return p: ``q`` squared, divided by the soft cluster sizes, and normalised."""
    weight = q**2 / q.sum(0)
    return weight / weight.sum(1)[:, None]


class _ClusteringNetwork(nn.Module):
    """An autoencoder with trainable cluster centres. Its output is the soft assignments."""

    def __init__(self, autoencoder: EncoderDecoder, centres: NDArray[Any]) -> None:
        super().__init__()
        self.autoencoder = autoencoder
        self.centres = nn.Parameter(torch.tensor(centres))

    def forward(self, x: Tensor) -> Tensor:
        return compute_soft_assignments(self.autoencoder(x), self.centres)


@dataclass(kw_only=True, eq=False, repr=False)
class DeepClustering(Training, ClusterMixin, BaseEstimator):
    """Pretrain an autoencoder, then fine-tune it and the cluster centres with a clustering loss.

    The defaults are DISC. The parameters of :class:`~har_core.studies.nets.Training` apply to the
    fine-tuning.

    Parameters
    ----------
    autoencoder
        An :class:`Autoencoder`, with its own training settings.
    n_clusters
        Number of clusters, from 2 to the number of windows.
    init
        Initial centres: ``"kmeans"`` (best of ten starts) or ``"ward"``, as in the thesis; or
        ``"origin"``, random and near zero, as in its authors' public code.
    refresh
        Whether the target distribution is recomputed after each ``"epoch"``, or from each
        ``"batch"`` alone.
    gamma
        Weight of the clustering loss relative to the reconstruction loss.
    keep_decoder
        If false, only the clustering loss is used, as in DEC.
    tolerance
        Training stops once an epoch reassigns less than this fraction of the windows.
    prefit
        Whether ``autoencoder`` is already fitted. A copy of it is fine-tuned.

    Attributes
    ----------
    autoencoder_, cluster_centers_, labels_, converged_
        The fine-tuned model, each training window's cluster, and whether ``tolerance`` was met.
    losses_, reassigned_fractions_
        Each epoch's mean loss, and the fraction of windows that changed cluster.
    label_history_
        The windows' clusters at initialisation and after each epoch.
    parameter_count_, loss_
        The number of parameters, including the centres, and the last epoch's loss.
    """

    autoencoder: Autoencoder = field(default_factory=RecurrentAutoencoder)
    n_clusters: int = 6
    init: str = "kmeans"
    refresh: str = "epoch"
    gamma: float = 0.1
    keep_decoder: bool = True
    tolerance: float = 0.001
    prefit: bool = False
    batch_size: int = 256

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Cluster ``(windows, samples, channels)``. ``y`` is ignored."""
        windows = validate_windows(X, self.dtype)
        self._validate_settings(len(windows))
        autoencoder = deepcopy(self.autoencoder) if self.prefit else clone(self.autoencoder).fit(X)
        autoencoder.dtype = self.dtype
        module, scaled = autoencoder._load_network(), scale_windows(autoencoder, windows)
        centres = self._initialise_centres(run_in_batches(module, scaled))
        network = _ClusteringNetwork(module, centres.astype(self.dtype))
        self._fine_tune(network, scaled)
        autoencoder.weights_ = export_weights(module)
        self.autoencoder_ = autoencoder
        self.cluster_centers_ = network.centres.detach().cpu().numpy()
        self.converged_ = self.reassigned_fractions_[-1] < self.tolerance
        self.parameter_count_, self.loss_ = count_parameters(network), self.losses_[-1]
        return self

    def transform(self, X: ArrayLike) -> NDArray[np.floating]:
        """Return the fine-tuned embedding of each window."""
        check_is_fitted(self)
        return self.autoencoder_.transform(X)

    def predict_proba(self, X: ArrayLike) -> NDArray[np.floating]:
        """Return each window's soft assignments, which are not calibrated probabilities."""
        z = torch.from_numpy(self.transform(X))
        return compute_soft_assignments(z, torch.tensor(self.cluster_centers_)).numpy()

    def predict(self, X: ArrayLike) -> NDArray[np.intp]:
        """Return the index of each window's nearest centre."""
        return self.predict_proba(X).argmax(axis=1)

    def _validate_settings(self, n_windows: int) -> None:
        validate_choice("init", self.init, ("kmeans", "ward", "origin"))
        validate_choice("refresh", self.refresh, ("epoch", "batch"))
        validate_positive("gamma", self.gamma)
        if self.n_clusters not in range(2, n_windows + 1):
            constraint = f"from 2 to the number of windows ({n_windows})"
            raise make_parameter_error("n_clusters", constraint, self.n_clusters)

    def _initialise_centres(self, z: NDArray[Any]) -> NDArray[Any]:
        if self.init == "origin":
            shape = self.n_clusters, z.shape[1]
            return np.random.default_rng(self.seed).normal(0, np.sqrt(2 / sum(shape)), shape)
        if self.init == "kmeans":
            kmeans = KMeans(self.n_clusters, n_init=10, random_state=self.seed)
            return kmeans.fit(z).cluster_centers_
        clusters = AgglomerativeClustering(self.n_clusters).fit_predict(z)
        return np.stack([z[clusters == index].mean(axis=0) for index in range(self.n_clusters)])

    def _fine_tune(self, network: _ClusteringNetwork, X: NDArray[Any]) -> None:
        q = run_in_batches(network, X)
        target = compute_target_distribution(q)
        label_history = [q.argmax(axis=1)]
        self.reassigned_fractions_: list[float] = []

        def update_target(epoch: int) -> bool:
            with use_mixed_precision(self):
                q = run_in_batches(network, X)
            target[:] = compute_target_distribution(q)  # in place: train_module holds this array
            label_history.append(q.argmax(axis=1))
            fraction = float(np.mean(label_history[-1] != label_history[-2]))
            self.reassigned_fractions_.append(fraction)
            return fraction < self.tolerance

        data = [X, target]
        history = train_module(network, self._compute_loss, data, self, after_epoch=update_target)
        self.losses_ = history["training_loss"].tolist()
        self.labels_ = run_in_batches(network, X).argmax(axis=1)
        self.label_history_ = np.array(label_history)

    def _compute_loss(self, network: _ClusteringNetwork, x: Tensor, target: Tensor) -> Tensor:
        z = network.autoencoder(x)
        q = compute_soft_assignments(z, network.centres)
        if self.refresh == "batch":
            target = compute_target_distribution(q.detach())
        divergence = nn.functional.kl_div(q.log(), target, reduction="batchmean")
        if not self.keep_decoder:
            return divergence
        return network.autoencoder.compute_loss(x, z) + self.gamma * divergence


def make_published_method(name: str, *, seed: int = 0, **settings: Any) -> DeepClustering:
    """Return one of the thesis's five deep clustering methods, unfitted and at full size.

    Parameters
    ----------
    name
        ``"DEC"``, ``"IDEC"``, ``"DCEC"``, ``"DSC"`` or ``"DISC"``.
    seed
        Seeds both training stages.
    **settings
        Passed to ``set_params``, as in ``n_clusters=4, autoencoder__epochs=20``.
    """
    autoencoders = {
        "DEC": DenseAutoencoder(seed=seed),
        "IDEC": DenseAutoencoder(seed=seed),
        "DCEC": ConvAutoencoder(seed=seed),
        "DSC": RecurrentAutoencoder(convolutional=False, seed=seed),
        "DISC": RecurrentAutoencoder(seed=seed),
    }
    validate_choice("method", name, autoencoders)
    method = DeepClustering(autoencoder=autoencoders[name], keep_decoder=name != "DEC", seed=seed)
    return method.set_params(**settings)
