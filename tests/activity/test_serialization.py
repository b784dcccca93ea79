"""The model format: round trips, files of earlier releases, and invalid files."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

from har_core import Recording, classify_activity
from har_core.activity import load_model, model_card, save_model, shipped_model
from har_core.activity._model import apply_log_transform, predict_probabilities
from har_core.activity.training._network import (
    convert_pipeline,
    fit_network,
    select_logged_features,
)
from har_core.errors import InputError

# Never regenerate these two: they represent the files that users have stored.
VERSION_1 = Path(__file__).with_name("version_1.json")
VERSION_1_ANSWERS = Path(__file__).with_name("version_1_answers.json")


def make_chirp():
    """Return a deterministic minute of movement of rising frequency and amplitude."""
    t = np.arange(3000) / 50
    phase, amplitude = 2 * np.pi * (0.6 * t + t**2 / 50), 0.02 + t / 100
    axes = [np.sin(phase / 2), 0.4 * np.cos(1.5 * phase), np.sin(phase) + 0.3 * np.cos(2 * phase)]
    return Recording(amplitude[:, None] * np.column_stack(axes) + [0, 0, 1], 50)


def test_a_format_1_file_gives_its_original_predictions():
    expected = json.loads(VERSION_1_ANSWERS.read_text())
    epochs = classify_activity(make_chirp(), model=VERSION_1)
    assert epochs["activity"].tolist() == expected["activity"]
    np.testing.assert_allclose(epochs["confidence"], expected["confidence"], atol=1e-5)
    assert model_card(model=VERSION_1).scores["test"].tolist() == ["unseen people"]


@pytest.mark.parametrize("class_count", [2, 4])
def test_a_saved_model_predicts_as_the_fitted_estimator(tmp_path, class_count):
    rng, features = np.random.default_rng(0), ("mean_x", "std_x", "mean_y")
    table = rng.random((600, 3))
    labels = np.array(["=é", "1", "b", "c"])[(table[:, 1] * class_count).astype(int)]
    pipeline = fit_network(table, features, labels)
    save_model(convert_pipeline(pipeline, features, placement="foot", epoch_s=2.0), tmp_path / "m")
    model, new_table = load_model(tmp_path / "m"), rng.random((50, 3))
    expected = pipeline.predict_proba(
        apply_log_transform(new_table, features, select_logged_features(features))
    )
    assert model.classes == tuple(pipeline.classes_)
    np.testing.assert_allclose(predict_probabilities(model, new_table), expected, atol=1e-12)


def test_reformatting_does_no_harm(tmp_path):
    document = json.loads(VERSION_1.read_text())
    (tmp_path / "m").write_text(json.dumps(document, indent=1, sort_keys=True), newline="\r\n")
    assert load_model(tmp_path / "m").classes == load_model(VERSION_1).classes


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda raw: raw.replace(b'_version":1', b'_version":3'), "unsupported_format_version"),
        (lambda raw: raw.replace(b'"format_version":1,', b""), "damaged_model"),
        (lambda raw: raw.replace(b'"epoch_s":5.0', b'"epoch_s":4.0'), "damaged_model"),
        (lambda raw: raw[:1000], "damaged_model"),
        (lambda raw: pickle.dumps({"a": 1}), "not_a_model"),
        (lambda raw: pickle.dumps({"a": 1}, protocol=0), "not_a_model"),
        (lambda raw: b"", "not_a_model"),
        (lambda raw: b"[1, 2]", "not_a_model"),
        (lambda raw: b"[" * 100_000, "not_a_model"),
    ],
)
def test_an_invalid_file_is_rejected(tmp_path, change, code):
    (tmp_path / "m").write_bytes(change(VERSION_1.read_bytes()))
    with pytest.raises(InputError) as raised:
        load_model(tmp_path / "m")
    assert raised.value.code == code


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda model: {"weights": (model.weights[0].T, model.weights[1])},
            "shapes are inconsistent",
        ),
        (lambda model: {"classes": model.classes[1:]}, "shapes are inconsistent"),
        (lambda model: {"scale": model.scale * 0}, "scale"),
        (lambda model: {"epoch_s": 0.0}, "epoch"),
        (lambda model: {"stay": 1.0}, "smoothing"),
        (lambda model: {"still_below_g": 0.1}, "still"),
        (lambda model: {"features": ("wobble_x", *model.features[1:])}, "wobble_x.*Upgrade"),
    ],
)
def test_an_inconsistent_model_is_rejected_despite_its_checksum(tmp_path, change, message):
    model = load_model(VERSION_1)
    save_model(replace(model, **change(model)), tmp_path / "m")
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "m")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda model: {"gait": None}, "gait network"),
        (lambda model: {"gait": replace(model, gait=None)}, "gait network"),
        (
            lambda model: {"gait": replace(model.gait, centre=model.centre)},
            "shapes are inconsistent",
        ),
        (lambda model: {"life_weights": ()}, "weights do not match"),
    ],
)
def test_an_inconsistent_gait_network_is_rejected(tmp_path, change, message):
    model = shipped_model("trunk")
    save_model(replace(model, **change(model)), tmp_path / "m")
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "m")


def test_a_format_1_model_is_saved_as_format_2_with_the_same_content(tmp_path):
    save_model(load_model(VERSION_1), tmp_path / "m")
    old, new = (json.loads(path.read_text()) for path in (VERSION_1, tmp_path / "m"))
    assert (new["format_version"], new["sha256"]) == (2, old["sha256"])
    assert classify_activity(make_chirp(), model=tmp_path / "m").equals(
        classify_activity(make_chirp(), model=VERSION_1)
    )


@given(position=st.floats(0, 1, exclude_max=True), byte=st.integers(0, 255))
def test_a_changed_byte_is_rejected_or_harmless(tmp_path_factory, position, byte):
    raw, path = bytearray(VERSION_1.read_bytes()), tmp_path_factory.getbasetemp() / "changed"
    raw[int(position * len(raw))] = byte
    path.write_bytes(raw)
    try:
        model = load_model(path)
    except InputError:
        return
    np.testing.assert_array_equal(model.weights[0], load_model(VERSION_1).weights[0])


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="no model file"):
        load_model(tmp_path / "absent.json")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def write_partially(path, text, **options):
        path.write_bytes(text[:50].encode())
        raise OSError("disk full")

    target = tmp_path / "m.json"
    target.write_text("old")
    monkeypatch.setattr(Path, "write_text", write_partially)
    with pytest.raises(OSError, match="disk full"):
        save_model(load_model(VERSION_1), target)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_path_may_start_at_the_home_directory(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    save_model(shipped_model("wrist"), "~/model.json")
    assert (tmp_path / "model.json").is_file()
    assert load_model("~/model.json").placement == "wrist"
