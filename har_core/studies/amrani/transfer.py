"""Evaluation across data sets, under the five conditions of Amrani (2021, section 3.5)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone

from har_core._utils.validation import validate_choice
from har_core.cache import cached
from har_core.errors import InputError
from har_core.evaluation import (
    METRIC_FUNCTIONS,
    Estimate,
    compute_subject_matrices,
    draw_resample_counts,
    make_percentile_estimate,
)
from har_core.signals import magnitude
from har_core.studies._checks import validate_known_labels
from har_core.windows import Windows

__all__ = ["CONDITIONS", "Transfer"]

CONDITIONS = ("Baseline", "Heterogeneous", "Homogenised", "Pooled", "Fine-tuned")
"""The thesis's baseline, its two RQ1 conditions, and its RQ2 "standard" and "fine-tuning"."""

_TEST_FRACTION = 0.3
_FOLD_COUNT = 3

type Datasets = Mapping[str, Windows]


class _Examples(NamedTuple):
    X: NDArray[Any]
    labels: NDArray[Any]
    subjects: NDArray[Any]  # "dataset/subject", which is unique across data sets


class _Split(NamedTuple):
    protocol: str
    train: _Examples
    test: _Examples
    raw_test: _Examples


def make_test_masks(
    index: pd.DataFrame, protocol: str, *, seed: int = 0
) -> list[NDArray[np.bool_]]:
    """Return one mask of a random 30% of windows (``"shuffled"``), or three ``"subject"`` folds.

    Subjects are assigned round-robin by activity count, which spreads rare activities over folds.
    """
    validate_choice("protocol", protocol, ("shuffled", "subject"))
    rng = np.random.default_rng(seed)
    if protocol == "shuffled":
        return [rng.permutation(len(index)) < round(_TEST_FRACTION * len(index))]
    label_counts = index.groupby("subject")["label"].nunique()
    if len(label_counts) < _FOLD_COUNT:
        raise InputError(
            f"A target needs at least {_FOLD_COUNT} subjects, not {len(label_counts)}.",
            code="too_few_subjects",
            subject_count=len(label_counts),
        )
    shuffled = label_counts.iloc[rng.permutation(len(label_counts))]
    subjects = shuffled.sort_values(ascending=False, kind="stable").index
    folds = (subjects[fold::_FOLD_COUNT] for fold in range(_FOLD_COUNT))
    return [index["subject"].isin(fold).to_numpy() for fold in folds]


@dataclass(frozen=True, kw_only=True)
class Transfer:
    """An experiment that trains on source data sets and tests on a target. Results are cached.

    Every condition that trains on the target uses the same windows, epochs and optimiser. The
    methods take windows by data set name. They raise ``InputError`` if there is no source, or if
    the target has a label that no source has.

    Parameters
    ----------
    network
        An unfitted :class:`~har_core.studies.nets.NetClassifier`.
    use_magnitude
        Whether the input is the magnitude instead of the three axes.
    max_windows, max_tested
        Sizes of the random subsamples of the target's training set and of the pooled sources, and
        of each test set. ``None`` disables either limit.
    seed
        Seeds the splits and subsamples.
    """

    network: Any
    use_magnitude: bool = False
    max_windows: int | None = None
    max_tested: int | None = None
    seed: int = 0

    def predict_from_sources(self, datasets: Datasets, target: str) -> pd.DataFrame:
        """Train on the sources only, and predict a random 30% of the target's windows."""
        sources = self._sample_sources(datasets, target)
        (is_test,) = make_test_masks(datasets[target].index, "shuffled", seed=self.seed)
        test = self._sample_test(datasets, target, is_test)
        return cached(_run_source_only, self.network, sources, test)

    def predict_conditions(
        self,
        raw: Datasets,
        homogenised: Datasets,
        target: str,
        protocols: Sequence[str] = ("shuffled",),
    ) -> pd.DataFrame:
        """Predict the target's test windows under each ``protocol`` and ``condition``.

        Under ``"subject"``, each subject is tested once, by models that were not trained on them.
        """
        sources = [self._sample_sources(datasets, target) for datasets in (raw, homogenised)]
        splits = [*self._iter_splits(raw, homogenised, target, name) for name in protocols]
        return cached(_run_conditions, self.network, *sources, splits)

    def _iter_splits(
        self, raw: Datasets, homogenised: Datasets, target: str, protocol: str
    ) -> Iterator[_Split]:
        windows = homogenised[target]
        for is_test in make_test_masks(windows.index, protocol, seed=self.seed):
            if protocol == "subject":
                is_raw_test = np.isin(raw[target].subjects, np.unique(windows.subjects[is_test]))
            else:
                (is_raw_test,) = make_test_masks(raw[target].index, protocol, seed=self.seed)
            yield _Split(
                protocol,
                train=self._sample_examples({target: windows.select(~is_test)}, self.max_windows),
                test=self._sample_test(homogenised, target, is_test),
                raw_test=self._sample_test(raw, target, is_raw_test),
            )

    def _sample_sources(self, datasets: Datasets, target: str) -> _Examples:
        return self._sample_examples(_select_sources(datasets, target), self.max_windows)

    def _sample_test(self, datasets: Datasets, target: str, is_test: NDArray[Any]) -> _Examples:
        return self._sample_examples({target: datasets[target].select(is_test)}, self.max_tested)

    def _sample_examples(self, datasets: Datasets, max_count: int | None) -> _Examples:
        sizes = [len(windows) for windows in datasets.values()]
        ranks = np.random.default_rng([self.seed, 1]).permutation(sum(sizes))
        masks = np.split(ranks < (max_count or np.inf), np.cumsum(sizes)[:-1])
        samples = {name: datasets[name].select(m) for name, m in zip(datasets, masks, strict=True)}
        X = np.concatenate([windows.acc_g for windows in samples.values()])
        subjects = [np.char.add(f"{name}/", windows.subjects) for name, windows in samples.items()]
        return _Examples(
            magnitude(X)[..., None] if self.use_magnitude else X,
            np.concatenate([windows.labels for windows in samples.values()]),
            np.concatenate(subjects),
        )


