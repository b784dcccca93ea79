"""The records of ActiGraph's ``log.bin``: samples, parameters and idle-sleep events."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from har_core.errors import InputError
from har_core.readers._context import CHUNK_BYTES, ReadContext, Source, make_epoch_counts_error

type Parameters = dict[tuple[int, int], int]
"""Device parameters by address space and identifier."""

YXZ_ORDER, XYZ_ORDER = (1, 0, 2), (0, 1, 2)
_HEADER = struct.Struct("<xBIH")  # separator, record type, seconds since 1970, payload size
_SEPARATOR = b"\x1e"
_MAX_RECORD_BYTES = _HEADER.size + 0xFFFF + 1
_ACTIVITY, _EVENT, _PARAMETERS, _ACTIVITY2, _ACTIVITY3 = 0x00, 0x03, 0x15, 0x1A, 0x1B
_EPOCH_TYPES = frozenset({0x09, 0x0C, 0x0F, 0x10})
_BITS_PER_SAMPLE = {_ACTIVITY: 36, _ACTIVITY2: 48, _ACTIVITY3: 36}
_SLEEP_EVENTS = {b"\x08": "sleep", b"\x09": "wake"}
_FEATURE_FLAGS, _SLEEP_MODE_FLAG = (1, 2), 0b100
_MAX_EVENT_LAG_S = 3


class _Event(NamedTuple):
    offset: int
    kind: str  # "sleep", "wake", "docked" or "corruption"
    time_s: int


@dataclass
class LogInfo:
    """The content of a log other than samples. ``last_time_s`` is that of its last record."""

    parameters: Parameters = field(default_factory=dict)
    events: list[_Event] = field(default_factory=list)
    has_epochs: bool = False
    last_time_s: int = 0

    def add_record(self, offset: int, record_type: int, time_s: int, payload: bytes) -> None:
        if record_type == _EVENT and payload in _SLEEP_EVENTS:
            self.events.append(_Event(offset, _SLEEP_EVENTS[payload], time_s))
        elif record_type in _BITS_PER_SAMPLE:  # shorter than one sample: marks a USB connection
            self.events.append(_Event(offset, "docked", time_s))
        elif record_type == _PARAMETERS:
            entries = struct.iter_unpack("<HHI", payload[: len(payload) // 8 * 8])
            self.parameters.update({(space, key): value for space, key, value in entries})
        self.has_epochs |= record_type in _EPOCH_TYPES


def parse_log(source: Source, context: ReadContext) -> tuple[Any, NDArray[np.int64], LogInfo]:
    """Return the counts; each sample record's offset, time and sample count; and other content."""
    parser = _LogParser()
    with source.open() as stream:
        counts = context.concatenate_samples(parser.iter_counts(stream))
    if parser.skipped_bytes:
        context.warn(
            "corrupt_data",
            f"Skipped {parser.skipped_bytes:,} corrupt or truncated bytes of the device's log.",
        )
    if not len(counts):
        raise _make_empty_log_error(parser.info)
    return counts, np.concatenate(parser.records), parser.info


def _make_empty_log_error(info: LogInfo) -> InputError:
    if info.has_epochs:
        return make_epoch_counts_error()
    if info.last_time_s:
        return InputError(
            "The log has no raw acceleration in a supported record type. If the device did "
            "record, export the raw data as CSV from ActiLife or CentrePoint.",
            code="no_samples",
        )
    return InputError(
        "The file's log.bin has no ActiGraph records. If it is another vendor's, export the raw "
        "data as CSV from that vendor's software; otherwise it is empty or corrupt.",
        code="unsupported_format",
    )


