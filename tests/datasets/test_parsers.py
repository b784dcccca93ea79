"""Each parser, on synthetic files with known values."""

import numpy as np
import pytest
from publisher_files import G, make_mirror_files, make_published_files, make_zip

from har_core.datasets import add_dataset, list_datasets, load_dataset
from har_core.errors import HarWarning, InputError, MissingDataError

PUBLIC = [card for card in list_datasets() if card.kind in ("activity", "steps", "daily life")]
TEST_POPULATIONS = {
    "dsads": [f"a05/p1/s31-31/{site}" for site in ("torso", "right_arm", "right_leg")],
    "selfback": ["walk_mod/027"],
    "wisdm": ["1620/A", "1620/G"],
    "umafall": ["Subject_01_Fall_forwardFall_1_2017-04-14_23-25-52"],
    "weda_fall": ["F01/U01_R01"],
    "truong": ["1-4/left_foot", "1-4/right_foot", "3-1/left_foot", "3-1/right_foot"],
    "voisard": ["3-1"],
    "weallwalk": ["T1_ID12_NA/1L", "T1_ID12_NA/2R"],
    "oxford_steps": ["Pixel_Ada_Hard_InHand_1"],
    "pebble": ["run_5"],
    "sensorwatch": ["l1-12hz/normal-walking-bf"],
    "parkinson_at_home": ["hbv077_MAS"],
    "movingreality": ["pp03/000"],
    "affectiveroad": ["EK1/left", "EK1/right"],
    "qrowd": ["walk"],
    "ulift": ["Subject105_2019_0112_090000_segment00_00"],
    "ichi14": ["p003", "p050"],
}


@pytest.mark.parametrize("card", PUBLIC, ids=lambda card: card.name)
def test_the_published_archive_and_the_mirror_have_one_fingerprint(card, mirror, tmp_path):
    mirror(card.name)
    mirrored = load_dataset(card.name)
    files = {f"repo-3ab9d72/{path}": text for path, text in make_published_files(card.name).items()}
    files |= {f"__MACOSX/{path}": "\0resource fork" for path in files}
    (tmp_path / "11826395").write_bytes(make_zip({"inner.zip": make_zip(files), "about.pdf": ""}))
    add_dataset(card.name, tmp_path / "11826395")
    (tmp_path / "mirror" / f"{card.name}.tar.xz").unlink()

    assert load_dataset(card.name).fingerprint == mirrored.fingerprint
    recordings = load_dataset(card.name, population="all").recordings
    test_recordings = recordings[len(mirrored.recordings) :]
    assert [recording.name for recording in test_recordings] == TEST_POPULATIONS.get(card.name, [])
    for recording in recordings:
        is_coarse = card.name == "ichi14"  # no integer count equals 1 g
        np.testing.assert_allclose(recording.acc_g[:, -1], 1, atol=0.01 if is_coarse else 1e-6)
        assert (recording.rate_hz, recording.placement in card.placements) == (card.rate_hz, True)
        assert recording.subject and recording.meta["site"] and recording.meta["trial"]
    assert set(mirrored.activities) <= {*card.main_activities, *card.publisher_labels}


@pytest.mark.parametrize("card", PUBLIC, ids=lambda card: card.name)
def test_a_raw_cache_works_as_a_mirror(card, cache, tmp_path, monkeypatch):
    (tmp_path / "download.zip").write_bytes(make_zip(make_published_files(card.name)))
    add_dataset(card.name, tmp_path / "download.zip")
    expected = load_dataset(card.name).fingerprint
    monkeypatch.setenv("HAR_DATA_MIRROR", str(cache / "raw"))
    monkeypatch.setenv("HAR_DATA_DIR", str(tmp_path / "elsewhere"))
    assert load_dataset(card.name).fingerprint == expected


def test_hapt_intervals_are_one_based_and_inclusive(load_fixture):
    (recording,) = load_fixture("hapt")
    labels = recording.labels.add_categories("-").fillna("-")
    assert list(labels) == ["-", *["standing"] * 3, "stand to sit", "-", "-", *["sitting"] * 3]
    assert recording.acc_g[:, 0].tolist() == [i / 100 for i in range(10)]
    assert (recording.subject, recording.channels["gyro_rad_s"][0, 0]) == ("7", 0.5)


def test_motionsense_drops_the_duplicate_trial(load_fixture):
    assert [recording.name for recording in load_fixture("motionsense")] == [
        "dws_1/sub_2",
        "sit_5/sub_1",
    ]


def test_motionsense_fingerprint_ignores_the_subjects_table(mirror):
    mirror("motionsense")
    baseline = load_dataset("motionsense")
    subjects_table = "\ufeffcode,weight,height,age,gender\n2,72,180,28,1\n"
    mirror("motionsense", {"data_subjects_info.csv": subjects_table})
    dataset = load_dataset("motionsense")
    body = {"age": 28, "sex": "M", "height_cm": 180, "weight_kg": 72}
    assert (dataset.recordings[0].meta["body"], dataset.fingerprint) == (body, baseline.fingerprint)


