from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from sample_project import CLAIMS, make_project
from scipy import stats

from har_core.errors import BuildError
from har_core.evaluation import bootstrap_mean
from har_core.publishing import Result, Run
from har_core.publishing._scoreboard import render_chapter_findings, render_tally
from har_core.publishing.claims import Finding, judge, read_findings, widen_interval

FINDING = Finding("01_x", "f", "amrani2021", ("A1",), (), "", "", "stand-in", "", "r", "above")


def judge_value(value, low=None, high=None, **rule):
    return judge(replace(FINDING, **rule), {"r": Result(value, "score", "", low, high)})


@pytest.mark.parametrize(
    ("measured", "rule", "expected"),
    [
        ((0.2, 0.1, 0.3), {}, "replicated"),
        ((0.1, -0.1, 0.3), {}, "inconclusive"),
        ((-0.2, -0.3, -0.1), {}, "not replicated"),
        ((0, 0, 0), {}, "not replicated"),
        ((0, 0, 0), {"tolerance": 0.01}, "replicated"),
        ((-0.2, -0.3, -0.1), {"rule": "below"}, "replicated"),
        ((-0.2, -0.3, -0.1), {"basis": "stand-in, scaled down"}, "inconclusive"),
        ((9712,), {"rule": "equals", "target": 9712, "basis": "same"}, "reproduced"),
        ((9711,), {"rule": "equals", "target": 9712, "basis": "same"}, "not reproduced"),
        ((0.8,), {"rule": "equals", "target": 0.7, "tolerance": 0.1}, "replicated"),
        ((0, -1, 1), {"rule": "equals", "tolerance": 0.1}, "inconclusive"),
        ((None,), {}, "inconclusive"),
        ((1,), {"basis": "none"}, "not testable"),
    ],
)
def test_a_finding_with_no_kind_is_judged_as_in_the_first_release(measured, rule, expected):
    assert judge_value(*measured, **rule) == expected


@given(st.floats(-2, 2), st.floats(0, 2), st.sampled_from(["above", "below", "equals"]))
def test_an_interval_can_withdraw_a_verdict_but_never_reverse_it(value, half_width, rule):
    point_verdict = judge_value(value, rule=rule, tolerance=0.5)
    interval_verdict = judge_value(
        value, value - half_width, value + half_width, rule=rule, tolerance=0.5
    )
    assert interval_verdict in (point_verdict, "inconclusive")


def test_a_finding_without_its_result_is_an_error():
    with pytest.raises(BuildError, match="01_x: finding f needs the number 'r'"):
        judge(FINDING, {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLAIMS.replace("AC001", "FC01"), "line 2: FC01 is not among"),
        (CLAIMS.replace("equals", "beats"), "Unknown rule"),
        (CLAIMS.replace("400,0", "many,0"), "line 2"),
        (CLAIMS + CLAIMS.splitlines()[1].replace("rows,a", "more,a"), "line 3: .'AC001'. already"),
    ],
)
def test_an_invalid_table_names_its_line(tmp_path, text, message):
    (make_project(tmp_path) / "data/claims/01_tiny.csv").write_text(text)
    with pytest.raises(BuildError, match=message):
        read_findings(tmp_path)


DEPENDS = "depends on an unstated choice"
GAIN = replace(FINDING, kind="result", rule="higher", target=0.1)
NUMBERS = {
    "clear": (0.1, 0.05, 0.15),
    "slight": (0.02, 0.01, 0.03),
    "vague": (0.02, -0.02, 0.06),
    "none": (0.0, -0.04, 0.04),
    "reversed": (-0.1, -0.15, -0.05),
    "barely": (0.1, 0.01, 0.19),
    "bare": (0.3,),
    "half": (0.5,),
    "eight": (8,),
}
RESULTS = {name: Result(value, "score", ".3f", *ends) for name, (value, *ends) in NUMBERS.items()}
RUN = Run("01_x", {}, [], RESULTS, {}, {})
SMALL = "stand-in, scaled down"


