"""Infinite generators of corrupt device files."""

import json
import struct

import numpy as np
from device_writers import iter_gt3x_log, make_gt3x_record, pack_12_bit, write_geneactiv
from table_writers import ACC, make_zip

from har_core.benchmarks._cwa import write_cwa

SIGNAL = np.tile(ACC, (2, 1))
TICKS = 638_451_072_000_000_000
INFO = (
    f"Serial Number: MOS1\nFirmware: 1.6.0\nSample Rate: 50\nStart Date: {TICKS}\n"
    f"Last Sample Time: {TICKS + 10**9}\nTimeZone: -05:00:00\nAcceleration Scale: 256.0\n"
).encode()
EXTREMES = (b"\0", b"\xff", b"\x7f", b"\x80", b"\x1e", b"9", b"-", b"0", b"e9", b"\n")


def mutate_bytes(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 6)):
        # Favour the start, where a corrupt header byte has the most effect.
        index = rng.integers(min(len(data), rng.choice([32, 600, len(data)])) + 1)
        size, source = int(rng.choice([1, 1, 2, 4, 64, 512])), rng.integers(len(data) + 1)
        replacement = [
            rng.bytes(size),
            EXTREMES[rng.integers(10)] * size,
            data[source : source + size],
        ]
        replacement = replacement[rng.integers(3)]
        stop = rng.choice(
            [index + len(replacement), index, index + 2 * size, len(data)],
            p=[0.8, 0.08, 0.08, 0.04],
        )
        data[index:stop] = replacement
    return bytes(data)


def iter_cwa_files(directory, rng):
    """Yield files, most with recomputed checksums, so that the corruption reaches the decoder."""
    packings = ("packed", "unpacked", "ax6")
    files = [write_cwa(directory / "a.cwa", [SIGNAL], packing=p).read_bytes() for p in packings]
    while True:
        data = files[rng.integers(3)]
        sectors = [data[index : index + 512] for index in range(1024, len(data), 512)]
        for index in rng.integers(len(sectors), size=rng.choice([1, 3, 30])):
            body = (mutate_bytes(sectors[index][:30], rng) + sectors[index][30:])[:510].ljust(510)
            sectors[index] = body + struct.pack("<H", -sum(struct.unpack("<255H", body)) % 65_536)
        yield mutate_bytes(data, rng) if rng.random() < 0.3 else data[:1024] + b"".join(sectors)


def iter_geneactiv_files(directory, rng):
    lines = write_geneactiv(directory / "a.bin", [SIGNAL]).read_bytes().splitlines(keepends=True)
    while True:
        line_indices = rng.integers(len(lines), size=rng.integers(1, 4))
        yield b"".join(
            mutate_bytes(line, rng) if index in line_indices else line
            for index, line in enumerate(lines)
        )


def iter_gt3x_files(_directory, rng):
    packed = pack_12_bit(np.rint(256 * SIGNAL[None, :50])).tobytes()
    gains = {f"sensitivity{a}{b}_50": 25_000 * (a == b) for a in "XYZ" for b in "XYZ"}
    calibration = gains | {f"offset{a}_50": 1 for a in "XYZ"} | {"isCalibrated": False}
    payloads = {0: packed, 0x1B: packed, 0x1A: bytes(range(150)) * 2, 3: b"\x08", 2: b"\x09\x09"}
    payloads[0x15] = struct.pack("<HHIHHI", 0, 55, 0x09400000, 1, 2, 4)
    while True:
        log = list(iter_gt3x_log([SIGNAL], rate_hz=50))
        for kind in rng.choice(
            list(payloads), size=4
        ).tolist():  # valid records at random positions
            payload = mutate_bytes(payloads[kind], rng) if rng.random() < 0.5 else payloads[kind]
            second = int(rng.choice([-(10**9), -5, 3, 20, 21, 99, 10**7, 2 * 10**9]))
            log.insert(rng.integers(len(log) + 1), make_gt3x_record(kind, second, payload))
        members = {"info.txt": INFO, "calibration.json": json.dumps(calibration).encode()}
        members |= (
            {"log.bin": b"".join(log)} if rng.random() < 0.8 else {"activity.bin": packed * 9}
        )
        name = rng.choice([*members, "the zip"])
        data = make_zip(
            {n: mutate_bytes(text, rng) if n == name else text for n, text in members.items()}
        )
        yield mutate_bytes(data[::-1], rng)[::-1] if name == "the zip" else data


FILE_GENERATORS = {
    "a.cwa": iter_cwa_files,
    "a.bin": iter_geneactiv_files,
    "a.gt3x": iter_gt3x_files,
}
