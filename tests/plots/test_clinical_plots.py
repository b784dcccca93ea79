"""The plots of a summary show the values in its tables."""

import numpy as np
import pandas as pd
import pytest
from summary_factory import make_summary

from har_core.plots import clinical as plots

pytestmark = pytest.mark.usefixtures("figures")


@pytest.fixture(scope="module")
def summary():
    return make_summary(
        "2024-03-04", [[0, 30]], non_wear=[[9, 11]], bouts=[[14, 14.5], [25, 25.25]]
    )


def get_widths(bars):
    return [bar.get_width() for bar in bars]


def test_wear_is_drawn_and_labelled_as_totals(summary):
    ax = plots.plot_wear(summary.days, 10).axes[0]
    assert list(map(get_widths, ax.containers)) == [[22, 6], [2, 0], [0, 18]]
    assert "not the time of day" in ax.get_xlabel()


def test_steps_by_day_hour_and_minute(summary):
    assert get_widths(plots.plot_daily_steps(summary.days).axes[0].containers[0]) == [3600, 1800]
    grid = plots.plot_day_by_hour(summary.days, summary.minutes).axes[0].collections[0].get_array()
    assert (grid[0, 14], grid[1, 1], grid.sum(), grid.mask[0, 9]) == (3600, 1800, 5400, True)
    bars = plots.plot_minute_steps(summary.minutes[839:842]).axes[0].containers[0]
    assert [bar.get_height() for bar in bars] == [0, 120, 120]


def test_strip_marks_steps_and_leaves_gaps_blank():
    times_s = np.array([5, 5.1, 5.2, 7, 7.1])
    strip = pd.DataFrame({"time_s": times_s, "magnitude_g": 1.0, "step": times_s == 7})
    signal, steps = plots.plot_strip(strip).axes[0].lines
    np.testing.assert_allclose(signal.get_xdata(), [0, 0.1, 0.2, np.nan, 2, 2.1])
    assert list(steps.get_xdata()) == [2]
