"""The common charts and the diagram primitives."""

import numpy as np
import pandas as pd
import pytest

from har_core import Recording, plots
from har_core.evaluation import Estimate
from har_core.plots.figures import create_axes, draw_arrow, draw_box

pytestmark = pytest.mark.usefixtures("figures")

TABLE = pd.DataFrame({"a": [Estimate(2, 1, 4), 3.0], "$b_$": [Estimate(5, 4, 6), 7.0]})


@pytest.fixture(autouse=True)
def apply_style():
    plots.use_style()


def test_plot_signal_breaks_lines_at_gaps():
    recording = Recording(np.ones((4, 3)), 1, segment_rows=[0, 2], segment_times_s=[0, 10])
    times_s = plots.plot_signal(recording).lines[0].get_xdata()
    np.testing.assert_array_equal(times_s, [0, 1, np.nan, 10, 11])


def test_estimates_are_plotted_with_their_intervals():
    ax = plots.plot_estimates(TABLE, "Score")
    assert [line.get_xdata().tolist() for line in ax.lines] == [[2, 3], [5, 7]]
    assert ax.collections[0].get_segments()[0][:, 0].tolist() == [1, 4]
    assert plots.plot_curves(TABLE, "").lines[1].get_ydata().tolist() == [5, 7]


def test_png_is_deterministic_and_labels_are_not_parsed_as_mathtext():
    first, second = (plots.to_png(plots.plot_grid(TABLE).figure) for _ in range(2))
    assert first.startswith(b"\x89PNG")
    assert first == second


def test_box_is_centred_and_arrow_points_to_its_end():
    ax = create_axes(2)
    draw_box(ax, (2, 3), (4, 1), plots.GREY)
    draw_arrow(ax, (2, 0), (2, 2.5))
    assert ax.patches[0].get_bbox().bounds == (0, 2.5, 4, 1)
    assert ax.texts[0].xy == (2, 2.5)
