"""Vendor-specific table formats. To support another export, add it to ``VENDOR_FORMATS``."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core.errors import InputError
from har_core.readers._actigraph import get_actigraph_range
from har_core.readers._cells import Row, is_number, normalize_text, parse_numbers
from har_core.readers._columns import is_acceleration_name, make_not_acceleration_error
from har_core.readers._context import DAY_S, ReadContext, make_epoch_counts_error
from har_core.readers._geneactiv import parse_geneactiv_range
from har_core.readers._layout import TableLayout, detect_layout, find_first_data_row
from har_core.readers._timestamps import TimestampParser, is_dated_timestamp
from har_core.readers._timezones import make_timestamp, parse_fixed_timezone


class TablePreview(NamedTuple):
    """A table's first rows, its layout so far, and its lower-case file stem."""

    head: list[Row]
    layout: TableLayout
    stem: str
    context: ReadContext

    def get_cells(self, column: int) -> list[str]:
        """Return one column of the data rows, except rows that are too short."""
        last_column, skip_rows = max(*self.layout.axis_columns, column), self.layout.skip_rows
        return [row[column] for n, row in self.head if n > skip_rows and len(row) > last_column]

    def parse_samples(self) -> NDArray[np.float64]:
        """Return the samples that are valid on every axis."""
        axes = [parse_numbers(self.get_cells(column)) for column in self.layout.axis_columns]
        samples = np.column_stack(axes)
        return samples[np.isfinite(samples).all(axis=1)]


@dataclass(frozen=True)
class VendorFormat:
    """One program's table format.

    Attributes
    ----------
    signature
        A pattern to find in the preamble, which is in lower case with ``|`` around each cell.
    predicate
        A test for a format that only its values identify.
    unit, default_unit, has_local_clock
        As in :class:`TableLayout`.
    time_patterns
        Patterns for the name of the time column, by priority.
    ticks_s
        The possible tick durations of the time column, longest first.
    sensor_pattern
        A pattern for the accelerometer to read, if the device has two.
    configure
        A function that updates the layout and metadata, for example from the preamble.
    """

    name: str
    signature: str = ""
    predicate: Callable[[TablePreview], bool] | None = None
    device: str | None = None
    unit: str | None = None
    default_unit: str | None = None
    has_local_clock: bool = False
    time_patterns: tuple[str, ...] = ()
    ticks_s: tuple[float, ...] = ()
    sensor_pattern: str = ""
    configure: Callable[[TablePreview], None] | None = None


def _parse_start(text: str, date_order: str | None, context: ReadContext) -> pd.Timestamp:
    parser = TimestampParser(context)
    timestamps = parser.finish(date_order) if parser.add_chunk(pd.Series([text]))[0] else None
    if not timestamps or not timestamps.has_date or np.isnan(timestamps.seconds[0]):
        raise InputError(
            "The start time in the header cannot be read. Write it like 2024-03-31 and 14:00:00.",
            code="invalid_date",
            value=text,
        )
    return make_timestamp(timestamps.seconds[0])


def _configure_actilife(preview: TablePreview) -> None:
    head, layout, _, context = preview
    preamble = "\n".join(" ".join(cells).strip() for n, cells in head if n <= layout.skip_rows)

    def find_field(pattern: str) -> str:
        match = re.search(pattern, preamble)
        return match[1] if match else ""

    layout.rate_hz = float(find_field(r" at (\d+) Hz") or 0) or None
    layout.has_vendor_rate = layout.fills_idle_sleep = True
    if not layout.time_columns:
        start = find_field(r"Start Date (.*)") + " " + find_field(r"Start Time (.*)")
        layout.start = _parse_start(start, layout.date_order, context)
    is_imu = any("gyro" in normalize_text(name) for name in layout.column_names)
    range_g = None if is_imu else get_actigraph_range(find_field(r"Serial Number: (\w+)"))
    device = "ActiGraph " + find_field(r"By ActiGraph (\S+)")
    context.metadata.update(device=device.strip(), range_g=range_g)


