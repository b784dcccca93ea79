"""An audit that reruns nothing still catches an edit to any part of the frozen book."""

import json
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from sample_project import CLAIMS, replace_in_cell, replace_text

from har_core.errors import BuildError
from har_core.publishing import claims, read_run
from har_core.publishing._freezing import make_edition_entry
from har_core.publishing._provenance import Provenance, write_provenance_record
from har_core.publishing.audit import plan_audit, run_audit
from har_core.publishing.book import build_book, build_reference, refreeze

CLAIMS_TABLE, PAGE = "data/claims/01_tiny.csv", "book/chapters/01_tiny.ipynb"
RESULTS, EMBEDDED = "data/results/01_tiny.json", "data/results/embedded/01_tiny.json"
PROVENANCE = "data/provenance/01_tiny.json"
NOTEBOOK = "notebooks/01_tiny.ipynb"


@pytest.fixture(scope="module")
def both_editions(frozen_project, tmp_path_factory):
    root = shutil.copytree(frozen_project, tmp_path_factory.mktemp("both") / "project")
    build_book(freeze=True, html=False, root=root, out=root / "embedded")
    run_audit(root=root, out=root / "audit")
    return root


@pytest.fixture
def book(both_editions, tmp_path):
    """Frozen in both editions, with the rerun record of an embedded audit that passed."""
    return shutil.copytree(both_editions, tmp_path / "project")


def gather_audit(book, data="embedded"):
    return run_audit(data=data, rerun=False, root=book, out=book / "audit")


def test_a_plain_audit_says_that_it_did_not_recompute_the_reference(book):
    outcome = gather_audit(book)
    assert [chapter.status for chapter in outcome.chapters] == ["passed"]
    assert outcome.to_text().endswith(f"\n{outcome.scope}")
    assert outcome.scope.startswith(
        "Recomputed: 5 numbers of the embedded edition, in chapter 01. Not recomputed: all 5 of "
        "the reference edition, on which the verdicts rest."
    )
    assert gather_audit(book, "public").scope.startswith(
        "Recomputed: nothing. Not recomputed: 5 of the reference edition, in chapter 01; all 5 of"
    )


@pytest.mark.parametrize("data", ["embedded", "public"])
@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (CLAIMS_TABLE, "400,0", "400,99", "finding rows: tolerance 0.0 → 99.0"),
        (CLAIMS_TABLE, "equals,400", "equals,401", "reproduced → not reproduced; target 400.0 →"),
        (CLAIMS_TABLE, "equals", "below", "rule equals → below"),
        (CLAIMS_TABLE, "same", "none", "verdict reproduced → not testable"),
        (CLAIMS_TABLE, "Rows,rows", "Rows,t/<script>*x*</script>/n", "result rows → t/"),
        (CLAIMS_TABLE, "Rows,rows", "Rows,row", "needs the number 'row'"),
        (CLAIMS_TABLE, "There are", "There are not", "its wording or a printed number changed"),
        (CLAIMS_TABLE, CLAIMS.splitlines()[1], "", "finding rows was removed"),
        (CLAIMS_TABLE, "rows,amrani", "more,amrani", "finding more was added"),
        (CLAIMS_TABLE, "400,0", "400,wide", "line 2"),
        ("data/claims/published/amrani2021.csv", "9712", "9713", "a printed number changed"),
        (RESULTS, '"level": {"value": 1.0', '"level": {"value": 1.001', f"{RESULTS} was edited"),
        (RESULTS, '"value": 400', '"value": 399', "verdict reproduced → not reproduced"),
        (RESULTS, '"fmt": ".3f"', '"fmt": ".0%"', f"{RESULTS} was edited"),
        (RESULTS, '"results": {', '"results": [', "no readable record"),
        (EMBEDDED, '"value": 0.25', '"value": 0.251', f"{EMBEDDED} was edited"),
        (PAGE, "<td>1</td>", "<td>2</td>", f"{PAGE} was edited"),
        (PROVENANCE, '"reproduced"', '"replicated"', "verdict replicated → reproduced"),
        (PROVENANCE, "{", "[", "is corrupt"),
        (PROVENANCE, '"results": "', '"results": "0', "was edited"),
        (PROVENANCE, '"format_version": 1', '"format_version": 2', "Upgrade"),
    ],
)
def test_an_edit_fails_the_audit_of_either_edition(book, data, file, old, new, message):
    replace_text(book / file, old, new)
    outcome = gather_audit(book, data)
    assert outcome.failed == ["01_tiny"]
    assert message in outcome.to_text()


@pytest.mark.parametrize("file", [CLAIMS_TABLE, PAGE, RESULTS, EMBEDDED, PROVENANCE, NOTEBOOK])
def test_a_deleted_file_fails_the_audit(book, file):
    (book / file).unlink()
    assert gather_audit(book).failed == gather_audit(book, "public").failed == ["01_tiny"]


def test_a_change_to_the_code_that_judges_fails_the_audit(book, monkeypatch):
    monkeypatch.setattr(claims, "supports_claim", lambda *_: None)
    assert "verdict reproduced → inconclusive" in gather_audit(book).to_text()


def test_line_endings_are_no_edit(book):
    for file in (CLAIMS_TABLE, PAGE, RESULTS, PROVENANCE):
        (book / file).write_bytes((book / file).read_bytes().replace(b"\n", b"\r\n"))
    assert not gather_audit(book).failed


