"""The values on a report page, against summaries with known contents."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report_pages import ParsedPage, render_sections
from summary_factory import make_summary

from har_core import Recording
from har_core.clinical import ReportPage, read_summary, summarise
from har_core.clinical._study_window import StudyWindow, crop_summary
from har_core.publishing import reference_run
from har_core.synthetic import make_walk


@pytest.fixture(scope="module")
def days():
    """Friday from 20:00, which is not valid, then Saturday, Sunday and Monday."""
    return make_summary(
        "2024-03-01 20:00",
        [[0, 76]],
        asleep=[[3, 11], [27, 34], [52, 58]],
        active=[[1, 2], [14, 14.5], [40, 41], [62, 63.5]],
        bouts=[[1, 2], [14, 14.5], [40, 41], [62, 62.25]],
    )


def test_page_starts_with_the_means_of_valid_days(days):
    text = render_sections(days).text
    assert "1 to 4 March 2024" in text
    assert text[text.index("At a glance") :].startswith(
        "At a glance|Steps a day|4,200|from 1,800 to 7,200|"
        "Active minutes|60|a day, moderate or vigorous|"
        "Sleep a night|7 h|mean of 3 nights|"
        "Valid days|3 of 4|worn 24.0 h a day, 17.3 h of it awake|"
    )
    order = [
        "At a glance",
        "Day by day",
        "Each day in figures",
        "How accurate",
        "About this report",
    ]
    assert sorted(order, key=text.index) == order


def test_sleep_error_is_in_the_key_metrics_and_the_accuracy_section(days):
    error = reference_run("22_intensity_and_sleep").results["sleep/har-core/Error (min)"].brief
    for section in ("glance", "accuracy"):
        assert f"wrong by {error} minutes" in render_sections(days, section).text


def test_each_day_row_has_the_night_that_ends_on_it(days):
    text = render_sections(days, "steps").text
    assert "|Fri 01 Mar*|no|4.0|7,200|60|–|" in text
    assert "|Sat 02 Mar|yes|24.0|3,600|30|8.0|" in text
    assert "|Mean|24.0|4,200|60|7.0|" in text


def test_weekday_and_weekend_means_have_separate_columns(days):
    text = render_sections(days, "intensity").text
    assert "|Steps|4,200|1,800|5,400|" in text
    assert "|Moderate or vigorous activity|1 h|1 h 30 min|45 min|" in text


def test_still_time_is_split_into_asleep_and_awake(days):
    text = render_sections(days, "activities").text
    assert "|Asleep|6 h 40 min|21 h|28%|Still, awake|17 h 20 min|55 h|72%|" in text


def test_undated_night_has_sleep_but_no_daily_mean():
    text = render_sections(make_summary(None, [[0, 9]], asleep=[[1, 8.5]], bouts=[[0, 0.1]])).text
    assert "|Steps|720|in all|" in text
    assert "|Sleep a night|7 h 30 min|in one night|Valid days|0 of 1|" in text
    assert "No day is valid" in text
    assert not re.search(r"Steps a day|An average day|\|Mean\|", text)


def test_daily_sleep_is_shown_without_a_complete_night():
    text = render_sections(
        make_summary("2024-03-04", [[0, 48]], asleep=[[13, 14], [37, 39]]), "glance"
    ).text
    assert "|Sleep a day|1 h 30 min|no whole night was found|" in text


def test_pocket_shows_brisk_minutes_instead_of_active_minutes():
    text = render_sections(summarise(make_walk(60, placement="pocket")), "glance").text
    assert "Brisk minutes|" in text
    assert "Active minutes are judged only at the wrist or trunk" in text


def test_heading_names_a_study_window(days):
    cropped = crop_summary(days, StudyWindow(pd.Timestamp("2024-03-03")))
    assert "3 to 4 March 2024 · study window only|" in render_sections(cropped).text
    assert "study window" not in render_sections(days, "heading").text


def test_summary_from_0_1_shows_missing_measures_as_unknown():
    text = render_sections(read_summary(Path(__file__).parents[1] / "version_1")).text
    assert "|Steps|220|in all|Active minutes|–|not estimated|" in text
    assert "make the report again" in text
    assert "Rest and activity" not in text


def test_file_name_is_escaped_in_the_print_footer(days):
    name = '"}</style><script>'
    page = ReportPage(replace(days, source=days.source | {"name": name}))
    page.add("heading")
    (footer,) = re.findall(r'@bottom-left { content: "([\\0-9a-f]*)"', page.document())
    assert "".join(chr(int(code, 16)) for code in footer.split("\\")[1:]).endswith(name)
    assert "script" not in ParsedPage(page.document()).tags


@pytest.mark.parametrize(("magnitude_g", "expects_warning"), [(1.03, True), (1.004, False)])
def test_uncalibrated_offset_produces_a_warning(magnitude_g, expects_warning):
    at_rest = np.random.default_rng(0).normal([0, 0, magnitude_g], 0.002, (3000, 3))
    summary = summarise(Recording(at_rest, 25, placement="wrist"))
    assert ("at rest it is 30 mg out" in ReportPage(summary).document()) == expects_warning
    assert ("could not be calibrated" in ReportPage(summary).document()) == expects_warning
