import pytest

from har_core.errors import InputError
from har_core.evaluation import Estimate
from har_core.publishing import read_run
from har_core.publishing._notebooks import parse_override
from har_core.publishing._outputs import to_result

# A results file as first released. Every later release must open it.
VERSION_1 = """{
 "format_version": 1,
 "chapter": "01_x",
 "parameters": {
  "seed": 0
 },
 "data": [{"dataset": "hapt", "options": {}, "fingerprint": "ab"}],
 "results": {
  "gap": {"value": -0.125, "kind": "score", "fmt": ".3f", "low": -0.2, "high": 0.1},
  "rows": {"value": 9712, "kind": "count", "fmt": ","},
  "none": {"value": null, "kind": "score", "fmt": ".2f"},
  "name": {"value": "Zoë", "kind": "text"}
 },
 "versions": {
  "python": "3.11.7"
 },
 "code": {
  "recording.py": "cd"
 },
 "machine": "Linux x86_64",
 "skipped": ["It needs truong."],
 "notebook": "ef",
 "page": "01"
}
"""


def test_version_1_opens_whole(tmp_path):
    (tmp_path / "run.json").write_text(VERSION_1, encoding="utf-8")
    run = read_run(tmp_path / "run.json")
    printed = ["−0.125 (−0.200 to 0.100)", "9,712", "undefined", "Zoë"]
    assert [str(result) for result in run.results.values()] == printed
    assert run.to_json() == VERSION_1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VERSION_1.replace('version": 1', 'version": 2'), "Upgrade har-core"),
        (VERSION_1[:90], "no finished run"),
        ('{"cells": []}', "no finished run"),
        ("[]", "no finished run"),
    ],
)
def test_other_files_are_rejected(tmp_path, text, message):
    (tmp_path / "run.json").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_run(tmp_path / "run.json")


def test_results_print_without_a_minus_zero_or_an_empty_interval():
    assert str(to_result(-0.001)) == "0.00"
    assert str(to_result(Estimate(0.5, float("nan"), float("nan")), ".0%")) == "50%"


@pytest.mark.parametrize(
    ("default", "typed", "value"),
    [
        (0, "3", 3),
        (0.1, "1e-3", 0.001),
        (40, "None", None),
        (False, "True", True),
        ("hapt", "007", "007"),
        (None, "wrist", "wrist"),
        ([1, 2], "3, 4", [3, 4]),
        (["hapt", "wisdm"], "my: study.csv", ["my: study.csv"]),
    ],
)
def test_a_typed_parameter_takes_the_kind_of_its_default(default, typed, value):
    assert parse_override(typed, default, "it") == value
