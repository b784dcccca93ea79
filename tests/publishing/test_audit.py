"""The audit passes an untouched book, and catches and names each kind of change."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
from sample_project import ROOT, replace_in_cell, replace_text, write_walk

from har_core.publishing import Result, Run
from har_core.publishing.audit import run_audit
from har_core.publishing.audit._comparison import compare_runs


def audit_project(project, **options):
    return run_audit(data="public", root=project, out=project / "audit", **options)


@pytest.fixture(scope="module")
def rerun_records(frozen_project, tmp_path_factory):
    out = tmp_path_factory.mktemp("audit")
    run_audit(data="public", root=frozen_project, out=out)
    return out


@pytest.fixture
def audited(project, rerun_records):
    """A project whose rerun has been made, so that the record can be edited and gathered."""
    shutil.copytree(rerun_records, project / "audit")
    return project


def test_an_untouched_book_passes_and_the_report_has_both_environments(audited):
    outcome = audit_project(audited, rerun=False)
    assert outcome.summary.endswith("1 passed. 5 results compared, 0 beyond tolerance.")
    [chapter] = json.loads((audited / "audit/audit.json").read_text())["chapters"]
    assert chapter["environments"]["recorded"] == chapter["environments"]["rerun"] != {}
    assert outcome.to_text().splitlines()[-1] == (
        "Recomputed: 5 numbers of the reference edition, in chapter 01. Not recomputed: nothing."
    )
    assert "<th>Rerun</th>" in (audited / "audit/audit.html").read_text(encoding="utf-8")


def test_a_chapter_without_a_rerun_record_is_not_called_passed(project):
    assert [chapter.status for chapter in audit_project(project, rerun=False).chapters] == [
        "not run"
    ]


def test_an_edited_result_is_caught_and_named(audited):
    replace_text(
        audited / "data/results/01_tiny.json", '"level": {"value": 1.0', '"level": {"value": 1.006'
    )
    replace_text(
        audited / "data/results/01_tiny.json", '{"value": "<script>', '{"value": "<script>!'
    )
    outcome = audit_project(audited, rerun=False)
    assert outcome.failed == ["01_tiny"]
    assert "level: 1.006 → 1.0" in outcome.to_text()
    assert "<script>" not in outcome.to_html()
    assert not outcome.chapters[0].changed_data + outcome.chapters[0].changed_code


def test_an_edited_frozen_chapter_is_caught_and_named(audited):
    replace_text(audited / "book/chapters/01_tiny.ipynb", "<td>1</td>", "<td>2</td>")
    [chapter] = audit_project(audited, rerun=False).chapters
    assert chapter.status == "failed"
    assert chapter.faults == ["the frozen chapter book/chapters/01_tiny.ipynb was edited"]


def test_changed_notebook_code_is_stale_until_a_rerun_decides(audited):
    replace_in_cell(audited / "notebooks/01_tiny.ipynb", 2, "len(recording)", "400")
    [chapter] = audit_project(audited, rerun=False).chapters
    assert (chapter.status, chapter.rerun_status) == ("stale", "out of date")
    assert audit_project(audited).chapters[0].status == "passed"


def test_a_rerun_record_from_other_code_does_not_count(audited):
    replace_text(
        audited / "audit/receipts/public/01_tiny.json", '"recording.py": "', '"recording.py": "0'
    )
    assert audit_project(audited, rerun=False).chapters[0].status == "out of date"


def test_altered_data_is_caught_even_if_no_result_moves(project, frozen_project):
    write_walk(frozen_project, level=0.999)
    [chapter] = audit_project(project).chapters
    assert (chapter.status, chapter.changed_results, chapter.changed_code) == ("failed", [], [])
    assert "study.csv" in chapter.changed_data[0]


def test_an_altered_algorithm_is_caught_and_named_by_the_command(project):
    ignore = shutil.ignore_patterns("*.nbi", "*.nbc")
    shutil.copytree(ROOT / "har_core", project / "har_core", ignore=ignore)
    replace_text(project / "har_core/signals/_filters.py", "return np.sqrt(", "return 2 * np.sqrt(")
    process = subprocess.run(
        [sys.executable, "-m", "har_core", "audit", "--data", "public"],
        cwd=project,
        env={**os.environ, "PYTHONPATH": str(project)},
        capture_output=True,
        encoding="utf-8",
    )
    assert process.returncode == 1, process.stderr
    assert "changed code\n  har_core/signals/_filters.py\n" in process.stdout
    assert "changed results\n  size: " in process.stdout
    assert "changed data" not in process.stdout


def make_run(*result, **fields):
    results = {"r": Result(*result)} if result else {}
    return replace(Run("01_x", {}, [], results, {"numpy": "2"}, {}), **fields)


@pytest.mark.parametrize(
    ("recorded", "rerun", "status"),
    [
        (make_run(9712, "count"), make_run(9713, "count"), "failed"),
        (make_run(0.8, "score"), make_run(0.805, "score"), "passed"),
        (make_run(0.8, "score"), make_run(0.8051, "score"), "failed"),
        (make_run(0.8, "network"), make_run(0.78, "network"), "passed"),
        (make_run(0.8, "network"), make_run(0.77, "network"), "failed"),
        (make_run(0.8, "network"), make_run(0.79, "score"), "failed"),
        (make_run(0.8, "score", "", 0.7, 0.9), make_run(0.8, "score", "", 0.6, 0.9), "failed"),
        (make_run(None, "score"), make_run(0.0, "score"), "failed"),
        (make_run(float("nan"), "score"), make_run(0.0, "score"), "failed"),
        (make_run(1.0, "timing"), make_run(9.0, "timing"), "passed"),
        (make_run(1, "count"), make_run(), "failed"),
        (make_run(), make_run(1, "count"), "failed"),
        (make_run(1, "count"), make_run(skipped=["No peer."]), "partial"),
        (make_run(skipped=["No peer."]), make_run(1, "count"), "passed"),
        (make_run(1, "count", skipped=["No peer."]), make_run(skipped=["No peer."]), "failed"),
        (make_run(parameters={"seed": 1}), make_run(parameters={"seed": 0}), "failed"),
    ],
)
def test_tolerances(recorded, rerun, status):
    assert compare_runs(recorded, rerun).status == status


def test_another_version_is_named_but_fails_nothing():
    outcome = compare_runs(make_run(), make_run(versions={"numpy": "3"}))
    assert (outcome.status, outcome.changed_versions) == ("passed", ["numpy: 2 → 3"])
