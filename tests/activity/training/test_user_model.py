"""Models of a user's own, and the scores in a card."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score, precision_score

from har_core import Recording, classify_activity
from har_core.activity import model_card, train_model
from har_core.activity.training._scoring import score_predictions
from har_core.datasets import Dataset, list_datasets
from har_core.errors import HarWarning, InputError


def make_trial(subject, label, hz, *, seconds=40, up=(0, 0, 1), placement="foot"):
    rng = np.random.default_rng([ord(subject), round(hz * 10)])
    wave = 0.3 * np.sin(2 * np.pi * hz * np.arange(seconds * 20) / 20)
    acc_g = np.outer(1 + wave, up) + rng.normal(0, 0.02, (len(wave), 3))
    return Recording(acc_g, 20, labels=label, subject=subject, name=label, placement=placement)


def make_study(*recordings):
    return Dataset("study", recordings, list_datasets()[0])


def make_trials(subjects="ab", **options):
    return [
        make_trial(subject, *activity, **options)
        for subject in subjects
        for activity in [("slow", 1), ("fast", 2)]
    ]


def test_a_model_learns_the_users_labels_and_describes_itself():
    model = train_model(make_study(*make_trials("abc")), epoch_s=4)
    epochs = classify_activity(make_trial("z", "fast", 2), model=model)
    assert epochs["activity"].tolist() == ["fast"] * 10
    assert set(epochs["duration_s"]) == {4}
    card = model_card(model=model)
    assert card.training.to_numpy().tolist() == [["fast", 3, 2.0], ["slow", 3, 2.0]]
    scores = card.scores.iloc[0]
    assert (scores["macro_f1"], scores["people"], scores["epochs"]) == (1, 3, 60)
    assert scores["baseline"] == pytest.approx(1 / 3, abs=1e-4)
    assert "1.00 (1.00 to 1.00)" in str(card)


def test_the_score_is_on_held_out_subjects():
    """Two subjects with swapped labels score above 0 only if the test subject leaks."""
    swapped = [make_trial("b", "slow", 2), make_trial("b", "fast", 1)]
    model = train_model(make_study(*make_trials("a"), *swapped))
    assert model_card(model=model).scores["macro_f1"].item() == 0


def test_postures_need_the_oriented_option():
    postures = [("standing", (0, 0, 1)), ("lying", (1, 0, 0))]
    data = make_study(
        *(make_trial(subject, name, 0, up=up) for subject in "ab" for name, up in postures)
    )
    plain, oriented = (model_card(model=train_model(data, oriented=x)) for x in (False, True))
    assert plain.scores["macro_f1"].item() < 0.9 < oriented.scores["macro_f1"].item()
    assert "same way round" in oriented.notes[-1]


def test_rare_activities_are_reported():
    extra = [make_trial("a", "hop", 3, seconds=3), make_trial("b", "skip", 4)]
    with pytest.warns(HarWarning) as caught:
        model = train_model(make_study(*make_trials(), *extra))
    card = model_card(model=model)
    assert model.classes == ("fast", "skip", "slow")
    assert [str(warning.message) for warning in caught] == list(card.notes)
    assert [note.rpartition(": ")[2] for note in card.notes] == ["hop.", "skip."]
    assert card.notes[0].startswith("Neither trained nor scored")
    assert "hop" not in set(card.by_class["activity"])
    assert card.by_class.set_index("activity")["f1"]["skip"] == 0
    assert card.by_class["mistaken_for"][1] in ("fast", "slow")


def test_a_placement_picks_a_sensor_or_names_an_unknown_one():
    both = make_study(*make_trials(), *make_trials("cd", placement="wrist"))
    assert model_card(model=train_model(both, placement="wrist")).scores["people"].item() == 2
    unnamed = make_study(*make_trials(placement="unknown"))
    assert train_model(unnamed, placement="trunk").placement == "trunk"


@pytest.mark.parametrize(
    ("recordings", "options", "code", "message"),
    [
        (make_trials("a"), {}, "too_few_subjects", "one subject"),
        (make_trials()[::2], {}, "too_few_classes", "two activities"),
        (make_trials()[1:3], {}, "too_few_classes", "at least two subjects"),
        (make_trials(seconds=4), {}, "too_few_classes", "'fast': 0 from 0.*epoch_s"),
        ([replace(trial, labels=None) for trial in make_trials()], {}, "missing_labels", "study"),
        (
            [*make_trials(), *make_trials(placement="wrist")],
            {},
            "ambiguous_placement",
            "foot, wrist",
        ),
        (make_trials(), {"placement": "wrist"}, "invalid_choice", "study has no.*from: foot"),
        (make_trials(up=(0, 0, 0)), {}, "no_gravity", "slow: "),
        (make_trials(), {"epoch_s": 0.1}, "invalid_parameter", "1 to 60 s"),
        (make_trials(), {"seed": -1}, "invalid_parameter", "seed"),
        (
            [replace(trial, labels=np.arange(800)) for trial in make_trials()],
            {},
            "too_many_classes",
            "800",
        ),
    ],
)
def test_unusable_training_data_is_rejected(recordings, options, code, message):
    with pytest.raises(InputError, match=message) as raised:
        train_model(make_study(*recordings), **options)
    assert raised.value.code == code


def test_scores_agree_with_scikit_learn():
    rng, classes = np.random.default_rng(0), ["a", "b", "c"]
    true = rng.choice(classes, 500, p=[0.6, 0.3, 0.1])
    predicted, unsmoothed = (
        np.where(rng.random(500) < accuracy, true, rng.choice([*classes, "absent"], 500))
        for accuracy in (0.7, 0.4)
    )
    table = pd.DataFrame(
        {"label": true, "predicted": predicted, "unsmoothed": unsmoothed, "confidence": 0.5}
    )
    entry = score_predictions(table.assign(subject=rng.integers(7, size=500)), test="t", data="d")
    for key, outputs in {
        "macro_f1": predicted,
        "unsmoothed": unsmoothed,
        "baseline": ["a"] * 500,
    }.items():
        expected = f1_score(true, outputs, labels=classes, average="macro")
        assert entry[key] == pytest.approx(expected, abs=1e-4)
    precisions = precision_score(true, predicted, labels=classes, average=None)
    assert [row["precision"] for row in entry["by_class"]] == pytest.approx(precisions, abs=1e-4)
    assert entry["low"] < entry["macro_f1"] < entry["high"]
