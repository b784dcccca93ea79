import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from hypothesis import given, strategies as st
from sample_project import CLAIMS

from har_core.errors import BuildError
from har_core.publishing import Result, Run, read_run
from har_core.publishing._forest_plot import compute_ticks
from har_core.publishing._provenance import compute_verdicts
from har_core.publishing._scoreboard import (
    render_central_findings,
    render_chapter_findings,
    render_other_findings,
)
from har_core.publishing.claims import Finding

NUMBERS = {
    "clear": (0.1, 0.05, 0.15),
    "none": (0.0, -0.04, 0.04),
    "vague": (0.02, -0.02, 0.06),
    "half": (0.5,),
    "eight": (8,),
    "undefined": (None,),
}
RESULTS = {name: Result(value, "score", ".3f", *ends) for name, (value, *ends) in NUMBERS.items()}
RUNS = {"01_x": Run("01_x", {}, [], RESULTS, {}, {})}
GAIN = Finding("01_x", "f", "amrani2021", ("A1",), (), "It <helps>.", "0.2", "stand-in", "Gain")
GAIN = replace(GAIN, result="clear", rule="higher", target=0.2, kind="result", central=True)
BOTH = {"protocol": "published", "counterpart": "none"}


def render_svg(**row):
    html = render_central_findings([replace(GAIN, **row)], RUNS)
    return ElementTree.fromstring(re.search("<svg.*</svg>", html)[0])


@pytest.mark.parametrize(
    ("row", "description"),
    [
        (BOTH, "The thesis: 0.200. Ours, as published: 0.100 (0.050 to 0.150). Ours, strict: 0.0"),
        (BOTH | {"protocol": "strict"}, "as published: 0.000 (−0.040 to 0.040). Ours, strict: 0.1"),
        (BOTH | {"people": 8}, "strict: 0.000 (−0.052 to 0.052)"),
        (BOTH | {"people": 8, "counterpart_people": "0"}, "strict: 0.000 (−0.040 to 0.040)"),
        (BOTH | {"counterpart_people": "eight"}, "strict: 0.000 (−0.052 to 0.052)"),
        (BOTH | {"counterpart": "undefined"}, "strict: undefined"),
        ({"protocol": "published"}, "Ours, strict: not measured"),
        ({"protocol": "both"}, "0.200. Ours, both protocols: 0.100"),
        ({"rule": "lower"}, "The thesis: −0.200"),
        ({"relative_to": "half"}, "The thesis, on our scale: 0.100"),
        ({"target": 0}, "The thesis: no comparable number"),
        ({"rule": "above"}, "The thesis: given in words. Ours, one protocol: 0.100"),
        ({"rule": "above", "thesis_value": 0.0}, "The thesis: 0.000"),
        (BOTH | {"readings": ("none",), "choice": "Or so"}, "0.150). Ours, strict: 0.000"),
        ({"readings": ("clear", "none"), "choice": "Or so"}, "read otherwise: 0.000"),
    ],
)
def test_a_plot_says_in_words_what_it_shows(row, description):
    assert description in render_svg(**row).get("aria-label")


def test_marks_lie_where_the_axis_says():
    svg = render_svg(**BOTH)

    def get_x(element, name):
        return float(element.get(name).removesuffix("%"))

    axis = {text.text: get_x(text, "x") for text in svg.findall("text")}
    zero, unit = axis["0"], (axis["0.1"] - axis["0"]) / 0.1
    dots = [(get_x(dot, "cx") - zero) / unit for dot in svg.iter("circle")]
    assert dots == pytest.approx([0.2, 0.1, 0], abs=1e-3)
    bars = [line for line in svg.iter("line") if line.get("stroke-width")]
    ends = [(get_x(bar, end) - zero) / unit for bar in bars for end in ("x1", "x2")]
    assert ends == pytest.approx([0.05, 0.15, -0.04, 0.04], abs=1e-3)
    zone = svg.find("g/rect[@x]")
    assert (get_x(zone, "x"), get_x(zone, "width")) == pytest.approx((zero, 100 - zero))


@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e4))
def test_an_axis_has_a_few_ticks_between_its_ends(start, length):
    ticks = compute_ticks(start, start + length)
    assert 2 <= len(ticks) <= 6
    assert start - 1e-9 <= ticks[0] < ticks[-1] <= start + length + 1e-9


def test_a_claim_with_no_number_gives_the_reason_instead_of_a_plot():
    html = render_central_findings(
        [replace(GAIN, basis="none", measure="No such data")], RUNS, "../"
    )
    assert "<svg" not in html
    assert "No such data" in html
    assert '<a href="../chapters/01_x.html#f">It &lt;helps&gt;.</a>' in html


def test_a_chapter_draws_only_its_central_findings():
    findings = [GAIN, replace(GAIN, central=False)]
    assert render_chapter_findings(findings, RUNS["01_x"]).count("<svg") == 1


def test_the_rest_are_collapsed_with_their_values():
    rows = [{"result": "vague"}, {}, {"result": "none"}, {"kind": "ours"}, {"central": True}]
    html = render_other_findings([replace(GAIN, **{"central": False, **row}) for row in rows], RUNS)
    holds, fails, uncounted = (re.findall("<b>(.*?) ", part) for part in html.split("<details")[1:])
    assert (holds, fails, uncounted) == (["0.100"], ["0.020", "0.000"], ["0.100"])


def test_empty_columns_change_no_record_and_an_unrecorded_counterpart_is_rejected(project):
    run = read_run(project / "data/results/01_tiny.json")
    before, (header, row) = compute_verdicts(project, run), CLAIMS.splitlines()
    claims_table = project / "data/claims/01_tiny.csv"
    claims_table.write_text(f"{header},thesis_value,protocol,counterpart\n{row},,,\n")
    assert compute_verdicts(project, run) == before
    claims_table.write_text(f"{header},thesis_value,protocol,counterpart\n{row},,strict,levle\n")
    with pytest.raises(BuildError, match="needs the number 'levle'"):
        compute_verdicts(project, run)
