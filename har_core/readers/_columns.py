"""Select a table's time and acceleration columns: by header, by the user's names or by position."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from har_core.errors import InputError
from har_core.readers._cells import (
    is_majority,
    is_number,
    normalize_text,
    parse_numbers,
    quote_text,
)
from har_core.readers._context import COLUMNS, make_epoch_counts_error
from har_core.readers._dates import is_date
from har_core.readers._timestamps import is_dated_timestamp, is_timestamp
from har_core.readers._units import match_unit

type ColumnSamples = list[list[str]]
"""The non-empty cells in the first rows of each column."""
type SensorName = tuple[str, ...]
"""The words of a column name other than its axis."""

_TIME_UNIT_PATTERNS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|millis|milliseconds?",
    "us": r"[uμ]s|usecs?|micros|microseconds?",
    "ns": r"ns|nsecs?|nanos|nanoseconds?",
}
_TIME_WORDS = (
    r"t|ts|.*time.*|.*stamp.*|date|epoch|elapsed|clock|utc|unix|zeit|temps|tiempo|tijd"
    r"|ticks?|datenum|m?jd"
)
_ACCELERATION_WORDS = r"(^a$|acc|acel|beschleun|versnel|^gf$|gforce)"
_OTHER_SENSOR_WORDS = r"gyr|magnet|orient|rotat|angul|angle|attitude|euler|quat|compass"
_OTHER_UNITS = r"(deg|rad|°)[a-z]*[/_ ]s|\bm?dps\b|[(\[]([uμ]t|gauss|deg|rad|°|m|m/s)[)\]]"
_RAW_WORDS = r"raw|uncal\w*|lsb|adc|counts?"
_VARIANT_WORDS = rf"{_RAW_WORDS}|cal(ib\w*)?|filt\w*|smooth\w*|m?g|mss"
_EPOCH_COUNT_NAMES = r"axis ?1$|vector ?magnitude$|(activity.?)?counts?$|activity$|(pim|zcm|tat)$"


class ColumnSelection(NamedTuple):
    """The 0-based indices of the time column, if any, and of one or three acceleration columns."""

    time_columns: list[int]
    axis_columns: list[int]


def make_not_acceleration_error() -> InputError:
    """Return the error for another sensor's data."""
    return InputError(
        t"The data are from a gyroscope or another sensor, not an accelerometer. Give the "
        t"accelerometer's file or, if this is it, name its columns with {COLUMNS}.",
        code="not_acceleration",
    )


def _split_words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)  # camelCase
    return re.findall(r"[^\W\d_]+|\d+", normalize_text(spaced))


def find_acceleration_unit(name: str) -> str | None:
    """Return the unit in a column name such as ``x (m/s^2)``, ``acc_x_mg`` or ``gFx``."""
    name = normalize_text(name)
    if re.fullmatch(r"gf[xyz]", name):
        return "g"
    suffixes = (name[match.end() :].rstrip(")] *") for match in re.finditer(r"[(\[_ /]", name))
    return next(filter(None, map(match_unit, suffixes)), None)


def find_time_unit(name: str) -> str | None:
    """Return the unit in a column name such as ``epoch (ms)`` or ``seconds_elapsed``."""
    for word in reversed(_split_words(name)):
        for unit, pattern in _TIME_UNIT_PATTERNS.items():
            if re.fullmatch(pattern, word):
                return unit
    return None


def _is_time_name(name: str) -> bool:
    words, normalized = _split_words(name), normalize_text(name)
    if (len(words) == 1 and find_time_unit(name)) or re.match(r"x ?\[s\]", normalized):
        return True
    return "zone" not in normalized and any(re.fullmatch(_TIME_WORDS, word) for word in words)


def is_acceleration_name(name: str) -> bool:
    """Return whether a column name has a word or a unit that denotes acceleration."""
    parts = _split_axis_and_sensor(name)
    words = parts[1] if parts else _split_words(name)
    has_word = any(re.search(_ACCELERATION_WORDS, word) for word in words)
    return has_word or find_acceleration_unit(name) is not None


def _is_raw_name(name: str) -> bool:
    return any(re.fullmatch(_RAW_WORDS, word) for word in _split_words(name))


def _split_axis_and_sensor(name: str) -> tuple[str, SensorName] | None:
    words = _split_words(name)
    for pattern in (r"()([xyz])()", r"(\w+)([xyz])()", r"()([xyz])(acc\w*|axis|gyr\w*|val\w*)"):
        for index, word in enumerate(words):
            if match := re.fullmatch(pattern, word):
                sensor = (*words[:index], match[1] + match[3], *words[index + 1 :])
                return match[2], tuple(filter(None, sensor))
    return None