@pytest.mark.parametrize(
    ("result", "row", "expected"),
    [
        ("clear", {}, "replicated"),
        ("slight", {}, "replicated"),
        ("vague", {}, "inconclusive"),
        ("none", {}, "not replicated"),
        ("none", {"basis": "same"}, "not reproduced"),
        ("none", {"target": 0}, "inconclusive"),
        ("reversed", {"target": 0}, "not replicated"),
        ("reversed", {"rule": "lower"}, "replicated"),
        ("vague", {"rule": "lower"}, "not replicated"),
        ("none", {"relative_to": "half"}, "inconclusive"),
        ("none", {"rule": "equals", "target": 0, "tolerance": 0.05}, "replicated"),
        ("vague", {"rule": "equals", "target": 0, "tolerance": 0.05}, "inconclusive"),
        ("barely", {"people": 100}, "replicated"),
        ("barely", {"people": 8}, "inconclusive"),
        ("barely", {"people": "eight"}, "inconclusive"),
        ("bare", {}, "inconclusive"),
        ("bare", {"basis": "same"}, "reproduced"),
        ("bare", {"kind": "check"}, "replicated"),
        ("clear", {"readings": ("none",)}, DEPENDS),
        ("none", {"readings": ("clear",)}, DEPENDS),
        ("none", {"readings": ("vague",)}, "inconclusive"),
        ("vague", {"readings": ("clear",)}, "inconclusive"),
        ("clear", {"readings": ("vague",)}, "replicated"),
        ("none", {"readings": ("reversed",)}, "not replicated"),
        ("none", {"basis": SMALL}, "not replicated"),
        ("none", {"basis": SMALL, "larger_run": "clear"}, "inconclusive"),
        ("none", {"basis": SMALL, "larger_run": "vague"}, "not replicated"),
        ("none", {"basis": SMALL, "larger_run": "reversed"}, "not replicated"),
        ("none", {"untried": "the default"}, "inconclusive"),
        ("clear", {"untried": "the default"}, "replicated"),
        ("clear", {"untestable": "No hands"}, "not testable"),
        ("none", {"untestable": "No hands"}, "not testable"),
    ],
)
def test_the_rules(result, row, expected):
    assert judge(replace(GAIN, result=result, **row), RESULTS) == expected


@pytest.mark.parametrize("subject_count", [6, 8, 30])
def test_a_widened_interval_is_as_wide_as_students(subject_count):
    values = stats.norm.ppf((np.arange(subject_count) + 0.5) / subject_count)
    estimate = bootstrap_mean(values)
    ours = widen_interval(
        Result(estimate.value, "score", "", estimate.low, estimate.high), subject_count
    )
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert ours.high - ours.low == pytest.approx(high - low, rel=0.05)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ({"result": "slight"}, "less than half of the published"),
        ({"result": "clear"}, "<dt>Holds if</dt><dd>above 0</dd><dt>Fails if</dt>"),
        ({"result": "clear"}, "<dd>it does not hold, and is below 0.05, half"),
        ({"result": "clear", "target": 3299}, "is below 1,650, half"),
        ({"result": "clear", "target": 0, "rule": "lower"}, "<dt>Fails if</dt><dd>above 0</dd>"),
        ({"result": "clear", "people": 8}, "0.100 (0.036 to 0.164), allowing for 8 people"),
        ({"result": "clear", "readings": ("none",), "choice": "With OMP"}, "With OMP: 0.000 ("),
        ({"result": "none", "untried": "<100> trees"}, "not tried &lt;100&gt; trees"),
        ({"result": "clear", "untestable": "No hands"}, "<dt>Why not</dt><dd>No hands"),
        ({"result": "none", "kind": "ours"}, "ours: fails"),
    ],
)
def test_a_card_shows_the_inputs_of_its_verdict(row, expected):
    assert expected in render_chapter_findings([replace(GAIN, **row)], RUN)


def test_the_tally_counts_only_results_and_sets_the_central_ones_apart():
    rows = [{"central": True}, {"result": "none"}, {"kind": "check"}, {"kind": "ours"}]
    html = render_tally(
        [replace(GAIN, **{"result": "clear", **row}) for row in rows], {"01_x": RUN}, {}
    )
    _, _, central, others = html.split("<td>")
    assert ">1 replicated<" in central
    assert ">1 not replicated<" in others
    assert html.count("har-verdict") == 2


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"kind": ""}, "Unknown kind"),
        ({"kind": "check", "central": "yes"}, "Only a result"),
        ({"central": "true"}, "Unknown value of central"),
        ({"rule": "above", "target": "0"}, "needs the rule higher or lower"),
        ({"rule": "lower", "target": "-1"}, "with no sign"),
        ({"tolerance": "nan"}, "a finite number of at least 0"),
        ({"readings": "level"}, "readings and choice must both"),
        ({"relative_to": "level"}, "Only a difference"),
        ({"protocol": "Strict"}, "Unknown protocol"),
        ({"counterpart": "level"}, "protocol must be published or strict"),
        ({"thesis_value": "inf"}, "thesis_value must be a finite number"),
        ({"untestible": "x"}, "Did you mean 'untestable'"),
    ],
)
def test_a_row_that_breaks_the_rules_is_rejected(tmp_path, row, message):
    header, values = (line.split(",") for line in CLAIMS.splitlines())
    row = dict(zip(header, values, strict=True)) | {"kind": "result"} | row
    text = f"{','.join(row)}\n{','.join(row.values())}\n"
    (make_project(tmp_path) / "data/claims/01_tiny.csv").write_text(text)
    with pytest.raises(BuildError, match=f"line 2: .*{message}"):
        read_findings(tmp_path)
