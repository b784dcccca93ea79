"""The two file formats for recordings: the parsed cache (NumPy) and the export (Parquet).

Both store the samples of all recordings concatenated, and everything else in a JSON header.
Neither uses pickle.
"""

import json
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
lazy import pyarrow as pa
lazy import pyarrow.parquet as pq

from har_core._utils.files import atomic_path
from har_core.datasets._fingerprint import compute_fingerprint, encode_label_runs
from har_core.errors import InputError
from har_core.recording import Recording

PARSED_FORMAT_VERSION = 1
EXPORT_FORMAT_VERSION = 1
_EXPORT_KEY = b"har_core.export"
_AXES = ("x_g", "y_g", "z_g")
_HEADER_FIELDS = (
    *("name", "subject", "placement", "rate_hz", "true_steps", "meta"),
    *("segment_rows", "segment_times_s", "true_step_times_s"),
)


@dataclass(frozen=True)
class ParsedData:
    """The recordings of one population, and the notes from parsing them."""

    recordings: list[Recording]
    notes: list[str]


def write_parsed(path: Path, key: str, parsed: ParsedData) -> None:
    """Atomically write recordings that have the same columns and channels."""
    recordings = parsed.recordings
    header = {
        "format_version": PARSED_FORMAT_VERSION,
        "key": key,
        "notes": parsed.notes,
        "recordings": [
            _make_entry(recording) | {"labels": encode_label_runs(recording)}
            for recording in recordings
        ],
    }
    arrays: dict[str, Any] = {
        name: np.concatenate([recording.channels[name] for recording in recordings])
        for name in recordings[0].channels
    }
    arrays["acc_g"] = np.concatenate([recording.acc_g for recording in recordings])
    arrays["header"] = np.frombuffer(_encode_header(header), np.uint8)
    with atomic_path(path) as temporary_path:
        np.savez(temporary_path, **arrays)