class _LogParser:
    """A streaming parser whose result does not depend on the buffer boundaries."""

    def __init__(self) -> None:
        self.info, self.skipped_bytes = LogInfo(), 0
        self.records: list[NDArray[np.int64]] = []
        self._buffer_offset, self._is_resyncing = 0, False

    def iter_counts(self, stream: IO[bytes]) -> Iterator[NDArray[np.int16]]:
        buffer, at_eof = b"", False
        while not at_eof:
            data = stream.read(max(CHUNK_BYTES, len(buffer)))
            buffer, at_eof = buffer + data, not data
            # Start a record only if it, and any corrupt bytes after it, must end in this buffer.
            limit = min(len(buffer) - _MAX_RECORD_BYTES, buffer.rfind(_SEPARATOR))
            records, position = self._scan(buffer, len(buffer) - _HEADER.size if at_eof else limit)
            offsets, types, times_s, sizes = np.array(records, np.int64).reshape(-1, 4).T
            self.records.append(np.column_stack([offsets + self._buffer_offset, times_s, sizes]))
            yield from _decode_records(buffer, offsets, types, sizes)
            buffer, self._buffer_offset = buffer[position:], self._buffer_offset + position
        self.skipped_bytes += len(buffer) - buffer.count(0)

    def _scan(self, buffer: bytes, limit: int) -> tuple[list[tuple[int, ...]], int]:
        """Return each sample record's payload offset, type, time and size, and the end position."""
        position, info, header_size = 0, self.info, _HEADER.size
        records: list[tuple[int, ...]] = []
        prefix_xor = b"\0" + np.bitwise_xor.accumulate(np.frombuffer(buffer, np.uint8)).tobytes()
        while position < limit:
            record_type, time_s, size = _HEADER.unpack_from(buffer, position)
            start, stop = position + header_size, position + header_size + size + 1
            is_framed = buffer[position] == _SEPARATOR[0] and stop <= len(buffer)
            # One checksum in 256 passes by chance, so after corruption require the next separator.
            if self._is_resyncing and buffer[stop : stop + 1] not in (_SEPARATOR, b""):
                is_framed = False
            if not (is_framed and prefix_xor[position] ^ prefix_xor[stop] == 0xFF):
                position = self._skip_to_separator(buffer, position)
                continue
            sample_bits = _BITS_PER_SAMPLE.get(record_type)
            if sample_bits and (sample_count := size * 8 // sample_bits):
                records.append((start, record_type, time_s, sample_count))
            else:
                payload = buffer[start : stop - 1]
                info.add_record(self._buffer_offset + position, record_type, time_s, payload)
            position, info.last_time_s, self._is_resyncing = stop, time_s, False
        return records, position

    def _skip_to_separator(self, buffer: bytes, position: int) -> int:
        stop = buffer.find(_SEPARATOR, position + 1) % (len(buffer) + 1)
        if buffer.count(0, position, stop) < stop - position:  # zeros between records are padding
            if not self._is_resyncing:
                offset = self._buffer_offset + position
                self.info.events.append(_Event(offset, "corruption", self.info.last_time_s))
            self.skipped_bytes += stop - position
            self._is_resyncing = True
        return stop


def _decode_records(
    buffer: bytes, offsets: NDArray[Any], types: NDArray[Any], sizes: NDArray[Any]
) -> Iterator[NDArray[np.int16]]:
    """Yield the counts of each run of records that have equal type and size."""
    data = np.frombuffer(buffer, np.uint8)
    run_starts = np.flatnonzero(np.diff(types, prepend=-1) | np.diff(sizes, prepend=-1))
    for start, stop in pairwise([*run_starts, len(offsets)]):
        record_type, sample_count = types[start], sizes[start]
        payload_bytes = -(-sample_count * _BITS_PER_SAMPLE[record_type] // 8)
        packed = np.lib.stride_tricks.sliding_window_view(data, payload_bytes)[offsets[start:stop]]
        if record_type == _ACTIVITY2:
            yield packed.view("<i2").reshape(-1, 3)
        else:
            axis_order = YXZ_ORDER if record_type == _ACTIVITY else XYZ_ORDER
            yield unpack_12_bit(packed, sample_count, axis_order)


def unpack_12_bit(
    packed: NDArray[np.uint8], samples_per_row: int, axis_order: tuple[int, ...]
) -> NDArray[np.int16]:
    """Unpack rows of signed big-endian 12-bit values into counts of shape ``(n, 3)``."""
    nibbles = 3 * np.arange(3 * samples_per_row).reshape(-1, 3)[:, axis_order].ravel()
    words = packed[:, nibbles // 2].astype(np.int16) << 8 | packed[:, nibbles // 2 + 1]
    return (words << (4 * (nibbles % 2)).astype(np.int16) >> 4).reshape(-1, 3)


def find_sleep_intervals(
    info: LogInfo, offsets: NDArray[Any], times_s: NDArray[Any], gaps_s: NDArray[Any]
) -> list[tuple[int, int, int]]:
    """Return idle sleep as (previous record's index, start, stop), in seconds after that record.

    ``gaps_s`` is the gap after each record. Sleep events decide. If the log has none and sleep
    mode is enabled, a gap is idle sleep unless corruption or docking explains it.
    """
    events_by_gap: dict[int, list[tuple[str, int]]] = {}
    for offset, kind, time_s in info.events:
        index = int(np.searchsorted(offsets, offset)) - 1
        if kind == "sleep" and index + 1 < len(times_s) and times_s[index + 1] < time_s:
            index += 1  # the event was written before the samples of the last second
        events_by_gap.setdefault(index, []).append((kind, time_s - int(times_s[index]) - 1))
    has_events = any(event.kind in _SLEEP_EVENTS.values() for event in info.events)
    assume_sleep = not has_events and info.parameters.get(_FEATURE_FLAGS, 0) & _SLEEP_MODE_FLAG
    intervals = []
    for index in np.flatnonzero(gaps_s > 0).tolist():
        events = events_by_gap.get(index, [])
        if assume_sleep and not any(kind == "corruption" for kind, _ in events):
            events = [("sleep", 0), *events]
        intervals += [(index, *span) for span in _find_sleep_in_gap(events, int(gaps_s[index]))]
    return intervals


def _find_sleep_in_gap(events: list[tuple[str, int]], gap_s: int) -> list[tuple[int, int]]:
    """Return the interval from each sleep event to the next event or the end of the gap."""
    intervals, previous_stop_s = [], 0
    for (kind, start_s), (_, stop_s) in pairwise([*events, ("end", gap_s)]):
        start_s = previous_stop_s if start_s <= previous_stop_s + _MAX_EVENT_LAG_S else start_s
        stop_s = gap_s if stop_s >= gap_s - _MAX_EVENT_LAG_S else stop_s
        if kind == "sleep" and stop_s > start_s:
            intervals.append((start_s, stop_s))
            previous_stop_s = stop_s
    return intervals
