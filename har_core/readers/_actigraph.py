"""ActiGraph ``.gt3x`` and ``.agdc`` files, following the formats that ActiGraph publishes."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from har_core._utils.arrays import transform_rows
from har_core._utils.formatting import format_count
from har_core._utils.intervals import concatenate_intervals, find_runs
from har_core.errors import InputError
from har_core.readers._actigraph_log import (
    YXZ_ORDER,
    LogInfo,
    Parameters,
    find_sleep_intervals,
    parse_log,
    unpack_12_bit,
)
from har_core.readers._cells import parse_numbers
from har_core.readers._context import (
    DAY_S,
    MAX_DAYS,
    RATE,
    ReadContext,
    Source,
    make_epoch_counts_error,
    make_no_samples_error,
    validate_rate,
    validate_sample_count,
)
from har_core.readers._missing_data import remove_zero_rows, set_idle_sleep
from har_core.readers._timestamp_repair import repair_page_times
from har_core.readers._timezones import YEAR_1_S, make_timestamp, parse_fixed_timezone
from har_core.readers._units import estimate_gravity
from har_core.recording import Recording

type Header = dict[str, str]
"""The fields of ``info.txt``."""

_SAMPLE_PAIR_BYTES = 9  # in the legacy format
_RANGE_G_BY_SERIAL_PREFIX = {"NEO": 6.0, "CLE": 6.0, "MRA": 6.0, "MOS": 8.0, "TAS": 8.0}
_COUNTS_PER_G_BY_RANGE = {6.0: 341.0, 8.0: 256.0}
_MIN_COUNTS_PER_G = 16
_FIRMWARE_VERSION, _ACCEL_SCALE = (0, 13), (0, 55)
_EXPORT_REMEDY = "Export the raw data as CSV from ActiLife or CentrePoint."


def read_gt3x(members: dict[str, Source], context: ReadContext) -> Recording:
    """Read the record log or the legacy sample stream from the members of the zip."""
    info_text, calibration_text = (
        members[name].read(1 << 16).decode("latin-1") if name in members else ""
        for name in ("info.txt", "calibration.json")
    )
    header = {key: value.strip() for key, value in re.findall(r"(\w[\w ]{0,40}):(.*)", info_text)}
    if "log.bin" in members:
        recording, parameters, sleep_s = _read_log(members["log.bin"], header, context)
    elif "activity.bin" in members:
        recording = _read_legacy_format(members["activity.bin"], header, context)
        parameters, sleep_s = {}, []
    else:
        raise make_epoch_counts_error()
    recording = remove_zero_rows(recording, context)
    if sleep_s:
        context.add_note("The device's log shows which gaps are idle sleep.")
        set_idle_sleep(np.subtract(sleep_s, recording.start.timestamp()), context)
    serial = header.get("Serial Number", "")
    context.metadata.update(
        range_g=_parse_header_number(header, "Acceleration Max") or get_actigraph_range(serial),
        format="ActiGraph .agdc" if serial.startswith("CPW") else "ActiGraph .gt3x",
        device=f"ActiGraph {header.get('Device Type', '')}".strip(),
    )
    _convert_counts(recording, _get_scale(header, parameters, context), calibration_text, context)
    _correct_axis_rotation(recording, header, parameters, context)
    zone = parse_fixed_timezone(header.get("TimeZone", ""))
    return replace(recording, start=recording.start and recording.start.tz_localize(zone))


def get_actigraph_range(serial: str) -> float | None:
    """Return the range in g of the model that a serial number identifies."""
    return _RANGE_G_BY_SERIAL_PREFIX.get(serial[:3])


def _parse_header_number(header: Header, key: str) -> float | None:
    (value,) = parse_numbers([header.get(key)])
    return float(value) if 1 <= value < 1e5 else None


def _parse_header_time(header: Header, key: str) -> float | None:
    """Convert .NET ticks (100 ns since the year 1) to seconds since 1970."""
    ticks = header.get(key, "")
    return (int(ticks) + YEAR_1_S * 10**7) / 1e7 if re.fullmatch(r"6[2-5]\d{16}", ticks) else None


def _read_log(
    member: Source, header: Header, context: ReadContext
) -> tuple[Recording, Parameters, list[Any]]:
    """Return the counts, the parameters, and idle-sleep intervals on the device's clock."""
    validate_sample_count(member.size / 6.5)
    counts, records, info = parse_log(member, context)
    _, times_s, sizes = records.T
    rate_hz = _infer_rate(sizes, header, context)
    is_valid = (sizes <= rate_hz) & np.append(True, np.diff(times_s) != 0)
    if not is_valid.all():
        invalid = format_count((~is_valid).sum(), "duplicate or oversized record")
        context.warn("corrupt_data", f"Skipped {invalid}.")
        valid_rows = np.cumsum(np.append(0, sizes))[find_runs(is_valid)]
        counts = concatenate_intervals(counts, valid_rows, in_place=True)
    offsets, times_s, sizes = records[is_valid].T
    if not len(sizes):
        raise make_no_samples_error()
    starts_s, _ = repair_page_times(times_s, np.ones(len(times_s)), context)
    starts_segment = np.append(True, (np.diff(starts_s) > 1) | (sizes[:-1] < rate_hz))
    rows = np.cumsum(np.append(0, sizes))
    context.metadata["stored_samples"] = int(rows[-1])
    recording = Recording(
        counts,
        rate_hz,
        start=make_timestamp(starts_s[0]),
        segment_rows=rows[:-1][starts_segment],
        segment_times_s=starts_s[starts_segment] - starts_s[0],
    )
    # If the log has lost data, it cannot confirm the end time in info.txt.
    end_s = _find_end_time(info, {} if context.warnings else header, int(times_s[-1]))
    gaps_s = np.append(np.diff(starts_s), end_s - times_s[-1]) - 1
    intervals = find_sleep_intervals(info, offsets, times_s, gaps_s)
    sleep_s = [starts_s[index] + 1 + np.array(bounds) for index, *bounds in intervals]
    return recording, info.parameters, sleep_s


