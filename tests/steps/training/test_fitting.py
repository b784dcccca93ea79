"""The subject folds, the example cache, and the refitting command."""

import pickle
from collections import Counter

import numpy as np
import pytest

from har_core import count_steps
from har_core.datasets import Dataset, list_datasets
from har_core.steps import WalkingDetector
from har_core.steps.training import (
    SET_ASIDE,
    TRAINING_SETS,
    HeldOut,
    _fitting,
    _held_out,
    assign_folds,
)
from har_core.steps.training.__main__ import main
from har_core.steps.training._fitting import ExampleCache
from har_core.synthetic import make_cohort, make_walk


def test_a_third_is_set_aside_whatever_the_order():
    subjects = [str(number) for number in range(18)]
    folds = assign_folds("study", subjects)
    assert folds == assign_folds("study", subjects[::-1] * 2)
    assert Counter(folds.values()) == {SET_ASIDE: 6, 0: 4, 1: 4, 2: 4}


def test_the_held_out_subjects_never_change():
    folds = assign_folds("wisdm", map(str, range(1600, 1620)))
    set_aside = sorted(int(subject) for subject, fold in folds.items() if fold == SET_ASIDE)
    assert set_aside == [1600, 1601, 1602, 1603, 1608, 1612, 1616]


def test_the_shipped_detector_learns_only_from_sets_that_allow_it():
    assert set(TRAINING_SETS) <= {card.name for card in list_datasets() if card.models_may_ship}


def test_the_command_fits_a_detector_that_counts(tmp_path):
    main(["synthetic_watch", "--out", str(tmp_path / "mine.npz"), "--effort", "0.06"])
    walk = make_walk(30, placement="trunk")
    counted = count_steps(walk, detector=WalkingDetector.load(tmp_path / "mine.npz"))
    assert counted.count == pytest.approx(walk.true_steps, abs=3)


def test_the_command_rejects_an_invalid_effort(tmp_path):
    with pytest.raises(SystemExit, match="effort must be"):
        main(["synthetic_watch", "--out", str(tmp_path / "mine.npz"), "--effort", "0"])


def test_no_subject_is_scored_by_a_detector_trained_on_them(monkeypatch):
    cohort = tuple(make_cohort(6, placements=["wrist"], rate_hz=20, seconds_per_activity=1))
    cards = {card.name: card for card in list_datasets()}
    monkeypatch.setattr(_held_out, "cached", lambda _, training, *rest: training)
    held_out = HeldOut(lambda name: Dataset(name, cohort, cards[name]))
    set_aside = {other.subject for other in cohort if held_out.is_aside("wisdm", other)}
    for recording in cohort:
        training = {other.subject for other in held_out.detector("wisdm", recording)["wisdm"]}
        assert training
        assert not training & {recording.subject, *set_aside}
    assert set(held_out.without("wisdm")) == set(TRAINING_SETS) - {"wisdm"}
    assert held_out.detector("selfback", cohort[0]) is None


def test_the_cache_recomputes_only_for_other_arguments():
    cache, calls = ExampleCache(), []
    for name, number in [("a", 1), ("b", 1), ("a", 1), ("a", 2)]:
        assert cache.get(name, lambda n: calls.append(n) or -n, number) == -number
    assert calls == [1, 1, 2]
    assert pickle.dumps(cache) == pickle.dumps(ExampleCache())


def test_a_warm_cache_gives_the_same_training_data_as_a_cold_one(monkeypatch):
    tables = []

    def record_tables(pace_tables, rng):
        tables.append(np.concatenate([table[0] for table in pace_tables]))
        raise StopIteration

    monkeypatch.setattr(_fitting, "fit_pace_network", record_tables)
    monkeypatch.setattr(_fitting, "_sample_simulated_tables", lambda *_: _fitting._Tables([], []))
    a, b, c = ([make_walk(10, seed=seed)] for seed in range(3))
    shared_cache = ExampleCache()
    for sources, cache in [
        ({"x": a, "y": b, "z": c}, shared_cache),
        ({"y": b, "z": a}, shared_cache),
        ({"y": b, "z": a}, ExampleCache()),
    ]:
        with pytest.raises(StopIteration):
            _fitting.fit_with_cache(sources, cache, 0.003)
    np.testing.assert_array_equal(tables[1], tables[2])
