"""Merge data sets, and export the result to a file that ``load_dataset`` opens.

Together with the registry, ``har train`` and ``har classify``, this implements the platform of
Amrani (2021, section 3.4). ``har serve`` is its web interface.
"""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import har_core
from har_core._utils.validation import make_parameter_error, validate_choice, validate_positive
from har_core.datasets._cards import Card
from har_core.datasets._dataset import Dataset, get_site, infer_card, list_placements
from har_core.datasets._serialization import (
    read_export_header,
    read_export_recordings,
    write_export,
)
from har_core.errors import InputError, Option
from har_core.recording import STANDARD_GRAVITY, Recording
lazy from har_core.signals.homogenisation import homogenise

__all__ = ["export_datasets", "merge_datasets", "read_provenance"]

_RATE = Option("rate_hz", "--rate")
_RENAME = Option("rename", "--rename")
_MAX_RATE_HZ = 3200
_PROVENANCE_CARD_FIELDS = ("title", "licence", "models_may_ship", "source", "rate_hz", "unit")


def merge_datasets(
    datasets: Sequence[Dataset],
    *,
    rate_hz: float = 50.0,
    remove_gravity: bool = False,
    rename: Mapping[str, str] | None = None,
) -> Dataset:
    """Merge data sets at one rate, in float32, without channels other than acceleration.

    Subjects and recording names are prefixed with their data set's name, as in ``hapt/7``. If a
    data set has only one site for a placement, ``meta["site"]`` becomes that placement;
    ``meta["source_site"]`` has the original.

    Parameters
    ----------
    datasets
        One or more data sets with distinct names and three axes.
    rate_hz
        The common sampling rate in Hz, at most 3200.
    remove_gravity
        Subtract a 0.5 Hz low-pass, as Amrani does. ``har train`` requires gravity.
    rename
        The new name of each label to rename. New names may coincide.

    Returns
    -------
    Dataset
        Named ``merged``. Its ``notes`` list the sources that were upsampled or lack gravity.

    Raises
    ------
    InputError
        If an argument violates these constraints, or ``rename`` has an unknown label.
    """
    rename = dict(rename or {})
    _validate_merge(datasets, rate_hz, rename)
    recordings = [
        _prefix_recording(
            homogenise(recording, rate_hz=rate_hz, remove_gravity=remove_gravity),
            dataset.name,
            rename,
        )
        for dataset in datasets
        for recording in _normalize_sites(dataset.recordings)
    ]
    sources = [_describe_source(dataset) for dataset in datasets]
    notes = _list_merge_notes(datasets, rate_hz, remove_gravity)
    return _make_merged_dataset("merged", recordings, sources, notes)


def export_datasets(
    datasets: Sequence[Dataset],
    path: str | os.PathLike[str],
    *,
    rate_hz: float = 50.0,
    remove_gravity: bool = False,
    rename: Mapping[str, str] | None = None,
) -> Dataset:
    """Merge data sets, write the result with its provenance to a Parquet file, and return it.

    Parameters
    ----------
    datasets, rate_hz, remove_gravity, rename
        As for :func:`merge_datasets`.
    path
        The output file. An existing file is replaced atomically.

    Raises
    ------
    InputError
        As for :func:`merge_datasets`, or if ``path`` cannot be written.
    """
    merged = merge_datasets(datasets, rate_hz=rate_hz, remove_gravity=remove_gravity, rename=rename)
    settings = {"rate_hz": rate_hz, "remove_gravity": remove_gravity, "rename": dict(rename or {})}
    provenance = {
        "har_core_version": har_core.__version__,
        "settings": settings,
        "sources": [_describe_source(dataset) for dataset in datasets],
        "notes": merged.notes,
    }
    write_export(Path(path).expanduser(), merged.recordings, provenance)
    return merged


