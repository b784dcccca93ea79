"""Write synthetic ActiGraph and GENEActiv files, block by block, from ``(n, 3)`` arrays in g."""

import struct
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from har_core.benchmarks._cwa import START, iter_pages, write_field


def make_gt3x_record(kind, second, payload):
    """Return one log record, timestamped ``second`` seconds after ``START``."""
    time = int(pd.Timestamp(START).timestamp()) + second
    body = struct.pack("<BBIH", 0x1E, kind, time, len(payload)) + payload
    return body + bytes([0xFF ^ np.bitwise_xor.reduce(list(body))])


def pack_12_bit(counts):
    """Pack each row of integers as big-endian 12-bit values."""
    bits = counts.astype(np.int16)[..., None] >> np.arange(11, -1, -1, dtype=np.int16) & 1
    return np.packbits(bits.reshape(len(counts), -1), axis=1)


def iter_gt3x_log(chunks, *, rate_hz=100, start=START, record="activity2", asleep=()):
    """Yield the blocks of a log.bin, with no record for the seconds in ``asleep``."""
    for first, pages in iter_pages(chunks, int(rate_hz)):
        counts = np.rint(np.clip(pages, -8, 7.996) * 256).astype("<i2")
        if record == "activity2":
            payload = counts.reshape(len(pages), -1).view(np.uint8)
        else:
            payload = pack_12_bit(counts[..., [1, 0, 2]])
        seconds = first + np.arange(len(pages))
        records = np.zeros((len(pages), payload.shape[1] + 9), np.uint8)
        records[:, :2] = 0x1E, 0x1A if record == "activity2" else 0
        write_field(records, 2, int(pd.Timestamp(start).timestamp()) + seconds, "<u4")
        write_field(records, 6, np.full(len(pages), payload.shape[1]), "<u2")
        records[:, 8:-1] = payload
        records[:, -1] = ~np.bitwise_xor.reduce(records, axis=1)
        yield records[~np.isin(seconds, asleep)].tobytes()


def write_gt3x_zip(path, log, *, rate_hz=100, utc_offset="00:00:00"):
    """Write a .gt3x file that contains the blocks of ``log``."""
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("log.bin", "w") as member:
            member.writelines(log)
        archive.writestr(
            "info.txt",
            f"Serial Number: TAS0000000000\nDevice Type: Link\nSample Rate: {rate_hz:g}\n"
            f"TimeZone: {utc_offset}\nAcceleration Scale: 256.0\nAcceleration Max: 8.0\n",
        )
    return path


def write_gt3x(path, chunks, *, rate_hz=100, utc_offset="00:00:00", **options):
    """Write an ActiGraph file. ``options`` are passed to :func:`iter_gt3x_log`."""
    log = iter_gt3x_log(chunks, rate_hz=rate_hz, **options)
    return write_gt3x_zip(path, log, rate_hz=rate_hz, utc_offset=utc_offset)


def write_geneactiv(path, chunks, *, rate_hz=100, start=START):
    """Write a GENEActiv file whose calibration has a gain and an offset on each axis."""
    gain, offset, lines = np.array([25600, 25000, 26000]), np.array([400, -700, 0]), []
    for first, pages in iter_pages(chunks, 300):
        counts = np.rint((pages * gain + offset) / 100).astype(int).clip(-2048, 2047) & 0xFFF
        for number, page in enumerate(counts, first):
            time = pd.Timestamp(start) + pd.Timedelta(seconds=number * 300 / rate_hz)
            lines += [
                "Recorded Data",
                f"Sequence Number:{number}",
                f"Page Time:{time.round('ms'):%Y-%m-%d %H:%M:%S:%f}"[:-3],
                "".join(f"{x:03X}{y:03X}{z:03X}ABC" for x, y, z in page),
            ]
    header = [
        "Device Identity",
        "Accelerometer Range:-8 to 8",
        f"Measurement Frequency:{rate_hz:.1f} Hz",
        "Time Zone:GMT +01:00",
        *(f"{a} gain:{g}\r\n{a} offset:{o}" for a, g, o in zip("xyz", gain, offset, strict=True)),
        f"Number of Pages:{len(lines) // 4}",
    ]
    Path(path).write_bytes("\r\n".join([*header, "", *lines, ""]).encode())
    return path