def find_axis_triples(names: list[str]) -> list[tuple[SensorName, list[int]]]:
    """Return each sensor that has x, y and z columns, with the indices of those columns."""
    sensors: dict[SensorName, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for column, name in enumerate(names):
        is_delsys_time = re.search(r"time series|^x ?\[s\]", normalize_text(name))
        if not is_delsys_time and (parts := _split_axis_and_sensor(name)):
            axis, sensor = parts
            sensors[sensor][axis].append(column)
    return [
        (sensor, list(columns))
        for sensor, axes in sensors.items()
        for columns in zip(axes["x"], axes["y"], axes["z"], strict=False)
    ]


def _score_sensor(sensor: SensorName, name: str) -> int:
    """Return 0 for another sensor, up to 5 for acceleration that explicitly includes gravity."""
    text = " ".join(sensor)
    if re.search(_OTHER_UNITS, normalize_text(name)) or re.search(_OTHER_SENSOR_WORDS, text):
        return 0
    has_other_prefix = re.match(r"(w|g|m|b|mag)\b", text) and not find_acceleration_unit(name)
    if text.startswith("grav") or has_other_prefix:
        return 0
    if not is_acceleration_name(name):
        return 2 if set(sensor) <= {"axis"} else 1
    if re.search(r"\b(lin|user|body|free|dynamic|(no|without|excl\w*|minus) grav)", text):
        return 3
    if re.search(r"total|\bgf\b|(with|incl\w*) grav", text):
        return 5
    return 1 if re.search(r"\b(grav|bias|offset)", text) else 4


def _rank_variant(sensor: SensorName, name: str) -> tuple[int, int, bool]:
    """Rank by sensor score, then calibrated over filtered over raw, then by having a unit."""
    text = " ".join(sensor)
    processing = 0 if _is_raw_name(name) else 1 if re.search(r"\b(filt|smooth)", text) else 2
    processing += bool(re.search(r"\bcal(ib\w*)?\b", text))
    return _score_sensor(sensor, name), processing, bool(find_acceleration_unit(name))


def _find_accelerometers(names: list[str]) -> list[list[int]]:
    """Return the x, y and z columns of the best variant of each top-scoring accelerometer."""
    sensors: dict[SensorName, list[tuple[tuple[int, int, bool], list[int]]]] = defaultdict(list)
    for sensor, axes in find_axis_triples(names):
        words = re.sub(r"\bm ?(s|sec|ps) 2\b", "", " ".join(sensor)).split()
        base_name = tuple(word for word in words if not re.fullmatch(_VARIANT_WORDS, word))
        sensors[base_name].append((_rank_variant(sensor, names[axes[0]]), axes))
    scores = (rank[0] for variants in sensors.values() for rank, _ in variants)
    if (best_score := max(scores, default=None)) == 0:
        raise make_not_acceleration_error()
    triples = []
    for variants in sensors.values():
        best_rank = max(rank for rank, _ in variants)
        ties = [axes for rank, axes in variants if rank == best_rank and rank[0] == best_score]
        differ_in_unit = len({find_acceleration_unit(names[axes[0]]) for axes in ties}) == len(ties)
        triples += ties[:1] if differ_in_unit else ties
    return [axes for axes in triples if not _is_raw_name(names[axes[0]])] or triples


def select_by_header(
    names: list[str], samples: ColumnSamples, time_patterns: tuple[str, ...], sensor_pattern: str
) -> ColumnSelection:
    """Select columns by their names, preferring those that match the vendor's patterns."""
    normalized = [normalize_text(name) for name in names]
    triples = _find_accelerometers(names) or [_find_unlettered_axes(names, samples)]
    triples = [
        axes for axes in triples if re.search(sensor_pattern, normalized[axes[0]])
    ] or triples
    selections = [
        ColumnSelection(_find_time_column(names, samples, axes, time_patterns), axes)
        for axes in triples[:3]
    ]
    if len(selections) > 1:
        sensors = [names[axes[0]][:100] for _, axes in selections]
        choices = [",".join(str(column + 1) for column in time + axes) for time, axes in selections]
        raise InputError(
            t"There are several sensors, such as {' and '.join(map(repr, sensors))}. "
            t"Choose with {COLUMNS}, by name or as {' or '.join(choices)}.",
            code="multiple_sensors",
            sensors=sensors,
            choices=choices,
        )
    if any("count" in normalized[column] for column in triples[0]) and "steps" in normalized:
        raise make_epoch_counts_error()
    return selections[0]


def _find_unlettered_axes(names: list[str], samples: ColumnSamples) -> list[int]:
    """Return ActiLife's numbered axes, unless they contain counts, or else a magnitude column."""

    def find_columns(pattern: str) -> list[int]:
        return [i for i, name in enumerate(names) if re.match(pattern, normalize_text(name))]

    axes = [*find_columns(rf"axis ?{number}\b") for number in "123"]
    values = parse_numbers([*samples[column] for column in axes])
    if len(axes) == 3 and ((values < 0) | (values % 1 > 0)).any():
        return axes
    if any(_are_epoch_counts(samples[column]) for column in find_columns(_EPOCH_COUNT_NAMES)):
        raise make_epoch_counts_error(t" If other columns are raw, name them with {COLUMNS}.")
    if magnitudes := find_columns("magnitude"):
        return magnitudes[:1]
    listing = ", ".join(quote_text(name) for name in names[:12] if name)
    raise InputError(
        t"There are no x, y and z columns among {listing}. Name them with {COLUMNS}.",
        code="missing_axes",
        columns=names,
    )


def _are_epoch_counts(cells: list[str]) -> bool:
    """Return whether cells are numeric, and neither row numbers nor small label codes."""
    values = parse_numbers(cells)
    is_sequential = (np.diff(values) == 1).sum() > len(values) / 2
    return is_majority(is_number, cells) and not is_sequential and not 0 < np.nanmax(values) < 20


def _find_time_column(
    names: list[str], samples: ColumnSamples, axes: list[int], patterns: tuple[str, ...]
) -> list[int]:
    """Return at most one time column, preferring ``patterns``, then resolution, then a date."""
    others = [column for column, cells in enumerate(samples) if cells and column not in axes]
    for pattern in patterns:
        if matches := [i for i in others if re.fullmatch(pattern, normalize_text(names[i]))]:
            return matches[:1]
    candidates = [
        column
        for column in others
        if is_majority(is_timestamp, samples[column])
        or (_is_time_name(names[column]) and not is_majority(is_date, samples[column]))
    ]
    if len(axes) == 3 and all(axis - 1 in candidates for axis in axes):
        return [axes[0] - 1]  # each channel has its own time column, and rates may differ
    distinct_counts = {column: len(set(samples[column])) for column in candidates}
    candidates = [i for i in candidates if distinct_counts[i] >= max(distinct_counts.values()) / 2]
    candidates.sort(key=lambda i: (_is_raw_name(names[i]), "acc" not in names[i].lower()))
    dated = [i for i in candidates if is_majority(is_dated_timestamp, samples[i])]
    return (dated or candidates)[:1]


def match_columns(selector: str, names: list[str]) -> list[int]:
    """Return the columns that a user's column name or 1-based number can denote."""
    selector, names = normalize_text(selector).strip("'\""), list(map(normalize_text, names))
    matches = [column for column, name in enumerate(names) if name == selector]
    matches = matches or [i for i, name in enumerate(names) if name.startswith(f"{selector} (")]
    if not matches and selector.isdecimal() and 1 <= int(selector) <= len(names):
        return [int(selector) - 1]
    return matches


def select_by_option(names: list[str], selectors: tuple[str, ...]) -> ColumnSelection:
    """Select the columns that the ``columns`` option lists. Of two or four, the first is time."""
    columns: list[int] = []
    for selector in selectors:
        matches = match_columns(selector, names)
        if len(matches) != 1 or matches[0] in columns:
            listing = "".join(f"{name[:100]!r}, " for name in names[:12] if name)
            raise InputError(
                t"{quote_text(normalize_text(selector))} does not identify a distinct column. "
                t"Set {COLUMNS} from {listing}the numbers 1 to {len(names)}.",
                code="invalid_column",
                value=selector,
                columns=names,
            )
        columns += matches
    time_count = 1 if len(columns) in (2, 4) else 0
    return ColumnSelection(columns[:time_count], columns[time_count:])


def select_by_position(samples: ColumnSamples) -> ColumnSelection:
    """Select columns in a table without a header: x, y and z, alone or after a time."""
    columns = [i for i, cells in enumerate(samples) if cells and not is_majority(is_date, cells)]
    numeric = [column for column in columns if is_majority(is_number, samples[column])]
    if len(columns) == 3 and columns == numeric and not _is_increasing(samples[columns[0]]):
        return ColumnSelection([], columns)
    if len(columns) >= 4 and set(columns[1:4]) <= set(numeric):
        first, second, third = (samples[column] for column in columns[:3])
        is_time = is_majority(is_timestamp, first) or is_majority(is_dated_timestamp, first)
        is_counter = len(columns) == 4 and _is_increasing(first)
        if (is_time or is_counter) and not _is_increasing(second):
            return ColumnSelection(columns[:1], columns[1:4])
        has_extra_column = len(columns) in (5, 8) and columns[4] in numeric
        if is_time and has_extra_column and not _is_increasing(third):
            return ColumnSelection(columns[:1], columns[2:5])  # the second is a logger's counter
    raise InputError(
        t"There is no header to identify the time, x, y and z columns. "
        t"Give their numbers with {COLUMNS}, such as 1,2,3,4.",
        code="missing_header",
    )


def _is_increasing(cells: list[str]) -> bool:
    """Return whether a column increases persistently, as time does and acceleration does not."""
    deltas = np.diff(parse_numbers(cells))
    return int((deltas > 0).sum()) > max(10 * int((deltas < 0).sum()), 0.2 * len(deltas))
