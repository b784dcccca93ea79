"""The baselines and scores for sleep and gait, and the targets of the frozen chapter."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scenes import RATE_HZ, make_wrist_recording

from har_core.benchmarks import actigraphy as bench
from har_core.publishing import reference_run


def test_van_hees_rule_requires_five_inactive_minutes():
    epochs = bench.detect_sleep_van_hees(
        make_wrist_recording(("awake", 5), ("still", 4, 6, 30), ("awake", 5), seed=1)
    )
    asleep_min = epochs.start_s[epochs.asleep] / 60
    assert (asleep_min.min(), asleep_min.max()) == pytest.approx((9, 45), abs=0.2)


def test_unlabelled_minutes_are_excluded():
    labels = np.repeat(["asleep"] * 4 + ["awake"] * 4 + [""] * 2, 60 * RATE_HZ)
    night = replace(make_wrist_recording(("still", 10)), labels=labels)
    detected = np.repeat([1, 1, 1, 0, 1, 1, 0, 0, 1, 1], 12).astype(bool)
    epochs = pd.DataFrame({"start_s": 5.0 * np.arange(120), "asleep": detected})
    assert list(bench.night_scores(night, epochs).values()) == [0.75, 0.5, 1, 1]
    assert bench.compute_sleep_fraction(night, epochs, "asleep") == 0.75


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_intraclass_correlation_matches_pingouin():
    pingouin = pytest.importorskip("pingouin", reason="needs the peers: make peers")
    rng = np.random.default_rng(0)
    values = rng.normal(size=(12, 1)) + rng.normal([0, 0.8], 0.5, (12, 2))
    long_table = (
        pd.DataFrame(values).stack().rename_axis(["subject", "wrist"]).reset_index(name="value")
    )
    expected = pingouin.intraclass_corr(long_table, "subject", "wrist", "value").ICC[1]
    assert bench.intraclass_correlation(*values.T) == pytest.approx(expected)


def expect_failure(name, low, high, reason):
    return pytest.param(name, low, high, marks=pytest.mark.xfail(strict=True, reason=reason))


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        expect_failure("sleep/Difference/Sensitivity", 0, 1, "just below the 2015 rule's"),
        ("sleep/Difference/Specificity", 0, 1),
        ("sleep/Difference/Error (min)", -np.inf, 0),
        ("sleep/har-core/Sensitivity", 0.89, 1),
        ("sleep/har-core/Specificity", 0.42, 1),
        expect_failure(
            "sleep/har-core/Error (min)", 0, 76, "the 2015 rule misses it too, on these nights"
        ),
        ("false/Awake, as recorded/har-core", 0, 0.02),
        ("wrists/Cadence (steps/min)/Agreement (ICC)", 0.75, 1),
        ("wrists/Stride regularity/Agreement (ICC)", 0.75, 1),
    ],
)
def test_frozen_chapter_meets_its_target(name, low, high):
    assert low <= reference_run("22_intensity_and_sleep").results[name].value <= high