def test_new_prose_and_rules_are_frozen_with_the_same_numbers(book, capsys):
    before = read_run(book / RESULTS)
    replace_in_cell(book / NOTEBOOK, 0, "Now", "Today")
    [chapter] = gather_audit(book).chapters
    assert (chapter.status, chapter.older_prose) == ("passed", True)
    replace_text(book / CLAIMS_TABLE, "equals,400", "equals,401")
    assert refreeze(root=book) == ["01_tiny"]
    assert "verdict reproduced → not reproduced" in capsys.readouterr().err
    [chapter] = gather_audit(book).chapters
    assert (chapter.status, chapter.older_prose) == ("passed", False)
    page = (book / PAGE).read_text(encoding="utf-8")
    assert "Today" in page
    assert "<td>1</td>" in page
    assert read_run(book / RESULTS).results == before.results


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        (RESULTS, '"value": 400', '"value": 401'),
        (EMBEDDED, '"value": 400', '"value": 401'),
        (PAGE, "<td>1</td>", "<td>2</td>"),
        (CLAIMS_TABLE, "Rows,rows", "Rows,row"),
    ],
)
def test_freezing_without_a_run_rejects_an_edit(book, file, old, new):
    replace_text(book / file, old, new)
    files = [book / name for name in (PAGE, RESULTS, PROVENANCE)]
    before = [path.read_bytes() for path in files]
    with pytest.raises(BuildError, match=r"needs a run|needs the number"):
        refreeze(root=book)
    assert [path.read_bytes() for path in files] == before


def test_a_book_of_the_first_release_gets_its_records_with_no_run(book):
    (book / PROVENANCE).unlink()
    assert "har book 01_tiny --freeze --no-run" in gather_audit(book).to_text()
    refreeze(root=book)
    assert not gather_audit(book).failed
    assert plan_audit(root=book).endswith("1 chapter on embedded data: not timed.")


def test_the_plan_has_the_frozen_runs_cost_and_data(book):
    cost = json.loads((book / PROVENANCE).read_text())["editions"]["public"]["cost"]
    assert cost["cpu_s"] > 0
    row = plan_audit(data="public", root=book).splitlines()[1]
    assert f" {cost['cpu_s']} s " in row
    assert row.endswith("study.csv")


def make_cost(cpu_s, from_scratch=True):
    return {"cpu_s": cpu_s, "from_scratch": from_scratch}


def test_the_cost_of_a_run_with_cache_hits_never_replaces_a_complete_one(book):
    run, entry = read_run(book / RESULTS), {}
    for cost, expected in [
        (make_cost(30, False), "at least 30 s"),
        (make_cost(600), "about 10 min"),
        (make_cost(20, False), "about 10 min"),
    ]:
        entry = make_edition_entry(entry, run, cost, "")
        write_provenance_record(book, "01_tiny", Provenance({"public": entry}))
        assert plan_audit(data="public", root=book).endswith(f"{expected} on one core.")


def test_only_a_change_to_the_package_updates_the_cost(book):
    original, entry = read_run(book / RESULTS), {}
    changed = replace(original, code={**original.code, "cache.py": "0" * 16})
    for run, cpu_s, expected_s in [(original, 600, 600), (original, 660, 600), (changed, 90, 90)]:
        entry = make_edition_entry(entry, run, make_cost(cpu_s), "")
        assert entry["cost"]["cpu_s"] == expected_s


def test_separate_checksum_and_verdict_records_are_migrated(book):
    record = json.loads((book / PROVENANCE).read_text())
    (book / PROVENANCE).unlink()
    for key, directory in {"editions": "seals", "verdicts": "verdicts"}.items():
        (book / "data" / directory).mkdir()
        text = json.dumps({"format_version": 1, **record[key]})
        (book / "data" / directory / "01_tiny.json").write_text(text)
    assert not gather_audit(book).failed
    refreeze(root=book)
    assert json.loads((book / PROVENANCE).read_text()) == record
    assert not list(book.glob("data/seals/*")) + list(book.glob("data/verdicts/*"))


def test_a_comment_in_a_cell_changes_no_status(book):
    replace_in_cell(book / NOTEBOOK, 1, "divisor = 1", "# Scale.\ndivisor = (1)  # none")
    assert [chapter.status for chapter in gather_audit(book).chapters] == ["passed"]


def test_changed_code_is_stale_with_its_commit_and_an_edited_number_still_fails(book):
    def run_git(*arguments):
        identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
        return subprocess.check_output(["git", *identity, *arguments], cwd=book, text=True)

    run_git("init", "--quiet")
    run_git("add", "notebooks")
    run_git("commit", "--quiet", "--message", "Add the chapter")
    commit = run_git("rev-parse", "--short", "HEAD").strip()
    build_book(data="public", freeze=True, html=False, root=book, out=book / "out")
    replace_in_cell(book / NOTEBOOK, 1, "divisor = 1", "divisor = 2")
    frozen_page = (book / PAGE).read_bytes()
    refreeze(root=book)
    assert (book / PAGE).read_bytes() == frozen_page

    outcome = gather_audit(book)
    [chapter] = outcome.chapters
    assert (chapter.status, chapter.commit, outcome.failed) == ("stale", commit, [])
    assert f"frozen at commit {commit} (chapter 01)" in outcome.to_text()
    site = build_reference(root=book, out=book / "site").parent
    text = re.sub("<[^>]+>", "", (site / "chapters/01_tiny.html").read_text())
    assert f"Status: stale. The code has changed since commit {commit}," in text
    assert "divisor = 1" in text and "divisor = 2" not in text

    replace_text(book / RESULTS, '"level": {"value": 1.0', '"level": {"value": 1.001')
    assert gather_audit(book).failed == ["01_tiny"]
