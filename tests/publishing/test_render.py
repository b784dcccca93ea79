"""A researcher's run: plain papermill, and then har render."""

import re
import subprocess
import sys
from dataclasses import replace

import nbformat
import pytest
from sample_project import LABEL, make_project, replace_in_cell

from har_core.errors import InputError
from har_core.publishing import Result, Run, read_run
from har_core.publishing._markdown import MarkdownConverter
from har_core.publishing._scoreboard import evaluate_user_run
from har_core.publishing.claims import Finding
from har_core.publishing.render import render_run


def run_papermill(root, out, *arguments):
    command = [sys.executable, "-m", "papermill", root / "notebooks/01_tiny.ipynb", out, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def user_run(tmp_path_factory):
    """The tiny chapter with half the divisor, on other files than those that were frozen."""
    root = make_project(tmp_path_factory.mktemp("own"))
    path = root / "notebooks/01_tiny.ipynb"
    replace_in_cell(path, 0, ", frozen", " {cite:p}`filippou2021`.\n\nFrozen")
    replace_in_cell(
        path, 2, "chapter.figure", "__import__('warnings').warn('<Cut>')\nchapter.figure"
    )
    rows = (root / "walk.csv").read_text().splitlines()
    (root / "walk.csv").write_text("\n".join(rows[:301]))
    assert run_papermill(root, root / "out.ipynb", "-p", "divisor", "2").returncode == 0
    return root / "out.ipynb"


def test_a_run_opens_by_saying_whose_data_it_shows_and_how_to_render_it(user_run):
    cells = nbformat.read(user_run, as_version=4).cells
    first = next(output for cell in cells for output in cell.get("outputs", []))
    assert f"your own data ({user_run.with_name('study.csv')})" in first.data["text/plain"]
    assert "har render" in first.data["text/plain"]


def test_a_misspelt_parameter_fails_under_plain_papermill(frozen_project, tmp_path):
    result = run_papermill(frozen_project, tmp_path / "out.ipynb", "-p", "divisr", "2")
    assert result.returncode and "Unknown parameter 'divisr'" in result.stderr
    with pytest.raises(InputError, match=r"failed.*divisr"):
        render_run(tmp_path / "out.ipynb", tmp_path / "page.html", root=frozen_project)


def test_the_page_has_the_runs_numbers_and_collapses_the_reference(
    user_run, frozen_project, tmp_path
):
    page = render_run(user_run, tmp_path / "page.html", root=frozen_project).read_text(
        encoding="utf-8"
    )
    assert "Your own run" in page and "Now 0.500 (Filippou, 2021)" in page
    assert re.search(r"<details class=\"har-books\">.*\s*<p>Frozen 1\.000", page)
    assert "not-replicated" in page.partition("<body>")[2] and "<dd>300</dd>" in page
    assert "Rows: 400</dd><dt>Its verdict</dt><dd>reproduced" in page
    assert LABEL not in page and "Label &lt;script&gt;*x*&lt;/script&gt;" in page
    assert "&lt;Cut&gt;" in page and 'alt="Three lines."' in page


def test_the_page_draws_its_maths_and_loads_nothing_else(
    user_run, frozen_project, browser, tmp_path
):
    page_url = render_run(user_run, tmp_path / "page.html", root=frozen_project).as_uri()
    with browser.new_context(offline=True) as context:
        page, requests = context.new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(page_url)
        page.locator(".math svg [data-mml-node=msup]").wait_for()
    assert [url for url in requests if not url.startswith("data:")] == [page_url]


def test_the_books_own_run_is_not_collapsed(frozen_project, tmp_path):
    executed = frozen_project / "out/runs/01_tiny.ipynb"
    page = render_run(executed, tmp_path / "page.html", root=frozen_project).read_text(
        encoding="utf-8"
    )
    assert "recomputed" in page and "<p>Now 1.000, frozen 1.000.</p>" in page
    assert '<details class="har-books"' not in page


def test_a_rendered_notebook_is_valid_has_no_roles_and_keeps_its_record(user_run, frozen_project):
    out = render_run(user_run, user_run.with_name("rendered.ipynb"), root=frozen_project)
    notebook = nbformat.read(out, as_version=4)
    nbformat.validate(notebook)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert "Now 0.500" in prose and not re.search(r"\{(result|reference|findings|cite)", prose)
    assert read_run(out) == read_run(user_run)
    with pytest.raises(InputError, match="already rendered"):
        render_run(out, user_run.with_name("again.html"), root=frozen_project)


def test_only_an_earlier_rendering_is_replaced_by_default(user_run, frozen_project, tmp_path):
    out = tmp_path / "page.html"
    out.write_text("mine")
    with pytest.raises(InputError, match="set overwrite"):
        render_run(user_run, out, root=frozen_project)
    assert out.read_text() == "mine"
    render_run(user_run, out, overwrite=True, root=frozen_project)
    render_run(user_run, out, root=frozen_project)
    with pytest.raises(InputError, match="the run itself"):
        render_run(user_run, user_run, overwrite=True, root=frozen_project)


@pytest.mark.parametrize(
    ("notebook", "out", "message"),
    [
        ("notebooks/01_tiny.ipynb", "a.html", "has not been run"),
        ("walk.csv", "a.html", "not a notebook"),
        ("data/results/01_tiny.json", "a.html", "not a notebook"),
        ("missing.ipynb", "a.html", "no file"),
        ("out/runs/01_tiny.ipynb", "a.pdf", ".html or .ipynb"),
        ("out/runs/01_tiny.ipynb", "a.html", "Unknown chapter"),
    ],
)
def test_the_command_names_what_is_wrong(notebook, out, message, frozen_project, tmp_path, har):
    result = har("render", frozen_project / notebook, "--out", tmp_path / out)
    assert result.status == 1 and message in result.err and not list(tmp_path.iterdir())


def make_run(**results):
    return Run("01_tiny", {}, [], results, {}, {})


GAIN = Finding("01_tiny", "gain", "", (), (), "", "", "same", "", "gain", "higher", 0.2)
GAIN = replace(GAIN, kind="result", people="n")


@pytest.mark.parametrize(
    ("interval", "n", "changes", "verdict"),
    [
        ((0.02, 0.18), 100, {}, "replicated"),
        ((0.02, 0.18), 4, {}, "inconclusive"),  # t(3) nearly doubles the width
        ((-0.05, 0.05), 100, {}, "not replicated"),
        ((-0.05, 0.05), 100, {"readings": ("absent",)}, "inconclusive"),
        ((0.02, 0.18), 4, {"people": 100}, ""),  # the book's people are not the user's
        ((0.02, 0.18), 100, {"result": "absent"}, ""),
        ((0.02, 0.18), 100, {"kind": "check"}, ""),
    ],
)
def test_a_verdict_on_other_data_rests_on_that_data_alone(interval, n, changes, verdict):
    run = make_run(gain=Result(sum(interval) / 2, "score", "", *interval), n=Result(n, "count"))
    assert evaluate_user_run(replace(GAIN, **changes), run, same_data=False).verdict == verdict


def test_the_books_markup_becomes_plain_markdown(frozen_project):
    run = make_run(name=Result("{reference}`x` [a](b)", "text"))
    text = (
        "(target)=\nTerm\n: See [the manual](../manual/data.md) and [it](https://a.org).\n\n"
        ":::{div} har-flow\n1. **Cut** {result}`name`\n:::\n\n```sh\necho {result}`name`\n```"
    )
    assert MarkdownConverter(frozen_project, run, {}, is_custom=True).convert(text).split(
        "\n\n"
    ) == [
        "",
        "**Term.** See the manual and [it](https://a.org).",
        '<div class="har-flow">',
        "1. **Cut** &#123;reference&#125;&#96;x&#96; &#91;a&#93;(b)",
        "</div>",
        "```sh\necho {result}`name`\n```",
    ]
