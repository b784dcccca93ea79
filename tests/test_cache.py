from pathlib import Path

import numpy as np
import pytest

from har_core import cache
from har_core.activity import classify_activity
from har_core.benchmarks.daily_life import laboratory_detector
from har_core.errors import InputError
from har_core.features import FeatureExtractor, extract_features
from har_core.steps import count_steps

CALLS = []


def compute_total(values, _model=None):
    CALLS.append(1)
    return values.sum()


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HAR_DATA_DIR", str(tmp_path))
    CALLS.clear()


def test_only_a_new_call_is_computed():
    sums = [cache.cached(compute_total, np.arange(size)) for size in (4, 4, 5)]
    assert (sums, len(CALLS)) == ([6, 6, 10], 2)


def test_a_change_deep_in_an_arguments_code_is_a_new_call(monkeypatch):
    cache.cached(compute_total, np.ones(2), FeatureExtractor())
    source = cache._read_source
    for changed, suffix, calls in [
        ("har_core.dtw", "x = 1", 1),
        ("har_core.recording", "# A comment.\n'A docstring.'", 1),
        ("har_core.recording", "x = 1", 2),
    ]:
        edited = {changed: source(changed) + suffix}
        monkeypatch.setattr(cache, "_read_source", lambda m, e=edited: e.get(m) or source(m))
        cache.cached(compute_total, np.ones(2), FeatureExtractor())
        assert len(CALLS) == calls


USERS = {
    "detector.npz": count_steps,
    "laboratory_detector.npz": laboratory_detector,
    **dict.fromkeys(["pocket.json", "trunk.json", "wrist.json"], classify_activity),
}


@pytest.mark.parametrize("weights", USERS)
def test_new_weights_make_a_new_call_only_of_what_can_reach_them(weights, monkeypatch):
    def call_both():
        cache.cached(compute_total, np.ones(2), USERS[weights])
        cache.cached(compute_total, np.ones(2), FeatureExtractor())

    call_both()
    call_both()
    assert len(CALLS) == 2
    read = Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"0" * (path.name == weights))
    call_both()
    assert len(CALLS) == 3


def test_every_shipped_model_is_tried_above():
    package = Path(cache.__file__).parent
    files = [path for pattern in ("*.npz", "*.json", "*.pt") for path in package.rglob(pattern)]
    assert {path.name for path in files} - {"accuracy.json"} == set(USERS)


def test_a_corrupt_file_is_computed_again(tmp_path):
    windows = np.random.default_rng(0).normal(size=(5, 20, 3))
    first = cache.cached(extract_features, windows, 50)
    [stored] = tmp_path.glob("computed/*.joblib")
    stored.write_bytes(stored.read_bytes()[:200])
    assert cache.cached(extract_features, windows, 50).equals(first)


def spend_cpu(seconds, inner=0):
    CALLS.append(seconds)
    return cache.cached(spend_cpu, inner) if inner else None


def test_a_cache_hit_counts_for_what_it_once_cost(tmp_path, monkeypatch):
    monkeypatch.setattr(cache.os, "times", lambda: (sum(CALLS), 0, 0, 0, 0))
    monkeypatch.setattr(cache, "_hit_costs_s", [])
    cache.cached(spend_cpu, 7)
    cache.cached(spend_cpu, 30, inner=7)
    assert cache.get_uncached_cost() == (7 + 30 + 7, True)
    CALLS.clear(), cache._hit_costs_s.clear()  # as in a new process
    cache.cached(spend_cpu, 30, inner=7)
    assert (cache.get_uncached_cost(), CALLS) == ((37, True), [])
    for path in tmp_path.glob("computed/*.cpu"):
        path.unlink()
    cache.cached(spend_cpu, 7)
    assert cache.get_uncached_cost() == (37, False)


def test_it_can_be_turned_off(monkeypatch):
    cache.cached(compute_total, np.ones(2))
    monkeypatch.setenv("HAR_NO_CACHE", "1")
    cache.cached(compute_total, np.ones(2))
    assert len(CALLS) == 2


def test_code_that_cannot_be_hashed_is_rejected():
    with pytest.raises(InputError, match="Move it to a module"):
        cache.cached(lambda: 1)
