"""The shipped models' training data, classes and fitting procedure."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from har_core.activity._gait_features import GAITS
from har_core.activity._model import ActivityModel, Array
from har_core.activity._serialization import SHIPPED_PLACEMENTS
from har_core.activity.training._examples import (
    FEATURES,
    Examples,
    balance_gaits,
    get_dataset_names,
    make_examples,
    make_gait_examples,
    sample_rows,
)
from har_core.activity.training._network import (
    L2_PENALTY,
    average_models,
    convert_pipeline,
    fit_network,
)
from har_core.recording import Recording
from har_core.steps.training import CLASS_BY_LABEL
from har_core.synthetic import make_cohort

TRAINING_SETS = ("wisdm", "dsads", "motionsense", "umafall")
LEVEL_WALKING_SETS = ("movingreality", "parkinson_at_home", "pebble", "weallwalk")
"""Stroke and Parkinson's patients, blind walkers and other devices: negatives for stairs."""
TEST_SETS = ("selfback", "hapt", "weda_fall", "voisard")
EXCLUDED_LABELS = ("moving in a lift",)  # a few steps and then standing, under one label

_EPOCH_S = 5.0
_STILL_BELOW_G = 0.02
_PAUSE_BELOW_G = 0.04  # in a gait trial, a subject who moves less is standing

# Without gait, these do nearly as well as all the features, in two thirds of the time.
_AMPLITUDE_PREFIXES = ("mean_", "std_", "kurtosis_")
_PERIODICITY_PREFIXES = ("spectral_", "periodicity_", "slow_", "stride_", "step_", "run_")
_MAIN_FEATURES = (
    *(
        name
        for name in FEATURES
        if name.startswith(_AMPLITUDE_PREFIXES) and not name.endswith("_turn")
    ),
    *(
        name
        for name in FEATURES
        if name.startswith(_PERIODICITY_PREFIXES) and name.endswith(("magnitude", "principal1"))
    ),
)
_AUGMENTATION_COUNT = 4
_SAMPLE_COUNT = 60_000
_CLASS_WEIGHTS = {"still": 1, "walking": 3, "stairs": 3, "running": 1, "cycling": 0.8, "other": 4}
# A protocol has far more cycling than daily life does. The stairs weights are about the highest
# that classify under 3% of development subjects' level walking as stairs, in every data set.
_LIFE_WEIGHTS = {
    "wrist": {"stairs": 1.0, "cycling": 0.1},
    "trunk": {"stairs": 6.0, "cycling": 0.6},
    "pocket": {"stairs": 2.0, "cycling": 0.3},
}
_PLACEMENT_DROPOUT = 0.3

_GAIT_WINDOW_COUNT, _GAIT_SAMPLE_COUNT = 80_000, 40_000
_GAIT_L2_PENALTY = 0.5
_GAIT_ENSEMBLE_SIZE = 4  # one fit's false stairs rate depends strongly on its seed
_SIMULATED = "simulated"
_SIMULATED_SUBJECT_COUNT, _SIMULATED_WEIGHT = 120, 0.3
_SIMULATED_SEED = 2_000_000  # far from the seeds that tests and chapters score


def relabel_recordings(recordings: Sequence[Recording], dataset_name: str) -> list[Recording]:
    """Map the labels to ``ACTIVITIES``, and rename each subject to ``dataset/subject``."""
    classes = CLASS_BY_LABEL | dict.fromkeys(EXCLUDED_LABELS, "")

    def relabel(recording: Recording) -> Recording:
        names = [classes.get(label, "other") for label in recording.labels.categories]
        labels = pd.Categorical([*names, ""])[recording.labels.codes]
        return replace(recording, labels=labels, subject=f"{dataset_name}/{recording.subject}")

    return [relabel(recording) for recording in recordings]


