"""Trial manifests with visits and custom columns, and the cleanup of stale results."""

import json
import re
import shutil
from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest
from walk_files import write_walk

from har_core.clinical import ReportPage, _cluster, _storage, run_cohort
from har_core.clinical._dictionary import define_column, render_manual_page
from har_core.clinical._storage import list_cache_entries
from har_core.clinical.report import _overview
from har_core.errors import InputError

pytest.importorskip("seaborn", reason="needs the report extra")

ROOT = Path(__file__).parents[2]
# Each file's seconds and start. 9 March 2024 was a Saturday.
WALKS = {
    "fri": (20, "2024-03-08 09:00"),
    "sat": (40, "2024-03-09 09:00"),
    "later": (60, "2024-06-03 09:00"),
    "night": (120, "2024-03-04 23:59"),
}
TRIAL = """file,subject,visit,arm
fri.csv,007,screening,active
sat.csv,007,screening,active
later.csv,007,12 weeks,active
night.csv,010,screening,placebo
"""


@pytest.fixture(scope="module")
def walk_files(tmp_path_factory):
    directory = tmp_path_factory.mktemp("walks")
    walks = {
        name: write_walk(directory / f"{name}.csv", *arguments) for name, arguments in WALKS.items()
    }
    return directory, {name: walk.true_steps for name, walk in walks.items()}


