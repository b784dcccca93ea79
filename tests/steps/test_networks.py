"""The context network's output, and the detector's file format."""

from dataclasses import replace

import numpy as np
import pytest

from har_core import count_steps
from har_core.errors import InputError
from har_core.steps import WalkingDetector, load_shipped_detector
from har_core.steps.features import compute_context_features
from har_core.steps.networks import PACE_FIELDS, RECEPTIVE_RADIUS, predict_context
from har_core.steps.preprocessing import HOP, decompose_motion, resample_to_working_rate
from har_core.synthetic import make_walk

PACE_ARRAYS = {name: getattr(load_shipped_detector(), name) for name in PACE_FIELDS}


def test_the_context_is_a_distribution_with_a_finite_receptive_field():
    def predict_frames(acc):
        inputs = compute_context_features(decompose_motion(acc), "wrist")
        return predict_context(load_shipped_detector().context, *inputs)

    acc = resample_to_working_rate(make_walk(150, placement="wrist", pauses=[(60, 75)]).acc_g, 100)
    full, truncated = predict_frames(acc), predict_frames(acc[: 180 * HOP])
    assert np.exp(full).sum(axis=1) == pytest.approx(1, abs=1e-4)
    unaffected = 180 - RECEPTIVE_RADIUS - 20  # the features have their own receptive field
    assert truncated[:unaffected] == pytest.approx(full[:unaffected], abs=1e-3)


def test_a_detector_survives_saving(tmp_path):
    load_shipped_detector().save(tmp_path / "saved.npz")
    loaded = WalkingDetector.load(tmp_path / "saved.npz")
    np.testing.assert_equal(vars(loaded), vars(load_shipped_detector()))


def test_a_format_1_detector_is_saved_as_format_2_and_counts_the_same(tmp_path):
    np.savez(tmp_path / "old.npz", format_version=1, **PACE_ARRAYS)
    old = WalkingDetector.load(tmp_path / "old.npz")
    old.save(tmp_path / "new.npz")
    with np.load(tmp_path / "new.npz") as arrays:
        assert arrays["format_version"] == 2
    new, walk = WalkingDetector.load(tmp_path / "new.npz"), make_walk(20, placement="trunk")
    np.testing.assert_equal(vars(new), vars(replace(load_shipped_detector(), context=())))
    before, after = (count_steps(walk, detector=detector) for detector in (old, new))
    assert before.count > 0
    np.testing.assert_array_equal(after.times_s, before.times_s)


@pytest.mark.parametrize(
    ("arrays", "code"),
    [
        ({"format_version": 3}, "unsupported_format_version"),
        ({"format_version": 2}, "not_a_detector"),
        ({"format_version": 1}, "not_a_detector"),
        ({"format_version": np.array([print])}, "not_a_detector"),
        ({"format_version": 2, "context_0": np.zeros(1), **PACE_ARRAYS}, "not_a_detector"),
    ],
)
def test_an_invalid_file_is_rejected(tmp_path, arrays, code):
    np.savez(tmp_path / "other.npz", **arrays)
    with pytest.raises(InputError) as raised:
        WalkingDetector.load(tmp_path / "other.npz")
    assert raised.value.code == code