def read_provenance(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read the provenance that :func:`export_datasets` wrote to ``path``, without the samples.

    Returns
    -------
    dict
        ``format_version``, ``har_core_version``, ``settings``, ``notes``, the merged data's
        ``fingerprint``, and ``sources``: each with its licence and the fingerprint of the subset
        that was used.

    Raises
    ------
    InputError
        If ``path`` is not an export, or has a newer format version.
    """
    header = read_export_header(Path(path).expanduser())
    return {key: value for key, value in header.items() if key != "recordings"}


def load_export(path: Path) -> Dataset:
    """Load an exported file, for ``load_dataset``."""
    header = read_export_header(path)
    recordings = read_export_recordings(path, header)
    return _make_merged_dataset(path.stem, recordings, header["sources"], header["notes"])


def select_across(
    datasets: Sequence[Dataset], *, placement: str | None = None, activities: Sequence[str] = ()
) -> list[Dataset]:
    """Select one ``placement``, and those ``activities`` that each data set has."""
    datasets = [dataset.select(placement=placement) for dataset in datasets]
    if not activities:
        return datasets
    for activity in activities:
        _validate_activity(activity, datasets)
    available = [dataset.activities for dataset in datasets]
    selections = _intersect_names(datasets, "activities", activities, available)
    return [dataset.select(labels=names) for dataset, names in selections]


def select_placements(datasets: Sequence[Dataset], placements: Sequence[str]) -> list[Dataset]:
    """Select those ``placements`` that each data set has; all if ``placements`` is empty."""
    if not placements:
        return list(datasets)
    available = [list_placements(dataset.recordings) for dataset in datasets]
    selections = _intersect_names(datasets, "placements", placements, available)
    return [dataset.select(placement=names) for dataset, names in selections]


def rename_labels(dataset: Dataset, rename: Mapping[str, str]) -> Dataset:
    """Rename the labels of one data set, and record that in its notes and so in an export."""
    changes = [f"{old!r} to {new!r}" for old, new in rename.items() if old != new]
    if not changes:
        return dataset
    recordings = tuple(
        replace(recording, labels=_map_labels(recording.labels, rename))
        for recording in dataset.recordings
    )
    notes = (*dataset.notes, f"Renamed {', '.join(changes)}.")
    return replace(dataset, recordings=recordings, notes=notes)


def get_units_per_g(card: Card) -> float:
    """Return the value of 1 g in the publisher's files; 1 unless they are in m/s² or milli-g."""
    factors = {"m/s²": STANDARD_GRAVITY, "milli-g": 1000.0}
    return next((factor for unit, factor in factors.items() if unit in card.unit), 1.0)


def _intersect_names(
    datasets: Sequence[Dataset], noun: str, requested: Sequence[str], available: list[Any]
) -> list[tuple[Dataset, set[str]]]:
    """Pair each data set with its ``available`` names that are ``requested``; it must have one."""
    selections = list(zip(datasets, map(set(requested).intersection, available), strict=True))
    if unmatched := [dataset.name for dataset, names in selections if not names]:
        raise InputError(
            f"{', '.join(unmatched)} has none of these {noun}: {', '.join(requested)}. "
            "Exclude each such data set.",
            code="empty_selection",
            datasets=unmatched,
        )
    return selections


def _validate_activity(activity: str, datasets: Sequence[Dataset]) -> None:
    validate_choice("activity", activity, sorted({*dataset.activities for dataset in datasets}))


def _validate_merge(datasets: Sequence[Dataset], rate_hz: float, rename: Mapping[str, str]) -> None:
    names = [dataset.name for dataset in datasets]
    if not names or len(set(names)) < len(names):
        raise make_parameter_error("datasets", "one or more data sets with distinct names", names)
    if validate_positive(_RATE, rate_hz) > _MAX_RATE_HZ:
        raise make_parameter_error(_RATE, f"at most {_MAX_RATE_HZ} Hz", rate_hz)
    for dataset in datasets:
        if any(recording.acc_g.shape[1] != 3 for recording in dataset.recordings):
            raise InputError(
                f"{dataset.name} has only a magnitude, not x, y and z. Exclude that data set.",
                code="needs_three_axes",
                dataset=dataset.name,
            )
    for old, new in rename.items():
        _validate_activity(old, datasets)
        if not new:
            raise make_parameter_error(_RENAME, f"a non-empty new name for {old!r}", new)


def _list_merge_notes(
    datasets: Sequence[Dataset], rate_hz: float, remove_gravity: bool
) -> list[str]:
    notes = []
    for dataset in datasets:
        if dataset.rate_hz < rate_hz:
            notes.append(
                f"{dataset.name} was recorded at {dataset.rate_hz:g} Hz, "
                f"so it has no signal above {dataset.rate_hz / 2:g} Hz."
            )
        if not (remove_gravity or all(recording.has_gravity for recording in dataset.recordings)):
            notes.append(f"{dataset.name} lacks gravity. To match it, remove gravity from all.")
    return notes


def _normalize_sites(recordings: Sequence[Recording]) -> list[Recording]:
    """Drop the channels, and name a placement's only site after it, so that data sets agree."""
    sites = {(recording.placement, get_site(recording)) for recording in recordings}
    site_counts = Counter(placement for placement, _ in sites)
    normalized = []
    for recording in recordings:
        source_site = get_site(recording)
        site = source_site if site_counts[recording.placement] > 1 else recording.placement
        meta = {**recording.meta, "site": site, "source_site": source_site}
        normalized.append(replace(recording, channels={}, meta=meta))
    return normalized


def _map_labels(labels: Any, rename: Mapping[str, str]) -> Any:
    if labels is None:
        return None
    lookup = pd.Categorical([*(rename.get(name, name) for name in labels.categories), None])
    return lookup[labels.codes]  # code -1, unlabelled, selects the final None


def _prefix_recording(recording: Recording, source: str, rename: Mapping[str, str]) -> Recording:
    trial = recording.meta.get("trial", recording.name)
    return replace(
        recording,
        acc_g=recording.acc_g.astype(np.float32),
        labels=_map_labels(recording.labels, rename),
        subject=f"{source}/{recording.subject}",
        name=f"{source}/{recording.name}",
        meta={**recording.meta, "dataset": source, "trial": f"{source}/{trial}"},
    )


def _describe_source(dataset: Dataset) -> dict[str, Any]:
    return {
        "name": dataset.name,
        "fingerprint": dataset.fingerprint,
        **{field: getattr(dataset.card, field) for field in _PROVENANCE_CARD_FIELDS},
        "activities": dataset.activities,
        "placements": list_placements(dataset.recordings),
        "notes": dataset.notes,
    }


def _make_merged_dataset(
    name: str, recordings: list[Recording], sources: list[dict[str, Any]], notes: list[str]
) -> Dataset:
    source_names = ", ".join(source["name"] for source in sources)
    card = infer_card(
        recordings,
        name=name,
        title=f"Merged from {source_names}",
        unit="g",
        truth="that of each source",
        licence="; ".join(f"{source['name']}: {source['licence']}" for source in sources),
        models_may_ship=all(source["models_may_ship"] for source in sources),
        source=source_names,
    )
    return Dataset(name, tuple(recordings), card, tuple(notes))