def _run_source_only(network: Any, sources: _Examples, test: _Examples) -> pd.DataFrame:
    return _predict_examples(_fit_network(network, sources, 0.2), test)


def _run_conditions(
    network: Any, raw_sources: _Examples, sources: _Examples, splits: list[_Split]
) -> pd.DataFrame:
    heterogeneous = _fit_network(network, raw_sources, 0.2)
    homogenised = _fit_network(network, sources, 0.2)
    tables = []
    for protocol, train, test, raw_test in splits:
        combined = _Examples(*map(np.concatenate, zip(sources, train, strict=True)))
        baseline = _fit_network(network, train, 0.1, by_subject=protocol == "subject")
        pooled = _fit_network(network, combined, 0.1, by_subject=protocol == "subject")
        fine_tuned = homogenised.retrain_last_layer(train.X, train.labels, training=network)
        models = baseline, heterogeneous, homogenised, pooled, fine_tuned
        for condition, model in zip(CONDITIONS, models, strict=True):
            table = _predict_examples(model, raw_test if model is heterogeneous else test)
            tables.append(table.assign(protocol=protocol, condition=condition))
    return pd.concat(tables, ignore_index=True)


def _fit_network(
    network: Any, train: _Examples, validation_fraction: float, by_subject: bool = True
) -> Any:
    network = clone(network).set_params(validation_fraction=validation_fraction)
    return network.fit(train.X, train.labels, train.subjects if by_subject else None)


def _predict_examples(model: Any, test: _Examples) -> pd.DataFrame:
    subjects, predicted = np.char.partition(test.subjects, "/")[:, 2], model.predict(test.X)
    return pd.DataFrame({"subject": subjects, "label": test.labels, "predicted": predicted})


def _select_sources(datasets: Datasets, target: str) -> dict[str, Windows]:
    validate_choice("target", target, datasets)
    sources = {name: windows for name, windows in datasets.items() if name != target}
    if not sources:
        raise InputError(
            f"The target {target!r} is the only data set; at least 2 are needed.",
            code="too_few_datasets",
        )
    source_labels = {*windows.index["label"].unique() for windows in sources.values()}
    target_labels = datasets[target].index["label"].unique()
    remedy = "Add a source data set that has them, or drop them."
    validate_known_labels(f"The target {target!r}", target_labels, source_labels, remedy)
    return sources


def estimate_mean_score(
    predictions: pd.DataFrame,
    baseline: pd.DataFrame | None = None,
    *,
    metric: str = "macro_f1",
    seed: int = 0,
) -> Estimate:
    """Average ``metric`` over each ``method`` and ``dataset``, minus the same for ``baseline``.

    The tables have those two columns, ``subject``, ``label`` and ``predicted``. Subjects are
    resampled within their data set, and all methods and both tables use the same resamples.
    """
    validate_choice("metric", metric, METRIC_FUNCTIONS)
    tables = [predictions] if baseline is None else [predictions, baseline]
    pairs = {frozenset(zip(table["dataset"], table["method"], strict=True)) for table in tables}
    if len(pairs) > 1:
        raise InputError(
            "predictions and baseline must have the same (dataset, method) pairs.",
            code="unpaired_predictions",
        )
    rng, scores, min_subject_count = np.random.default_rng(seed), [], len(predictions)
    compute_metric = METRIC_FUNCTIONS[metric]
    for name in sorted(set(predictions["dataset"])):
        groups = [*table[table["dataset"] == name].groupby("method") for table in tables]
        matrices = compute_subject_matrices(*(group for _, group in groups))
        totals = np.tensordot(draw_resample_counts(len(matrices), rng), matrices, axes=1)
        by_table = compute_metric(totals).reshape(len(totals), len(tables), -1).mean(axis=2)
        scores.append(by_table[:, 0] if baseline is None else by_table[:, 0] - by_table[:, 1])
        min_subject_count = min(min_subject_count, len(matrices))
    mean = np.mean(scores, axis=0)
    return make_percentile_estimate(mean[0], mean[1:], min_subject_count)
