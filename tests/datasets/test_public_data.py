"""The real data sets, against their publishers' figures and against physics."""

import numpy as np
import pytest
from publisher_files import make_pebble_source, make_zip

from har_core.datasets import add_dataset, list_datasets, load_dataset
from har_core.signals import magnitude
from har_core.windows import join_by_activity, make_windows

pytestmark = pytest.mark.filterwarnings("ignore:umafall")
PUBLIC = [card for card in list_datasets() if card.kind in ("activity", "steps", "daily life")]
HAS_STEP_COUNTS = {
    "movingreality": {True},
    "affectiveroad": {True},
    "qrowd": {True},
    "ulift": {True, False},
}
RESTING_G = {"truong": (0, 0.3), "sensorwatch": (1.2, 1.5)}


@pytest.mark.parametrize("card", PUBLIC, ids=lambda card: card.name)
def test_a_public_dataset_matches_its_card(card, public):
    dataset = public(card.name)
    recordings = dataset.recordings
    assert len(recordings) == len({recording.name for recording in recordings}) == card.n_recordings
    assert len(dataset.subjects) == card.n_subjects
    assert {recording.rate_hz for recording in recordings} == {card.rate_hz}
    assert {recording.placement for recording in recordings} == set(card.placements)
    assert set(dataset.activities) == {*card.main_activities, *card.publisher_labels}
    expected = HAS_STEP_COUNTS.get(card.name, {card.kind == "steps"})
    assert {recording.true_steps is not None for recording in recordings} == expected
    low, high = RESTING_G.get(card.name, (0.95, 1.1))
    assert (
        low
        < np.median([np.median(magnitude(recording.acc_g[::7])) for recording in recordings])
        < high
    )


def test_hapt_has_the_published_samples_and_amranis_windows(public):
    dataset = public("hapt")
    assert sum(map(len, dataset.recordings)) == 1_122_772
    assert sum((recording.labels.codes >= 0).sum() for recording in dataset.recordings) == 815_614
    main_recordings = dataset.select(labels=dataset.card.main_activities).recordings
    assert len(make_windows(main_recordings, 3, 1.5, labels="pure")) == 8_703
    assert len(make_windows(join_by_activity(main_recordings), 3, 1.5, labels="pure")) == 9_712


def test_motionsense_lacks_only_the_duplicate_trial(public):
    rows = {recording.name: len(recording) for recording in public("motionsense").recordings}
    assert sum(rows.values()) + rows["sit_5/sub_1"] == 1_412_865


def test_dsads_has_gaps_instead_of_zero_rows(public):
    recordings = public("dsads").recordings
    assert all(recording.acc_g.any(axis=1).all() for recording in recordings)
    trials_with_gaps = {
        recording.name[:6] for recording in recordings if len(recording.segment_rows) > 1
    }
    assert trials_with_gaps == {"a05/p1", "a05/p6", "a06/p1", "a06/p6", "a18/p6"}


def test_truong_has_its_three_groups(public):
    groups = list(
        {
            recording.subject: recording.meta["group"] for recording in public("truong").recordings
        }.values()
    )
    sizes = [groups.count(name) for name in ("neurological", "orthopaedic", "healthy")]
    assert sizes == [83, 37, 34]


def test_voisard_heel_strikes_align_with_impacts_despite_packet_loss(public):
    lossy = [
        recording
        for recording in public("voisard").recordings
        if recording.meta["lost_samples"] > 200
    ]
    assert len(lossy) > 10
    for recording in lossy:
        steps_s = recording.true_step_times_s[
            recording.true_step_times_s <= recording.meta["trial_s"][1]
        ]
        rows = np.rint(steps_s * recording.rate_hz).astype(int)
        epochs = magnitude(recording.acc_g)[rows[:, None] + np.arange(-25, 25)]
        assert epochs.mean(axis=0).var() > 0.3 * epochs.var(), recording.name


def test_voisard_has_steps_after_21_trials_which_are_not_labelled_walking(public):
    recordings = public("voisard").recordings
    assert (
        sum(
            recording.true_step_times_s[-1] > recording.meta["trial_s"][1]
            for recording in recordings
        )
        == 21
    )
    for recording in recordings:
        assert recording.times_s[recording.labels.codes == 0][-1] == pytest.approx(
            recording.meta["trial_s"][1]
        )


def test_pebble_written_as_c_arrays_has_the_same_fingerprint(public, request, tmp_path):
    dataset, files = public("pebble"), {}
    assert sum(recording.true_steps == 0 for recording in dataset.recordings) == 27
    for recording in reversed(dataset.recordings):
        path = (
            f"pebble-4051c5b/tests/fixtures/activity/step_samples/{recording.meta['source_file']}"
        )
        samples = np.rint(recording.acc_g * 1000).astype(int).tolist()
        files[path] = files.get(path, "") + make_pebble_source(
            recording.name, recording.true_steps, samples
        )
    (tmp_path / "pebble.zip").write_bytes(make_zip(files))
    request.getfixturevalue("cache")
    add_dataset("pebble", tmp_path / "pebble.zip")
    assert load_dataset("pebble").fingerprint == dataset.fingerprint
