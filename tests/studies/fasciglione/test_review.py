"""The review's tables match the published values; the checklist matches the cards and files."""

from collections import Counter

import pandas as pd
import pytest

from har_core.datasets import list_datasets
from har_core.errors import InputError
from har_core.publishing.claims import read_published
from har_core.studies.fasciglione.review import read_review

CARDS = {
    card.name: card for card in list_datasets() if card.kind in ("activity", "steps", "daily life")
}
MULTI_SENSOR_SETS = {"dsads", "truong", "weallwalk", "parkinson_at_home", "affectiveroad"}


def measure_checklist(data):
    """Compute the checklist's answers that the loaded recordings determine."""
    if data.name in MULTI_SENSOR_SETS:
        data = data.select(site=data.recordings[0].meta["site"])
    minutes = Counter()
    for recording in data.recordings:
        if recording.labels is not None:
            for label, samples in recording.labels.value_counts().loc[lambda n: n > 0].items():
                minutes[recording.subject, label] += samples / recording.rate_hz / 60
    activities = data.activities
    labelled = [value for (_, label), value in minutes.items() if label in activities]
    total = sum(len(recording.acc_g) / recording.rate_hz / 60 for recording in data.recordings)
    answers = {
        "Activities": len(activities),
        "Minutes a person": total / len(data.subjects),
        "Minutes an activity": sum(labelled) / len(labelled),
    }
    bodies = pd.DataFrame(
        {recording.subject: recording.meta.get("body", {}) for recording in data.recordings}
    ).T
    if not bodies.empty:
        answers["Male (%)"] = 100 * (bodies["sex"] == "M").mean()
        columns = {"Age": "age", "Weight (kg)": "weight_kg", "Height (cm)": "height_cm"}
        answers |= {item: bodies[key].astype(float).mean() for item, key in columns.items()}
    return answers


def test_printed_counts_match_published_values():
    counts = read_review("printed").groupby(["group", "item"])["count"].first()
    medians = read_review("medians").set_index("item")["median"]
    actual = {
        "FC44": counts["All", "Not shared"],
        "FC45": counts["All", "Free"],
        "FC47": counts["Data sets", "No description of the people"],
        "FC48": medians["People"],
        "FC49": medians["Age"],
    }
    published = read_published()
    assert actual == {cell: float(published[cell]["value"]) for cell in actual}


def test_checklist_matches_data_set_cards():
    subject_counts = read_review("checklist").set_index("Data")["People"]
    assert list(subject_counts.index) == list(CARDS)
    expected = {
        name: card.n_subjects for name, card in CARDS.items() if name not in ("pebble", "qrowd")
    }
    assert subject_counts.dropna().to_dict() == expected  # those two do not identify subjects


@pytest.mark.filterwarnings("ignore::har_core.errors.HarWarning")
@pytest.mark.parametrize("name", CARDS)
def test_checklist_matches_data_files(public, name):
    stored = read_review("checklist").set_index("Data").loc[name].dropna()
    measured = {
        item: value for item, value in measure_checklist(public(name)).items() if item in stored
    }
    assert stored[list(measured)].to_dict() == pytest.approx(measured, abs=0.051)


def test_unknown_table_raises():
    with pytest.raises(InputError, match="checklist"):
        read_review("checklists")
