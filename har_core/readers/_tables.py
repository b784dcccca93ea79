"""Convert a table of samples, with or without timestamps, to a recording."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core._utils.arrays import any_per_row, transform_rows
from har_core._utils.formatting import format_count
from har_core._utils.intervals import find_runs_where, intervals_to_mask, merge_intervals
from har_core.errors import InputError
from har_core.readers._cells import parse_numbers, quote_text
from har_core.readers._context import (
    COLUMNS,
    RATE,
    RATE_TOLERANCE,
    ReadContext,
    Source,
    make_no_samples_error,
    validate_duration,
    validate_rate,
    validate_sample_count,
)
from har_core.readers._layout import TableLayout
from har_core.readers._missing_data import (
    MAX_INTERPOLATED_GAP_S,
    find_idle_sleep_fill,
    find_zero_intervals,
    remove_missing_rows,
)
from har_core.readers._packets import dejitter_packets
from har_core.readers._table_formats import ExcelSheet, Table, open_tables
from har_core.readers._text_logs import convert_serial_log
from har_core.readers._time_column import TimeColumnParser
from har_core.readers._timestamp_repair import repair_outliers, sort_and_deduplicate
from har_core.readers._timestamps import Timestamps
from har_core.readers._timezones import localize_start, remove_dst_jumps
from har_core.readers._units import convert_to_g
from har_core.readers._vendors import detect_vendor_layout
from har_core.recording import Recording
from har_core.signals import from_timestamps

_MAX_ABS_VALUE = 1e7
_MAX_UNPARSABLE_FRACTION = 0.1
_MIN_DROPOUT_S = 0.25


def read_sample_table(source: Source, context: ReadContext) -> Recording:
    """Read the acceleration in a text, Excel or Parquet file."""
    tables = open_tables(convert_serial_log(source, context), context)
    table, layout = _select_table(tables, source.name, context)
    context.metadata.setdefault("format", table.format)
    _report_layout(layout, context)
    if layout.time_columns:
        recording = _read_timestamped_rows(table, layout, context)
    else:
        recording = _read_uniform_rows(table, layout, context)
    if layout.fills_idle_sleep:
        recording = remove_missing_rows(recording, find_idle_sleep_fill(recording, context))
    if layout.zero_offset:
        transform_rows(recording.acc_g, lambda block: block - layout.zero_offset)
    convert_to_g(recording.acc_g, recording.rate_hz, layout.unit, layout.default_unit, context)
    return recording


def _select_table(
    tables: list[Table], name: str, context: ReadContext
) -> tuple[Table, TableLayout]:
    """Return the first table with acceleration. If there is none, raise the longest one's error."""
    matches, errors = [], []
    for table in tables:
        label = table.name if isinstance(table, ExcelSheet) and len(tables) > 1 else name
        try:
            matches.append((table, detect_vendor_layout(table.head, label, context), label))
        except InputError as error:
            errors.append((len(table.head), error))
    if not matches:
        raise max(errors, key=lambda pair: pair[0])[1]
    table, layout, label = matches[0]
    if len(matches) > 1:
        context.warn(
            "multiple_sheets",
            f"Several sheets contain acceleration, and only {quote_text(label)} was read.",
        )
    elif errors:
        context.add_note(f"The acceleration is on the sheet {quote_text(label)}.")
    return table, layout


def _report_layout(layout: TableLayout, context: ReadContext) -> None:
    rows = f"below row {layout.skip_rows}" if layout.skip_rows else "in every row"
    time = "no time column"
    if layout.time_columns:
        time = f"time in {layout.format_columns(layout.time_columns)}"
    axes = layout.format_columns(layout.axis_columns)
    context.add_note(f"The samples are {rows}, with {time} and acceleration in {axes}.")


def _read_samples(
    table: Table, layout: TableLayout, context: ReadContext, time_parser: TimeColumnParser | None
) -> Any:
    """Return every row's acceleration, with NaN where missing. ``time_parser`` gets each chunk."""
    time_columns, axes = layout.time_columns, layout.axis_columns
    text_columns = time_columns if layout.time_is_text or layout.fraction_width else []
    stats = _ParseStats(layout)

    def iter_samples() -> Iterator[NDArray[Any]]:
        for chunk in table.iter_chunks(layout.skip_rows, [*time_columns, *axes], text_columns):
            if chunk.empty:
                continue
            values = np.column_stack([parse_numbers(chunk[column]) for column in axes])
            values[np.abs(values) > _MAX_ABS_VALUE] = np.nan
            masks = {time_columns[-1]: time_parser.add_chunk(chunk)} if time_parser else {}
            stats.add_chunk(chunk, masks | dict(zip(axes, np.isfinite(values).T, strict=True)))
            validate_sample_count(stats.row_count)
            yield values.astype(np.float32)

    acc = context.concatenate_samples(iter_samples(), len(axes))
    stats.report(context)
    return acc


