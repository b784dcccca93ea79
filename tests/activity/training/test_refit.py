"""The shipped models: their recipe, their cards, and the manual that quotes them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import gmean

from har_core.activity import ACTIVITIES, model_card, shipped_model
from har_core.activity._model import predict_probabilities
from har_core.activity._model_card import insert_cards
from har_core.activity._serialization import SHIPPED_DIRECTORY, SHIPPED_PLACEMENTS
from har_core.activity.training import _recipe, _refit
from har_core.activity.training._network import average_models, convert_pipeline, fit_network
from har_core.datasets import Dataset, list_datasets
from har_core.steps.training import HeldOut
from har_core.synthetic import make_cohort

MANUAL = Path(__file__).parents[3] / "book" / "manual" / "activity.md"
CARDS = {card.name: card for card in list_datasets()}
FITTED_SETS = (*_recipe.TRAINING_SETS, *_recipe.LEVEL_WALKING_SETS)


def test_the_manual_quotes_the_stored_cards():
    page = MANUAL.read_text(encoding="utf-8")
    assert insert_cards(page, map(model_card, SHIPPED_PLACEMENTS)) == page


def test_the_manual_omits_an_undefined_interval():
    card = model_card("wrist")
    card = replace(card, scores=card.scores.assign(macro_f1=0.5, low=None, high=None))
    assert "| 0.50 |" in insert_cards(MANUAL.read_text(), [card])


@pytest.mark.parametrize("placement", SHIPPED_PLACEMENTS)
def test_a_card_has_training_data_and_both_kinds_of_score(placement):
    card = model_card(placement)
    assert tuple(card.training["activity"]) == ACTIVITIES
    assert set(shipped_model(placement).classes) == set(ACTIVITIES)
    assert (card.training["people"] > 0).all()
    assert {"unseen people", "unseen data set"} <= set(card.scores["test"])
    assert card.scores.eval("baseline < low <= macro_f1 <= high").all()
    assert len(card.level_walking) >= 3
    assert (SHIPPED_DIRECTORY / f"{placement}.json").stat().st_size < 1_000_000


def test_the_recipe_names_real_labels_and_sets_that_may_ship():
    used = [CARDS[name] for name in (*_recipe.TRAINING_SETS, *_recipe.TEST_SETS)]
    known = {label.name for card in used for label in card.labels}
    named = {label for label, name in _recipe.CLASS_BY_LABEL.items() if name != "other"}
    assert named.union(_recipe.EXCLUDED_LABELS) <= known
    assert all(CARDS[name].models_may_ship for name in FITTED_SETS)


def test_specializing_to_a_placement_equals_giving_it_as_an_input():
    rng, inputs = np.random.default_rng(0), ("mean_x", "std_x", *SHIPPED_PLACEMENTS)
    table = rng.random((300, 5))
    pipeline = fit_network(table, inputs, rng.choice(["a", "b", "c"], 300))
    general = convert_pipeline(pipeline, inputs, placement="unknown", epoch_s=5.0)
    table[:, 2:] = [0, 1, 0]
    specialized = _recipe.specialize_model(general, "trunk", was_trained=True)
    np.testing.assert_allclose(
        predict_probabilities(specialized, table[:, :2]), predict_probabilities(general, table)
    )


def test_an_averaged_network_gives_the_geometric_mean_of_its_members():
    rng, inputs = np.random.default_rng(0), ("mean_x", "std_x")
    labels, table = rng.choice(["a", "b", "c"], 300), rng.random((50, 2))
    fits = [fit_network(rng.random((300, 2)) * size, inputs, labels, seed=size) for size in (1, 3)]
    members = [convert_pipeline(fit, inputs, placement="wrist", epoch_s=5.0) for fit in fits]
    expected = gmean([predict_probabilities(member, table) for member in members])
    expected /= expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(predict_probabilities(average_models(members), table), expected)


def test_a_refit_never_trains_on_the_subjects_that_it_scores(monkeypatch):
    cohort = make_cohort(2, placements=SHIPPED_PLACEMENTS, rate_hz=20, seconds_per_activity=8)
    cohort = [replace(recording, meta={"group": "older"}) for recording in cohort]
    placements = {"wisdm": "wrist", "dsads": None, "motionsense": "pocket", "umafall": "pocket"}
    placements |= {"selfback": "wrist", "hapt": "trunk", "weda_fall": "wrist", "voisard": "trunk"}
    placements |= dict(
        zip(_recipe.LEVEL_WALKING_SETS, ["trunk", "wrist", "wrist", "pocket"], strict=True)
    )
    datasets = {
        name: Dataset(name, tuple(cohort), CARDS[name]).select(placement=placement)
        for name, placement in placements.items()
    }
    trained_on, fit = [], _recipe.fit_shipped_models

    def record_subjects(*example_sets):
        subjects = {subject for examples in example_sets for subject in examples.index["subject"]}
        trained_on.append({subject for subject in subjects if not subject.startswith("simulated/")})
        return fit(*example_sets)

    monkeypatch.setattr(_refit, "fit_shipped_models", record_subjects)
    small_sizes = {
        "_SAMPLE_COUNT": 1000,
        "_GAIT_SAMPLE_COUNT": 300,
        "_GAIT_WINDOW_COUNT": 1000,
        "_SIMULATED_SUBJECT_COUNT": 1,
        "_AUGMENTATION_COUNT": 1,
        "_GAIT_ENSEMBLE_SIZE": 1,
    }
    for name, value in small_sizes.items():
        monkeypatch.setattr(_recipe, name, value)
    monkeypatch.setattr("har_core.evaluation._intervals._RESAMPLES", 20)
    held_out, requested = HeldOut(datasets.get), []
    monkeypatch.setattr(held_out, "without", requested.append)  # returns None: the shipped detector
    models = _refit.refit_shipped_models(held_out, lambda stage: None)
    subjects = datasets["wisdm"].subjects
    by_set = [{f"{name}/{subject}" for subject in subjects} for name in FITTED_SETS]
    all_subjects = set().union(*by_set)
    left_out = [all_subjects - trained for trained in trained_on]
    assert trained_on[-1] == all_subjects
    assert left_out[0] | left_out[1] == all_subjects
    assert left_out[2:6] == by_set[:4]
    assert list(dict.fromkeys(requested)) == [-1, 0, *_recipe.TRAINING_SETS]
    scores = model_card(model=models["wrist"]).scores
    assert scores["data"].tolist() == model_card("wrist").scores["data"].tolist()


def test_the_pocket_model_fits_recordings_that_it_was_trained_on(public):
    dataset = public("motionsense").select(subjects=["1", "2", "3"])
    recordings = _recipe.relabel_recordings(dataset.recordings, dataset.name)
    assert _refit.score_test_set(shipped_model("pocket"), recordings, "")["macro_f1"] > 0.9


@pytest.mark.parametrize(("placement", "name"), [("wrist", "selfback"), ("trunk", "hapt")])
def test_the_card_is_what_the_shipped_model_scores(public, placement, name):
    dataset, card = public(name), model_card(placement)
    recordings = _recipe.relabel_recordings(dataset.recordings, name)
    entry = _refit.score_test_set(shipped_model(placement), recordings, name)
    stored = card.scores.set_index("data").loc[name]
    assert card.fingerprints[name] == dataset.fingerprint
    assert entry["epochs"] == stored["epochs"]
    assert entry["macro_f1"] == pytest.approx(stored["macro_f1"], abs=0.002)