def _infer_rate(sizes: NDArray[Any], header: Header, context: ReadContext) -> int:
    """Return the rate in Hz. A record holds one second, so its size gives it without info.txt."""
    (stated_hz,) = parse_numbers([header.get("Sample Rate")])
    rate_hz = int(stated_hz if stated_hz in sizes else np.bincount(sizes).argmax())
    validate_rate(rate_hz)
    validate_sample_count(sizes.sum())
    if stated_hz > 0 and stated_hz != rate_hz:
        context.warn(
            "rate_mismatch",
            f"The file's records have {rate_hz} samples a second, not the stated {stated_hz:g}.",
        )
    return rate_hz


def _find_end_time(info: LogInfo, header: Header, last_sample_s: int) -> int:
    """Return when the device stopped, which is after its last sample if it was in idle sleep."""
    end_s = int(_parse_header_time(header, "Last Sample Time") or 0)
    if end_s <= last_sample_s + 1:
        stop_s = _parse_header_time(header, "Stop Date") or info.last_time_s
        end_s = min(info.last_time_s, int(stop_s))
    return end_s if end_s - last_sample_s < MAX_DAYS * DAY_S else last_sample_s


def _read_legacy_format(member: Source, header: Header, context: ReadContext) -> Recording:
    """Read the format of firmware before 3.0, as in NHANES: no timestamps and no checksums."""
    (stated_hz,) = np.nan_to_num(parse_numbers([header.get("Sample Rate")]))
    rate_hz = float(stated_hz) or context.options.rate_hz
    if not rate_hz:
        raise InputError(
            t"The file's info.txt is missing or corrupt, and this format stores the rate nowhere "
            t"else. Set {RATE}.",
            code="missing_rate",
        )
    validate_rate(rate_hz)
    validate_sample_count(member.size * 2 // _SAMPLE_PAIR_BYTES)
    counts = context.concatenate_samples(_iter_legacy_counts(member))
    if not len(counts):
        raise make_no_samples_error()
    start_s = _parse_header_time(header, "Start Date")
    if start_s is None:
        context.warn("missing_date", "The file gives no start time, so the recording has no date.")
    context.metadata["stored_samples"] = len(counts)
    return Recording(counts, rate_hz, start=None if start_s is None else make_timestamp(start_s))


def _iter_legacy_counts(member: Source) -> Iterator[NDArray[np.int16]]:
    with member.open() as stream:
        for data in iter(partial(stream.read, _SAMPLE_PAIR_BYTES << 16), b""):
            padded = np.frombuffer(data + bytes(-len(data) % _SAMPLE_PAIR_BYTES), np.uint8)
            counts = unpack_12_bit(padded.reshape(-1, _SAMPLE_PAIR_BYTES), 2, YXZ_ORDER)
            yield counts[: len(data) * 2 // _SAMPLE_PAIR_BYTES]


def _get_scale(header: Header, parameters: Parameters, context: ReadContext) -> float | None:
    """Return the counts per g. Precedence: the log's parameters, info.txt, the model."""
    encoded = parameters.get(_ACCEL_SCALE, 0)
    log_scale = (encoded & 0x7FFFFF) * 2.0 ** ((encoded >> 24) - 23)  # mantissa and exponent
    header_scale = _parse_header_number(header, "Acceleration Scale")
    if _MIN_COUNTS_PER_G <= log_scale < 1e5:
        if header_scale and abs(header_scale / log_scale - 1) > 0.01:
            context.warn(
                "scale_mismatch",
                f"The log's scale, {log_scale:g}, was used, not info.txt's {header_scale:g}.",
            )
        return log_scale
    if header_scale:
        return header_scale if header_scale >= _MIN_COUNTS_PER_G else None
    return _COUNTS_PER_G_BY_RANGE.get(context.metadata["range_g"] or 0)


def _convert_counts(
    recording: Recording, scale: float | None, calibration_text: str, context: ReadContext
) -> None:
    """Convert counts to g in place, by the factory calibration if they are uncalibrated."""
    if re.search(r'"isCalibrated"\s*:\s*false', calibration_text):
        if calibration := _parse_calibration(calibration_text, recording.rate_hz):
            offsets, matrix = calibration
            transform_rows(recording.acc_g, lambda block: (block - offsets) @ matrix)
            context.add_note("The factory calibration in the file was applied.")
            return
        if not scale:
            raise InputError(
                f"The samples are uncalibrated, and the file has no calibration. {_EXPORT_REMEDY}",
                code="missing_calibration",
            )
        context.warn(
            "missing_calibration",
            "The device stored uncalibrated values. The vendor's CSV export is more accurate.",
        )
    counts_per_g = scale or _infer_scale(recording, context)
    transform_rows(recording.acc_g, lambda block: block / counts_per_g)


def _infer_scale(recording: Recording, context: ReadContext) -> float:
    gravity = estimate_gravity(recording.acc_g, recording.rate_hz)
    scale = min(_COUNTS_PER_G_BY_RANGE.values(), key=lambda counts: abs(counts - gravity))
    if abs(gravity / scale - 1) > 0.12:
        raise InputError(
            f"Neither info.txt nor the log gives the counts per g. {_EXPORT_REMEDY}",
            code="missing_scale",
        )
    context.warn(
        "missing_scale", f"The file gives no scale; gravity indicates {scale:g} counts per g."
    )
    return scale


def _parse_calibration(text: str, rate_hz: float) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """Return the offsets in counts and the matrix in g per count that apply at ``rate_hz``."""
    values = dict(re.findall(rf'"(\w+)_{rate_hz:g}"\s*:\s*(-?\d{{1,9}}(?:\.\d+)?)', text))
    offsets = parse_numbers(values.get(f"offset{axis}") for axis in "XYZ")
    pairs = ("".join(sorted(row + column)) for row in "XYZ" for column in "XYZ")
    gains = parse_numbers(values.get(f"sensitivity{pair}") for pair in pairs).reshape(3, 3) / 100
    # Gains are in hundredths of a count per g; a cross-axis gain is a deviation from 250.
    nominal = 250 * (1 - np.eye(3))
    if np.isnan(offsets).any() or not (gains + nominal >= _MIN_COUNTS_PER_G).all():
        return None
    return offsets, 1 / (gains + nominal) - nominal / 250**2


def _correct_axis_rotation(
    recording: Recording, header: Header, parameters: Parameters, context: ReadContext
) -> None:
    has_bug = header.get("Firmware") == "1.6.0" or parameters.get(_FIRMWARE_VERSION) == 0x01060000
    if has_bug and header.get("Serial Number", "").startswith("MOS"):
        signs = np.array([1, -1, 1], np.float32)
        transform_rows(recording.acc_g, lambda block: block[:, [1, 0, 2]] * signs)
        context.add_note("Firmware 1.6.0 rotated the axes by 90° about z, which was corrected.")