def _configure_geneactiv(preview: TablePreview) -> None:
    header = {cells[0]: cells[1] for _, cells in reversed(preview.head) if len(cells) > 1}
    preview.layout.zone = parse_fixed_timezone(header.get("Time Zone", ""))
    preview.context.metadata["range_g"] = parse_geneactiv_range(header.get("Range", ""))


def _configure_sensor_logger(preview: TablePreview) -> None:
    # The files of all sensors have the same header.
    preview.layout.default_unit = "m/s2" if "acc" in preview.stem else None


def _configure_metawear(preview: TablePreview) -> None:
    header = normalize_text(" ".join(preview.layout.column_names))
    offset = re.search(r"time\w* \(([-+]?\d\d:?\d\d)\)", header)
    preview.layout.zone = parse_fixed_timezone(offset[1]) if offset else None


def _is_omgui(preview: TablePreview) -> bool:
    """Detect OmGui's headerless export: multiples of 1/16384 g, with six decimals."""
    layout = preview.layout
    if not layout.time_columns or any(layout.column_names):
        return False
    cells = [*preview.get_cells(column)[:-1] for column in layout.axis_columns]
    if not cells or not all(re.fullmatch(r"-?\d+\.\d{6}", cell) for cell in cells):
        return False
    counts = parse_numbers(cells) * 16384
    # A stationary device gives too few distinct values, so also require OmGui's time format.
    time_pattern = r"\d{10}\.\d{4}|[-\d]{10} [:\d]{8}\.\d{3}"
    has_time_format = any(re.fullmatch(time_pattern, cell) for cell in preview.get_cells(0))
    are_integers = abs(counts - counts.round()).max() < 0.01
    return bool(are_integers and (len(set(cells)) >= 10 or has_time_format))


class _ActivpalModel(NamedTuple):
    name: str
    zero_offset: float
    counts_per_g: int
    range_g: float


def _detect_activpal_model(samples: NDArray[np.float64]) -> _ActivpalModel:
    if samples.max() > 255:
        return _ActivpalModel("activPAL4", 513.5, 127, 4.0)
    return _ActivpalModel("activPAL3", 127, 64, 2.0)


def _is_activpal(preview: TablePreview) -> bool:
    """Detect spreadsheet day numbers, followed by unsigned counts with 1 g around mid-range."""
    layout = preview.layout
    other_names = set(map(normalize_text, layout.column_names)) - {"", "time", "index", *"xyz"}
    if len(layout.axis_columns) < 3 or layout.time_columns != [0] or other_names:
        return False
    deltas = np.diff(parse_numbers(preview.get_cells(0)))
    if preview.context.options.unit or not ((deltas > 0) & (deltas < 0.2 / DAY_S)).any():
        return False
    samples = preview.parse_samples()
    if not len(samples) or (samples % 1).any() or samples.min() < 0:
        return False
    model = _detect_activpal_model(samples)
    magnitude = np.median(np.linalg.norm(samples - model.zero_offset, axis=1))
    return bool(0.7 < magnitude / model.counts_per_g < 1.6)


def _configure_activpal(preview: TablePreview) -> None:
    layout, model = preview.layout, _detect_activpal_model(preview.parse_samples())
    layout.zero_offset, layout.unit = model.zero_offset, f"g/{model.counts_per_g}"
    preview.context.metadata.update(device=model.name, range_g=model.range_g)
    preview.context.add_note(f"An {model.name} writes 0 g as {model.zero_offset:g}.")
    if normalize_text(layout.column_names[1]) == "index":  # then repeated rows may be omitted
        days, indices = (np.diff(parse_numbers(preview.get_cells(column))) for column in (0, 1))
        if (is_valid := (days > 0) & (indices > 0)).any():
            rate_hz = indices[is_valid].sum() / days[is_valid].sum() / DAY_S
            layout.run_length_rate_hz = round(rate_hz)


