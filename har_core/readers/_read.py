"""``read_recording``: validate the options, detect the format, decode, and attach metadata."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from har_core._utils.archives import ZIP_MAGIC
from har_core._utils.validation import make_parameter_error, validate_choice, validate_positive
from har_core.errors import InputError
from har_core.readers._actigraph import read_gt3x
from har_core.readers._archives import (
    DEVICE_SUFFIXES,
    GT3X_MEMBERS,
    list_zip_members,
    open_recording_source,
)
from har_core.readers._axivity import CWA_MAGIC, read_cwa
from har_core.readers._cells import quote_text
from har_core.readers._context import (
    CLOCK_TIMEZONE,
    COLUMNS,
    RATE,
    TIME_UNIT,
    TIMEZONE,
    ProgressCallback,
    ReadContext,
    ReadOptions,
    Source,
    report_diagnostics,
    validate_duration,
    validate_rate,
)
from har_core.readers._geneactiv import GENEACTIV_MAGIC, read_geneactiv
from har_core.readers._missing_data import report_gaps
from har_core.readers._tables import read_sample_table
from har_core.readers._timezones import apply_timezone_options, parse_timezone
from har_core.readers._units import NO_GRAVITY_NOTE, TIME_UNITS, parse_unit
from har_core.readers._vendors import reject_unsupported_format
from har_core.recording import PLACEMENTS, Recording


def read_recording(
    path: str | PathLike[str],
    *,
    rate_hz: float | None = None,
    unit: str | None = None,
    day_first: bool | None = None,
    timezone: str | tzinfo | None = None,
    clock_timezone: str | tzinfo | None = None,
    columns: str | Sequence[str | int] | None = None,
    time_unit: str | None = None,
    placement: str = "unknown",
) -> Recording:
    """Read a device file or a table as evenly sampled acceleration in g, with gaps as segments.

    An option is needed only if the file is ambiguous, and the error then names it.

    Parameters
    ----------
    path
        A .gt3x, .agdc, .cwa or GENEActiv .bin file, or a text, JSON, Excel or Parquet table,
        optionally gzipped or zipped; or the directory of an app's multi-sensor export.
    rate_hz
        Sampling rate in Hz, for a table with no time column or with ticks of unknown duration.
    unit
        A table's acceleration unit: ``g``, ``m/s2``, ``mg``, or a fraction such as ``g/256``.
    day_first
        Whether 03/04/2024 is 3 April.
    timezone
        The time zone in which the device was worn, such as ``Europe/London`` or ``+02:00``.
    clock_timezone
        The time zone in which the device's clock was set, if different. Requires ``timezone``.
    columns
        A table's time, x, y and z columns, by name or 1-based number, as a sequence or a
        comma-separated string. Omit the time if there is none; give one column instead of three
        for a magnitude.
    time_unit
        ``s``, ``ms``, ``us`` or ``ns``, for a numeric time column.
    placement
        Where the sensor was worn.

    Returns
    -------
    Recording
        ``start`` has a time zone only if the file or ``timezone`` gives one. ``meta`` has
        ``format``, ``device``, ``range_g``, ``stored_samples``, ``has_gravity``, ``idle_sleep``,
        and the message lists ``inferred`` and ``warnings``. Each warning is also issued as a
        :class:`~har_core.errors.HarWarning`.

    Raises
    ------
    InputError
        If an option is invalid or contradicts the timestamps, or if the file is missing,
        unsupported, ambiguous or over a size limit. ``message.options`` lists the options that
        can resolve the error.
    """
    options = _parse_options(
        rate_hz=rate_hz,
        unit=unit,
        day_first=day_first,
        timezone=timezone,
        clock_timezone=clock_timezone,
        columns=columns,
        time_unit=time_unit,
        placement=placement,
    )
    return _read_file(Path(path).expanduser(), ReadContext(options))


def read_recording_out_of_core(
    path: str | PathLike[str], progress: ProgressCallback, **options: Any
) -> Recording:
    """Read as :func:`read_recording` does, into a ``DiskArray`` if the format allows it.

    ``progress`` receives the fraction of the file that has been read.
    """
    context = ReadContext(_parse_options(**options), out_of_core=True, progress=progress)
    return _read_file(Path(path).expanduser(), context)


def _parse_options(
    *,
    rate_hz: float | None = None,
    unit: str | None = None,
    day_first: bool | None = None,
    timezone: str | tzinfo | None = None,
    clock_timezone: str | tzinfo | None = None,
    columns: str | Sequence[str | int] | None = None,
    time_unit: str | None = None,
    placement: str = "unknown",
) -> ReadOptions:
    validate_choice("placement", placement, PLACEMENTS)
    if time_unit is not None:
        validate_choice(TIME_UNIT, time_unit, TIME_UNITS)
    if clock_timezone is not None and timezone is None:
        raise InputError(
            t"{CLOCK_TIMEZONE} requires {TIMEZONE}, the zone in which the device was worn.",
            code="missing_timezone",
        )
    return ReadOptions(
        rate_hz=None if rate_hz is None else validate_positive(RATE, rate_hz),
        unit=None if unit is None else parse_unit(unit),
        day_first=None if day_first is None else bool(day_first),
        timezone=None if timezone is None else parse_timezone(timezone),
        clock_timezone=(
            None if clock_timezone is None else parse_timezone(clock_timezone, CLOCK_TIMEZONE)
        ),
        columns=() if columns is None else _parse_columns(columns),
        time_unit=time_unit,
        placement=placement,
    )


def _parse_columns(columns: str | Sequence[str | int]) -> tuple[str, ...]:
    parts = columns.split(",") if isinstance(columns, str) else columns
    names = tuple(str(part).strip() for part in parts)
    if not 1 <= len(names) <= 4 or not all(names):
        raise make_parameter_error(COLUMNS, "one to four columns, such as time,x,y,z", columns)
    return names


def _read_file(path: Path, context: ReadContext) -> Recording:
    with report_diagnostics(path, context, stacklevel=3):
        recording = _decode_source(open_recording_source(path, context), context)
        validate_rate(recording.rate_hz)
        validate_duration(recording.duration_s)
        _report_ignored_options(recording, context)
        recording = replace(recording, start=apply_timezone_options(recording.start, context))
        recording = replace(recording, meta=_build_metadata(recording, context))
        report_gaps(recording, context)
    messages = {"inferred": context.notes, "warnings": list(context.warnings)}
    return replace(
        recording,
        name=path.name,
        placement=context.options.placement,
        meta={**recording.meta, **messages},
    )


def _report_ignored_options(recording: Recording, context: ReadContext) -> None:
    options = context.options
    if options.rate_hz and abs(recording.rate_hz / options.rate_hz - 1) > 0.05:
        context.warn(
            "ignored_option",
            t"The file's own rate, {recording.rate_hz:.5g} Hz, was used, not {RATE}.",
        )
    is_device_file = context.metadata["format"].endswith(tuple(DEVICE_SUFFIXES))
    if is_device_file and (options.unit or options.columns):
        context.add_note("The file states its own unit and axes, so the options were not used.")


def _build_metadata(recording: Recording, context: ReadContext) -> dict[str, Any]:
    defaults = {"device": None, "range_g": None, "has_gravity": True, "idle_sleep": False}
    metadata: dict[str, Any] = defaults | context.metadata
    if idle_sleep := metadata.get("idle_spells"):  # to locate the intervals again after slicing
        start_s = None if recording.start is None else recording.start.timestamp()
        idle_sleep.update(start_s=start_s, duration_s=recording.duration_s)
    if container := metadata.pop("container", None):
        metadata["format"] = re.sub("CSV|text table", container, metadata["format"])
    return metadata


def _decode_source(source: Source, context: ReadContext) -> Recording:
    prefix = source.read(1024)
    if prefix.startswith(CWA_MAGIC):
        return read_cwa(source, context)
    if prefix.startswith(GENEACTIV_MAGIC):
        return read_geneactiv(source, context)
    if prefix.startswith(ZIP_MAGIC):
        members = list_zip_members(source, context)
        if GT3X_MEMBERS & members.keys():
            return read_gt3x(members, context)
    reject_unsupported_format(prefix, Path(source.name).suffix.lower())
    context.out_of_core &= not source.gravity
    recording = read_sample_table(source, context)
    if source.gravity and not context.metadata["has_gravity"]:
        _add_gravity(recording, source.gravity, context)
    return recording


def _add_gravity(recording: Recording, source: Source, context: ReadContext) -> None:
    """Add, in place, the gravity component that a phone wrote to the separate file ``source``."""
    try:
        # Renamed, because a file named "gravity" is rejected as not an accelerometer's.
        gravity = read_sample_table(replace(source, name="acc"), ReadContext(context.options))
    except InputError as error:
        reason = t"{source.name} cannot be read: {error}"
        context.warn("gravity_not_added", t"Gravity was not added, because {reason}")
        return
    times_s = recording.times_s
    if recording.start is not None and gravity.start is not None:
        times_s = times_s + recording.start.timestamp() - gravity.start.timestamp()
    nearest_s = gravity.times_of(gravity.rows_at(times_s).clip(max=len(gravity) - 1))
    if np.abs(nearest_s - times_s).max() > 2 or gravity.acc_g.shape[1] != recording.acc_g.shape[1]:
        context.warn(
            "gravity_not_added",
            f"Gravity was not added, because {source.name} covers a different time range.",
        )
        return
    for axis, gravity_axis in zip(recording.acc_g.T, gravity.acc_g.T, strict=True):
        axis += np.interp(times_s, gravity.times_s, gravity_axis)
    context.metadata["has_gravity"] = True
    context.notes.remove(NO_GRAVITY_NOTE)
    context.add_note(f"Gravity was added from {quote_text(source.name)}.")
