import pandas as pd
import pytest

pytest.importorskip("seaborn", reason="needs the report extra")

from har_core.plots.visits import plot_visits


def test_visit_order_is_kept_when_the_first_subject_misses_a_visit(figures):
    visits = pd.DataFrame({"subject": list("abb"), "mean_daily_steps": [1.0, 3, 2]})
    order = ["screening", "12 weeks"]
    categories = pd.Categorical([order[1], order[1], order[0]], order)
    (ax,) = plot_visits(
        visits.assign(visit=categories, placement="wrist", arm=list("xyy")), "arm"
    ).axes
    assert [label.get_text() for label in ax.get_xticklabels()] == order
    lines = [line for line in ax.lines if len(line.get_xydata())]
    assert [line.get_xydata().tolist() for line in lines] == [[[1, 1]], [[0, 2], [1, 3]]]
    assert lines[0].get_color() != lines[1].get_color()
