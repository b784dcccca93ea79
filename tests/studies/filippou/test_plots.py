"""The figures show their input values."""

import numpy as np
import pandas as pd
import pytest

from har_core.studies.filippou.counters import TemplateMatch
from har_core.studies.filippou.plots import (
    plot_agreement,
    plot_alignment,
    plot_by_group,
    plot_error_grids,
    plot_events,
    plot_overlays,
    plot_template_matches,
    plot_walks,
    plot_warping_table,
)
from har_core.synthetic import make_walk

pytestmark = pytest.mark.usefixtures("figures")


def test_alignment_shows_both_distances():
    figure = plot_alignment(np.array([0, 1.0, 0, 0]), np.array([0, 0, 1.0, 0]), 10)
    assert [ax.get_title("left") or ax.get_title() for ax in figure.axes] == [
        "Euclidean: 1.41 g",
        "DTW: 0.00 g",
    ]


def test_template_match_shows_windows_and_threshold():
    match = TemplateMatch(np.ones((3, 5)), np.ones(5), np.array([0.1, 0.9, 0.2]), 0.5)
    top, bottom = plot_template_matches({"Walk": (match, 5.0)}).axes
    assert (top.get_title("left") or top.get_title()) == "Walk: 2 of 3 windows pass"
    np.testing.assert_allclose(bottom.lines[0].get_xydata(), [[0.4, 0.1], [1.4, 0.9], [2.4, 0.2]])
    assert bottom.lines[1].get_ydata()[0] == 0.5


def test_agreement_has_panel_per_group_with_bias_and_limits():
    index = pd.MultiIndex.from_product([list("abc"), [10, 20]], names=["group", "true"])
    figure = plot_agreement(pd.Series([11, 23] * 3, index))
    assert len(figure.axes) == 3
    levels = [line.get_ydata()[0] for line in figure.axes[0].lines[1:]]
    assert levels == pytest.approx([2, 0.04, 3.96])


def test_warping_table_orientation_and_bold_path():
    costs = np.array([[0.0, 1, 2], [3, 4, 5]])
    figure = plot_warping_table(np.ones(2), np.ones(3), costs, [(0, 0), (0, 1), (1, 2)])
    bold = {
        text.get_position(): text.get_text()
        for text in figure.axes[1].texts
        if text.get_weight() == "bold"
    }
    assert bold == {(0, 0): "0.0", (1, 0): "1.0", (2, 1): "5.0"}


def test_group_panels_follow_first_table_order():
    strict = pd.DataFrame({"a": [1, 2], "b": [3, 4]}, ["one", "two"])
    figure = plot_by_group({"Strict": strict, "As published": 10 * strict[::-1]}, "Error", log=True)
    assert [line.get_xdata().tolist() for line in figure.axes[1].lines] == [[3, 4], [30, 40]]


def test_overlays_use_seconds():
    figure = plot_overlays({"Walk": {"Real": np.arange(5), "Copy": np.ones(5)}}, 2)
    assert figure.axes[0].lines[0].get_xdata().tolist() == [0, 0.5, 1, 1.5, 2]
    assert [text.get_text() for text in figure.legends[0].texts] == ["Real", "Copy"]


def test_walk_shows_three_axes_and_true_steps():
    walk = make_walk(4)
    (ax,) = plot_walks([{"Walk": walk}]).axes
    assert [line.get_xdata()[0] for line in ax.lines[3:]] == walk.true_step_times_s.tolist()


def test_error_grid_values_are_in_correct_panels():
    errors = pd.DataFrame(
        [[1, 2, 3], [4, 5, 6]],
        pd.MultiIndex.from_tuples([("wrist", "ours"), ("foot", "ours")]),
        pd.MultiIndex.from_tuples([("cadence", 40), ("cadence", 90), ("asymmetry", 0.2)]),
    )
    figure = plot_error_grids(errors, {"cadence": "Cadence", "asymmetry": "Asymmetry"})
    texts = [[text.get_text() for text in ax.texts] for ax in figure.axes]
    assert texts == [["1", "2"], ["3"], ["4", "5"], ["6"]]


def test_event_colour_matches_between_panels():
    phase_ax, forcing_ax, _ = plot_events([90, 180], np.arange(3), np.eye(3, 2), np.ones(3)).axes
    assert [marker.get_xdata()[0] for marker in phase_ax.lines] == pytest.approx([np.pi / 2, np.pi])
    assert [marker.get_color() for marker in phase_ax.lines] == [
        line.get_color() for line in forcing_ax.lines
    ]
    assert forcing_ax.lines[1].get_ydata().tolist() == [0, 1, 0]
