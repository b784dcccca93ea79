from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from har_core.datasets import load_dataset


def write_study(directory, name, rate_hz, label):
    """Write a manifest of two subjects, each with 12 s at rest and 12 s of oscillation."""
    time_s, lines = np.arange(12 * rate_hz) / rate_hz, ["file,subject,placement,labels,unit"]
    for subject in (1, 2):
        for activity, amplitude_g in ((label, 0.0), ("walking", 0.4)):
            acc_g = np.random.default_rng(subject).normal([0, 0, 1], 0.01, (len(time_s), 3))
            acc_g[:, 2] += amplitude_g * np.sin(4 * np.pi * time_s)
            table = pd.DataFrame(acc_g, pd.Index(time_s, name="time"), list("xyz"))
            table.to_csv(directory / f"{name}{subject}{activity}.csv")
            lines.append(f"{name}{subject}{activity}.csv,{subject},pocket,{activity},g")
    (directory / f"{name}.csv").write_text("\n".join(lines))


@pytest.fixture
def export_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_study(tmp_path, "a", 50, "still")
    write_study(tmp_path, "b", 100, "idle")
    return "data", "export", "a.csv", "b.csv"


def test_export_then_train_then_classify(har, export_command):
    result = har(*export_command, "--out", "m.parquet", "--rename", "idle=still")
    assert "8 recording(s) of 4 subject(s) at 50 Hz.\nActivities: still, walking." in result.out
    assert har("train", "m.parquet", "--out", "model.json", "--epoch", 2).status == 0
    har("classify", "b1walking.csv", "--model", "model.json", "--out", "epochs.csv")
    assert set(pd.read_csv("epochs.csv")["activity"]) == {"walking"}
    model = Path("model.json").read_text(encoding="utf-8")
    assert load_dataset("m.parquet").fingerprint in model


def test_options_apply_and_training_rejects_data_without_gravity(har, export_command):
    har(
        *export_command,
        "--out",
        "m.parquet",
        "--rate",
        20,
        "--activity",
        "walking",
        "--remove-gravity",
    )
    data = load_dataset("m.parquet")
    assert (data.rate_hz, data.activities) == (20, ("walking",))
    assert abs(data.recordings[0].acc_g[:, 2].mean()) < 0.02
    assert "no gravity" in har("train", "m.parquet", "--out", "model.json").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "a1still.csv"], "exists already"),
        (["--out", "a.csv", "--force"], "is an input"),
        (["--out", "m.csv"], ".parquet"),
        (["--out", "m.parquet", "--rename", "idle"], "OLD=NEW"),
        (["--out", "m.parquet", "--rename", "idle=a", "--rename", "idle=b"], "two new names"),
        (["--out", "m.parquet", "--activity", "idle"], "a has none"),
        (["--out", "m.parquet", "--placement", "wrist"], "pocket"),
    ],
)
def test_invalid_options_are_reported_and_nothing_is_written(
    har, export_command, tmp_path, options, message
):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = har(*export_command, *options)
    assert (result.status, message in result.err) == (1, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
