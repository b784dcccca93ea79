"""The files that each release wrote open whole. tests/serve opens the server's directory."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import har_core
from har_core import classify_activity, count_steps, read_recording
from har_core.activity import load_model, model_card
from har_core.clinical import ReportPage, read_summary, run_cohort
from har_core.datasets import load_dataset, read_manifest
from har_core.datasets.merging import read_provenance
from har_core.publishing import read_run
from har_core.steps import WalkingDetector

RELEASES = {path.parent.name: path for path in sorted(Path(__file__).parent.glob("*/stored"))}


@pytest.fixture(scope="module", params=RELEASES)
def stored(request):
    return RELEASES[request.param]


@pytest.fixture(scope="module")
def walk(stored):
    return read_recording(stored / "walk.csv", placement="wrist")


def read_json(path):
    return json.loads(path.read_text())


def test_a_detector_counts_the_stored_walk(stored, walk):
    steps = count_steps(walk, detector=WalkingDetector.load(stored / "detector.npz"))
    assert steps.count == pytest.approx(read_json(stored / "walk.csv.truth.json")["steps"], abs=1)


def test_a_model_classifies_and_has_its_card(stored, walk):
    model = load_model(stored / "model.json")
    assert set(classify_activity(walk, model=model)["activity"]) <= set(model.classes)
    assert model_card(model=model).summary == model.card["summary"]


def test_a_model_with_gait_features_recognises_the_walk(walk):
    model = load_model(RELEASES["c05c342"] / "wrist.json")
    assert classify_activity(walk, model=model)["activity"].mode().tolist() == ["walking"]


def test_results_open_whole(stored):
    path = stored / "04_filtering.json"
    assert read_run(path).to_dict() == read_json(path)


def test_a_manifest_and_an_export_open(stored, walk):
    assert read_manifest(stored / "manifest.csv")[0].subject == "007"
    [recording] = load_dataset(stored / "manifest.csv").recordings
    np.testing.assert_allclose(recording.acc_g, walk.acc_g)
    export = stored / "merged.parquet"
    assert sum(map(len, load_dataset(export).recordings)) == len(pd.read_parquet(export))
    assert read_provenance(export)


@pytest.mark.parametrize("name", ["report", "cohort/files/walk-csv-4a9f80c90278"])
def test_a_summary_opens_whole_and_makes_a_page(stored, name, tmp_path, figures):
    summary, record = read_summary(stored / name), read_json(stored / name / "summary.json")
    assert summary.version == record["har_core"]
    for section in ("source", "settings", "quality", "totals"):
        assert record[section].items() <= getattr(summary, section).items()
    for table in ("minutes", "bouts", "days", "strip"):
        expected = pd.read_csv(stored / name / f"{table}.csv")
        assert getattr(summary, table)[expected.columns].shape == expected.shape
    assert ReportPage(summary).save(tmp_path).is_file()


def test_a_cohort_resumes_and_recomputes_the_results_of_the_old_version(stored, tmp_path):
    pytest.importorskip("distributed", reason="needs the cluster extra")
    copy = shutil.copytree(stored, tmp_path / "stored")
    cohort = run_cohort(copy / "manifest.csv", copy / "cohort", min_wear_h=0.01, workers=1)
    assert cohort.people["subject"].tolist() == ["007"]
    assert read_summary(next((copy / "cohort" / "files").iterdir())).version == har_core.__version__
