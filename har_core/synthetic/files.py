"""Export of synthetic recordings as a table, with the ground truth in a JSON sidecar file."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from har_core import __version__
from har_core._utils.files import OUT, atomic_path, validate_writable
from har_core.errors import InputError, Option
from har_core.recording import Recording
from har_core.synthetic._days import plan_days
from har_core.synthetic._laboratory import make_walk

_SUFFIXES = (".csv", ".csv.gz", ".parquet")
_OVERWRITE = Option("overwrite", "--force")


def get_truth_path(path: Path) -> Path:
    """Return the path of a table's ground truth: ``walk.csv.truth.json`` for ``walk.csv``."""
    return path.with_name(f"{path.name}.truth.json")


def write_synthetic(
    path: Path, settings: dict[str, Any], *, overwrite: bool = False
) -> dict[str, Any]:
    """Generate and write a recording, and return its ground truth.

    ``settings`` holds the arguments of ``plan_days`` if it has ``n_days``, and otherwise those of
    ``make_walk``. It is stored in the ground truth.
    """
    _validate_output_path(path, overwrite)
    if "n_days" not in settings:
        return _write_chunks(path, iter([make_walk(**settings)]), {"settings": settings})
    plan = plan_days(**settings)
    metadata = {"settings": settings, "days": plan.days.to_dict("records")}
    return _write_chunks(path, plan.chunks(), metadata)


def _validate_output_path(path: Path, overwrite: bool) -> None:
    if path.is_dir() or not path.name.lower().endswith(_SUFFIXES):
        raise InputError(
            t"{OUT} must be a file name that ends in {', '.join(_SUFFIXES)}, not {path}.",
            code="invalid_output_format",
            path=path,
        )
    validate_writable(path.parent)
    for target in (path, get_truth_path(path)):
        if target.exists() and not overwrite:
            raise InputError(
                t"{target} exists. Choose another name, or use {_OVERWRITE} to replace it.",
                code="output_exists",
                path=target,
            )


def _write_chunks(
    path: Path, chunks: Iterator[Recording], metadata: dict[str, Any]
) -> dict[str, Any]:
    """Stream consecutive gapless chunks to ``path``. Both files are written atomically."""
    first = next(chunks)
    step_times_s: list[float] = []
    bouts: list[dict[str, Any]] = []

    def iter_tables() -> Iterator[pa.Table]:
        for chunk in chain([first], chunks):
            offset_s = 0.0 if first.start is None else (chunk.start - first.start).total_seconds()
            step_times_s.extend((np.asarray(chunk.true_step_times_s) + offset_s).round(4).tolist())
            _extend_bouts(bouts, chunk, offset_s)
            yield _to_arrow_table(chunk)

    with atomic_path(get_truth_path(path)) as truth_file, atomic_path(path) as table_file:
        _write_tables(table_file, iter_tables())
        truth = {
            "format_version": 1,
            "har_core_version": __version__,
            "synthetic": True,
            "placement": first.placement,
            "rate_hz": first.rate_hz,
            "start": None if first.start is None else first.start.isoformat(),
            **metadata,
            "duration_s": bouts[-1]["stop_s"],
            "steps": len(step_times_s),
            "activities": bouts,
            "step_times_s": step_times_s,
        }
        truth_file.write_text(json.dumps(truth, indent=1) + "\n", newline="\n")
    return truth


def _extend_bouts(bouts: list[dict[str, Any]], chunk: Recording, offset_s: float) -> None:
    """Append the chunk's label runs, merging a run that continues from the previous chunk."""
    edges = np.flatnonzero(np.diff(chunk.labels.codes, prepend=-1, append=-1))
    times_s = (offset_s + edges / chunk.rate_hz).round(4).tolist()
    for row, start_s, stop_s in zip(edges, times_s, times_s[1:], strict=False):
        activity = chunk.labels[row]
        if bouts and (bouts[-1]["activity"], bouts[-1]["stop_s"]) == (activity, start_s):
            bouts[-1]["stop_s"] = stop_s
        else:
            bouts.append({"activity": activity, "start_s": start_s, "stop_s": stop_s})


def _to_arrow_table(chunk: Recording) -> pa.Table:
    time = chunk.times_s.round(6)
    if chunk.start is not None:
        elapsed = (time * 1e6).round().astype("timedelta64[us]")
        time = pd.Timestamp(chunk.start).to_datetime64().astype("datetime64[us]") + elapsed
    x, y, z = chunk.acc_g.T.astype(np.float64).round(4)
    return pa.table({"time": time, "x": x, "y": y, "z": z})


def _write_tables(path: Path, tables: Iterator[pa.Table]) -> None:
    first, suffix = next(tables), path.suffix.lower()
    with ExitStack() as stack:
        sink = stack.enter_context(pa.output_stream(path, "gzip" if suffix == ".gz" else None))
        writer_class = parquet.ParquetWriter if suffix == ".parquet" else csv.CSVWriter
        writer = stack.enter_context(writer_class(sink, first.schema))
        for table in chain([first], tables):
            writer.write_table(table)
