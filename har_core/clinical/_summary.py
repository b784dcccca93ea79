"""The summary of one recording, and the pipeline that computes it."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from har_core import __version__
from har_core._utils.formatting import format_count
from har_core._utils.parallel import ProgressCallback, preload_workers
from har_core._utils.validation import validate_integer
from har_core.activity import ModelSource
from har_core.clinical._days import build_day_table, compute_totals, is_duty_cycled
from har_core.clinical._epochs import ReducedRecording, extract_signal_excerpt, reduce_recording
from har_core.clinical._messages import (
    StageCallback,
    escape_surrogates,
    format_duration,
    ignore_progress,
    render_message,
)
from har_core.clinical._minutes import (
    build_bout_table,
    build_calendar,
    build_minute_grid,
    build_minute_table,
    extend_last_interval,
    get_recorded_intervals,
)
from har_core.clinical._settings import (
    DEFAULT_MIN_WEAR_H,
    DEFAULT_NON_WEAR_MIN,
    WORKERS,
    CutPoints,
    Settings,
    compute_checksum,
)
from har_core.clinical._wear import (
    ClassifiedEpochs,
    add_epoch_measures,
    detect_wear_and_sleep,
    drop_non_wear_steps,
)
from har_core.errors import HarWarning, InputError
from har_core.readers import list_recording_files, read_recording_out_of_core
from har_core.recording import Recording
from har_core.signals.quality import MAX_ERROR_G, find_duty_cycle_pauses
from har_core.steps import StepCount

_LARGE_FILE_BYTES = 20e6  # from this size, workers and the checksum start during the read
_CLIPPING_WARNING_FRACTION = 0.001


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Summary:
    """The outcomes of one recording. The manual's page on columns defines each value.

    Attributes
    ----------
    source
        The file, device, start time and rate, and the reader's ``inferred`` notes and ``warnings``.
    settings
        Every option that affects the result, by its Python name.
    quality
        Seconds of wear, non-wear and gaps; clipping; calibration; and why a measure is missing.
    totals
        Sums over all days, and means over valid days. An unknown value is ``None``.
    minutes, bouts, days
        One row for each clock minute, walking bout and day. Counts are NA, never 0, for time that
        was not worn or not recorded.
    strip
        A few seconds of signal in g, with a flag at each counted step.
    version
        The har-core version that computed the summary.
    """

    source: dict[str, Any]
    settings: dict[str, Any]
    quality: dict[str, Any]
    totals: dict[str, Any]
    minutes: pd.DataFrame
    bouts: pd.DataFrame
    days: pd.DataFrame
    strip: pd.DataFrame
    version: str = __version__

    def __repr__(self) -> str:
        totals = ", ".join(f"{key}={self.totals[key]}" for key in ("days", "valid_days", "steps"))
        return f"Summary({self.source['name']!r}, {totals})"


def summarise(
    recording: Recording,
    *,
    placement: str | None = None,
    min_wear_h: float = DEFAULT_MIN_WEAR_H,
    non_wear_min: float = DEFAULT_NON_WEAR_MIN,
    min_waking_wear_h: float | None = None,
    cut_points_mg: CutPoints = None,
    model: ModelSource = None,
    workers: int | None = None,
    progress: StageCallback = ignore_progress,
    advance: ProgressCallback | None = None,
) -> Summary:
    """Return a :class:`Summary` of a recording's wear, steps, activities, intensity and sleep.

    Parameters
    ----------
    recording
        Days follow the clock and time zone of its ``start``. Without a start, they are 24-hour
        periods from the first sample.
    placement
        The sensor's location; by default ``recording.placement``.
    min_wear_h
        The hours of wear, 0 to 24, that make a day valid. Only valid days enter the means.
    non_wear_min
        The minutes without movement that count as non-wear, unless they lie within sleep.
    min_waking_wear_h
        If set, a valid day also needs this many hours of wear while awake.
    cut_points_mg
        The ENMO, in mg, at which light and moderate activity begin; by default the placement's
        :data:`~har_core.actigraphy.CUT_POINTS_MG`, if it has any.
    model
        A custom activity model, or its path. If no model suits the placement or the signal, the
        tables have no activity columns, and ``quality["no_activities"]`` has the reason.
    workers
        The number of processes for a recording of 12 hours or more: by default two, or one inside
        another pool's worker. Results do not depend on it.
    progress
        Called with the name of each stage as it starts.
    advance
        Called with the completed fraction of the current stage, from 0 to 1.

    Raises
    ------
    InputError
        If ``recording`` is empty or not a ``Recording``, or an option is invalid.
    """
    if not isinstance(recording, Recording) or not len(recording):
        raise InputError(
            "recording must be a Recording with at least one sample. For a file, call "
            "summarise_file.",
            code="invalid_recording",
        )
    _validate_workers(workers)
    settings = Settings(
        placement=placement or recording.placement,
        min_wear_h=min_wear_h,
        non_wear_min=non_wear_min,
        min_waking_wear_h=min_waking_wear_h,
        cut_points_mg=cut_points_mg,
        model=model,
    )
    reduced = reduce_recording(recording, settings, workers, progress, advance or ignore_progress)
    return _build_summary(reduced, settings)


def summarise_file(
    path: str | os.PathLike[str],
    *,
    placement: str = "unknown",
    min_wear_h: float = DEFAULT_MIN_WEAR_H,
    non_wear_min: float = DEFAULT_NON_WEAR_MIN,
    min_waking_wear_h: float | None = None,
    cut_points_mg: CutPoints = None,
    model: ModelSource = None,
    workers: int | None = None,
    progress: StageCallback = ignore_progress,
    advance: ProgressCallback | None = None,
    **reading: Any,
) -> Summary:
    """Read and summarise a device file. Long recordings are held in a private temporary file.

    Parameters
    ----------
    path
        A device file, a table of raw acceleration, or the directory of one export.
    placement, min_wear_h, non_wear_min, min_waking_wear_h, cut_points_mg, model
        As for :func:`summarise`.
    workers, progress, advance
        As for :func:`summarise`.
    **reading
        ``rate_hz``, ``unit``, ``day_first``, ``timezone``, ``clock_timezone``, ``columns`` and
        ``time_unit``, as for :func:`~har_core.read_recording`.

    Returns
    -------
    Summary
        Its ``source`` also has the file's ``bytes`` and ``sha256``. Warnings are recorded in
        ``source["warnings"]`` and are not emitted.

    Raises
    ------
    InputError
        If the file cannot be read, or an option is unknown or invalid.
    """
    settings = Settings.from_options(
        placement=placement,
        min_wear_h=min_wear_h,
        non_wear_min=non_wear_min,
        min_waking_wear_h=min_waking_wear_h,
        cut_points_mg=cut_points_mg,
        model=model,
        **reading,
    )
    return compute_file_summary(Path(path).expanduser(), settings, workers, progress, advance)


def compute_file_summary(
    path: Path,
    settings: Settings,
    workers: int | None = None,
    progress: StageCallback = ignore_progress,
    advance: ProgressCallback | None = None,
) -> Summary:
    """Run :func:`summarise_file` with validated settings."""
    _validate_workers(workers)
    advance = advance or ignore_progress
    progress("Reading the file")
    with (
        ThreadPoolExecutor(1) as checksum_executor,
        warnings.catch_warnings(record=True) as records,
    ):
        warnings.simplefilter("always", HarWarning)
        checksum_future = None
        if path.is_file() and path.stat().st_size >= _LARGE_FILE_BYTES:
            preload_workers(workers, "har_core.activity")
            checksum_future = checksum_executor.submit(compute_checksum, path)
        # Without a local reference, the uncalibrated samples are freed after calibration.
        reduced = reduce_recording(
            read_recording_out_of_core(path, advance, **settings.read_options),
            settings,
            workers,
            progress,
            advance,
        )
        summary = _build_summary(reduced, settings)
    emitted = [
        escape_surrogates(warning.fields.get("reason", warning.message))
        for record in records
        if isinstance(warning := record.message, HarWarning)
    ]
    source = summary.source | {
        "name": escape_surrogates(path.name),
        "bytes": sum(file.stat().st_size for file in list_recording_files(path)),
        "sha256": checksum_future.result() if checksum_future else compute_checksum(path),
        "warnings": list(dict.fromkeys([*summary.source["warnings"], *emitted])),
    }
    return replace(summary, source=source)


def _validate_workers(workers: int | None) -> None:
    """Reject an invalid count before the slow stages that precede its first use."""
    if workers is not None:
        validate_integer(WORKERS, workers, 1)


def _build_summary(reduced: ReducedRecording, settings: Settings) -> Summary:
    """Run stage 2: classify the epochs, and aggregate them into minutes, days and totals."""
    recording = reduced.recording
    classified = detect_wear_and_sleep(reduced.epochs, recording, reduced.non_wear, settings)
    non_wear_s, idle_s = classified.non_wear.intervals_s, classified.non_wear.idle_intervals_s
    steps = drop_non_wear_steps(reduced.steps, non_wear_s)

    recorded_s = get_recorded_intervals(recording)
    covered_s = extend_last_interval(recorded_s, non_wear_s, idle_s)
    grid = build_minute_grid(recording.start, covered_s)
    minutes = build_minute_table(
        grid,
        recorded_s,
        non_wear_s,
        idle_s,
        steps,
        reduced.activities,
        find_duty_cycle_pauses(recording),
    )
    minutes = add_epoch_measures(minutes, classified)
    bouts = build_bout_table(recording.start, steps)
    days = build_day_table(build_calendar(grid), minutes, bouts, settings.valid_day_rule)
    return Summary(
        source=_describe_source(recording, float(covered_s[-1, 1])),
        settings=settings.to_dict(),
        quality=_describe_quality(reduced, classified, steps),
        totals=compute_totals(days),
        minutes=minutes,
        bouts=bouts,
        days=days,
        strip=extract_signal_excerpt(recording, steps),
    )


def _describe_source(recording: Recording, duration_s: float) -> dict[str, Any]:
    start, meta = recording.start, recording.meta
    return {
        "name": escape_surrogates(recording.name),
        "format": meta.get("format"),
        "device": meta.get("device"),
        "start": None if start is None else start.isoformat(timespec="milliseconds"),
        "timezone": None if start is None or start.tz is None else str(start.tz),
        "rate_hz": round(recording.rate_hz, 4),
        "duration_s": round(duration_s, 3),
        "inferred": [escape_surrogates(note) for note in meta.get("inferred", [])],
        "warnings": [escape_surrogates(note) for note in meta.get("warnings", [])],
    }


def _describe_quality(
    reduced: ReducedRecording, classified: ClassifiedEpochs, worn_steps: StepCount
) -> dict[str, Any]:
    non_wear, clipping = classified.non_wear, reduced.clipping
    idle_s = float(np.diff(non_wear.idle_intervals_s).sum())
    return {
        "wear_s": round(non_wear.wear_s + idle_s, 3),
        "non_wear_s": round(non_wear.non_wear_s, 3),
        "missing_s": round(max(0.0, non_wear.missing_s - idle_s), 3),
        "idle_sleep_s": round(idle_s, 3),
        "gaps": len(reduced.recording.segment_rows) - 1,
        "clipped_samples": int(clipping.n_samples),
        "clipped_fraction": float(clipping.fraction),
        "range_g": clipping.range_g,
        "calibration": {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(reduced.calibration).items()
        },
        "steps_in_non_wear": reduced.steps.count - worn_steps.count,
        "no_activities": reduced.no_activities_reason,
        "no_sleep": classified.no_sleep_reason,
        "no_intensity": classified.no_intensity_reason,
    }


def list_quality_warnings(summary: Summary) -> list[str]:
    """Return the data quality warnings for a report page and for a cohort's ``files.csv``."""
    quality = summary.quality
    messages = [render_message(warning) for warning in summary.source["warnings"]]
    if summary.totals["steps"] is None:
        messages.append("The sensor was never worn, so there are no counts.")
    if cycled_count := int(is_duty_cycled(summary.days).sum()):
        messages.append(
            f"On {format_count(cycled_count, 'day')} the device recorded in cycles. Such a day is "
            "not valid and has no daily count; totals hold only the steps taken while it was "
            "recording."
        )
    if quality["idle_sleep_s"]:
        messages.append(
            f"The device paused for {format_duration(quality['idle_sleep_s'])} to save power while "
            "it was still (a setting called idle sleep). That time counts as worn and motionless, "
            "but it has no samples."
        )
    if quality["clipped_fraction"] >= _CLIPPING_WARNING_FRACTION:
        messages.append(
            f"{quality['clipped_fraction']:.1%} of samples hit the sensor's limit. Vigorous "
            "movement may be misjudged."
        )
    error_g = quality["calibration"]["error_after_g"] or 0.0
    if error_g > MAX_ERROR_G and summary.totals["mvpa_min"] is not None:
        messages.append(
            f"The sensor could not be calibrated, and at rest it is {1000 * error_g:.0f} mg out. "
            "Mean acceleration, and the time inactive, light and active, may be misjudged."
        )
    if (omitted_count := summary.days["day"].iloc[-1] - len(summary.days)) > 0:
        messages.append(
            f"{format_count(omitted_count, 'day')} in long gaps are left out of the tables. If the "
            "device's clock was reset, dates on one side of a gap are wrong."
        )
    return messages
