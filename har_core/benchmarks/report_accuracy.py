"""Generate the accuracy figures that reports quote, from the frozen results and the model cards.

After freezing chapter 06, 21 or 22, or retraining an activity model, run::

    python -m har_core.benchmarks.report_accuracy
"""

import json
from typing import Any

from har_core._utils.files import write_text
from har_core.activity import model_card
from har_core.clinical.report import ACCURACY_FORMAT, ACCURACY_PATH
from har_core.publishing import reference_run
from har_core.recording import PLACEMENTS

_MODEL_PLACEMENTS = ("wrist", "trunk", "pocket")
_HELD_OUT_STUDY_TESTS = ("unseen data set", "test set")
# Keys in accuracy.json, and the corresponding names in chapter 21's results.
_HOME_GROUPS = {"controls": "Controls", "parkinsons": "Parkinson's"}
_FALSE_STEP_TESTS = {
    "wrist": {
        "asleep": "Asleep",
        "driving": "Driving",
        "gym": "Gym",
        "shoulder_exercises": "Shoulder exercises",
    },
    "pocket": {"bus": "Bus", "train": "Train"},
}


def build_report_accuracy() -> dict[str, Any]:
    """Return the content of ``accuracy.json``."""
    return ACCURACY_FORMAT | {
        "steps": _collect_step_errors(),
        "sleep": _collect_sleep_errors(),
        "activities": {name: _collect_activity_scores(name) for name in _MODEL_PLACEMENTS},
    }


def _collect_step_errors() -> dict[str, Any]:
    counter = reference_run("06_step_counter").results
    home = reference_run("21_life_at_home").results
    scripted_walks = {
        placement: {
            "error_percent": error.value,
            "interval_percent": None if error.low is None else [error.low, error.high],
            # The chapter records the sample's size only in this description, which is shown as is.
            "sample": counter[f"report_data_{placement}"].value,
        }
        for placement in PLACEMENTS
        if (error := counter.get(f"report_error_{placement}"))
    }
    false_steps = {
        placement: {key: home[f"false/{name}/har-core"].value for key, name in tests.items()}
        for placement, tests in _FALSE_STEP_TESTS.items()
    }
    false_steps["wrist"]["hand_activities"] = counter["false_steps_per_hour_wrist"].value
    return {
        "scripted_walks": scripted_walks,
        "very_slow_wrist_error_percent": counter["very_slow/shipped"].value,
        "max_unknown_placement_error_percent": max(
            result.value
            for name, result in counter.items()
            if name.startswith("stress/placement unknown/")
        ),
        "home_walking_bias_percent": {
            key: home[f"home/har-core/{group}/Total error (%)"].value
            for key, group in _HOME_GROUPS.items()
        },
        "false_steps_per_hour": false_steps,
    }


def _collect_sleep_errors() -> dict[str, Any]:
    results = reference_run("22_intensity_and_sleep").results
    return {
        "subject_count": results["people"].value,
        "error_min": results["sleep/har-core/Error (min)"].value,
        "bias_min": results["sleep/har-core/Bias (min)"].value,
        "sensitivity": results["sleep/har-core/Sensitivity"].value,
        "specificity": results["sleep/har-core/Specificity"].value,
        "daytime_false_positive_rate": results["false/Awake, as recorded/har-core"].value,
    }


def _collect_activity_scores(placement: str) -> dict[str, Any]:
    """Return the shipped model's range of accuracy, and its worst class, on held-out studies."""
    card = model_card(placement)
    scores, class_scores = (
        table[table["test"].isin(_HELD_OUT_STUDY_TESTS)] for table in (card.scores, card.by_class)
    )
    worst_class = class_scores.loc[class_scores["recall"].idxmin()]
    return {
        "min_accuracy": float(scores["accuracy"].min()),
        "max_accuracy": float(scores["accuracy"].max()),
        "min_recall": float(worst_class["recall"]),
        "min_recall_activity": worst_class["activity"],
    }


if __name__ == "__main__":
    write_text(ACCURACY_PATH, json.dumps(build_report_accuracy(), indent=2) + "\n")
    print(f"Wrote {ACCURACY_PATH}")
