"""A page is written for clinicians: it has no metric names, data set keys or Python syntax."""

import re
from dataclasses import replace

import pytest
from report_pages import render_sections
from summary_factory import make_summary
from table_writers import ACC, EPOCH_MS, T, format_table

from har_core import read_recording
from har_core._utils.paths import get_project_root
from har_core.activity import resolve_model
from har_core.clinical import read_summary, summarise, summarise_file
from har_core.clinical._messages import render_message
from har_core.clinical.report._accuracy import load_accuracy
from har_core.datasets import list_datasets
from har_core.errors import InputError
from har_core.readers import TIMEZONE
from har_core.recording import PLACEMENTS
from har_core.synthetic import make_walk

DATASET_KEYS = [card.name for card in list_datasets() if card.name != "synthetic"]
JARGON = re.compile(
    r"(?i:\bmacro\b|\bF1\b|\b(?:{})\b)".format("|".join(DATASET_KEYS))
    + r"|\w_\w|\w=|\w\(\)|`|[{}\[\]]|\b(?:True|nan|NaN|NaT|NA|None(?! found|\.)|False(?! steps))\b"
    + r"|\b[A-Z][a-z]+[A-Z]\w+\("
)


def find_jargon(page):
    """Search a page, except for the frozen sample descriptions, which cite their data set."""
    text = " ".join([page.text, *page.images])
    for walks in load_accuracy()["steps"]["scripted_walks"].values():
        text = text.replace(walks["sample"], "")
    return JARGON.findall(text)


def test_pattern_matches_the_page_of_the_first_release():
    directory = get_project_root() / "tests/releases/812905b/stored/report"
    html = (directory / "report.html").read_text()
    text = re.sub(r"<style>.*</style>|<[^>]*>", " ", html, flags=re.S)
    assert {"pebble", "n_w"} <= set(JARGON.findall(text))
    assert JARGON.findall("Its macro F1, or see read_summary()")[:2] == ["macro", "F1"]
    summary = read_summary(directory)
    summary.source["inferred"].clear()  # stored notes are shown unchanged
    assert not find_jargon(render_sections(summary))


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_page_has_no_jargon_at_any_placement(placement, tmp_path):
    (tmp_path / "walk.csv").write_text(format_table("time,x,y,z", EPOCH_MS + 1000 * T, ACC))
    summary = summarise_file(tmp_path / "walk.csv", placement=placement, day_first=True, unit="g")
    assert any(TIMEZONE in note.options for note in summary.source["inferred"])
    assert "--timezone" in render_sections(summary, "provenance").text
    assert not find_jargon(render_sections(summary))


def test_multi_day_page_has_no_jargon():
    summary = make_summary(
        "2024-03-01", [[0, 30], [31, 72]], non_wear=[[9, 11]], asleep=[[47, 55]], bouts=[[14, 15]]
    )
    page = render_sections(summary)
    assert "Sleep a night" in page.text
    assert not find_jargon(page)


def test_unsaved_model_is_not_shown_by_its_repr():
    walk = replace(make_walk(20, placement="trunk"), name="walk")
    page = render_sections(summarise(walk, model=resolve_model("trunk", None)))
    assert "The model is your own" in page.text
    assert not find_jargon(page)


@pytest.mark.filterwarnings("ignore::har_core.errors.HarWarning")
def test_notes_on_real_files_have_no_jargon(devices):
    notes = []
    for path in devices.glob("*/*"):
        try:
            meta = read_recording(path).meta
        except InputError:
            continue
        notes += [*meta.get("inferred", []), *meta.get("warnings", [])]
    unquoted = [re.sub(r"(?<!\w)'[^']*'", "", render_message(note)) for note in notes]
    assert len(unquoted) > 100
    assert not [note for note in unquoted if JARGON.search(note)]


def test_setting_without_a_label_is_shown_by_name():
    settings = {"placement": "wrist", "day_first": False, "new_option": 3, "unit": None}
    text = render_sections(
        replace(make_summary(None, [[0, 1]]), settings=settings), "provenance"
    ).text
    assert "|Placement: wrist; dates with the month first; new option: 3.|" in text
