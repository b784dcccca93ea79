"""Merging, and the Parquet export."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from har_core import Recording
from har_core.datasets import Dataset, _serialization, list_datasets, load_dataset
from har_core.datasets.merging import (
    export_datasets,
    get_units_per_g,
    merge_datasets,
    read_provenance,
    select_placements,
)
from har_core.errors import HarWarning, InputError

CARDS = {card.name: card for card in list_datasets()}
KEY = b"har_core.export"


def make_dataset(name, rate_hz, axes=3, **options):
    acc_g = np.random.default_rng(0).normal(0.6, 0.1, (4 * rate_hz, axes))
    labels = np.repeat(["sitting", "", "standing", "=walking"], rate_hz)
    recording = Recording(
        acc_g, rate_hz, **{"labels": labels, "subject": "1", "name": "r", **options}
    )
    return Dataset(name, (recording,), CARDS["hapt"])


@pytest.fixture
def exported(tmp_path):
    export_datasets([make_dataset("a", 50), make_dataset("b", 100)], tmp_path / "m.parquet")
    return tmp_path / "m.parquet"


def test_subjects_are_prefixed_and_labels_can_be_merged():
    rename = {"sitting": "still", "standing": "still"}
    merged = merge_datasets([make_dataset("a", 50), make_dataset("b", 200)], rename=rename)
    assert (merged.subjects, merged.activities) == (("a/1", "b/1"), ("=walking", "still"))
    labels = pd.Series(merged.recordings[1].labels)
    assert (len(labels), labels.isna().sum(), labels.eq("still").sum()) == (200, 50, 100)


def test_an_export_round_trips(tmp_path):
    start = pd.Timestamp("2024-03-31 00:59:59", tz="Europe/London")
    gap = {"segment_rows": [0, 70], "segment_times_s": [0, 60]}
    datasets = [
        make_dataset("a", 50, start=start, **gap, meta={"age": np.int64(7), "weight": 70.5}),
        make_dataset("b", 25, labels=None, true_step_times_s=[1, 2], placement="foot"),
    ]
    written = export_datasets(datasets, tmp_path / "m.parquet")
    with pytest.warns(HarWarning, match="b was recorded at 25 Hz"):
        a, b = load_dataset(tmp_path / "m.parquet").recordings
    assert np.array_equal(a.acc_g, datasets[0].recordings[0].acc_g.astype(np.float32))
    assert np.array_equal(a.times_s, datasets[0].recordings[0].times_s)
    assert list(a.labels.fillna("sitting")) == list(written.recordings[0].labels.fillna("sitting"))
    assert (a.start, str(a.start.tz), a.meta["age"]) == (start, "Europe/London", 7)
    assert (b.labels, b.true_steps, b.placement, b.rate_hz) == (None, 2, "foot", 50)


def test_pandas_reads_it_and_the_provenance_names_each_source(exported):
    table = pd.read_parquet(exported)
    columns = "dataset subject recording placement time_s x_g y_g z_g label"
    assert list(table) == columns.split()
    assert table["subject"].value_counts().to_dict() == {"a/1": 200, "b/1": 200}
    provenance = read_provenance(exported)
    assert (provenance["format_version"], provenance["settings"]["rate_hz"]) == (1, 50)
    assert provenance["sources"][1]["fingerprint"] == make_dataset("b", 100).fingerprint
    assert provenance["fingerprint"] == load_dataset(exported).fingerprint


def bump_format_version(table):
    header = json.loads(table.schema.metadata[KEY]) | {"format_version": 2}
    return table.replace_schema_metadata({KEY: json.dumps(header)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.slice(5), "modified or corrupted"),
        (lambda table: table.take(np.arange(400)[::-1]), "modified or corrupted"),
        (lambda table: table.drop_columns("x_g"), "modified or corrupted"),
        (bump_format_version, "Upgrade"),
    ],
)
def test_a_modified_export_is_rejected(exported, change, message):
    pq.write_table(change(pq.read_table(exported)), exported)
    with pytest.raises(InputError, match=message):
        load_dataset(exported)


def test_a_truncated_file_is_named(exported):
    exported.write_bytes(exported.read_bytes()[:-40])
    with pytest.raises(InputError, match=r"m\.parquet"):
        load_dataset(exported)


def test_a_failed_write_preserves_the_old_file(exported, monkeypatch):
    def raise_disk_full(recording):
        raise OSError("No space left on device")

    before = exported.read_bytes()
    monkeypatch.setattr(_serialization, "_make_columns", raise_disk_full)
    with pytest.raises(InputError, match="No space"):
        export_datasets([make_dataset("c", 50)], exported)
    assert (exported.read_bytes(), list(exported.parent.iterdir())) == (before, [exported])


@pytest.mark.parametrize(
    ("datasets", "options", "message"),
    [
        ([], {}, "one or more"),
        ([make_dataset("a", 50)] * 2, {}, "distinct names"),
        ([make_dataset("a", 50, axes=1)], {}, "only a magnitude"),
        ([make_dataset("a", 50)], {"rename": {"siting": "still"}}, "Did you mean 'sitting'"),
        ([make_dataset("a", 50)], {"rate_hz": 0}, "above zero"),
        ([make_dataset("a", 50)], {"rate_hz": 1e9}, "at most 3200 Hz"),
    ],
)
def test_invalid_arguments_are_rejected(datasets, options, message):
    with pytest.raises(InputError, match=message):
        merge_datasets(datasets, **options)


def test_a_source_without_gravity_is_noted_unless_gravity_is_removed():
    datasets = [make_dataset("a", 50), make_dataset("b", 50, meta={"has_gravity": False})]
    assert "b lacks gravity" in merge_datasets(datasets).notes[0]
    assert not merge_datasets(datasets, remove_gravity=True).notes


@pytest.mark.parametrize("stored_meta", [{}, {"has_gravity": False}], ids=["0.1", "0.2"])
def test_gravity_removed_is_migrated_in_an_export(tmp_path, stored_meta):
    meta = {"gravity_removed": True, **stored_meta}
    export_datasets([make_dataset("a", 50, meta=meta)], tmp_path / "m.parquet")
    with warnings.catch_warnings(action="ignore"):
        (recording,) = load_dataset(tmp_path / "m.parquet").recordings
    assert not recording.has_gravity and "gravity_removed" not in recording.meta


def test_the_truong_fingerprint_is_that_of_the_release_with_gravity_removed(mirror):
    mirror("truong")
    dataset = load_dataset("truong")
    assert "gravity_removed" not in dataset.recordings[0].meta
    assert dataset.fingerprint[:16] == "1f25d6f40bf7e07d"


def test_units_per_g():
    cards = CARDS["hapt"], CARDS["dsads"], replace(CARDS["hapt"], unit="whole milli-g")
    assert [get_units_per_g(card) for card in cards] == [1, 9.80665, 1000]


def test_a_single_site_is_renamed_to_its_placement_but_two_sites_are_not():
    a, b = (
        make_dataset(site, 50, placement="pocket", meta={"site": site})
        for site in ("left", "right")
    )
    assert merge_datasets([a, b]).select(site="pocket").subjects == ("left/1", "right/1")
    both = merge_datasets([replace(a, recordings=a.recordings + b.recordings)])
    assert [recording.meta["site"] for recording in both.recordings] == ["left", "right"]


def test_select_placements_intersects_with_each_dataset():
    datasets = [
        make_dataset(placement, 50, placement=placement) for placement in ("wrist", "trunk")
    ]
    both = replace(datasets[0], recordings=datasets[0].recordings + datasets[1].recordings)
    selected = select_placements([both, datasets[1]], ["trunk", "foot"])
    assert [[recording.placement for recording in data.recordings] for data in selected] == [
        ["trunk"],
        ["trunk"],
    ]
    with pytest.raises(InputError, match="wrist has none of these placements"):
        select_placements(datasets, ["trunk"])


def test_an_empty_selection_names_every_unmatched_dataset():
    datasets = [make_dataset(name, 50, placement="wrist") for name in "ab"]
    with pytest.raises(InputError) as error:
        select_placements(datasets, ["trunk"])
    assert (error.value.code, error.value.fields["datasets"]) == ("empty_selection", ["a", "b"])
