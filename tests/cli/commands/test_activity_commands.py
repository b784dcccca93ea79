"""har classify and har train, on files."""

import json

import numpy as np
import pandas as pd
import pytest

from har_core import classify_activity, read_recording
from har_core.synthetic import make_walk


def write_walk(path, seconds=40, **gait):
    walk = make_walk(seconds, placement="wrist", rate_hz=25, **gait)
    table = pd.DataFrame(walk.acc_g, columns=list("xyz"))
    times = pd.Timestamp("2024-03-31 00:59:50") + pd.to_timedelta(np.arange(len(walk)) * 40, "ms")
    table.assign(time=times).to_csv(path, index=False)
    return path


@pytest.fixture
def walk(tmp_path):
    return write_walk(tmp_path / "[b]walk.csv")


def test_classify_prints_totals_and_writes_the_epochs(har, walk, tmp_path):
    out = tmp_path / "epochs.csv"
    result = har(
        "classify", walk, "--placement", "wrist", "--out", out, "--timezone", "Europe/London"
    )
    assert result.status == 0
    assert "[b]walk.csv: 8 epoch(s) of 5 s, covering 0:00:40 of 0:00:40" in result.out
    assert "macro F1" in " ".join(result.out.split())
    written, expected = pd.read_csv(out), classify_activity(read_recording(walk), "wrist")
    assert written["activity"].tolist() == expected["activity"].tolist()
    assert written["time"][0] == "2024-03-31T00:59:50.000+00:00"


def test_json_is_the_same_printed_and_written(har, walk, tmp_path):
    result = har("classify", walk, "--placement", "wrist", "--json", "--out", tmp_path / "e.json")
    document = json.loads(result.out)
    assert document == json.loads((tmp_path / "e.json").read_text())
    assert (document["format_version"], len(document["epochs"])) == (1, 8)
    assert sum(document["activities_s"].values()) == 40


def test_file_shorter_than_an_epoch_is_reported(har, tmp_path):
    short, out = write_walk(tmp_path / "short.csv", 4), tmp_path / "e.json"
    result = har("classify", short, "--placement", "wrist", "--out", out)
    assert (result.status, json.loads(out.read_text())["epochs"]) == (0, [])
    assert "no whole epoch of 5 s" in result.out


def test_train_then_classify_with_custom_labels(har, tmp_path):
    rows = [
        (
            write_walk(
                tmp_path / f"{subject}{cadence}.csv", cadence_spm=cadence, seed=subject
            ).name,
            subject,
            label,
        )
        for subject in (1, 2, 3)
        for label, cadence in [("=sum(a1)", 60), ("zügig", 130)]
    ]
    manifest, model, out = (tmp_path / name for name in ("study.csv", "mine.json", "e.csv"))
    pd.DataFrame(rows, columns=["file", "subject", "labels"]).to_csv(manifest, index=False)
    trained = har("train", manifest, "--out", model)
    assert trained.status == 0
    assert "commonest activity gives 0.33" in " ".join(trained.out.split())
    new = write_walk(tmp_path / "new.csv", cadence_spm=60, seed=9)
    assert har("classify", new, "--model", model, "--out", out).status == 0
    assert pd.read_csv(out)["activity"].mode().item() == "'=sum(a1)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("classify WALK", "--placement"),
        ("classify WALK --placement foot", "har train"),
        ("classify WALK --model WALK", "not a har-core model"),
        ("classify WALK --placement wrist --out WALK --force", "is an input"),
        ("classify WALK --placement wrist --out e.xlsx", ".csv or .json"),
        ("train WALK --out WALK --force", "is an input"),
        ("train synthetic --out WALK", "--force"),
        ("train synthetic --out .", "--out"),
        ("train synthetic --out m.json", "--placement"),
    ],
)
def test_an_error_is_one_line_and_changes_no_file(har, walk, monkeypatch, arguments, message):
    monkeypatch.chdir(walk.parent)
    before = walk.read_bytes()
    result = har(*(walk if argument == "WALK" else argument for argument in arguments.split()))
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert message in result.err
    assert [path.read_bytes() for path in walk.parent.iterdir()] == [before]
