"""The builder, on a one-chapter project, with real papermill and Sphinx."""

import json
import re

import pytest
from sample_project import LABEL, replace_in_cell, write_walk

from har_core.errors import BuildError, InputError
from har_core.publishing import read_run
from har_core.publishing._execution import Job, select_outdated_jobs
from har_core.publishing._notebooks import Source
from har_core.publishing.book import build_book, build_reference

NOTEBOOK = "notebooks/01_tiny.ipynb"


def read_page_text(path):
    return re.sub(r"<[^>]+>", "", path.read_text(encoding="utf-8"))


def test_a_run_records_results_and_provenance(frozen_project):
    run = read_run(frozen_project / "data/results/01_tiny.json")
    assert (run.results["rows"].value, str(run.results["level"])) == (400, "1.000")
    assert run.parameters == {"dataset": str(frozen_project / "study.csv"), "divisor": 1}
    assert re.fullmatch("[0-9a-f]{64}", run.data[0]["fingerprint"])
    assert {"recording.py", "plots/__init__.py"} <= run.code.keys()
    assert {"python", "numpy", "har-core"} <= run.versions.keys()
    assert read_run(frozen_project / "out/runs/01_tiny.ipynb").results == run.results


def test_freezing_an_unchanged_result_changes_no_file(project):
    files = ["book/chapters/01_tiny.ipynb", "book/chapters/figures/lines.png"]
    records = [f"data/{directory}/01_tiny.json" for directory in ("results", "provenance")]
    files = [project / name for name in [*files, *records]]
    before = [path.read_bytes() for path in files]
    build_book(
        data="public", freeze=True, force=True, html=False, root=project, out=project / "out"
    )
    assert [path.read_bytes() for path in files] == before


def test_an_edition_shows_its_own_numbers_beside_the_reference(project):
    front_page = build_book(root=project, out=project / "site")
    page = front_page.parent / "chapters/01_tiny.html"
    html = page.read_text(encoding="utf-8")
    assert "Now 0.250, frozen 1.000." in read_page_text(page)
    assert "Embedded edition" in html
    assert 'alt="Three lines."' in html
    assert "1 reproduced" in read_page_text(front_page)
    assert LABEL not in html
    assert "<i>many" not in html
    assert html.count("&lt;script&gt;*x*&lt;/script&gt;") == 3
    assert not re.findall(r'<(?:script|link|img)[^>]+(?:src|href)="(?:https?:)?//', html)
    assert (front_page.parent / "_static/mathjax/tex-chtml.js").is_file()


def test_prose_and_comments_reach_the_reference_page_with_no_rerun(project):
    replace_in_cell(project / NOTEBOOK, 0, "Now", "Today")
    replace_in_cell(project / NOTEBOOK, 1, "divisor = 1", "divisor = 1  # no scaling")
    front_page = build_reference(root=project, out=project / "site")
    text = read_page_text(front_page.parent / "chapters/01_tiny.html")
    assert "Today 1.000" in text and "# no scaling" in text
    assert "stale" not in text


def test_a_sphinx_warning_fails_the_build_and_names_the_chapter(project):
    replace_in_cell(project / NOTEBOOK, 0, "{result}`level`", "{result}`levle` [x](nowhere.md)")
    with pytest.raises(BuildError, match=r"(?s)01_tiny.*no result 'levle'.*nowhere"):
        build_reference(root=project, out=project / "site")


def test_a_failed_cell_names_the_chapter_and_leaves_no_result(project):
    with pytest.raises(
        BuildError, match="01_tiny failed in code cell 2: ZeroDivisionError"
    ) as info:
        build_book(parameters={"divisor": "0"}, root=project, out=project / "out")
    assert len(str(info.value).splitlines()) == 2
    assert not (project / "out/runs/01_tiny.json").exists()


def outdate_record(project, part, name):
    path = project / "out/runs/01_tiny.json"
    record = json.loads(path.read_text())
    record[part][name] = "older"
    path.write_text(json.dumps(record))


@pytest.mark.parametrize(
    "change", ["", "prose", "comment", "code", "parameter", "data", "package", "version"]
)
def test_only_a_changed_chapter_runs_again(project, frozen_project, change):
    {
        "prose": lambda: replace_in_cell(project / NOTEBOOK, 0, "Now", "Today"),
        "comment": lambda: replace_in_cell(project / NOTEBOOK, 2, "as pd", "as pd  # tables"),
        "code": lambda: replace_in_cell(project / NOTEBOOK, 2, ".3f", ".4f"),
        "data": lambda: write_walk(frozen_project, level=0.99),
        "package": lambda: outdate_record(project, "code", "recording.py"),
        "version": lambda: outdate_record(project, "versions", "numpy"),
    }.get(change, list)()
    source = Source(project / NOTEBOOK)
    job = Job(source, {"divisor": 2} if change == "parameter" else {}, project / "out/runs")
    assert bool(select_outdated_jobs([job])) == (change not in ("", "prose", "comment"))


def test_a_users_directory_is_not_overwritten(project):
    (project / "mine/html").mkdir(parents=True)
    with pytest.raises(InputError, match="not created by har book"):
        build_reference(root=project, out=project / "mine")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("03 -p sead 1", "03_honest_evaluation: 'sead'. Did you mean 'seed'?"),
        ("honest_evaluation -p seed one", "seed of 03_honest_evaluation must be a value like 0"),
        ("03_honest_evaluatoin", "Did you mean '03_honest_evaluation'?"),
        ("3 -p seed", "needs a name and a value"),
        ("3 --freeze -p seed 1", "Remove -p"),
        ("3 --no-run", "needs --freeze"),
        ("3 --frozen", "runs nothing"),
        ("--data private", "embedded, public"),
        ("--frozzen", "Unknown option"),
    ],
)
def test_the_command_rejects_invalid_arguments_in_one_line(har, tmp_path, arguments, message):
    result = har("book", *arguments.split(), "--out", tmp_path)
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert message in result.err
