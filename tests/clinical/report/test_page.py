"""The report page, and the command and notebook that write it."""

import hashlib
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from report_pages import ParsedPage, render_sections
from walk_files import write_walk

from har_core import Recording
from har_core._utils.paths import get_project_root
from har_core.clinical import ReportPage, read_summary, summarise, summarise_file
from har_core.clinical._messages import render_message
from har_core.synthetic import make_walk

INJECTION_TEXT = "=cmd()<script>$x$&{y}"


@pytest.fixture(scope="module")
def summary():
    walk = replace(make_walk(120, placement="trunk"), start="2024-03-04 10:00:20+01:00")
    return summarise(walk)


def test_command_writes_a_self_contained_page(har, tmp_path):
    file, out = tmp_path / f"{INJECTION_TEXT}.csv", tmp_path / "out"
    walk = write_walk(file, 120)
    result = har("report", file, "--placement", "trunk", "--out", out, "--timezone", "Europe/Rome")
    assert result.status == 0
    assert "Counting steps" in result.err
    page, report = ParsedPage(out / "report.html"), read_summary(out)
    assert not page.tags & {"script", "pre", "code", "iframe", "a"}
    assert len(page.images) == 2
    assert all(link.startswith("data:") for link in page.links)
    assert not re.search(r"url\(|@import|summarise_file", (out / "report.html").read_text())
    assert f"{INJECTION_TEXT}.csv" in page.text
    assert page.text.endswith("|".join(map(render_message, report.source["inferred"])) + "|")
    order = ["For research use only", "At a glance", "from start to end", "not in daily life"]
    assert sorted(order, key=page.text.index) == order
    assert report.totals["steps"] == pytest.approx(walk.true_steps, rel=0.03)
    assert report.days["length_h"][0] == 25
    assert report.source["sha256"] == hashlib.sha256(file.read_bytes()).hexdigest()
    assert report.settings["timezone"] == "Europe/Rome"


def test_notebook_writes_the_same_files_as_the_command(har, tmp_path, monkeypatch):
    papermill = pytest.importorskip("papermill")
    monkeypatch.chdir(tmp_path)
    write_walk(tmp_path / "walk.csv", 20)
    notebook = get_project_root() / "notebooks" / "report.ipynb"
    papermill.execute_notebook(notebook, "run.ipynb", {"file": "walk.csv"}, progress_bar=False)
    assert "Activities were not estimated" in ParsedPage(tmp_path / "report" / "report.html").text
    assert "Steps and cadence" in (tmp_path / "run.ipynb").read_text()
    assert har("report", "walk.csv", "--out", "direct").status == 0
    by_notebook, direct = (
        {f.name: f.read_bytes() for f in (tmp_path / n).iterdir()} for n in ("report", "direct")
    )
    assert by_notebook == direct


def test_unreadable_file_gives_a_one_line_error(har, tmp_path):
    (tmp_path / "bad.cwa").write_bytes(b"not a recording")
    result = har("report", tmp_path / "bad.cwa", "--out", tmp_path / "out", "--quiet")
    assert result.status == 1
    assert re.fullmatch(r"error: bad\.cwa: [^\n]+\n", result.err)
    assert not (tmp_path / "out").exists()


def test_page_states_that_there_are_no_steps(tmp_path):
    still = np.random.default_rng(0).normal([0, 0, 1], 0.003, (3000, 3))
    page = ReportPage(summarise(Recording(still, 50), placement="wrist")).save(tmp_path)
    assert "No steps were found" in ParsedPage(page).text
    assert read_summary(tmp_path).totals["steps"] == 0


def test_unworn_sensor_has_no_step_count(tmp_path):
    table = Recording(np.tile([0.0, 0, 1], (4 * 54_000, 1)), 15, start="2024-01-01")
    page = ReportPage(summarise(table, placement="wrist")).save(tmp_path)
    assert "never worn" in ParsedPage(page).text
    assert json.loads((tmp_path / "summary.json").read_text())["totals"]["steps"] is None


def test_class_labels_are_escaped(summary):
    minutes = summary.minutes.rename(columns={"activity_still_s": f"activity_{INJECTION_TEXT}_s"})
    assert (
        f"|{INJECTION_TEXT}|"
        in render_sections(replace(summary, minutes=minutes), "activities").text
    )


@pytest.mark.filterwarnings("ignore::har_core.errors.HarWarning")
def test_every_real_file_has_a_consistent_page(devices):
    files = [path for path in devices.glob("*/*") if path.parent.name != "faults"]
    files.remove(devices / "actigraph" / "ActiGraph61.csv")
    assert files
    for path in files:
        unit = "m/s2" if path.parent.name == "sensor_logger" else None
        summary = summarise_file(path, placement="wrist", unit=unit)
        times_s = summary.minutes[["wear_s", "non_wear_s", "missing_s"]].sum()
        assert dict(times_s) == pytest.approx(
            {k: summary.quality[k] for k in times_s.index}, abs=0.1
        )
        assert times_s.sum() == pytest.approx(summary.source["duration_s"], abs=0.1)
        text = render_sections(summary).text
        assert ("cut short" in text or "truncated" in text) == (
            path.name == "GENEActiv_testfile.bin"
        )
        assert ("Breaks|None." in text) == (
            not summary.quality["gaps"] + summary.quality["idle_sleep_s"]
        )
        if summary.quality["idle_sleep_s"] and not summary.quality["missing_s"]:
            assert re.search(r"No data\|0 s\|.*Breaks\|Only pauses", text)
            assert not re.search(r"\d gaps", text)
        if summary.totals["steps"]:  # no file here has half an hour of samples
            assert "Peak 30-minute cadence|–|" in text, path.name


def test_file_metadata_and_settings_are_escaped(summary):
    source = dict.fromkeys(["name", "format", "device", "timezone"], INJECTION_TEXT)
    source |= {"inferred": [INJECTION_TEXT], "warnings": [INJECTION_TEXT]}
    settings = {"columns": INJECTION_TEXT, "timezone": INJECTION_TEXT}
    settings["model"] = {"name": INJECTION_TEXT, "sha256": "0"}
    summary = replace(summary, source=summary.source | source, settings=summary.settings | settings)
    page = ParsedPage(ReportPage(summary).document())
    assert "script" not in page.tags
    assert page.text.count(INJECTION_TEXT) == 11
