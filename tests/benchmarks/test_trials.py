"""Perturbed walks, ablations and scores."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from har_core import Recording, count_steps
from har_core.benchmarks.daily_life import laboratory_detector
from har_core.benchmarks.trials import (
    VARIANTS,
    count_error,
    count_steps_by_label,
    count_variant,
    cut_to_events,
    network_odds,
    score_count,
    score_recordings,
    stress,
    trace_counter,
)
from har_core.errors import InputError
from har_core.synthetic import make_walk


@pytest.fixture
def metronome():
    """A peak at every half second."""
    time_s = np.arange(2000) / 100
    return Recording(1 + 0.4 * np.cos(4 * np.pi * time_s), 100, true_step_times_s=time_s[50::50])


def test_slowing_twice_quarters_the_acceleration(metronome):
    slow = stress(metronome, "slowed 2 times")
    assert slow.rate_hz == 100
    assert slow.acc_g[:3900, 0] == pytest.approx(
        1 + 0.1 * np.cos(np.arange(3900) * np.pi / 50), abs=0.002
    )
    assert np.diff(slow.true_step_times_s) == pytest.approx(1)


def test_a_limp_moves_the_signal_with_its_steps(metronome):
    limp = stress(metronome, "limping")
    assert np.diff(limp.true_step_times_s)[:4] == pytest.approx([0.6, 0.4, 0.6, 0.4])
    peaks = np.interp(limp.true_step_times_s[:4], limp.times_s, limp.acc_g[:, 0]) - 1
    assert peaks == pytest.approx([0.56, 0.24, 0.56, 0.24], abs=0.01)


def test_an_inapplicable_perturbation_gives_none(metronome):
    assert stress(metronome, "rotated") is None
    assert stress(replace(metronome, true_step_times_s=None), "limping and slowed 2 times") is None


def test_cropping_keeps_the_right_steps(metronome):
    assert stress(metronome, "ten steps only").true_steps == 10
    annotated = replace(metronome, true_step_times_s=[5, 6], meta={"left_swings_s": [[4.5, 5]]})
    assert cut_to_events(annotated).duration_s == pytest.approx(2.5)
    with pytest.raises(InputError, match="no true step times"):
        cut_to_events(Recording(metronome.acc_g, 100))


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_counts_an_easy_walk(variant):
    walk = make_walk(30, placement="trunk")
    assert count_variant(walk, variant).count == pytest.approx(walk.true_steps, abs=3)


def test_the_first_variant_is_the_template_method():
    walk = make_walk(20, placement="foot")
    expected = count_steps(walk, method="template").times_s
    assert count_variant(walk, VARIANTS[0]).times_s == pytest.approx(expected)


def test_the_trace_has_the_tracked_cadence(metronome):
    assert np.nanmedian(trace_counter(make_walk(20)).tracked_spm) == pytest.approx(110, rel=0.04)
    with pytest.raises(InputError, match="No walk"):
        trace_counter(replace(metronome, acc_g=np.ones(500)))


def test_errors_match_manual_calculation(metronome):
    walks = [replace(metronome, true_steps=100, subject=name) for name in "ab"]
    table = pd.DataFrame([score_count(walks[0], 90.0), score_count(walks[1], float("nan"))])
    assert count_error(table).value == pytest.approx((10 + 100) / 2)
    assert count_error(table.assign(true=0)).value == pytest.approx(90 / 40 * 3600)
    assert count_error(table[:0]) is None


def test_each_recording_is_counted_and_its_steps_go_to_their_labels():
    walk = make_walk(30, placement="trunk", pauses=[(15, 30)])
    walk = replace(walk, labels=np.where(walk.times_s < 18, "out", "in"))
    assert score_recordings([walk], [None]).counted[0] == pytest.approx(walk.true_steps, abs=1)
    assert score_recordings([walk], [None], "tracked pace alone").true[0] == walk.true_steps
    sums = count_steps_by_label([walk, walk], [None, None]).loc["trunk"]
    assert sums.steps.to_dict() == pytest.approx({"out": 2 * walk.true_steps, "in": 0}, abs=2)
    assert sums.minutes.to_dict() == pytest.approx({"out": 0.6, "in": 0.4})


def test_both_networks_favour_the_walk_and_not_the_pause():
    walk = make_walk(40, placement="trunk", pauses=[(20, 40)])
    odds = network_odds(walk)
    assert (odds.loc[5:15] > 0).all(axis=None)
    assert (odds.loc[28:38] < 0).all(axis=None)
    with pytest.raises(InputError, match="no context network"):
        network_odds(walk, detector=laboratory_detector())