def read_parsed(path: Path, key: str) -> ParsedData | None:
    """Return the data stored under ``key``, or ``None`` if it is missing, stale or corrupt."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if (header["format_version"], header["key"]) != (PARSED_FORMAT_VERSION, key):
                return None
            arrays = {name: archive[name] for name in archive.files if name != "header"}
    except OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile:
        return None
    recordings = []
    for entry, rows in _iter_row_slices(header["recordings"]):
        channels = {name: values[rows] for name, values in arrays.items()}
        recording = Recording(
            channels.pop("acc_g"),
            channels=channels,
            start=entry["start"],
            labels=_decode_label_runs(entry["labels"], entry["rows"]),
            **{name: entry[name] for name in _HEADER_FIELDS},
        )
        recordings.append(_migrate_recording(recording))
    return ParsedData(recordings, header["notes"])


def write_export(
    path: Path, recordings: Sequence[Recording], provenance: Mapping[str, Any]
) -> None:
    """Atomically write a Parquet file with one row per sample, and the header in its schema."""
    entries = [
        _make_entry(recording)
        | {
            "labelled": recording.labels is not None,
            "timezone": getattr(getattr(recording.start, "tz", None), "key", None),
        }
        for recording in recordings
    ]
    header = {
        "format_version": EXPORT_FORMAT_VERSION,
        **provenance,
        "fingerprint": compute_fingerprint(recordings),
        "recordings": entries,
    }
    schema = _make_schema().with_metadata({_EXPORT_KEY: _encode_header(header)})
    try:
        with (
            atomic_path(path) as temporary_path,
            pq.ParquetWriter(temporary_path, schema) as writer,
        ):
            for recording in recordings:
                writer.write_table(pa.table(_make_columns(recording), schema=schema))
    except OSError as error:
        raise InputError(
            t"Cannot write {path} ({error}). Choose another path.", code="not_writable", path=path
        ) from error


def is_export(path: Path) -> bool:
    """Return whether ``path`` is a Parquet file with an export header, unlike a manifest."""
    try:
        return _EXPORT_KEY in (pq.read_schema(path).metadata or {})
    except OSError, pa.ArrowException:
        return False


def read_export_header(path: Path) -> dict[str, Any]:
    """Return the header of an export, without reading its samples."""
    if not is_export(path):
        raise InputError(
            t"{path} is missing, corrupt or not from har data export. Export it again.",
            code="not_an_export",
            path=path,
        )
    try:
        header = json.loads(pq.read_schema(path).metadata[_EXPORT_KEY])
        version = header["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise _make_modified_error(path) from error
    if version != EXPORT_FORMAT_VERSION:
        raise InputError(
            f"{path.name} has format version {version}, and this release reads "
            f"{EXPORT_FORMAT_VERSION}. Upgrade har-core.",
            code="unsupported_format_version",
            path=path,
            version=version,
        )
    return header


def read_export_recordings(path: Path, header: Mapping[str, Any]) -> list[Recording]:
    """Return the recordings of an export, after verifying them against ``header``."""
    try:
        table = pq.read_table(path, columns=[*_AXES, "label"])
        recordings = list(_split_table(table, header["recordings"]))
        is_complete = sum(map(len, recordings)) == len(table)
        is_intact = is_complete and compute_fingerprint(recordings) == header["fingerprint"]
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
        raise _make_modified_error(path) from error
    if not is_intact:
        raise _make_modified_error(path)
    return [_migrate_recording(recording) for recording in recordings]


def _make_entry(recording: Recording) -> dict[str, Any]:
    start = None if recording.start is None else recording.start.isoformat()
    fields = {name: getattr(recording, name) for name in _HEADER_FIELDS}
    return fields | {"rows": len(recording), "start": start}


def _encode_header(header: Mapping[str, Any]) -> bytes:
    return json.dumps(header, default=lambda array: array.tolist()).encode()


def _iter_row_slices(entries: Sequence[dict[str, Any]]) -> Iterator[tuple[dict[str, Any], slice]]:
    first_row = 0
    for entry in entries:
        yield entry, slice(first_row, first_row + entry["rows"])
        first_row += entry["rows"]


def _migrate_recording(recording: Recording) -> Recording:
    """Replace the ``gravity_removed`` key that releases before 0.3 stored with ``has_gravity``."""
    if recording.meta.get("gravity_removed") is not True:
        return recording
    meta = {key: value for key, value in recording.meta.items() if key != "gravity_removed"}
    return replace(recording, meta={"has_gravity": False, **meta})


def _decode_label_runs(runs: Sequence[tuple[int, str]] | None, row_count: int) -> Any:
    if runs is None:
        return None
    names = tuple(sorted({name for _, name in runs} - {""}))
    codes = np.array([names.index(name) if name else -1 for _, name in runs], np.int16)
    lengths = np.diff([*(row for row, _ in runs), row_count])
    return pd.Categorical.from_codes(codes.repeat(lengths), dtype=_get_label_dtype(names))


@cache  # constructing the dtype takes longer than reading a recording's samples
def _get_label_dtype(names: tuple[str, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(list(names))


def _make_schema() -> Any:
    text = pa.dictionary(pa.int32(), pa.string())
    return pa.schema(
        [
            *((name, text) for name in ("dataset", "subject", "recording", "placement")),
            ("time_s", pa.float64()),
            *((name, pa.float32()) for name in _AXES),
            ("label", text),
        ]
    )


def _make_columns(recording: Recording) -> list[Any]:
    zeros = np.zeros(len(recording), np.int32)
    constants = recording.meta["dataset"], recording.subject, recording.name, recording.placement
    labels = recording.labels
    codes, names = (zeros - 1, []) if labels is None else (labels.codes, list(labels.categories))
    return [
        *(pa.DictionaryArray.from_arrays(zeros, [constant]) for constant in constants),
        recording.times_s,
        *recording.acc_g.T,
        pa.DictionaryArray.from_arrays(
            pa.array(codes.astype(np.int32), mask=codes < 0), pa.array(names, pa.string())
        ),
    ]


def _split_table(table: Any, entries: Sequence[dict[str, Any]]) -> Iterator[Recording]:
    acc_g = np.column_stack([table[axis].to_numpy() for axis in _AXES])
    labels = pd.Categorical(table["label"].to_pandas())
    for entry, rows in _iter_row_slices(entries):
        start = entry["start"] and pd.Timestamp(entry["start"])
        yield Recording(
            acc_g[rows],
            start=start.tz_convert(entry["timezone"]) if entry["timezone"] else start,
            labels=labels[rows].remove_unused_categories() if entry["labelled"] else None,
            **{name: entry[name] for name in _HEADER_FIELDS},
        )


def _make_modified_error(path: Path) -> InputError:
    return InputError(
        f"{path.name} was modified or corrupted after its export. Export it again.",
        code="export_modified",
        path=path,
    )
