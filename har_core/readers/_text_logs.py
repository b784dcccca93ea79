"""Convert record-oriented text to CSV: JSON sample lists, and serial-port logs."""

import io
import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import partial

from har_core._utils.formatting import format_count
from har_core.errors import InputError
from har_core.readers._cells import is_number
from har_core.readers._columns import find_axis_triples
from har_core.readers._context import ReadContext, Source

_JSON_RECORD = re.compile(rb"\{[^{}]*\}")
_JSON_BLOCK_BYTES = 1 << 22

_TIME = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.:]\d+)?"
_MONITOR_PREFIX = re.compile(rf"(?:({_TIME}) ?-?>|\[({_TIME})\])\s*")
_TIME_PREFIX = re.compile(rf"({_TIME}|\d+(?:\.\d+)?)[,;|\s]+(?=[A-Za-z])")
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_LABELLED_VALUE = re.compile(
    r"(?:(?P<label>[A-Za-z][\w ()\[\]/^.-]{0,40}?)\s*[:=]|\b(?P<axis>[AaGgMm]?[XYZxyz]) )\s*"
    rf"(?P<values>{_NUMBER}(?:(?:[,;|\s]+{_NUMBER}){{2}})?)?"
    r"(?: ?(?P<unit>m/s\^?[2²]|m?g|rad/s|deg/s|°/s|dps|[uµ]T|deg ?C|°?C|ms)\b(?!\s*[:=]))?"
)
_MONITOR_COLUMN = "monitor time"


def _make_csv_source(name: str, lines: Iterable[str]) -> Source:
    text = "\n".join(lines)
    return Source(name, len(text), partial(io.BytesIO, text.encode(errors="replace")))


def is_json(prefix: bytes) -> bool:
    """Return whether a file starts like a JSON object or a list of objects."""
    return re.match(rb'(\xef\xbb\xbf)?[\s\[]*\{\s*["}]', prefix) is not None


def is_sensor_logger_json(source: Source) -> bool:
    """Return whether ``source`` starts like Sensor Logger's JSON export."""
    prefix = source.read(1 << 16)
    return is_json(prefix) and b'"sensor"' in prefix and b'"seconds_elapsed"' in prefix


def split_json_by_sensor(source: Source, context: ReadContext) -> dict[str, Source]:
    """Return one CSV per sensor, named as in Sensor Logger's CSV export.

    Records are parsed individually, so a truncated file gives those that are complete.
    """
    rows: dict[str, list[str]] = defaultdict(list)
    columns: dict[str, list[str]] = {}
    remainder, invalid_count = b"", 0
    with source.open() as stream:
        for block in iter(partial(stream.read, _JSON_BLOCK_BYTES), b""):
            complete, brace, remainder = (remainder[-_JSON_BLOCK_BYTES:] + block).rpartition(b"}")
            for text in _JSON_RECORD.findall(complete + brace):
                try:
                    record = json.loads(text)
                except ValueError, RecursionError:
                    invalid_count += 1
                    continue
                if {"x", "y", "z"} <= record.keys():
                    name = f"{record.pop('sensor', 'Accelerometer')}.csv"
                    keys = columns.setdefault(name, list(record))
                    rows[name].append(",".join(str(record.get(key, "")) for key in keys))
    if invalid_count := invalid_count + (b"{" in remainder):
        records = format_count(invalid_count, "corrupt or truncated record")
        context.warn("corrupt_data", f"Skipped {records}.")
    if not rows:
        raise InputError(
            "The JSON has no list of samples with x, y and z, as Sensor Logger's has. "
            "Export the acceleration as CSV.",
            code="unsupported_format",
        )
    return {
        name: _make_csv_source(name, [",".join(keys), *rows.pop(name)])
        for name, keys in columns.items()
    }


