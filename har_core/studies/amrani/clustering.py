"""Classical clustering baselines, and the evaluation of clusters on held-out subjects."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment
from scipy.special import entr
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.metrics import pairwise_distances_argmin, silhouette_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.validation import check_is_fitted, validate_data

from har_core._utils.validation import make_parameter_error, validate_integer, validate_positive
from har_core.errors import InputError
from har_core.evaluation import (
    Estimate,
    draw_resample_counts,
    encode_subjects,
    make_percentile_estimate,
)
from har_core.studies._checks import validate_known_labels

__all__ = ["Agglomerative"]

_TEST_FRACTION = 0.3


@dataclass(eq=False, repr=False)
class Agglomerative(ClusterMixin, BaseEstimator):
    """Agglomerative clustering, with a nearest-neighbour ``predict`` for new rows.

    Parameters
    ----------
    n_clusters, linkage
        As in scikit-learn's ``AgglomerativeClustering``.
    """

    n_clusters: int = 6
    _: KW_ONLY
    linkage: str = "ward"

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Cluster the rows of ``X`` and set ``labels_``. ``y`` is ignored."""
        self.rows_ = validate_data(self, X, dtype=float, copy=True)
        model = AgglomerativeClustering(self.n_clusters, linkage=self.linkage)
        self.labels_ = model.fit_predict(self.rows_)
        return self

    def predict(self, X: ArrayLike) -> NDArray[np.intp]:
        """Return the cluster of each row's nearest training row."""
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=float, reset=False)
        return self.labels_[pairwise_distances_argmin(rows, self.rows_)]


def make_summary_kmeans(n_clusters: int = 6, *, seed: int = 0) -> Pipeline:
    """Return a baseline without a network: k-means on each channel's mean and SD in a window."""
    kmeans = KMeans(n_clusters, n_init=10, random_state=seed)
    return make_pipeline(FunctionTransformer(_compute_mean_and_sd), StandardScaler(), kmeans)


def _compute_mean_and_sd(X: ArrayLike) -> NDArray[Any]:
    X = np.asarray(X)
    if X.ndim != 3:
        raise make_parameter_error("X.shape", "(windows, samples, channels)", X.shape)
    return np.hstack([X.mean(axis=1), X.std(axis=1)])


def select_cluster_count(X: ArrayLike, *, max_clusters: int = 12, seed: int = 0) -> int:
    """Return the k, from 2 to ``max_clusters``, for which k-means has the highest silhouette."""
    X = np.asarray(X)
    validate_integer("max_clusters", max_clusters, minimum=2)
    validate_integer("len(X)", len(X), minimum=3)
    counts = range(2, min(max_clusters + 1, len(X)))
    clusterings = (KMeans(count, n_init=3, random_state=seed).fit_predict(X) for count in counts)
    return counts[int(np.argmax([silhouette_score(X, clusters) for clusters in clusterings]))]


