import numpy as np
import pytest

from har_core import Recording
from har_core.features import FEATURE_SETS
from har_core.studies import PUBLISHED
from har_core.studies.amrani.preprocessing import append_magnitude


def make_sines(rate_hz, seconds=30, **fields):
    """Create a recording with 1 Hz on x and 10 Hz on y."""
    t = np.arange(seconds * rate_hz) / rate_hz
    acc = np.column_stack([np.sin(2 * np.pi * t), np.sin(20 * np.pi * t), np.ones_like(t)])
    return Recording(acc, rate_hz, **fields)


@pytest.mark.parametrize(
    ("thesis", "samples", "windows"),
    [
        ("amrani", 300, 19),
        ("fasciglione", 200, 281),
        ("filippou", 200, 57),  # her 1,711 lying windows are 57 for each bout of 30 s
        ("fridriksdottir", 600, 9),
        ("konsolakis", 160, 26),
    ],
)
def test_window_shapes_match_theses(thesis, samples, windows):
    assert thesis in FEATURE_SETS
    assert PUBLISHED[thesis].apply([make_sines(100, labels="a")]).acc_g.shape == (
        windows,
        samples,
        3,
    )


def test_filippou_filter_passes_1_hz_and_rejects_10_hz():
    middle = PUBLISHED["filippou"].apply([make_sines(100, labels="a")]).acc_g[20]
    assert middle.std(axis=0) == pytest.approx([0.5**0.5, 0, 0], abs=1e-4)


def test_magnitude_is_fourth_channel():
    assert append_magnitude([[[2, 3, 6]]]).tolist() == [[[2, 3, 6, 7]]]
