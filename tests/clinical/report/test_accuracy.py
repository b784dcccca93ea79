"""The errors that a page quotes are those that the book measured."""

import json
from dataclasses import replace

import pytest
from report_pages import render_sections
from summary_factory import make_summary

from har_core.activity import model_card
from har_core.benchmarks.report_accuracy import build_report_accuracy
from har_core.clinical.report import _accuracy, _sections
from har_core.errors import BuildError
from har_core.publishing import reference_run
from har_core.recording import PLACEMENTS


@pytest.fixture
def accuracy(monkeypatch):
    """A mutable copy of accuracy.json that pages use."""
    content = _accuracy.load_accuracy()
    monkeypatch.setattr(_sections, "load_accuracy", lambda: content)
    return content


def render_accuracy(placement):
    summary = make_summary(None, [[0, 1]])
    summary = replace(
        summary,
        settings=summary.settings | {"placement": placement},
        quality=summary.quality | {"no_activities": placement not in ("wrist", "trunk", "pocket")},
    )
    return render_sections(summary, "accuracy").text


def test_packaged_file_equals_the_frozen_results():
    hint = "Run: python -m har_core.benchmarks.report_accuracy"
    assert _accuracy.load_accuracy() == build_report_accuracy(), hint


def test_other_format_version_is_rejected(tmp_path, monkeypatch):
    path = tmp_path / "accuracy.json"
    path.write_text(json.dumps(_accuracy.load_accuracy() | {"format_version": 2}))
    monkeypatch.setattr(_accuracy, "ACCURACY_PATH", path)
    with pytest.raises(BuildError) as caught:
        _accuracy.load_accuracy()
    assert caught.value.code == "unsupported_format_version"


def test_step_error_comes_from_the_file(accuracy):
    walks = {"error_percent": 4.2, "interval_percent": [3.0, 5.5], "sample": "12 walks"}
    accuracy["steps"]["scripted_walks"] = {"foot": walks}
    expected = "4.2% on average (95% interval 3.0 to 5.5). That is from 12 walks."
    assert expected in render_accuracy("foot")
    assert "no measured error" in render_accuracy("wrist")


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_every_placement_has_a_step_error(placement):
    error = reference_run("06_step_counter").results[f"report_error_{placement}"]
    assert f"on set walks, the step count was wrong by {error.brief}%" in render_accuracy(placement)


def test_unknown_placement_also_quotes_the_maximum_error():
    results = reference_run("06_step_counter").results
    errors = [results[name] for name in results if name.startswith("stress/placement unknown/")]
    maximum = max(errors, key=lambda result: result.value)
    assert f"as high as {maximum.brief}%" in render_accuracy("unknown")


def test_wrist_starts_with_home_errors_and_gives_the_highest_false_step_rate():
    results, text = reference_run("21_life_at_home").results, render_accuracy("wrist")
    assert "|Steps|In people filmed at home" in text
    assert f"{results['worst_false'].brief} doing shoulder exercises.|" in text


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_only_wrist_quotes_the_error_on_very_slow_walks(placement):
    error = reference_run("06_step_counter").results["very_slow/shipped"]
    sentence = f"the one person measured, the count was wrong by {error.brief}%"
    assert (sentence in render_accuracy(placement)) == (placement == "wrist")


@pytest.mark.parametrize(("percent", "expected"), [(3.2, "3% too high"), (-0.4, "within 1%")])
def test_home_bias_keeps_its_sign(accuracy, percent, expected):
    accuracy["steps"]["home_walking_bias_percent"] = {"controls": percent, "parkinsons": -7.4}
    sentence = f"{expected} in healthy people, and 7% too low in people with Parkinson's"
    assert sentence in render_accuracy("wrist")


@pytest.mark.parametrize("placement", [name for name in PLACEMENTS if name != "wrist"])
def test_vehicle_rates_state_that_the_subject_was_not_held_out(placement):
    bus = reference_run("21_life_at_home").results["false/Bus/har-core"]
    text = render_accuracy(placement)
    assert f"{bus.brief} on a bus" in text
    assert "also tuned on that same rider" in text


@pytest.mark.parametrize("placement", ["wrist", "trunk", "pocket"])
def test_minimum_activity_accuracy_is_quoted(placement):
    scores = model_card(placement).scores
    minimum = scores["accuracy"][scores["test"] != "unseen people"].min()
    assert f"the right activity {minimum:.0%} to " in render_accuracy(placement)


def test_sleep_bias_keeps_its_sign(accuracy):
    accuracy["sleep"]["bias_min"] = -12.2
    error = reference_run("22_intensity_and_sleep").results["sleep/har-core/Error (min)"].brief
    expected = f"by {error} minutes on average, and came out 12 minutes too short"
    assert expected in render_accuracy("wrist")
