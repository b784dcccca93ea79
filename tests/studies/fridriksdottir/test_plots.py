import pandas as pd
import pytest

from har_core.studies.fridriksdottir.plots import plot_errors, plot_timeline

pytestmark = pytest.mark.usefixtures("figures")

figure = pytest.importorskip("matplotlib.figure", reason="needs the book extra")


def test_bars_are_error_percentages_of_each_group():
    table = pd.DataFrame(
        {
            "part": ["slow"] * 4 + ["fast"] * 2,
            "label": "walking",
            "predicted": ["upright", "upright", "stairs", "walking", "walking", "walking"],
        }
    )
    ax = plot_errors(table, "part", ax=figure.Figure().subplots())
    widths = {bars.get_label(): [bar.get_width() for bar in bars] for bars in ax.containers}
    assert widths == {"stairs": [0, 25], "upright": [0, 50], "walking": [0, 0]}
    assert [text.get_text().strip() for text in ax.texts] == ["0/2", "3/4"]


def test_timeline_plots_window_centres_and_omits_unlabelled_time():
    table = pd.DataFrame(
        {"start_s": [0, 3], "stop_s": [6, 9], "label": ["a", ""], "predicted": ["b", "a"]}
    )
    ax = plot_timeline({"model": table}, ax=figure.Figure().subplots())
    assert ax.lines[0].get_xydata().tolist() == [[3, 1], [6, 0]]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b"]
    assert [len(spans.get_paths()) for spans in ax.collections] == [1, 0]