def test_dsads_joins_files_and_makes_zero_rows_a_gap(load_fixture):
    sites = load_fixture("dsads")
    assert [round(recording.acc_g[0, 0] * G) for recording in sites] == [1, 2, 3]
    assert len({recording.meta["trial"] for recording in sites}) == 1
    for recording in sites:
        assert list(recording.segments()) == [(0, slice(0, 100)), (5, slice(100, 350))]


def test_selfback_is_resampled_from_its_timestamps(load_fixture):
    (recording,) = load_fixture("selfback")
    assert len(recording) == pytest.approx(501, abs=1)
    assert (recording.subject, str(recording.start)) == ("026", "2016-04-13 11:14:00")


def test_wisdm_resamples_only_off_nominal_trials(load_fixture):
    nominal, fast = load_fixture("wisdm")
    np.testing.assert_allclose(nominal.acc_g[:, 0] * G, np.arange(100))
    assert (len(fast), fast.labels[0]) == (100, "brushing teeth")


def test_umafall_warns_of_subject_13_on_every_load(mirror):
    mirror("umafall")
    for _ in range(2):
        with pytest.warns(HarWarning) as records:
            dataset = load_dataset("umafall")
        assert "Subject 13" in str(records[0].message)
    assert (dataset.subjects, len(dataset.recordings[0])) == (("1",), 20)
    assert load_dataset("umafall", population="test").activities == ("forward fall",)


def test_weda_fall_keeps_the_row_order_regardless_of_timestamps(load_fixture):
    (recording,) = load_fixture("weda_fall")
    np.testing.assert_allclose(recording.acc_g[:, 0] * G, np.arange(6))
    assert recording.meta["group"] == "older"


def test_truong_gives_each_foot_the_steps_of_both(load_fixture):
    left, right = load_fixture("truong")
    assert (left.acc_g[0, 0], right.acc_g[0, 0]) == (0.1, 0.2)
    assert left.true_step_times_s.tolist() == right.true_step_times_s.tolist() == [0.5, 1.0, 1.5]
    assert (left.meta["cadence_spm"], left.meta["group"]) == (120, "orthopaedic")
    assert left.meta["body"]["height_cm"] is None


def test_voisard_interpolates_lost_packets_to_keep_events_aligned(load_fixture):
    (recording,) = load_fixture("voisard")
    np.testing.assert_allclose(recording.acc_g[:, 0], recording.times_s, atol=1e-9)
    assert recording.true_step_times_s.tolist() == [0.5, 1.0, 1.5]
    assert (len(recording), recording.meta["lost_samples"], recording.meta["u_turn_s"]) == (
        200,
        10,
        [0.6, 0.9],
    )


def test_weallwalk_sorts_steps_and_drops_those_after_the_end(load_fixture):
    dog, cane = load_fixture("weallwalk", site="1L")
    assert (dog.meta["aid"], cane.meta["aid"], dog.subject) == ("guide dog", "cane", cane.subject)
    assert dog.true_step_times_s.tolist() == [0.5, 1.0, 1.5]


def test_oxford_steps_are_timed_from_the_first_valid_sample(load_fixture):
    validation, tuning = load_fixture("oxford_steps", population="all")
    np.testing.assert_allclose(validation.true_step_times_s, [0.59, 1.19, 1.79])
    np.testing.assert_allclose(tuning.true_step_times_s, [0.2, 0.6, 1.2, 1.6])
    assert validation.meta["position"] == tuning.meta["position"] == "hand"


def test_pebble_uses_the_source_file_as_the_subject(load_fixture):
    actual = [
        (recording.subject, recording.true_steps, recording.meta["kind"])
        for recording in load_fixture("pebble")
    ]
    assert actual == [("pbl-10", 0, "no_steps"), ("pbl-10", 9, "walk")]


def test_sensorwatch_is_a_magnitude_at_its_measured_rate(load_fixture):
    chore, walk = load_fixture("sensorwatch")
    assert (chore.true_steps, chore.meta["kind"], walk.true_steps) == (14, "chore", 45)
    assert walk.acc_g.shape == (101, 1)


@pytest.mark.parametrize("card", PUBLIC, ids=lambda card: card.name)
@pytest.mark.parametrize("content", ["", "<html>\nNot found\n</html>\n"], ids=["empty", "page"])
@pytest.mark.filterwarnings("ignore:loadtxt")
def test_an_invalid_file_is_named(card, content, mirror):
    mirror(card.name, dict.fromkeys(make_mirror_files(card.name), content))
    with pytest.raises(InputError, match=rf"\.\w+ of {card.name} is missing or not as published"):
        load_dataset(card.name)


def test_a_missing_companion_file_is_named(mirror):
    mirror("truong", {"GaitData/1-3.json": None})
    with pytest.raises(InputError, match=r"1-3\.json of truong is missing"):
        load_dataset("truong")


@pytest.mark.parametrize("population", ["test", "all"])
def test_the_test_population_needs_the_full_download(mirror, population):
    mirror("selfback", {"raw/9_class/wrist34/walk_mod/027.csv": None})
    with pytest.raises(MissingDataError, match="har data fetch --force --publisher selfback"):
        load_dataset("selfback", population=population)


def test_a_fully_used_dataset_has_no_test_population():
    with pytest.raises(InputError, match="hapt has no test population"):
        load_dataset("hapt", population="test")