class _ParseStats:
    """Counts rows with a missing or unparsable value, and keeps the first unparsable cell."""

    def __init__(self, layout: TableLayout) -> None:
        self._layout = layout
        self.row_count = self._valid_count = self._unparsable_count = 0
        self._example, self._is_truncated = "", False
        self._parsed_columns: set[int] = set()

    def add_chunk(self, chunk: pd.DataFrame, valid_masks: dict[int, NDArray[np.bool_]]) -> None:
        columns = list(valid_masks)
        is_present = chunk[columns].notna().to_numpy()
        is_valid = np.column_stack(list(valid_masks.values()))
        is_unparsable = is_present & ~is_valid
        if is_unparsable.any() and not self._example:
            row, index = np.argwhere(is_unparsable)[0]
            self._example = (
                f"{quote_text(chunk[columns[index]].iloc[row])} in "
                f"{self._layout.format_columns([columns[index]])}, "
                f"row {self.row_count + row + 1:,} of the samples"
            )
        self._is_truncated = not is_present[-1].all() and any(
            character.isdigit() for cell in chunk.iloc[-1] for character in str(cell)
        )
        self._parsed_columns.update(column for column, mask in valid_masks.items() if mask.any())
        self.row_count += int(is_present.any(axis=1).sum())
        self._valid_count += int(is_valid.all(axis=1).sum())
        self._unparsable_count += int(is_unparsable.any(axis=1).sum())

    def report(self, context: ReadContext) -> None:
        if self._unparsable_count > max(_MAX_UNPARSABLE_FRACTION * self.row_count, 2):
            raise InputError(
                t"{self._unparsable_count:,} of {self.row_count:,} rows cannot be read, such as "
                t"{self._example}. Correct them, or set {COLUMNS} to use other columns.",
                code="unparsable_rows",
                unparsable_count=self._unparsable_count,
                row_count=self.row_count,
            )
        empty = [axis for axis in self._layout.axis_columns if axis not in self._parsed_columns]
        if empty:
            raise InputError(
                t"There are no numbers in {self._layout.format_columns(empty)}. "
                t"Set {COLUMNS} to use other columns.",
                code="empty_column",
                column_numbers=[column + 1 for column in empty],
            )
        if not self._valid_count:
            raise make_no_samples_error()
        context.metadata["stored_samples"] = self._valid_count
        if self._is_truncated:
            context.warn("truncated_file", "The last row is incomplete: the file may be truncated.")
        if invalid_count := self.row_count - self._valid_count - self._is_truncated:
            example = f", such as {self._example}" if self._example else ""
            rows = format_count(invalid_count, "row")
            context.warn(
                "invalid_rows", f"Skipped {rows} with a missing or unreadable value{example}."
            )


def _read_uniform_rows(table: Table, layout: TableLayout, context: ReadContext) -> Recording:
    rate_hz = _resolve_rate(layout, context)
    acc = _read_samples(table, layout, context, time_parser=None)
    zero_rows = find_zero_intervals(acc, context)
    nan_rows = find_runs_where(acc, lambda block: any_per_row(np.isnan(block)))
    if len(nan_rows):
        context.add_note("Each empty or unreadable row counts as one missing sample.")
        transform_rows(acc, np.nan_to_num)
    missing = merge_intervals(np.vstack([zero_rows, nan_rows]))
    return remove_missing_rows(Recording(acc, rate_hz, start=layout.start), missing)


def _resolve_rate(layout: TableLayout, context: ReadContext) -> float:
    """Return the rate in Hz. Precedence: vendor header, ``rate_hz``, other header lines."""
    header_hz, option_hz = layout.rate_hz, context.options.rate_hz
    rate_hz = (header_hz or option_hz) if layout.has_vendor_rate else (option_hz or header_hz)
    if rate_hz is None:
        raise InputError(
            t"There is no time column and no rate. Set {RATE}, or name the time column with "
            t"{COLUMNS}.",
            code="missing_rate",
        )
    validate_rate(rate_hz)
    if rate_hz == header_hz:
        context.add_note(f"The rate is {rate_hz:g} Hz, as the header states.")
    elif header_hz and abs(header_hz / rate_hz - 1) > 0.01:
        context.warn(
            "rate_mismatch",
            t"The header states {header_hz:g} Hz, but {rate_hz:g} Hz was used, from {RATE}.",
        )
    return rate_hz