VENDOR_FORMATS = (  # the first match is used
    VendorFormat(
        "ActiLife CSV",
        "data file created by actigraph",
        unit="g",
        has_local_clock=True,
        configure=_configure_actilife,
    ),
    VendorFormat(
        "GENEActiv CSV",
        r"^\|device type.*geneactiv",
        device="GENEActiv",
        unit="g",
        has_local_clock=True,
        configure=_configure_geneactiv,
    ),
    VendorFormat(
        "Sensor Logger CSV",
        r"(?=.*\|time\|).*\|seconds_elapsed\|",
        configure=_configure_sensor_logger,
    ),
    VendorFormat(
        "Physics Toolbox CSV", r"(?=.*\|time\|).*\|(gfx|at|atotal)\b", default_unit="m/s2"
    ),
    VendorFormat(
        "MetaWear CSV",
        r"(?=.*\|epoch? \(ms\)).*\|elapsed \(s\)\|",
        device="MetaWear",
        configure=_configure_metawear,
    ),
    VendorFormat("phyphox export", r"^\|time \(s\)\|[^|]*\(m/s\^2\)"),
    VendorFormat(
        "Xsens export",
        r"\|(packetcounter|sampletimefine)\|",
        default_unit="m/s2",
        time_patterns=("sampletimefine", "packetcounter"),
        ticks_s=(1e-4, 1e-6),
    ),
    VendorFormat(
        "Shimmer CSV",
        r"shimmer|_accel_(ln|wr)_x|\|(wide range|low noise) accelerometer x",
        ticks_s=(1 / 32_768,),
        sensor_pattern=r"wide range|_wr_",
    ),
    VendorFormat("Delsys CSV", r"\|x ?\[s\]\||\|acc x time series \(s\)", default_unit="g"),
    VendorFormat("SensorLog CSV", r"\|accelerometeraccelerationx", default_unit="g"),
    VendorFormat(
        "activPAL CSV", predicate=_is_activpal, has_local_clock=True, configure=_configure_activpal
    ),
    VendorFormat("Axivity CSV", r"\|accel-x \(g\)\|", has_local_clock=True),
    VendorFormat("Axivity CSV", predicate=_is_omgui, default_unit="g", has_local_clock=True),
)

# Devices that export only counts: the signature of their tables, and the suffix of their files.
_COUNT_ONLY_DEVICES = {
    "Actical": (r"^\|actical\b.*export", ".awc"),
    "Actiwatch": (r"\|actiwa(re|tch).{0,20}export|\|actiwatch (type|serial|data)", ".awd"),
}
# activPAL's event files, and ActiLife's epoch exports.
_EPOCH_SIGNATURE = r"\|datacount.*\|activitycode|epoch period \(hh:mm:ss\) [0:]*[1-9]"
_EPOCH_SUFFIXES = (".agd", ".mtn")
# Binary formats by magic-number pattern or suffix: a description, and the end of the remedy.
_UNSUPPORTED_FORMATS = {
    rb"\0*MDTC": ("another vendor's format (Matrix)", " from its software"),
    ".datx": ("activPAL's native format", " from PALanalysis"),
    rb".{8}\.FIT": ("a FIT file", ""),
    rb"\x89HDF": ("an HDF5 file", ""),
    rb"MATLAB \d": ("a MATLAB file", ""),
    rb"RIFF": ("a WAV file", ", or give the .cwa file"),
    ".mtb": ("Xsens's native format", " from MT Manager"),
}
_VENDOR_BY_SUFFIX = {
    ".bin": "GENEActiv",
    ".cwa": "Axivity",
    ".gt3x": "ActiGraph",
    ".agdc": "ActiGraph",
}


def reject_unsupported_format(prefix: bytes, suffix: str) -> None:
    """Raise ``InputError`` if a file that no binary decoder accepts is known not to be a table."""
    for key, (description, remedy) in _UNSUPPORTED_FORMATS.items():
        if re.match(key, prefix, re.DOTALL) if isinstance(key, bytes) else key == suffix:
            raise InputError(
                f"This is {description}, which har-core does not read. "
                f"Export the raw acceleration as CSV{remedy}.",
                code="unsupported_format",
            )
    for device, (_, device_suffix) in _COUNT_ONLY_DEVICES.items():
        if suffix == device_suffix:
            raise _make_count_only_error(device)
    if suffix in _EPOCH_SUFFIXES:
        raise make_epoch_counts_error()
    if vendor := _VENDOR_BY_SUFFIX.get(suffix):
        raise InputError(
            f"This is not {vendor}'s {suffix} format, or its header is missing. If it is another "
            "vendor's, export the raw data as CSV from that vendor's software. If it is a table, "
            "rename it to .csv.",
            code="unsupported_format",
        )