def hold_out_subjects(
    index: pd.DataFrame,
    test_subjects: Sequence[object] | None = None,
    *,
    max_train: int | None = None,
    seed: int = 0,
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return training and test rows. ``test_subjects`` defaults to a random 30% of the subjects.

    The training rows are subsampled at random to ``max_train``.
    """
    rng, subjects = np.random.default_rng(seed), sorted(set(index["subject"]))
    if test_subjects is None:
        test_count = max(round(_TEST_FRACTION * len(subjects)), 1)
        test_subjects = list(rng.permutation(subjects)[:test_count])
    held_out = set(map(str, np.ravel(np.asarray(test_subjects))))
    if unknown := sorted(held_out - set(subjects)):
        raise InputError(
            f"test_subjects {unknown} have no windows. Choose from {subjects}.",
            code="unknown_subjects",
            subjects=unknown,
        )
    if not 0 < len(held_out) < len(subjects):
        raise InputError(
            f"test_subjects has {len(held_out)} of {len(subjects)} subjects. "
            "At least one is needed for training and one for testing.",
            code="too_few_subjects",
            subject_count=len(subjects),
        )
    is_test = index["subject"].isin(held_out).to_numpy()
    limit = None if max_train is None else int(validate_positive("max_train", max_train))
    train = np.sort(rng.permutation(np.flatnonzero(~is_test))[:limit])
    training_labels = set(index["label"].iloc[train])
    remedy = "Increase max_train, or change test_subjects."
    validate_known_labels("index", index["label"], training_labels, remedy)
    if len(training_labels) < 2:
        raise InputError("index has 1 label; scoring needs at least 2.", code="too_few_classes")
    return train, np.flatnonzero(is_test)


def label_clusters(
    labels: ArrayLike, clusters: ArrayLike, new_clusters: ArrayLike
) -> NDArray[np.str_]:
    """Label ``new_clusters`` by the optimal one-to-one assignment of ``clusters`` to ``labels``.

    An unassigned cluster gets ``""``.
    """
    counts = pd.crosstab(np.asarray(clusters), np.asarray(labels))
    rows, columns = linear_sum_assignment(counts, maximize=True)
    assignment = pd.Series(counts.columns[columns], index=counts.index[rows])
    return assignment.reindex(np.asarray(new_clusters), fill_value="").to_numpy(dtype=str)


def bootstrap_cluster_scores(
    index: pd.DataFrame, runs: ArrayLike, *, labelled: bool = False, seed: int = 0
) -> pd.DataFrame:
    """Return mean ``accuracy`` and ``nmi`` over runs: observed in row 0, then for each resample.

    ``runs`` has one row of clusters per run, and ``index`` has the windows' ``label`` and
    ``subject``. If ``labelled``, the runs hold labels, which are not reassigned.

    Subjects and runs are resampled with replacement. The draws depend only on their counts, so
    differences and maxima of two such tables are paired. See :func:`to_estimate`.
    """
    counts = _count_windows(index, np.asarray(runs), labelled)
    n_runs, n_subjects = counts.shape[:2]
    subject_weights = draw_resample_counts(n_subjects, np.random.default_rng([seed, 0]))
    joint = np.tensordot(subject_weights, counts, axes=(1, 1))
    joint /= joint.sum(axis=(2, 3), keepdims=True)
    if labelled:
        accuracy = np.trace(joint, axis1=2, axis2=3)
    else:
        tables = joint.reshape(-1, *joint.shape[2:])
        matched = [table[linear_sum_assignment(table, maximize=True)].sum() for table in tables]
        accuracy = np.reshape(matched, (-1, n_runs))
    run_weights = draw_resample_counts(n_runs, np.random.default_rng([seed, 1])) / n_runs
    metrics = {"accuracy": accuracy, "nmi": _compute_nmi(joint)}
    scores = pd.DataFrame({name: (run_weights * x).sum(axis=1) for name, x in metrics.items()})
    return scores if n_subjects > 1 else scores[:1]


def to_estimate(resampled: ArrayLike) -> Estimate:
    """Convert a column of :func:`bootstrap_cluster_scores`, or a function of such columns."""
    values = np.asarray(resampled, dtype=float)
    return make_percentile_estimate(values[0], values[1:], len(values))


def _count_windows(index: pd.DataFrame, runs: NDArray[Any], labelled: bool) -> NDArray[np.float64]:
    """Return window counts of shape ``(runs, subjects, labels, clusters)``."""
    if runs.ndim != 2 or runs.shape[1] != len(index) or not runs.size:
        raise make_parameter_error("runs.shape", f"(runs, {len(index)})", runs.shape)
    subjects = encode_subjects(index["subject"], len(index))
    labels = index["label"].to_numpy(dtype=str)
    if labelled:
        codes = np.unique(np.vstack([labels, runs]), return_inverse=True)[1].reshape(-1, len(index))
        true, predicted = codes[0], codes[1:]
    else:
        true = np.unique(labels, return_inverse=True)[1]
        predicted = np.unique(runs, return_inverse=True)[1].reshape(runs.shape)
    counts = np.zeros((len(runs), subjects.max() + 1, true.max() + 1, predicted.max() + 1))
    np.add.at(counts, (np.arange(len(runs))[:, None], subjects, true, predicted), 1)
    return counts


def _compute_nmi(joint: NDArray[np.float64]) -> NDArray[np.float64]:
    entropy_sum = entr(joint.sum(axis=2)).sum(axis=2) + entr(joint.sum(axis=3)).sum(axis=2)
    mutual_information = np.maximum(entropy_sum - entr(joint).sum(axis=(2, 3)), 0)
    nmi = np.ones_like(entropy_sum)
    return np.divide(2 * mutual_information, entropy_sum, out=nmi, where=entropy_sum > 1e-12)