def _read_timestamped_rows(table: Table, layout: TableLayout, context: ReadContext) -> Recording:
    """Parse, clean and sort the rows, and resample them to a uniform grid."""
    context.out_of_core = False  # sorting needs all rows in memory
    time_parser = TimeColumnParser(layout, context)
    acc = _read_samples(table, layout, context, time_parser)
    timestamps = time_parser.finish(acc)
    seconds, acc = _select_valid_rows(timestamps.seconds, acc, context)
    if timestamps.has_date and not timestamps.zone and not layout.has_local_clock:
        remove_dst_jumps(seconds, timestamps.local_zone or context.options.device_timezone, context)
    order = sort_and_deduplicate(seconds, acc, context)
    seconds, acc = seconds[order], acc[order]
    if layout.run_length_rate_hz:
        seconds, acc = _expand_run_lengths(seconds, acc, layout.run_length_rate_hz)
    seconds = dejitter_packets(seconds, context)
    median_period_s = _check_sampling_intervals(np.diff(seconds), context)
    start = _make_start(timestamps, seconds[0], layout, context)
    recording = from_timestamps(seconds, acc, max_gap_s=MAX_INTERPOLATED_GAP_S, start=start)
    _check_stated_rate(recording.rate_hz, median_period_s, layout, context)
    validate_rate(recording.rate_hz)
    context.add_note(f"The rate is {recording.rate_hz:.5g} Hz, from the timestamps.")
    return recording


def _make_start(
    timestamps: Timestamps, start_s: float, layout: TableLayout, context: ReadContext
) -> pd.Timestamp | None:
    start, zone = timestamps.make_start(start_s), timestamps.local_zone or layout.zone
    if start is not None and start.tz is None and zone:
        return localize_start(start, zone, context)
    return start


def _select_valid_rows(
    seconds: NDArray[Any], acc: NDArray[Any], context: ReadContext
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the rows with a sample and a plausible time, reversed if they are descending."""
    is_valid = np.isfinite(seconds) & np.isfinite(acc).all(axis=1)
    is_valid &= ~intervals_to_mask(find_zero_intervals(acc, context), len(acc))
    if is_valid.sum() < 2:
        raise make_no_samples_error()
    if not is_valid.all():
        seconds, acc = seconds[is_valid], acc[is_valid]
    deltas_s = np.diff(seconds)
    if np.count_nonzero(deltas_s < 0) > 10 * np.count_nonzero(deltas_s > 0):
        context.warn("unsorted_rows", "The rows are in descending time order, and were reversed.")
        seconds, acc = seconds[::-1], acc[::-1]
    del deltas_s
    inliers = repair_outliers(seconds, context)
    seconds, acc = seconds[inliers], acc[inliers]
    validate_duration(np.ptp(seconds))
    return seconds, acc


def _expand_run_lengths(
    seconds: NDArray[Any], acc: NDArray[Any], rate_hz: float
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Repeat each row until the time of the next."""
    indices = np.rint((seconds - seconds[0]) * rate_hz).astype(np.int64)
    validate_sample_count(indices[-1])
    repeats = np.diff(indices, append=indices[-1] + 1)
    return seconds[0] + np.arange(repeats.sum()) / rate_hz, np.repeat(acc, repeats, axis=0)


def _check_sampling_intervals(deltas_s: NDArray[np.float64], context: ReadContext) -> float:
    """Reject epoch data, report interpolated dropouts, and return the median interval."""
    median_s = float(np.median(deltas_s))
    if median_s > MAX_INTERPOLATED_GAP_S:
        validate_rate(1 / median_s)
    is_contiguous = deltas_s <= MAX_INTERPOLATED_GAP_S
    is_dropout = is_contiguous & (deltas_s > _MIN_DROPOUT_S)
    if 0.002 < median_s < 0.1 and (dropout_s := deltas_s.sum(where=is_dropout)):
        text = (
            f"For {dropout_s:,.1f} s, in {format_count(int(is_dropout.sum()), 'interval')}, the "
            f"samples are over {_MIN_DROPOUT_S} s apart, too sparse to resolve steps."
        )
        if dropout_s > 0.05 * deltas_s.sum(where=is_contiguous):
            context.warn("sparse_samples", text)
        else:
            context.add_note(text)
    return median_s


def _check_stated_rate(
    rate_hz: float, median_period_s: float, layout: TableLayout, context: ReadContext
) -> None:
    """Compare the stated rate with the mean and, as lost samples bias that, the median rate."""
    option_hz = context.options.rate_hz
    stated_hz = option_hz or layout.rate_hz
    if not stated_hz or rate_hz <= 1 or abs(rate_hz / stated_hz - 1) <= RATE_TOLERANCE / 2:
        return
    origin = RATE if option_hz else "the header"
    mismatch = t"The timestamps give {rate_hz:.4g} Hz, but {origin} says {stated_hz:g} Hz."
    if min(abs(rate_hz / stated_hz - 1), abs(median_period_s * stated_hz - 1)) > RATE_TOLERANCE:
        remedy = "omit that option" if option_hz else t"set {RATE} to {rate_hz:.4g}"
        axes = ",".join(str(column + 1) for column in layout.axis_columns)
        raise InputError(
            t"{mismatch} If the timestamps are right, {remedy}. If they are not, set {COLUMNS} "
            t"to {axes} to ignore them.",
            code="rate_mismatch",
            rate_hz=rate_hz,
            stated_hz=stated_hz,
        )
    if not option_hz:
        context.warn("rate_mismatch", t"{mismatch} The timestamps were used.")
