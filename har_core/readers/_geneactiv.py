"""GENEActiv ``.bin`` files: a text header, then pages of 300 samples in hexadecimal."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from har_core._utils.arrays import rescale_columns, transform_rows
from har_core._utils.disk_array import view_rows
from har_core._utils.formatting import format_count
from har_core.errors import InputError
from har_core.readers._cells import parse_numbers
from har_core.readers._context import (
    CHUNK_BYTES,
    ReadContext,
    Source,
    validate_rate,
    validate_sample_count,
)
from har_core.readers._missing_data import remove_zero_rows
from har_core.readers._resampling import Pages, resample_pages
from har_core.readers._timezones import make_timestamp, parse_fixed_timezone
from har_core.recording import Recording

GENEACTIV_MAGIC = b"Device Identity"
_PAGE_SAMPLES = 300
_SAMPLE_BYTES = 6
_SAMPLE_DIGITS = 2 * _SAMPLE_BYTES
_CLOCK_RESOLUTION_S = 0.5
_HEX_DIGITS = re.compile(rb"[0-9A-Fa-f]{0,3600}")


def read_geneactiv(source: Source, context: ReadContext) -> Recording:
    """Read the accelerometer, and apply the factory calibration in the header."""
    text = source.read(1 << 16).partition(b"Recorded Data")[0].decode("latin-1")
    header = {key: value.strip() for key, value in re.findall(r"(?m)^([^:\n]+):(.*)", text)}
    nominal_hz = float(_parse_header_numbers(header, ["Measurement Frequency"])[0])
    gain, offset = _parse_calibration(header)
    validate_rate(nominal_hz)
    validate_sample_count(source.size / _SAMPLE_DIGITS * 0.94)  # page headers are the other 6%
    with source.open() as stream:
        counts, pages = _read_pages(stream, source.size // _SAMPLE_DIGITS, context)
    page_count = header.get("Number of Pages", "")
    if page_count.isdecimal() and len(counts) < int(page_count) * _PAGE_SAMPLES:
        context.warn(
            "truncated_file",
            f"The file is truncated or corrupt: it has {len(counts):,} of the "
            f"{int(page_count) * _PAGE_SAMPLES:,} samples that its header lists.",
        )
    recording, start_s = resample_pages(counts, pages, nominal_hz, context, _CLOCK_RESOLUTION_S)
    del counts
    start = make_timestamp(start_s, parse_fixed_timezone(header.get("Time Zone", "")))
    recording = remove_zero_rows(replace(recording, start=start), context, resampled=True)
    transform_rows(
        recording.acc_g, lambda block: rescale_columns(block, 100 / gain, -offset / gain)
    )
    range_g = parse_geneactiv_range(header.get("Accelerometer Range", ""))
    context.metadata.update(format="GENEActiv .bin", device="GENEActiv", range_g=range_g)
    return recording


def parse_geneactiv_range(text: str) -> float | None:
    """Return the sensor's range in g from a header value such as ``-8 to 8``."""
    match = re.search(r"to ([1-9]\d?)\b", text)
    return float(match[1]) if match else None


def _parse_calibration(header: dict[str, str]) -> tuple[NDArray[Any], NDArray[Any]]:
    gain = _parse_header_numbers(header, [f"{axis} gain" for axis in "xyz"])
    offset = _parse_header_numbers(header, [f"{axis} offset" for axis in "xyz"])
    if (gain < 1000).any() or (np.abs(offset) > gain).any():
        raise InputError(
            "The calibration in the header is corrupt. Extract the data again.", code="corrupt_file"
        )
    return gain, offset


def _parse_header_numbers(header: dict[str, str], keys: list[str]) -> NDArray[np.float64]:
    numbers = parse_numbers(header.get(key, "").removesuffix("Hz") for key in keys)
    if np.isnan(numbers).any():
        key = keys[np.isnan(numbers).argmax()]
        raise InputError(
            f"The header is corrupt: {key!r} is missing. Extract the data again.",
            code="corrupt_file",
        )
    return numbers


def _read_pages(stream: IO[bytes], max_rows: int, context: ReadContext) -> tuple[Any, Pages]:
    buffer, sizes, starts_s = bytearray(), [], []
    counts, row_count = context.allocate_samples(max_rows, np.int16), 0
    for start_s, page in _iter_pages(stream, context):
        buffer += page
        sizes.append(len(page) // _SAMPLE_BYTES)
        starts_s.append(start_s)
        if len(buffer) > CHUNK_BYTES:
            stop = row_count + len(buffer) // _SAMPLE_BYTES
            counts[row_count:stop] = _unpack_samples(buffer)
            row_count, buffer = stop, bytearray()
    counts = view_rows(counts, slice(row_count + len(buffer) // _SAMPLE_BYTES))
    counts[row_count:] = _unpack_samples(buffer)
    return counts, Pages(np.array(sizes), np.array(starts_s))


def _iter_pages(stream: IO[bytes], context: ReadContext) -> Iterator[tuple[float, bytes]]:
    """Yield each page's time, and its packed samples up to the first corrupt one."""
    start_s, corrupt_count = None, 0
    for line in stream:
        if line.startswith(b"Page Time:"):
            start_s = _parse_page_time(line)
        elif (match := _HEX_DIGITS.match(line)) and (digit_count := match.end()) >= _SAMPLE_DIGITS:
            corrupt_count += start_s is None or digit_count != _PAGE_SAMPLES * _SAMPLE_DIGITS
            if start_s is not None:
                digits = line[: digit_count - digit_count % _SAMPLE_DIGITS]
                yield start_s, bytes.fromhex(digits)
            start_s = None
    if corrupt_count:
        pages = format_count(corrupt_count, "corrupt or truncated page")
        context.warn("corrupt_data", f"The file has {pages}.")


def _parse_page_time(line: bytes) -> float | None:
    try:
        year, month, day, hour, minute, second, ms = map(int, re.findall(rb"\d+", line))
        time = datetime(year, month, day, hour, minute, second, 1000 * ms, UTC)
    except ValueError, OverflowError:
        return None
    return time.timestamp() if 1970 <= year < 2100 else None


def _unpack_samples(packed: bytearray) -> NDArray[np.int16]:
    """Unpack six-byte samples: signed 12-bit x, y and z, then the light level and the button."""
    first, second, third = np.frombuffer(packed, ">u2").reshape(-1, 3).T
    axes = first, first << 12 | second >> 4, second << 8 | third >> 8
    return np.column_stack([bits.astype(np.int16) >> 4 for bits in axes])
