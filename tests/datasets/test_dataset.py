"""Selection, fingerprints, cards and the embedded data sets."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

from har_core import Recording
from har_core.datasets import Dataset, _embedded, list_datasets, load_dataset
from har_core.errors import InputError, MissingDataError, MissingExtraError
from har_core.recording import PLACEMENTS

SAMPLES = np.arange(12).reshape(4, 3) / 8
WRIST = Recording(SAMPLES, 50, labels=["a", "a", "b", None], subject="1", placement="wrist")
FOOT = Recording(SAMPLES, 50, labels="b", subject="2", placement="foot", meta={"site": "left"})


def make_dataset(*recordings):
    return Dataset("toy", recordings, list_datasets()[0])


def test_selecting_labels_unlabels_other_samples_and_drops_unlabelled_recordings():
    subset = make_dataset(WRIST, FOOT).select(labels="a")
    (recording,) = subset.recordings
    assert (subset.activities, recording.labels.codes.tolist()) == (("a",), [0, 0, -1, -1])
    assert np.array_equal(recording.acc_g, SAMPLES) and WRIST.labels[2] == "b"


@pytest.mark.parametrize("criteria", [{"subjects": [2]}, {"placement": "foot"}, {"site": ["left"]}])
def test_selecting_recordings(criteria):
    assert make_dataset(WRIST, FOOT).select(**criteria).recordings == (FOOT,)


@pytest.mark.parametrize(
    ("criteria", "message"),
    [
        ({"labels": ["a", "c"]}, "Unknown toy activity 'c'. Choose from: a, b"),
        ({"placement": "wirst"}, "Did you mean 'wrist'"),
        (
            {"subjects": "1", "placement": "foot"},
            r"No recording in 'toy' matches subjects=\['1'\], placement=\['foot'\]",
        ),
    ],
)
def test_an_invalid_selection_is_rejected(criteria, message):
    with pytest.raises(InputError, match=message):
        make_dataset(WRIST, FOOT).select(**criteria)


def test_the_fingerprint_does_not_change_between_releases_or_platforms():
    assert make_dataset(WRIST, FOOT).fingerprint[:16] == "154058335beb1687"


@pytest.mark.parametrize(
    "change",
    [
        {"acc_g": SAMPLES + np.eye(4, 3) / 1000},
        {"rate_hz": 50.1},
        {"labels": ["a", "b", "b", None]},
        {"subject": "01"},
        {"placement": "trunk"},
        {"true_steps": 0},
        {"true_step_times_s": [0.01]},
        {"segment_rows": [0, 2], "segment_times_s": [0, 9]},
        {"channels": {"gyro_rad_s": SAMPLES}},
        {"meta": {"group": "healthy"}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_the_fingerprint_depends_on_every_field(change):
    assert make_dataset(replace(WRIST, **change)).fingerprint != make_dataset(WRIST).fingerprint


@given(st.lists(st.integers(-(2**15), 2**15), min_size=1), st.sampled_from([1000, 2**14, 2**15]))
def test_the_fingerprint_ignores_the_last_bit(counts, counts_per_g):
    values = np.array(counts) / counts_per_g
    versions = [values, np.nextafter(values, np.inf), np.nextafter(values, -np.inf)]
    recordings = [Recording(variant, 50, meta={"first": variant[0]}) for variant in versions]
    assert len({make_dataset(recording).fingerprint for recording in recordings}) == 1


def test_a_synthetic_fingerprint_ignores_float32_noise_but_not_a_change():
    (recording,) = load_dataset("synthetic_watch").select(subjects="s01").recordings
    noisy = recording.acc_g + np.random.default_rng(0).normal(0, 1e-6, recording.acc_g.shape)
    versions = (recording.acc_g, noisy, recording.acc_g * 1.01)
    same, close, changed = (
        make_dataset(replace(recording, acc_g=acc)).fingerprint for acc in versions
    )
    assert same == close != changed


def test_every_card_is_complete_and_has_a_citation():
    bibliography = Path(__file__).parents[2] / "book" / "references.bib"
    keys = set(re.findall(r"@\w+\{(\w+),", bibliography.read_text()))
    assert {card.bib_key for card in list_datasets()} - {""} <= keys
    for card in list_datasets():
        assert card.cannot_show and card.source and card.main_activities
        assert set(card.placements) <= set(PLACEMENTS)
        assert card.traps or card.kind == "embedded"
        assert all(name == name.lower() for name in card.publisher_labels)
        assert len(card.publisher_labels) == len(card.labels)


def test_models_may_ship_follows_the_licence():
    restricted = {card.name for card in list_datasets() if not card.models_may_ship}
    public = {"hapt", "selfback", "weda_fall", "truong", "voisard"}
    public |= {"affectiveroad", "ulift", "ichi14"}
    assert restricted == {*public, "watch_exercises", "fasciglione"}


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'selfback'"):
        load_dataset("selfbak")


@pytest.mark.parametrize("card", list_datasets(kind="embedded"), ids=lambda card: card.name)
def test_an_embedded_dataset_matches_its_card(card, cache):
    if card.name == "watch_exercises" and not _embedded.is_installed(card.name):
        pytest.skip("needs seglearn")
    dataset = load_dataset(card.name)
    assert (len(dataset.subjects), dataset.rate_hz) == (card.n_subjects, card.rate_hz)
    assert len({recording.name for recording in dataset.recordings}) == card.n_recordings
    assert {recording.placement for recording in dataset.recordings} == set(card.placements)
    assert set(dataset.activities) == set(card.main_activities)
    magnitudes = [
        np.median(np.linalg.norm(recording.acc_g, axis=1)) for recording in dataset.recordings
    ]
    assert np.median(magnitudes) == pytest.approx(1, abs=0.1)


def test_seglearn_is_not_imported():
    if not _embedded.is_installed("watch_exercises"):
        pytest.skip("needs seglearn")
    script = "import sys, har_core.datasets as d; d.load_dataset('watch_exercises')"
    script += "; print('seglearn' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_an_unverified_pickle_is_never_loaded(tmp_path, monkeypatch):
    np.save(tmp_path / "other.npy", np.array({"X": []}))
    monkeypatch.setattr(_embedded, "_find_watch_file", lambda: tmp_path / "other.npy")
    monkeypatch.setattr(np, "load", lambda *_, **__: pytest.fail("it was loaded"))
    with pytest.raises(MissingDataError, match="does not match its checksum"):
        load_dataset("watch_exercises")


def test_missing_seglearn_names_the_extra(monkeypatch):
    monkeypatch.setattr(_embedded, "find_spec", lambda name: None)
    with pytest.raises(MissingExtraError, match="'book' extra"):
        load_dataset("watch_exercises")
