"""The comparison figures plot their input values."""

import pandas as pd
import pytest

from har_core.benchmarks.plots import plot_agreement, plot_comparison
from har_core.plots import to_png

pytestmark = pytest.mark.usefixtures("figures")


def test_comparison_plots_error_against_false_steps():
    daily = pd.DataFrame([[3, 10], [9, 900]], index=["har-core", "peer"])
    figure = plot_comparison(daily, pd.DataFrame({"har-core": [2, 3], "peer": [5, 60]}, [110, 55]))
    assert figure.axes[0].lines[1].get_xydata().tolist() == [[900, 9]]
    assert figure.axes[1].lines[1].get_xydata().tolist() == [[110, 5], [55, 60]]
    to_png(figure)


def test_agreement_plots_bias_and_limits():
    figure = plot_agreement({"a": pd.DataFrame({"true": [10, 20, 30], "counted": [11, 22, 33]})})
    assert [line.get_ydata()[0] for line in figure.axes[0].lines] == pytest.approx([2, 0.04, 3.96])
    to_png(figure)