@pytest.fixture
def run_trial(walk_files, tmp_path, monkeypatch):
    """Run a manifest in this process, without rendering charts."""
    shutil.copytree(walk_files[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(_overview, "_render_chart", lambda _: None)

    def run(manifest=TRIAL, name="trial.csv", **options):
        if manifest:
            (tmp_path / name).write_text(manifest, encoding="utf-8")
        defaults = {"placement": "trunk", "min_wear_h": 0, "workers": 0}
        return run_cohort(tmp_path / name, tmp_path / "out", **defaults | options)

    return run


def read_output(directory, name):
    return pd.read_csv(directory / "out" / name, dtype=str, keep_default_na=False)


def count_notes(cohort, text):
    return sum(text in note for note in cohort.notes)


def test_each_visit_has_a_row_and_people_pools_them(run_trial, walk_files):
    cohort, true_steps = run_trial(), walk_files[1]
    visits, days = cohort.visits, cohort.days
    assert list(visits["visit"]) == ["screening", "12 weeks", "screening"]
    assert list(visits["arm"]) == ["active", "active", "placebo"]
    totals = [true_steps["fri"] + true_steps["sat"], true_steps["later"], true_steps["night"]]
    assert list(visits["steps"]) == pytest.approx(totals, abs=8)
    assert list(visits["mean_daily_steps"] * [2, 1, 2]) == list(visits["steps"])
    friday, saturday = days["mean_enmo_mg"][:2]
    means = visits.loc[0, ["weekday_mean_enmo_mg", "weekend_mean_enmo_mg", "mean_enmo_mg"]]
    assert list(means) == pytest.approx([friday, saturday, (friday + saturday) / 2])
    assert list(days["day"]) == [1, 2, 88, 1, 2]
    assert list(days["visit_day"]) == [1, 2, 1, 1, 2]
    assert list(days["arm"]) == ["active"] * 3 + ["placebo"] * 2
    assert len(cohort.notes) == count_notes(cohort, "pools the visits of 1 subject") == 1
    without_visits = run_trial(re.sub(r"(?m)^([^,]*,[^,]*),.*$", r"\1", TRIAL))
    pd.testing.assert_frame_equal(without_visits.people, cohort.people)
    assert (list(without_visits.visits["visit"]), without_visits.notes) == (["", ""], ())


def test_visit_with_too_few_days_or_no_file_keeps_its_row(run_trial):
    cohort = run_trial(TRIAL + "lost.csv,010,12 weeks,placebo\n", min_valid_days=2)
    visits = cohort.visits
    assert list(visits["valid"]) == [True, False, True, False]
    assert list(visits["failed_files"]) == [0, 0, 0, 1]
    assert list(visits["steps"].notna()) == [True, True, True, False]
    assert visits.filter(like="mean_").iloc[[1, 3]].isna().all(axis=None)
    assert count_notes(cohort, "1 visit with fewer than 2 valid days: 007 (12 weeks)")
    with pytest.raises(InputError, match="min_valid_days"):
        run_trial(min_valid_days=0)


def test_visits_have_all_columns_when_every_file_fails(run_trial):
    visits = run_trial("file,subject,visit\nlost.csv,1,a\n").visits
    assert visits[["steps", "mean_enmo_mg", "first_date"]].isna().all(axis=None)


def test_custom_columns_stay_text_and_do_not_replace_built_in_columns(run_trial, tmp_path):
    cohort = run_trial(
        "file,subject,visit,Site,change,note,date,steps,valid,manifest_valid,device id\n"
        'fri.csv,007,01,003,-1.5,"=1+1",8 March,9000,no,x,A\n'
        "sat.csv,007,01,003,-1.5,,8 March,9000,no,x,B\n"
    )
    (visit,) = read_output(tmp_path, "visits.csv").to_dict("records")
    expected = {"subject": "007", "visit": "01", "site": "003", "change": "-1.5", "note": "'=1+1"}
    expected |= {"manifest_date": "8 March", "manifest_steps": "9000", "valid": "True"}
    expected |= {"manifest_manifest_valid": "no", "manifest_valid": "x", "device id": "A; B"}
    assert expected.items() <= visit.items()
    days = read_output(tmp_path, "person_days.csv")
    assert (
        list(days["device id"])
        == list(read_output(tmp_path, "files.csv")["device id"])
        == ["A", "B"]
    )
    assert list(days["date"]) == ["2024-03-08", "2024-03-09"]
    assert (count_notes(cohort, "is written as"), count_notes(cohort, "differs between")) == (3, 1)


@pytest.mark.parametrize(
    ("header", "first_row", "second_row", "note"),
    [
        ("subject,visit", "1,Week 12", "1,week12", "count as two visits"),
        ("subject,visit", "007,1", "7,1", "count as two subjects"),
        ("subject,visit", "1,a", "1,", "Line 3 names no visit"),
        ("subject,timepoint", "1,a", "2,b", "rename it to visit"),
        ("subject,window_stop", "1,2024-03-08", "2,", "window_start and window_end"),
    ],
)
def test_probable_manifest_mistakes_are_noted(run_trial, header, first_row, second_row, note):
    assert (
        count_notes(run_trial(f"file,{header}\na.csv,{first_row}\nb.csv,{second_row}\n"), note) == 1
    )


def test_overlap_between_visits_is_noted_and_windows_separate_it(run_trial, tmp_path):
    shutil.copy(tmp_path / "night.csv", tmp_path / "copy.csv")
    duplicated = run_trial("file,subject,visit\nnight.csv,1,off\ncopy.csv,1,on\n")
    assert count_notes(duplicated, "counts in both visit 'off' and visit 'on'")
    assert duplicated.visits["steps"].sum() == 2 * duplicated.people["steps"][0]
    windowed = run_trial(
        "file,subject,visit,Window start,Window end\n"
        "night.csv,1,off,,2024-03-04\nnight.csv,1,on,2024-03-05,\nfri.csv,2,on,2024-03-09,\n"
    )
    assert not count_notes(windowed, "counts in both")
    assert list(windowed.visits["days"]) == [1, 1, 0]
    assert windowed.visits["steps"].sum() == duplicated.people["steps"][0]
    assert "runs from 2024-03-08 09:00" in windowed.failures["fri.csv"]


def test_workbook_end_date_is_inclusive(run_trial, tmp_path):
    row = {"file": "night.csv", "subject": "1", "window_end": datetime(2024, 3, 4)}
    pd.DataFrame([row]).to_excel(tmp_path / "trial.xlsx", index=False)
    cohort = run_trial(None, "trial.xlsx")
    assert list(cohort.files["window_end"]) == ["2024-03-05 00:00"]
    assert list(cohort.days["wear_h"] * 60) == pytest.approx([1], abs=0.01)


def test_window_applies_after_clock_timezone_conversion(run_trial):
    cohort = run_trial(
        "file,subject,timezone,clock_timezone,window_start\n"
        "night.csv,1,America/New_York,Europe/London,2024-03-04 19:00\n"
    )
    (file,) = cohort.files.itertuples()
    assert (file.start, file.days) == ("2024-03-04T19:00:00.000-05:00", 1)
    assert (file.wear_h * 60, file.rate_hz) == pytest.approx((1, 100), abs=0.01)


def test_rerun_deletes_only_unmodified_stale_outputs(run_trial, tmp_path):
    out = tmp_path / "out"
    directories = {row.file: out / row.results for row in run_trial().files.itertuples()}
    user_files = [directories["sat.csv"] / "notes.txt", directories["sat.csv"] / "days.csv"]
    for path in user_files:
        path.write_text("mine")
    copy = shutil.copytree(directories["later.csv"], out / "files" / "my copy")
    (out / "files" / "link-0123456789ab").symlink_to(copy)
    (directories["later.csv"] / ".partial-x").mkdir()
    (directories["later.csv"] / ".partial-x" / "days.csv").touch()
    (tmp_path / "night.csv").write_text("damaged")
    cohort = run_trial(re.sub("(sat|later).*\n", "", TRIAL))
    assert list(cohort.failures) == ["night.csv"]
    assert [directory.exists() for directory in directories.values()] == [True, False, False, True]
    assert sorted(directories["sat.csv"].glob("[!.]*")) == sorted(user_files)
    assert count_notes(cohort, "Move or delete it") == 1
    assert (copy / "summary.json").exists()


def test_missing_inputs_delete_nothing(run_trial, tmp_path):
    run_trial()
    with pytest.raises(InputError, match="None of the 4 files exists"):
        run_trial(re.sub(r"(\w+\.csv)", r"unmounted/\1", TRIAL))
    assert len(list_cache_entries(tmp_path / "out")) == 4


def test_overview_links_to_current_pages(run_trial, tmp_path, monkeypatch):
    manifest = "file,subject,visit\nfri.csv,1,<b>\nsat.csv,1,<b>\n"
    (tmp_path / "out" / run_trial(manifest).files["page"][1]).unlink()
    with monkeypatch.context() as patch:
        patch.setattr(_cluster, "compute_file_summary", None)  # the page comes from the cache
        pages = list(run_trial(manifest).files["page"])
    overview = (tmp_path / "out" / "overview.html").read_text(encoding="utf-8")
    assert re.findall('<a href="(.*?)"', overview) == pages
    assert "<b>" not in overview
    assert "sat.csv" in (tmp_path / "out" / pages[1]).read_text(encoding="utf-8")
    monkeypatch.setattr(ReportPage, "document", lambda _: 1 / 0)
    cohort = run_trial(manifest, non_wear_min=30)
    assert (cohort.failures, count_notes(cohort, "has its tables, but no page")) == ({}, 2)
    assert not list((tmp_path / "out").glob("files/*/*.html"))


def test_results_from_0_1_are_recomputed(tmp_path, monkeypatch, figures):
    directory = shutil.copytree(ROOT / "tests/releases/812905b/stored", tmp_path / "stored")
    monkeypatch.setattr(_storage, "__version__", "0.1.0")
    stages = []
    options = {"min_wear_h": 0.01, "workers": 0, "progress": stages.append}
    cohort = run_cohort(directory / "manifest.csv", directory / "cohort", **options)
    assert "1 to do, 0 unchanged" in stages
    assert list(cohort.visits["labels"]) == ["walking"]
    assert json.loads((directory / "cohort" / "cohort.json").read_text())["format_version"] == 2


def test_every_written_column_is_in_the_dictionary(run_trial, tmp_path):
    run_trial(TRIAL + "lost.csv,010,12 weeks,placebo\n", placement="wrist")
    entries = read_output(tmp_path, "dictionary.csv")
    tables = (tmp_path / "out").rglob("*.csv")
    columns = {(path.name, name) for path in tables for name in pd.read_csv(path, nrows=0)}
    defined = entries[entries["meaning"] != ""]
    assert columns ^ set(zip(defined["table"], defined["column"], strict=True)) == set()
    assert not entries.duplicated(["table", "column"]).any()
    assert entries.set_index(["table", "column"])["unit"]["visits.csv", "mean_wear_h"] == "hours"
    assert not define_column("visits.csv", "mean_of_nothing")


def test_manual_matches_the_definitions():
    page = (ROOT / "book" / "manual" / "columns.md").read_text(encoding="utf-8")
    assert page == render_manual_page(), "See the top of har_core/clinical/columns.toml"