def convert_serial_log(source: Source, context: ReadContext) -> Source:
    """Return a serial log as CSV, and any other source unchanged.

    A log's lines start with ``10:00:00.000 ->``, as in Arduino's monitor, or have labels such as
    ``x: 0.1, y: ...``.
    """
    text = source.read(1 << 14).decode(errors="replace")
    sample = [line.strip()[:500] for line in text.splitlines()[:-1] if line.strip()][-60:]
    payloads = [_split_time_prefix(line)[1] for line in sample]
    label_count = sum(bool(re.match(r"[>#$]?[A-Za-z]", payload)) for payload in payloads)
    is_labelled = (
        label_count > len(sample) / 2 and len(_find_common_labels([*_iter_records(sample)])) >= 3
    )
    prefix_count = sum(bool(_MONITOR_PREFIX.match(line)) for line in sample)
    if not is_labelled and prefix_count <= len(sample) / 2:
        return source
    context.metadata["format"] = "serial log"
    with source.open() as stream:
        decoded = io.TextIOWrapper(stream, "utf-8-sig", "replace")
        lines = (line.strip()[:500] for line in decoded if line.strip())
        rows = _convert_labelled_lines(lines, context) if is_labelled else map(_convert_line, lines)
        return _make_csv_source(source.name, rows)


def _split_time_prefix(line: str) -> tuple[str, str]:
    match = _MONITOR_PREFIX.match(line) or _TIME_PREFIX.match(line)
    return (match[match.lastindex or 1], line[match.end() :]) if match else ("", line)


def _convert_line(line: str) -> str:
    """Return an unlabelled line as a CSV data row, a header row or a single cell."""
    time, payload = _split_time_prefix(line)
    if re.fullmatch(r"(-?\d+(,\d+)?([;|\s]+|$)){3,}", payload):  # decimal commas
        payload = payload.replace(",", ".")
    cells = [cell.strip() for cell in re.split(r"[,;|\t]", payload) if cell.strip()]
    cells = cells if len(cells) > 1 else payload.split()
    if len(cells) > 3 and all(map(is_number, cells[1:])) and cells[0][0].isalpha():
        cells = [*cells[1:], cells[0]]  # move the sensor name to the end
    if cells and is_number(cells[0]):
        return ",".join([time, *cells])
    if find_axis_triples(cells):
        return ",".join([_MONITOR_COLUMN, *cells])
    return re.sub(r'[\s,;|"]+', "_", payload)


def _convert_labelled_lines(lines: Iterable[str], context: ReadContext) -> list[str]:
    records = list(_iter_records(lines))
    labels = _find_common_labels(records)
    samples = [record for record in records if any(label in record for label in labels[:-1])]
    if skipped_count := len(records) - len(samples):
        context.warn(
            "invalid_rows", f"Skipped {format_count(skipped_count, 'line')} with other labels."
        )
    rows = (",".join(record.get(label, "") for label in labels) for record in samples)
    return [",".join(labels), *rows]


def _find_common_labels(records: list[dict[str, str]]) -> list[str]:
    """Return the labels of most records, with the monitor's time after any device time."""
    counts = Counter(label for record in records for label in record)
    labels = [label for label, count in counts.items() if count > max(len(records) / 2, 2)]
    return sorted(labels, key=_MONITOR_COLUMN.__eq__)


def _iter_records(lines: Iterable[str]) -> Iterator[dict[str, str]]:
    """Yield each sample's values by label. A sample spans lines until a label repeats."""
    record: dict[str, str] = {}
    for line in lines:
        time, payload = _split_time_prefix(line)
        values = _parse_labelled_values(payload)
        if values.keys() & record.keys():
            yield record
            record = {}
        if values:
            record = values | ({_MONITOR_COLUMN: time} if time else {}) | record
    if record:
        yield record


def _parse_labelled_values(payload: str) -> dict[str, str]:
    """Parse one line. In ``Accel X: 1, Y: 2, Z: 3 m/s^2`` all axes get the sensor and the unit."""
    fields: list[tuple[str, str, str]] = []  # sensor, axis, value
    sensor, units = "", {}
    for match in _LABELLED_VALUE.finditer(payload):
        label, numbers = match["label"] or match["axis"], re.findall(_NUMBER, match["values"] or "")
        if len(numbers) != 1:
            sensor = label
            fields += [(sensor, axis, number) for axis, number in zip("xyz", numbers, strict=False)]
        elif axis_match := re.fullmatch(r"(?:(.*)[ _.-])?([XYZxyz])", label):
            sensor = axis_match[1] or sensor
            fields.append((sensor, axis_match[2], numbers[0]))
        else:
            fields.append((label, "", numbers[0]))
        if match["unit"] and fields:
            units[fields[-1][0]] = f"({match['unit']})"
    return {f"{name} {axis} {units.get(name, '')}".strip(): value for name, axis, value in fields}
