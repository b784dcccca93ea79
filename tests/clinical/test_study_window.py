"""Parsing study windows, and cropping summaries to them."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from har_core.clinical import ReportPage, summarise
from har_core.clinical._joining import join_days
from har_core.clinical._settings import ValidDayRule
from har_core.clinical._study_window import END_COLUMN, START_COLUMN, crop_summary, parse_windows
from har_core.errors import InputError
from har_core.synthetic import make_walk

MANIFEST = Path("trial.csv")


@pytest.fixture(scope="module")
def walk():
    return replace(make_walk(400, placement="trunk"), start="2024-03-04 23:56:20")


@pytest.fixture(scope="module")
def summary(walk):
    summary = summarise(walk, min_wear_h=0.04)
    return replace(summary, source=summary.source | {"sha256": ""})


def parse_ends(*ends):
    cells = {line: {START_COLUMN: "", END_COLUMN: cell} for line, cell in enumerate(ends, 2)}
    return [window.to_dict()[END_COLUMN] for window in parse_windows(MANIFEST, cells).values()]


def crop(summary, bounds):
    return crop_summary(summary, parse_windows(MANIFEST, {2: bounds})[2])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024-03-04"], "2024-03-05 00:00"),
        (["2024-03-04 00:00:00"], "2024-03-04 00:00"),
        (["2024-03-04T23:59:59"], "2024-03-05 00:00"),
        (["04OCT2024", "4-Oct-2024", "4 October 2024 09:00"], "2024-10-05 00:00"),
        (["4.3.2024 9:30"], "2024-03-04 09:30"),
        (["04/03/2024", "13/03/2024"], "2024-03-05 00:00"),
        (["4/3/2024 1:05 PM", "3/13/2024"], "2024-04-03 13:05"),
    ],
)
def test_supported_date_formats(cells, expected):
    assert parse_ends(*cells)[0] == expected


@pytest.mark.parametrize(
    "cells",
    [
        ["04/03/2024"],
        ["04/03/2024", "13/03/2024", "03/13/2024"],
        ["04/03/24"],
        ["45355"],
        ["2024-02-30"],
        ["2024-03-04 25:00"],
        ["2024-03-04 09:00+01:00"],
    ],
)
def test_ambiguous_or_invalid_dates_are_rejected(cells):
    with pytest.raises(InputError, match=r"line 2: .* Write it as 2024-03-31"):
        parse_ends(*cells)


def test_end_before_start_is_rejected():
    with pytest.raises(InputError, match="not after"):
        parse_windows(MANIFEST, {2: {START_COLUMN: "2024-03-05", END_COLUMN: "2024-03-04"}})


def test_window_has_the_true_steps_of_its_interval(walk, summary):
    cropped = crop(summary, {START_COLUMN: "2024-03-04 23:58", END_COLUMN: "2024-03-05 00:01"})
    assert cropped.totals["steps"] == pytest.approx(walk.between(100, 280).true_steps, abs=3)
    assert list(cropped.days["wear_h"] * 60) == pytest.approx([2, 1], abs=0.01)
    assert (summary.totals["valid_days"], cropped.totals["valid_days"]) == (2, 0)
    assert (cropped.quality["wear_s"], cropped.source["duration_s"]) == (180, 180)
    assert list(cropped.minutes["start_s"]) == [0, 60, 120]


def test_page_renders_when_the_strip_is_outside_the_window(summary, figures):
    cropped = crop(summary, {START_COLUMN: "2024-03-05 00:00"})
    assert cropped.strip.empty
    assert "Only the study window is counted" in ReportPage(cropped).document()


@settings(max_examples=5)
@given(minute=st.integers(1, 6))
def test_adjacent_windows_join_to_the_whole(summary, minute):
    boundary = f"{pd.Timestamp('2024-03-04 23:56') + pd.Timedelta(minutes=minute):%Y-%m-%d %H:%M}"
    days, notes = join_days(
        {end: crop(summary, {end: boundary}) for end in (END_COLUMN, START_COLUMN)},
        ValidDayRule(0.04),
    )
    pd.testing.assert_frame_equal(days[summary.days.columns], summary.days)
    assert not notes


@pytest.mark.parametrize(
    ("start", "window", "minutes", "length_h"),
    [
        (
            "2024-10-27 00:57Z",
            {START_COLUMN: "2024-10-27 01:58"},
            340 / 60,
            25,
        ),  # 01:59, then 01:00
        ("2024-10-27 00:57Z", {END_COLUMN: "2024-10-27 01:58"}, 1, 25),
        ("2024-03-31 00:57Z", {END_COLUMN: "2024-03-31 01:30"}, 3, 23),  # a nonexistent time
    ],
)
def test_windows_across_clock_changes(walk, start, window, minutes, length_h):
    localized = replace(walk, start=pd.Timestamp(start).tz_convert("Europe/London"))
    (day,) = crop(summarise(localized), window).days.itertuples()
    assert (day.wear_h * 60, day.length_h) == pytest.approx((minutes, length_h), abs=0.01)


def test_undated_file_rejects_a_window(summary):
    with pytest.raises(InputError, match="has no dates"):
        crop(replace(summary, source=summary.source | {"start": None}), {END_COLUMN: "2024-03-05"})
