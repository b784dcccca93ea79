"""Axivity AX3 and AX6 ``.cwa`` files, following the format that Open Movement publishes."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from har_core._utils.disk_array import view_rows
from har_core._utils.formatting import format_count
from har_core.readers._context import (
    CHUNK_BYTES,
    ReadContext,
    Source,
    make_no_samples_error,
    validate_rate,
    validate_sample_count,
)
from har_core.readers._missing_data import remove_zero_rows
from har_core.readers._resampling import Pages, compile_kernel, resample_pages
from har_core.readers._timezones import make_timestamp
from har_core.recording import Recording

CWA_MAGIC = b"MD\xfc\x03"
_HEADER_BYTES = 1024
_SECTOR_BYTES = 512
_SECTOR = np.dtype(  # type: ignore[call-overload]  # the stubs lack this form
    {  # name: (type, byte offset)
        "magic": ("S4", 0),
        "fraction": ("<u2", 4),
        "timestamp": ("<u4", 14),
        "scale": ("<u2", 18),
        "rate": ("u1", 24),
        "packing": ("u1", 25),
        "timestamp_row": ("<i2", 26),
        "sample_count": ("<u2", 28),
        "data": ("(480,)u1", 30),
        "checksum": ("<u2", 510),
    }
)
# Samples in a full sector by packing: 10-bit, 16-bit, with gyroscope, and with magnetometer too.
_SECTOR_CAPACITY = {0x30: 120, 0x32: 80, 0x62: 40, 0x92: 26}


class _Settings(NamedTuple):
    """The encoded configuration, which must be equal in all sectors."""

    rate_code: int
    packing: int
    scale_code: int

    @property
    def nominal_hz(self) -> float:
        return 3200 / (1 << (15 - (self.rate_code & 15)))


def read_cwa(source: Source, context: ReadContext) -> Recording:
    """Read the accelerometer, skipping each sector that fails its checksum."""
    if source.size % _SECTOR_BYTES:
        context.warn("truncated_file", "The file is truncated in the middle of a sector.")
    hardware_type = source.read(5)[4:]
    counts, pages, settings = _read_sectors(source, context)
    recording, start_s = resample_pages(
        counts, pages, settings.nominal_hz, context, divisor=256 << settings.scale_code
    )
    del counts, pages
    is_ax6 = hardware_type == b"\x64" or settings.packing > 0x32
    context.metadata.update(
        format="Axivity .cwa",
        device="Axivity AX6" if is_ax6 else "Axivity AX3",
        range_g=float(16 >> (settings.rate_code >> 6)),
    )
    recording = replace(recording, start=make_timestamp(start_s))
    return remove_zero_rows(recording, context, resampled=True)


def _read_sectors(source: Source, context: ReadContext) -> tuple[Any, Pages, _Settings]:
    counts, pages, row_count, corrupt_count = np.empty((0, 3), np.int16), [], 0, 0
    settings = None
    with source.open() as stream:
        stream.read(_HEADER_BYTES)
        for data in iter(partial(stream.read, CHUNK_BYTES), b""):
            sectors, written_count = _parse_sectors(data)
            if len(sectors):
                if settings is None:
                    settings = _Settings(*_extract_settings(sectors)[0].tolist())
                    validate_rate(settings.nominal_hz)
                    max_rows = source.size // _SECTOR_BYTES * _SECTOR_CAPACITY[settings.packing]
                    validate_sample_count(max_rows)
                    counts = context.allocate_samples(max_rows, np.int16)
                sectors = _select_consistent_sectors(sectors, settings)
                samples = _decode_samples(sectors, settings.packing)
                counts[row_count : row_count + len(samples)] = samples
                row_count += len(samples)
                pages.append(_decode_pages(sectors, settings.nominal_hz))
            corrupt_count += written_count - len(sectors)
    if corrupt_count:
        context.warn("corrupt_data", f"Skipped {format_count(corrupt_count, 'corrupt sector')}.")
    if settings is None or not row_count:
        raise make_no_samples_error()
    counts = view_rows(counts, slice(row_count))
    return counts, Pages(*map(np.concatenate, zip(*pages, strict=True))), settings


def _parse_sectors(data: bytes) -> tuple[NDArray[Any], int]:
    """Return the valid sectors, and the number of written sectors, which excludes erased flash."""
    sectors = np.frombuffer(data, _SECTOR, len(data) // _SECTOR_BYTES)
    words = np.frombuffer(data, "<u2", 256 * len(sectors)).reshape(-1, 256)
    is_valid = (sectors["magic"] == b"AX\xfc\x01") & (words.sum(axis=1, dtype=np.uint16) == 0)
    is_valid &= np.isin(sectors["packing"], list(_SECTOR_CAPACITY)) & (sectors["sample_count"] > 0)
    is_valid &= np.isfinite(_decode_timestamps(sectors["timestamp"]))
    return sectors[is_valid], int((words.min(axis=1) != words.max(axis=1)).sum())


def _extract_settings(sectors: NDArray[Any]) -> NDArray[Any]:
    return np.column_stack([sectors["rate"], sectors["packing"], sectors["scale"] >> 13])


def _select_consistent_sectors(sectors: NDArray[Any], settings: _Settings) -> NDArray[Any]:
    has_settings = (_extract_settings(sectors) == settings).all(axis=1)
    return sectors[has_settings & (sectors["sample_count"] <= _SECTOR_CAPACITY[settings.packing])]


def _decode_timestamps(packed: NDArray[Any]) -> NDArray[np.float64]:
    """Return seconds since 1970 from the bits YYYYYYMM MMDDDDDh hhhhmmmm mmssssss."""
    dates, inverse = np.unique(packed >> 17, return_inverse=True)
    dates_s = np.array([_decode_date(date) for date in dates.tolist()])
    return dates_s[inverse] + (packed >> 12 & 31) * 3600 + (packed >> 6 & 63) * 60 + (packed & 63)


def _decode_date(bits: int) -> float:
    try:
        return datetime(2000 + (bits >> 9), bits >> 5 & 15, bits & 31, tzinfo=UTC).timestamp()
    except ValueError:
        return np.nan


def _decode_pages(sectors: NDArray[Any], nominal_hz: float) -> Pages:
    fraction_s = np.where(sectors["fraction"] >> 15, sectors["fraction"] & 0x7FFF, 0) / 32768
    # The device shifted the row to the whole second, for readers that ignore the fraction.
    rows = sectors["timestamp_row"] + np.floor(fraction_s * int(nominal_hz))
    times_s = _decode_timestamps(sectors["timestamp"]) + fraction_s
    return Pages(sectors["sample_count"].astype(np.int16), times_s, rows)


def _decode_samples(sectors: NDArray[Any], packing: int) -> NDArray[np.int16]:
    data, capacity = np.ascontiguousarray(sectors["data"]), _SECTOR_CAPACITY[packing]
    if packing == 0x30:
        samples = _unpack_10_bit(data.view("<i4").ravel()).reshape(-1, capacity, 3)
    else:  # the gyroscope's axes precede the accelerometer's
        axis_count = packing >> 4
        samples = data.view("<i2")[:, : capacity * axis_count].reshape(-1, capacity, axis_count)
        samples = samples[..., :3] if axis_count == 3 else samples[..., 3:6]
    if (sectors["sample_count"] == capacity).all():
        return samples.reshape(-1, 3)
    return samples[np.arange(capacity) < sectors["sample_count"][:, None]]


@compile_kernel
def _unpack_10_bit(words: NDArray[np.int32]) -> NDArray[np.int16]:
    """Unpack words of three signed 10-bit values and a shared 2-bit exponent."""
    counts = np.empty(3 * len(words), np.int16)
    for index in range(len(words)):
        for axis in range(3):
            unsigned = words[index] >> 10 * axis & 0x3FF
            counts[3 * index + axis] = ((unsigned ^ 0x200) - 0x200) << (words[index] >> 30 & 3)
    return counts.reshape(-1, 3)