def prepare_main_examples(recordings: Sequence[Recording]) -> Examples:
    """Return the main network's windows: those with movement, original and augmented.

    Simulated chores are added, since no real trunk recording has the rhythm of brushing teeth.
    """
    cohort = _simulate_cohort(_SIMULATED_SUBJECT_COUNT // 4 + 1, ["trunk"])
    examples = make_examples(
        [*recordings, *(_keep_labels(recording, "other") for recording in cohort)],
        _EPOCH_S,
        _MAIN_FEATURES,
        step_s=_EPOCH_S / 2,
        augmentation_count=_AUGMENTATION_COUNT,
    )
    min_movement_g = np.where(examples.index["label"].isin(GAITS), _PAUSE_BELOW_G, _STILL_BELOW_G)
    return examples.select(examples.index["movement_g"] >= min_movement_g)


def prepare_gait_examples(recordings: Sequence[Recording]) -> Examples:
    """Return the gait network's windows, from these recordings and from simulated subjects."""
    # Impaired gait on stairs is too similar to level walking to be used for that class.
    simulated = [
        _keep_labels(recording, "walking", "running")
        if recording.meta["gait"] == "impaired"
        else recording
        for recording in _simulate_cohort(_SIMULATED_SUBJECT_COUNT, SHIPPED_PLACEMENTS)
    ]
    return make_gait_examples([*recordings, *simulated], _EPOCH_S, _GAIT_WINDOW_COUNT)


def _simulate_cohort(subject_count: int, placements: Sequence[str]) -> list[Recording]:
    cohort = make_cohort(
        subject_count,
        placements=placements,
        rate_hz=25,
        seconds_per_activity=18,
        seed=_SIMULATED_SEED,
    )
    return relabel_recordings(cohort, _SIMULATED)


def _keep_labels(recording: Recording, *labels: str) -> Recording:
    return replace(recording, labels=recording.labels.set_categories(labels))


def fit_shipped_models(
    main_examples: Examples, gait_examples: Examples
) -> dict[str, ActivityModel]:
    """Fit the main and the gait network, and return a model for each placement."""
    rng = np.random.default_rng(0)
    rows = sample_rows(_compute_sample_weights(main_examples.index), _SAMPLE_COUNT, rng)
    models = _fit_all_placements(main_examples, rows, rng, L2_PENALTY)
    gait_models = _fit_gait_models(gait_examples, rng)
    return {
        placement: replace(
            model,
            still_below_g=_STILL_BELOW_G,
            life_weights=tuple(_LIFE_WEIGHTS[placement].get(name, 1.0) for name in model.classes),
            gait=gait_models[placement],
        )
        for placement, model in models.items()
    }


def _compute_sample_weights(index: pd.DataFrame) -> Array:
    """Give every placement the same class proportions, and oversample small data sets."""
    keys = [index["placement"], index["label"]]
    weights = index.groupby([*keys, get_dataset_names(index)])["label"].transform("size") ** -0.5
    class_weights = index["label"].map(_CLASS_WEIGHTS)
    return (weights / weights.groupby(keys).transform("sum") * class_weights).to_numpy(dtype=float)


def _fit_gait_models(examples: Examples, rng: Generator) -> dict[str, ActivityModel]:
    """Fit the ensemble. Simulated gaits are separate classes: merged, they degraded real stairs."""
    index, is_simulated = examples.index, get_dataset_names(examples.index) == _SIMULATED
    weights = balance_gaits(index, np.where(is_simulated, _SIMULATED_WEIGHT, 1))
    labels = index["label"].mask(is_simulated, f"{_SIMULATED} " + index["label"])
    examples = replace(examples, index=index.assign(label=labels))
    samples = [sample_rows(weights, _GAIT_SAMPLE_COUNT, rng) for _ in range(_GAIT_ENSEMBLE_SIZE)]
    members = [_fit_all_placements(examples, rows, rng, _GAIT_L2_PENALTY) for rows in samples]
    return {
        placement: average_models([member[placement] for member in members])
        for placement in SHIPPED_PLACEMENTS
    }


def _fit_all_placements(
    examples: Examples, rows: Array, rng: Generator, penalty: float
) -> dict[str, ActivityModel]:
    """Fit one network to all placements, and return a copy that is specialized to each.

    The placement is a one-hot input with dropout. What holds at every placement is thereby learnt
    from all subjects, which the trunk, with only eight of its own, needs most.
    """
    placements = examples.index["placement"].to_numpy(dtype=str)[rows]
    is_visible = rng.random((len(rows), 1)) >= _PLACEMENT_DROPOUT
    one_hot = (placements[:, None] == np.array(SHIPPED_PLACEMENTS)) & is_visible
    inputs = (*examples.features.columns, *SHIPPED_PLACEMENTS)
    table = np.column_stack([examples.features.to_numpy()[rows], one_hot])
    labels = examples.index["label"].to_numpy(dtype=str)[rows]
    pipeline = fit_network(table, inputs, labels, seed=int(rng.integers(2**32)), penalty=penalty)
    model = convert_pipeline(pipeline, inputs, placement="unknown", epoch_s=examples.epoch_s)
    return {
        placement: specialize_model(model, placement, was_trained=placement in placements)
        for placement in SHIPPED_PLACEMENTS
    }


def specialize_model(model: ActivityModel, placement: str, *, was_trained: bool) -> ActivityModel:
    """Fold the placement inputs, which are constant in use, into the first layer's biases."""
    count = len(model.features) - len(SHIPPED_PLACEMENTS)
    one_hot = (np.array(SHIPPED_PLACEMENTS) == placement) & was_trained
    shift = (one_hot - model.centre[count:]) / model.scale[count:] @ model.weights[0][count:]
    return replace(
        model,
        placement=placement,
        features=model.features[:count],
        centre=model.centre[:count],
        scale=model.scale[:count],
        weights=(model.weights[0][:count], *model.weights[1:]),
        biases=(model.biases[0] + shift, *model.biases[1:]),
    )
