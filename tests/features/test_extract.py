import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import ortho_group
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

from har_core import Recording
from har_core.errors import InputError
from har_core.features import FEATURE_SETS, FeatureExtractor, extract_features, list_features
from har_core.windows import make_windows

WINDOWS = np.random.default_rng(0).normal([0, 0.3, 1], [0.1, 0.2, 0.4], (40, 100, 3))


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("fasciglione", 24),
        ("fasciglione42", 42),
        ("fridriksdottir", 86),
        ("fridriksdottir_weighted", 86),
        ("konsolakis", 52),
        ("filippou", 120),
        ("filippou_amplitudes", 120),
        ("amrani", 84),
    ],
)
def test_feature_set_sizes_match_theses(name, size):
    table = extract_features(WINDOWS, 50, feature_set=name)
    assert table.shape == (40, size)
    assert table.columns.is_unique


@given(st.integers(0, 1000))
def test_invariant_set_is_rotation_invariant(seed):
    rotated = WINDOWS[:3] @ ortho_group.rvs(3, random_state=seed)
    assert np.allclose(*(extract_features(w, 50, "invariant") for w in (WINDOWS[:3], rotated)))
    assert not np.allclose(*(extract_features(w, 50, "konsolakis") for w in (WINDOWS[:3], rotated)))


@given(arrays(float, (2, 4, 3), elements=st.floats(-16, 16, width=32)))
def test_features_are_finite_at_minimum_length(windows):
    assert np.isfinite(extract_features(windows, 20, list_features())).all(axis=None)


@pytest.mark.parametrize("level", [0, 0.1, 1 / 3, -9.7])
def test_constant_window_has_zero_variation_features(level):
    row = extract_features(np.full((1, 77, 3), level), 50, list_features()).iloc[0]
    prefixes = (
        "std",
        "skew",
        "kurtosis",
        "excess",
        "spectral",
        "correlation",
        "peak",
        "bin",
        "sdnn",
    )
    assert (row[row.index.str.startswith(prefixes)] == 0).all()
    assert row["mean_x"] == pytest.approx(level)


def test_features_are_independent_of_other_windows():
    tiled = np.tile(WINDOWS, (16, 1, 1))  # more than one block
    names = sorted({name for names in FEATURE_SETS.values() for name in names})
    assert np.allclose(
        extract_features(tiled, 50, names)[-1:], extract_features(tiled[-1:], 50, names)
    )


def test_empty_input_gives_empty_table():
    assert extract_features(WINDOWS[:0], 50).shape == (0, 24)


def test_windows_object_supplies_rate():
    windows = make_windows(Recording(WINDOWS.reshape(-1, 3), 50), 2)
    actual = extract_features(windows, feature_set="konsolakis")
    assert actual.equals(extract_features(WINDOWS, 50, "konsolakis"))
    with pytest.raises(InputError, match="at 50 Hz"):
        extract_features(windows, 100)


def test_transformer_works_in_pipeline():
    labels = np.arange(40) % 2
    model = make_pipeline(FeatureExtractor(50, "fasciglione42"), GaussianNB())
    assert cross_val_score(clone(model), WINDOWS * (1 + labels[:, None, None]), labels).min() == 1
    assert tuple(model[0].get_feature_names_out()) == FEATURE_SETS["fasciglione42"]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ((WINDOWS[:, :3], 50), "window_too_short", "at least 4"),
        ((WINDOWS[0], 50), "invalid_shape", r"\(100, 3\)"),
        ((WINDOWS,), "missing_rate", "rate_hz"),
        ((WINDOWS[..., :1], 50), "needs_three_axes", "std_magnitude"),
        ((np.insert(WINDOWS, 7, np.nan, axis=0), 50), "non_finite_values", r"windows\[7\]"),
        ((WINDOWS, 50, "fascigleone"), "invalid_choice", "Did you mean 'fasciglione'"),
        ((WINDOWS, 50, ["meen_x"]), "unknown_feature", "mean_x"),
        ((WINDOWS, 50, ["mean_x", "mean_x"]), "invalid_parameter", "distinct"),
    ],
)
def test_invalid_input_raises(arguments, code, message):
    with pytest.raises(InputError, match=message) as error:
        extract_features(*arguments)
    assert error.value.code == code
