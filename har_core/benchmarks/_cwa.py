"""Write a synthetic Axivity CWA file from an iterable of ``(n, 3)`` arrays in g."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

START = "2024-03-04 00:00:00"
_HEADER_BYTES, _SECTOR_BYTES = 1024, 512
# Samples per sector, the layout byte, and the left shift of the scale of 256 counts per g.
_PACKINGS = {"packed": (120, 0x30, 0), "unpacked": (80, 0x32, 0), "ax6": (40, 0x62, 4)}


def iter_pages(chunks: Iterable[NDArray], page_size: int) -> Iterator[tuple[int, NDArray]]:
    """Yield ``(first page index, pages)``, where ``pages`` has shape ``(n, page_size, 3)``.

    Any remaining samples come last, as one short page.
    """
    buffer, page_index = np.empty((0, 3), np.float32), 0
    for chunk in chunks:
        buffer = np.concatenate([buffer, chunk])
        if page_count := len(buffer) // page_size:
            yield page_index, buffer[: page_count * page_size].reshape(page_count, page_size, 3)
            buffer, page_index = buffer[page_count * page_size :], page_index + page_count
    if len(buffer):
        yield page_index, buffer[None]


def write_field(records: NDArray[np.uint8], offset: int, values: ArrayLike, dtype: str) -> None:
    """Encode one row of ``values`` as ``dtype`` at byte ``offset`` of each row of ``records``."""
    encoded = np.ascontiguousarray(np.asarray(values).astype(dtype)).reshape(len(records), -1)
    records[:, offset : offset + encoded[0].nbytes] = encoded.view(np.uint8)


def compute_packed_size(sample_count: int) -> int:
    """Return the size in bytes of a packed file of ``sample_count`` samples, in whole sectors."""
    return _HEADER_BYTES + _SECTOR_BYTES * (sample_count // _PACKINGS["packed"][0])


def write_cwa(
    path: Path,
    chunks: Iterable[NDArray],
    *,
    rate_hz: float = 100,
    start: Any = START,
    packing: Literal["packed", "unpacked", "ax6"] = "packed",
) -> Path:
    """Write a file with a range of 8 g.

    ``rate_hz`` is the true sampling rate; the nearest device setting is the nominal one.
    """
    rate_code = 15 - round(np.log2(3200 / rate_hz))
    page_size, layout, scale = _PACKINGS[packing]
    header = bytearray(b"MD\xfc\x03".ljust(_HEADER_BYTES, b"\0"))
    header[4], header[36] = 0x64 if packing == "ax6" else 0x17, 0x40 | rate_code
    with Path(path).open("wb") as file:
        file.write(header)
        for first_index, pages in iter_pages(chunks, page_size):
            indices = first_index + np.arange(len(pages))
            times = pd.Timestamp(start) + pd.to_timedelta(indices * page_size / rate_hz, "s")
            sectors = np.zeros((len(pages), _SECTOR_BYTES), np.uint8)
            sectors[:, :4] = list(b"AX\xfc\x01")
            sectors[:, 19], sectors[:, 24], sectors[:, 25] = scale << 5, 0x40 | rate_code, layout
            write_field(sectors, 10, indices, "<u4")
            _write_timestamps(sectors, times, 3200 >> (15 - rate_code))
            write_field(sectors, 28, np.full(len(pages), pages.shape[1]), "<u2")
            counts = np.rint(np.clip(pages, -8, 7.98) * (256 << scale)).astype(np.int32)
            if packing == "packed":
                write_field(sectors, 30, _pack_samples(counts), "<u4")
            else:
                gyroscope = [np.full_like(counts, 999)] if packing == "ax6" else []
                write_field(sectors, 30, np.concatenate([*gyroscope, counts], axis=2), "<i2")
            write_field(sectors, 510, -sectors.view("<u2").sum(axis=1, dtype=np.int64), "<u2")
            file.write(sectors.tobytes())
    return path


def _write_timestamps(sectors: NDArray[np.uint8], times: pd.DatetimeIndex, nominal_hz: int) -> None:
    fields = (times.year - 2000, times.month, times.day, times.hour, times.minute, times.second)
    shifts = (26, 22, 17, 12, 6, 0)
    packed = sum(np.int64(field) << shift for field, shift in zip(fields, shifts, strict=True))
    write_field(sectors, 14, packed, "<u4")
    fraction = np.int64(times.microsecond) * 32768 // 1_000_000
    write_field(sectors, 4, 0x8000 | fraction, "<u2")
    write_field(sectors, 26, -(fraction * nominal_hz // 32768), "<i2")


def _pack_samples(counts: NDArray) -> NDArray:
    """Pack each sample as three 10-bit values and a shared 2-bit exponent."""
    x, y, z = np.moveaxis(counts, 2, 0)
    largest = np.maximum(np.maximum(abs(x), abs(y)), abs(z))
    exponent = sum((largest >= limit).astype(np.int32) for limit in (512, 1024, 2048))
    x, y, z = (axis >> exponent & 0x3FF for axis in (x, y, z))
    return x | y << 10 | z << 20 | exponent << 30
