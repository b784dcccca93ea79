"""One fold of a long experiment is rerun alone, and compared with the record."""

import shutil

import nbformat
import pytest
from nbformat.v4 import new_code_cell
from sample_project import make_project, replace_text

from har_core.errors import InputError
from har_core.publishing import Result, Run
from har_core.publishing.audit import plan_audit, run_audit
from har_core.publishing.audit._comparison import compare_folds
from har_core.publishing.book import build_book

LOOP = """
means = []
for number, rows in chapter.folds("long", [slice(0, 9), slice(9, 99), slice(99, 400)]):
    with open(dataset + ".log", "a") as log:
        log.write(str(number))
    means.append(float(recording.acc_g[rows, 0].mean()))
    chapter.record(f"long/{number}", means[-1])
"""


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    """A frozen book whose second fold has been rerun. Each fold notes in a log that it ran."""
    root = make_project(tmp_path_factory.mktemp("folds"))
    path = root / "notebooks/01_tiny.ipynb"
    notebook = nbformat.read(path, as_version=4)
    notebook.cells[2].metadata["tags"] = ["setup"]
    notebook.cells[3:3] = [
        new_code_cell(LOOP.strip(), metadata={"tags": ["experiment-long"]}),
        new_code_cell('chapter.record("pooled", means[0] + means[1] + means[2])'),
    ]
    nbformat.write(notebook, path)
    build_book(data="public", freeze=True, html=False, root=root, out=root / "out")
    audit_project(root, fold="long/1")
    return root


def audit_project(root, **options):
    return run_audit(data="public", root=root, out=root / "audit", **options)


def test_only_that_fold_runs_and_the_rest_is_said_to_be_unchecked(audited):
    assert (audited / "study.csv.log").read_text() == "012" + "1"
    outcome = audit_project(audited, rerun=False)
    [chapter] = outcome.chapters
    assert (chapter.status, chapter.folds, chapter.compared) == ("partial", ["long/1"], 7)
    assert "Not recomputed: 3 of the reference edition, in chapter 01" in outcome.scope


def test_a_fold_that_differs_fails(audited, tmp_path):
    root = shutil.copytree(audited, tmp_path / "copy")
    record_path = root / "audit/receipts/public/01_tiny/long%2F1.json"
    replace_text(record_path, '"long/1": {"value": ', '"long/1": {"value": 9, "low": ')
    [chapter] = audit_project(root, rerun=False).chapters
    assert (chapter.status, [drift.name for drift in chapter.changed_results]) == (
        "failed",
        ["long/1"],
    )


def test_the_plan_lists_the_folds_and_no_other_is_accepted(audited):
    assert "long/0 to 2" in plan_audit(data="public", root=audited)
    with pytest.raises(InputError, match="Choose from: long/0, long/1, long/2"):
        audit_project(audited, fold="long/3")


def make_run(**values):
    results = {f"long/{name}": Result(value, "count") for name, value in values.items()}
    return Run("01_x", {}, [], results, {}, {})


@pytest.mark.parametrize(
    ("folds", "status", "compared"),
    [
        ([make_run(folds=2, a=1), make_run(folds=2, b=2)], "partial", 3),
        ([make_run(folds=3, a=1), make_run(folds=2, b=2)], "failed", 2),
        ([make_run(folds=2, c=1)], "failed", 2),
        ([make_run(folds=2)], "failed", 1),
    ],
)
def test_folds_add_up_and_none_passes_on_nothing(folds, status, compared):
    named = {f"long/{number}": run for number, run in enumerate(folds)}
    outcome = compare_folds(make_run(folds=2, a=1, b=2), named)
    assert (outcome.status, outcome.compared) == (status, compared)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--fold published/0", "--fold needs exactly one chapter"),
        ("19 --fold published/0", "has no fold to rerun alone"),
        ("14 --fold published/1", "Did you mean 'published/0'?"),
        ("--plan --gather", "Remove --gather"),
    ],
)
def test_the_command_rejects_invalid_arguments_in_one_line(har, tmp_path, arguments, message):
    result = har("audit", *arguments.split(), "--out", tmp_path)
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert message in result.err
