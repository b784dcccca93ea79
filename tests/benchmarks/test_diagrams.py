"""The step counter's diagrams plot their input values."""

import numpy as np
import pandas as pd
import pytest

from har_core import Recording
from har_core.benchmarks import diagrams
from har_core.benchmarks.daily_life import laboratory_detector
from har_core.errors import InputError
from har_core.steps import load_shipped_detector

pytestmark = pytest.mark.usefixtures("figures")


def test_third_harmonic_is_inverted_after_one_step_and_has_the_right_amplitude():
    wave = 0.2 * np.sin(2 * np.pi * 3 * np.arange(500) / 100)
    signal_ax, spectrum_ax = diagrams.plot_step_symmetry({"Sideways": wave}, 100, 1.0).axes
    original, shifted = (line.get_ydata() for line in signal_ax.lines)
    assert shifted == pytest.approx(-original)
    curve = spectrum_ax.lines[0].get_xydata()
    assert curve[curve[:, 1].argmax()] == pytest.approx([3, 0.2], rel=0.01)


def test_path_and_frame_maxima_are_plotted_as_cadences():
    scores = np.array([[1, 0], [0, 1], [1, 0]])
    figure = diagrams.plot_cadence_path(np.arange(3), np.array([120, 60]), scores, np.zeros(3, int))
    assert [line.get_ydata().tolist() for line in figure.axes[0].lines] == [
        [120, 120, 120],
        [120, 60, 120],
    ]


def test_network_titles_count_every_stored_weight(tmp_path):
    load_shipped_detector().save(tmp_path / "weights.npz")
    with np.load(tmp_path / "weights.npz") as stored:
        weight_count = sum(stored[name].size for name in stored if name != "format_version")
    titles = [
        ax.get_title("left") or ax.get_title()
        for ax in diagrams.plot_networks(load_shipped_detector(), 33).axes
    ]
    assert sum(int(title.split()[2].replace(",", "")) for title in titles) == weight_count
    with pytest.raises(InputError, match="no context network"):
        diagrams.plot_networks(laboratory_detector(), 33)


def test_log_odds_are_plotted_at_their_times():
    log_odds = pd.DataFrame({"pace": [1, 2], "context": [-3, -4]}, [0.5, 1.5])
    _, bottom = diagrams.plot_log_odds({"Walk": (Recording(np.ones(20), 10), log_odds)}).axes
    assert bottom.lines[2].get_xydata().tolist() == [[0.5, -3], [1.5, -4]]


def test_alignment_path_is_broken_where_it_wraps():
    path, template = np.array([2, 3, 0, 1]), {"Bounce": np.arange(4.0)}
    figure = diagrams.plot_template_alignment(
        np.arange(4.0), np.ones((4, 4)), path, template, {"Toy": [2.0]}
    )
    np.testing.assert_array_equal(figure.axes[-1].lines[0].get_ydata(), [2, 3, np.nan, 0, 1])