def _make_count_only_error(device: str) -> InputError:
    return InputError(
        f"The file contains epoch counts, not raw acceleration, which an {device} does not export. "
        "Steps can be counted only from a device that does.",
        code="epoch_counts",
        device=device,
    )


def detect_vendor_layout(head: list[Row], name: str, context: ReadContext) -> TableLayout:
    """Return a table's layout with its vendor's settings applied, and record the format."""
    if _is_empatica(head):
        return _make_empatica_layout(head, context)
    preamble = "\n".join(
        f"|{normalize_text('|'.join(cells))[:5000]}|"
        for _, cells in head[: find_first_data_row(head)]
    )
    _reject_epoch_table(preamble)
    candidates = [vendor for vendor in VENDOR_FORMATS if _has_signature(preamble, vendor.signature)]
    by_signature = next((vendor for vendor in candidates if not vendor.predicate), VendorFormat(""))
    layout = detect_layout(
        head, context.options, by_signature.time_patterns, by_signature.sensor_pattern
    )
    preview = TablePreview(head, layout, PurePosixPath(name).stem.lower(), context)
    _reject_other_sensor_file(preview)
    if vendor := next((v for v in candidates if not v.predicate or v.predicate(preview)), None):
        context.metadata.update(format=vendor.name, device=vendor.device)
        layout.unit, layout.default_unit = vendor.unit or layout.unit, vendor.default_unit
        layout.has_local_clock, layout.vendor_ticks_s = vendor.has_local_clock, vendor.ticks_s
        if vendor.configure:
            vendor.configure(preview)
    return layout


def _has_signature(preamble: str, signature: str) -> bool:
    return re.search(f"(?m)^.*?(?:{signature})", preamble) is not None


def _reject_epoch_table(preamble: str) -> None:
    for device, (signature, _) in _COUNT_ONLY_DEVICES.items():
        if _has_signature(preamble, signature):
            raise _make_count_only_error(device)
    if _has_signature(preamble, _EPOCH_SIGNATURE):
        raise make_epoch_counts_error()


def _reject_other_sensor_file(preview: TablePreview) -> None:
    """Reject by file name, because some apps use the same header for every sensor."""
    stem, layout = preview.stem, preview.layout
    if "acc" in stem or not re.search(r"gyro|magnetom|^(gravity|orientation|compass)$", stem):
        return
    axis_name = layout.column_names[layout.axis_columns[0]]
    if not preview.context.options.columns and not is_acceleration_name(axis_name):
        raise make_not_acceleration_error()


def _is_empatica(head: list[Row]) -> bool:
    """Detect a row with the start time and a row with the rate, each repeated for three axes."""
    if len(head) < 3 or any(len(cells) != 3 or len(set(cells)) != 1 for _, cells in head[:2]):
        return False
    return is_dated_timestamp(head[0][1][0]) and is_number(head[1][1][0])


def _make_empatica_layout(head: list[Row], context: ReadContext) -> TableLayout:
    (_, start_cells), (rate_row, rate_cells) = head[:2]
    start_s, rate_hz = parse_numbers([start_cells[0], rate_cells[0]])
    start = (
        make_timestamp(start_s) if start_s < 4e9 else _parse_start(start_cells[0], None, context)
    )
    context.metadata.update(format="Empatica E4 CSV", device="Empatica E4", range_g=2.0)
    context.add_note("The start time is in UTC.")
    return TableLayout(
        skip_rows=rate_row,
        column_names=[""] * 3,
        axis_columns=[0, 1, 2],
        unit="g/64",
        rate_hz=float(rate_hz),
        has_vendor_rate=True,
        start=start.tz_localize(UTC),
    )
