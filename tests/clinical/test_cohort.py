"""Cohort runs without a cluster: failures, caching and validation."""

import json
import shutil

import pandas as pd
import pytest
from walk_files import write_walk

from har_core.activity import resolve_model, save_model
from har_core.clinical import _cluster, _cohort, _storage, run_cohort
from har_core.clinical._settings import Settings
from har_core.clinical._study_window import StudyWindow
from har_core.errors import InputError


@pytest.fixture
def processed_names(monkeypatch):
    """Run the jobs in this process, and record their names."""
    names, run_jobs = [], _cluster.run_jobs

    def run_in_process(jobs, _scheduler, _workers, progress):
        names.extend(jobs)
        return run_jobs(jobs, None, 0, progress)

    monkeypatch.setattr(_cohort, "run_jobs", run_in_process)
    return names


def test_manifest_with_failed_files(har, tmp_path, processed_names):
    first_walk = write_walk(tmp_path / "a" / "walk.csv")
    second_walk = write_walk(tmp_path / "b" / "walk.csv", start="2024-10-27 15:00", seed=1)
    shutil.copy(tmp_path / "a" / "walk.csv", tmp_path / "copy.csv")
    (tmp_path / "bad.cwa").write_text("no")
    (tmp_path / "study.csv").write_text(
        "file,subject,placement,timezone\na/walk.csv,007,,Europe/Rome\nb/walk.csv,007,,Europe/Rome\n"
        "copy.csv,=cmd()<script>$x$,foot,\nbad.cwa,008,,\ngone.cwa,009,,\n"
    )
    out = tmp_path / "out"
    result = har(
        "cohort", tmp_path / "study.csv", "--placement=trunk", "--min-wear=0", "--out", out
    )
    assert result.status == 3
    assert "failed: gone.cwa: There is no such file." in result.err
    assert "have the same content" in result.err
    days = pd.read_csv(out / "person_days.csv", dtype={"subject": str})
    assert list(days["subject"]) == ["007", "'=cmd()<script>$x$"]
    assert list(days["placement"]) == ["trunk", "foot"]
    assert list(days["length_h"]) == [25, 24]
    assert days["steps"][0] == pytest.approx(first_walk.true_steps + second_walk.true_steps, abs=6)
    assert list(days["activity_still_min"].isna()) == [False, True]
    page = (out / "overview.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "=cmd()&lt;script&gt;$x$" in page
    assert "2 files failed" in page
    record = json.loads((out / "cohort.json").read_text())
    assert [file["status"] for file in record["files"]].count("failed") == 2


def test_only_changed_files_are_recomputed(tmp_path, processed_names, monkeypatch):
    for seed, name in enumerate("ab"):
        write_walk(tmp_path / f"{name}.csv", 10, seed=seed)
    out = tmp_path / "out"  # inside the input directory, whose scan must skip the results

    def rerun(**options):
        processed_names.clear()
        return run_cohort(tmp_path, out, placement="foot", **options), list(processed_names)

    first, names = rerun()
    assert names == ["a.csv", "b.csv"]
    second, names = rerun()
    assert names == []
    pd.testing.assert_frame_equal(second.days, first.days)
    write_walk(tmp_path / "b.csv", 10, seed=5)
    assert rerun()[1] == ["b.csv"]
    (out / first.files["results"][0] / "minutes.csv").write_text("day\n")
    assert rerun()[1] == ["a.csv"]
    assert rerun(non_wear_min=30)[1] == ["a.csv", "b.csv"]
    for module in (_cohort, _storage):
        monkeypatch.setattr(module, "__version__", "9.9")
    stale, names = rerun(non_wear_min=30)
    assert names == ["a.csv", "b.csv"]
    assert "Install 9.9 there" in stale.failures["a.csv"]
    assert stale.days.empty


def test_validation_precedes_processing(tmp_path, processed_names):
    with pytest.raises(InputError, match="no device files"):
        run_cohort(tmp_path, tmp_path / "out")
    write_walk(tmp_path / "in" / "a.csv", 10)
    with pytest.raises(InputError, match="Europe/Rom"):
        run_cohort(tmp_path / "in", tmp_path / "out", timezone="Europe/Rom")
    (tmp_path / "overview.html").write_text("mine")
    with pytest.raises(InputError, match="will not be replaced"):
        run_cohort(tmp_path / "in", tmp_path)
    assert processed_names == []


def test_failures_name_options_by_flag_and_omit_the_file_name(tmp_path, figures):
    (tmp_path / "a.csv").write_text("x,y,z\n" + "0,0.1,1\n0.1,0,1\n" * 100)
    reason = run_cohort(tmp_path, tmp_path / "out", workers=0).failures["a.csv"]
    assert "--rate" in reason
    assert "rate_hz" not in reason
    assert not reason.startswith("a.csv")


def test_model_must_be_a_path(tmp_path):
    with pytest.raises(InputError) as caught:
        run_cohort(tmp_path, tmp_path / "out", model=resolve_model("trunk", None))
    assert caught.value.fields["parameter"] == "model"


@pytest.mark.parametrize("is_missing", [True, False], ids=["missing", "damaged"])
def test_job_fails_if_its_worker_cannot_load_the_model(tmp_path, is_missing):
    write_walk(tmp_path / "walk.csv", 10)
    save_model(resolve_model("trunk", None), model_path := tmp_path / "model.json")
    job = _cluster.Job(tmp_path / "walk.csv", Settings(model=model_path), StudyWindow())
    if is_missing:
        model_path.unlink()
    else:
        model_path.write_text(json.dumps(json.loads(model_path.read_text()) | {"sha256": "0"}))
    with pytest.raises(InputError) as caught:
        resolve_model("trunk", model_path)
    assert is_missing or caught.value.code == "damaged_model"
    assert _cluster.run_job(job) == _cluster.Failure(caught.value.message.render())
