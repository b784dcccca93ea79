"""Timelines show wear, sleep and walking at the correct clock times."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from report_pages import render_sections
from summary_factory import HOUR_S, make_summary

from har_core.clinical import ReportPage
from har_core.clinical.report._charts import STATE_STYLES, align_to_clock
from har_core.plots import COLOURS

BAR_COLOUR = COLOURS[0]
STATE_COLOURS = {style.label: style.colour for style in STATE_STYLES.values()}


def read_rectangles(svg, fill, width=24):
    """Return the left and right edge of each rectangle of a state or colour."""
    fill = STATE_COLOURS.get(fill, fill)
    paths = ElementTree.fromstring(svg).findall(f".//{{*}}path[@fill='{fill}']")
    edges = re.findall(r"M(\d+) [^H]*H(\d+)", "".join(path.get("d") for path in paths))
    return np.round(width * np.array(edges, float) / 10_000, 2).tolist()


def read_labels(svg):
    return [text.text for text in ElementTree.fromstring(svg).findall(".//{*}text")]


def test_non_wear_and_steps_are_drawn_at_their_clock_times():
    summary = make_summary(
        "2024-03-04 06:00", [[0, 20], [22, 42]], non_wear=[[3, 5]], bouts=[[8, 8.25]]
    )
    (alt, monday), (_, tuesday) = render_sections(summary, "hours").images.items()
    assert read_rectangles(monday, "Not worn") == [[9, 11]]
    assert read_rectangles(monday, "Worn") == [[6, 9], [11, 24]]
    assert read_rectangles(tuesday, "Worn") == [[0, 2], [4, 24]]
    assert (
        np.min(read_rectangles(monday, BAR_COLOUR)),
        np.max(read_rectangles(monday, BAR_COLOUR)),
    ) == (14, 14.25)
    assert not read_rectangles(tuesday, BAR_COLOUR)
    assert alt == "Mon 04 Mar: worn for 16 h, not worn for 2 h, most steps in the hour from 14:00."


@pytest.mark.parametrize(
    ("day", "hours", "worn"), [("2024-03-31", 23, [[0, 1], [2, 24]]), ("2024-10-27", 25, [[0, 24]])]
)
def test_clock_change_does_not_shift_noon(day, hours, worn):
    start, noon = pd.Timestamp(day, tz="Europe/London"), hours - 12
    page = render_sections(make_summary(start, [[0, 30]], bouts=[[noon, noon + 1 / 12]]), "hours")
    changed, _ = page.images.values()
    assert read_rectangles(changed, BAR_COLOUR) == [[12, 12.08]]
    assert read_rectangles(changed, "Worn") == worn
    assert f"{hours}-hour day" in page.text


def test_sleep_is_drawn_on_both_sides_of_midnight():
    page = render_sections(make_summary("2024-03-04", [[0, 48]], asleep=[[22.5, 31]]), "hours")
    assert [read_rectangles(day, "Asleep") for day in page.images.values()] == [
        [[22.5, 24]],
        [[0, 7]],
    ]
    assert "|Worn, awake|Asleep|" in page.text
    assert "Not worn" not in page.text


def test_day_without_data_has_an_empty_timeline():
    _, empty, _ = render_sections(
        make_summary("2024-03-04", [[0, 1], [49, 50]]), "hours"
    ).images.items()
    assert (empty[0], read_rectangles(empty[1], "Worn")) == ("Tue 05 Mar: worn for 0 min.", [])


def test_repeated_hour_has_the_mean_steps():
    summary = make_summary(
        pd.Timestamp("2024-10-27", tz="Europe/London"), [[0, 25]], bouts=[[1, 3]]
    )
    assert align_to_clock(summary.minutes)["steps"].max() == 120


def test_night_is_one_timeline_with_or_without_a_date():
    for start, tick in [("2024-03-04 22:00", "02:00"), (None, "4\u00a0h")]:
        (night,) = render_sections(
            make_summary(start, [[0, 9]], non_wear=[[1, 2]]), "hours"
        ).images.values()
        assert read_rectangles(night, "Not worn", 9) == [[1, 2]]
        assert tick in read_labels(night)


def test_short_recording_draws_each_bout_to_the_second():
    summary = make_summary(
        "2024-03-04 10:00:40", [[0, 60 / HOUR_S]], bouts=[[10 / HOUR_S, 30.5 / HOUR_S]]
    )
    (minute,) = render_sections(summary, "hours").images.values()
    assert read_rectangles(minute, BAR_COLOUR, 60) == [pytest.approx([10, 30], abs=0.02)]
    assert read_rectangles(minute, "Worn", 60) == [[0, 60]]


def test_cropped_summary_fills_its_timeline():
    summary = make_summary("2024-03-04", [[0, 72]], non_wear=[[31, 32]])
    cropped = replace(summary, minutes=summary.minutes[30 * 60 : 36 * 60], strip=summary.strip[:0])
    (svg,) = render_sections(cropped, "hours", "signal").images.values()
    assert read_rectangles(svg, "Not worn", 6) == [[1, 2]]


def test_month_has_a_timeline_for_each_day_and_a_small_page():
    bouts = np.arange(0, 720, 1 / 6)[:, None] + [0, 0.002]
    month = make_summary("2024-03-04", [[0, 720]], bouts=bouts)
    assert len(render_sections(month, "hours").images) == 30
    assert len(ReportPage(month).document()) < 400_000
