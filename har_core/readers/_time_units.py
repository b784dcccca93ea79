"""The tick duration of a numeric time column: from its name, a stated rate or the signal."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from har_core.errors import InputError
from har_core.readers._cells import normalize_text
from har_core.readers._columns import find_time_unit
from har_core.readers._context import (
    DAY_S,
    MIN_MEASURED_RATE_HZ,
    MIN_RATE_HZ,
    RATE,
    RATE_TOLERANCE,
    TIME_UNIT,
    ReadContext,
    make_coarse_timestamps_error,
)
from har_core.readers._packets import estimate_packet_increment
from har_core.readers._units import TIME_UNITS

_LONG_UNITS_S = {"min(ute)?s?": 60.0, "h|hrs?|hours?": 3600.0, "d|days?": float(DAY_S)}
_DECIMAL_TICKS_S = tuple(10.0**-digits for digits in (1, 2, 4, 5, 7, 8))
_CRYSTAL_TICKS_S = tuple(
    1 / hz for hz in (32_768, 1024, 4096, 8192, 16_384, 65_536, 25_600, 40_000)
)
_COMMON_RATES_HZ = np.array([10, 12.5, 20, 25, 25.6, 30, 32, 40, 50, 51.2, 52, 60, 62.5, 64, 80])
_COMMON_RATES_HZ = np.append(_COMMON_RATES_HZ, [100, 102.4, 104, 120, 128, 200, 204.8, 250, 256])
_COMMON_HIGH_RATES_HZ = np.array([1024, 1600, 2000, 2048, 3200, 4000, 5000, 6400, 8000, 10_000])
_MOVEMENT_RANGE_HZ = (0.6, 12.0)  # bounds on the median frequency of human movement


class CounterStats(NamedTuple):
    """Statistics of a numeric time column, in its own units.

    ``resolution`` is the median positive difference, ``increment`` the mean increase per row, and
    ``packet_increment`` that increase if the rows are treated as packets.
    """

    median: float
    resolution: float
    increment: float
    packet_increment: float | None
    is_integer: bool


def compute_counter_stats(numbers: NDArray[np.float64]) -> CounterStats:
    """Return statistics of the first rows that are robust to gaps and outliers."""
    values = np.sort(numbers[np.isfinite(numbers)][:200_000])
    deltas = np.diff(values)
    if not deltas.any():
        raise make_coarse_timestamps_error()
    resolution = float(np.median(deltas[deltas > 0]))
    increment = float(deltas.mean(where=(deltas > 0) & (deltas < 1.9 * resolution)))
    increment = increment if 0.9 * resolution < increment < 1.1 * resolution else resolution
    if (deltas == 0).mean() > 0.05:  # a coarse clock, as opposed to a few duplicate rows
        increment *= float((deltas > 0).mean())
    return CounterStats(
        median=float(np.median(values)),
        resolution=resolution,
        increment=increment,
        packet_increment=estimate_packet_increment(deltas),
        is_integer=not (values % 1).any(),
    )


def parse_tick(column_name: str) -> float | None:
    """Return the tick in seconds in ``t (ms)``, ``t [100 ns]``, ``t (min)`` or ``32768 Hz``."""
    name, unit = normalize_text(column_name), find_time_unit(column_name)
    if match := re.search(r"1/([1-9]\d*) ?s\b|(?<![\d.])([1-9]\d{3,}) ?hz", name):
        return 1 / float(match[1] or match[2])
    if match := re.search(r"(?<![\d.])([1-9]\d*(?:\.\d+)?) ?khz", name):
        return 1e-3 / float(match[1])
    if unit:
        factor = re.search(r"(?:[(\[x]|\bin|ticks?) ?_?(0\.0*[1-9]\d*|[1-9]\d*) ?[nuμm]?s\b", name)
        factor = factor or re.search(r"(100)_?ns", name)
        return TIME_UNITS[unit] * (float(factor[1]) if factor else 1)
    if suffix := re.search(r"[(\[_]([a-z]+)[)\]]?$", name):
        return next((s for form, s in _LONG_UNITS_S.items() if re.fullmatch(form, suffix[1])), None)
    return None


def format_tick(tick_s: float) -> str:
    """Return a name such as "ms" or "ticks of a 32,768 Hz clock"."""
    names = {unit_s: unit for unit, unit_s in TIME_UNITS.items()}
    names |= {60.0: "minutes", 3600.0: "hours", DAY_S: "days"}
    return names.get(tick_s) or f"ticks of a {1 / tick_s:,.8g} Hz clock"


def match_tick_to_rate(
    stats: CounterStats, rate_hz: float, column_name: str, context: ReadContext
) -> float | None:
    """Return the tick in seconds at which the column agrees with the stated ``rate_hz``."""
    if stats.increment == 1 == stats.resolution and abs(rate_hz / 1000 - 1) > 1e-6:
        context.add_note("The time column counts samples.")
        return 1 / rate_hz
    common_ticks_s = [*TIME_UNITS.values(), *_LONG_UNITS_S.values()]
    rare_ticks_s: tuple[float, ...] = ()
    if stats.is_integer:
        common_ticks_s += [*_DECIMAL_TICKS_S[1:], _CRYSTAL_TICKS_S[0]]
        rare_ticks_s = _CRYSTAL_TICKS_S[1:]
    passes = (([*common_ticks_s, *rare_ticks_s], 0.002), (common_ticks_s, RATE_TOLERANCE))
    for ticks_s, tolerance in passes:
        for increment in filter(None, (stats.increment, stats.packet_increment)):
            for tick_s in ticks_s:
                if abs(1 / (increment * tick_s * rate_hz) - 1) <= tolerance:
                    context.add_note(f"The time unit is the one that gives {rate_hz:g} Hz.")
                    return tick_s
    si_rate_hz = 1 / (stats.increment * _select_si_unit(stats.increment))
    is_implausible = (
        si_rate_hz < MIN_MEASURED_RATE_HZ and abs(si_rate_hz - round(si_rate_hz)) > 0.02
    )
    if stats.is_integer and (is_implausible or _is_counter_name(column_name)):
        context.warn(
            "ambiguous_time_unit",
            f"The timestamps match no known unit, and were scaled to the stated {rate_hz:g} Hz.",
        )
        return 1 / (stats.increment * rate_hz)
    return None


def infer_tick(
    stats: CounterStats, acc: NDArray[Any], column_name: str, context: ReadContext
) -> float:
    """Return the tick (s, ms, us or ns) that gives 1 to 1000 Hz; raise or warn if ambiguous."""
    increment = _select_increment(stats)
    tick_s = _select_si_unit(increment)
    rate_hz = 1 / (increment * tick_s)
    if rate_hz < 1.01:
        raise InputError(
            t"The timestamps increase by {stats.resolution:g} per row, which does not determine "
            t"their unit. Set {TIME_UNIT}, or {RATE} if they count samples or ticks.",
            code="missing_time_unit",
        )
    if rate_hz > 1000 and MIN_MEASURED_RATE_HZ < 1 / (increment * DAY_S) < 1000:
        return DAY_S
    if alternatives := _find_alternative_ticks(increment, rate_hz, stats.is_integer):
        _check_alternatives(tick_s, rate_hz, alternatives, acc, column_name, context)
    elif rate_hz < MIN_MEASURED_RATE_HZ:
        raise InputError(
            t"In {format_tick(tick_s)} the rate is {rate_hz:.3g} Hz, and steps need at least "
            t"{MIN_RATE_HZ:g} Hz. Export the raw data or, for another time unit, set {RATE}.",
            code="rate_too_low",
            rate_hz=rate_hz,
        )
    context.add_note(t"The time unit was inferred from the rate. To change it, set {TIME_UNIT}.")
    return tick_s


def _select_si_unit(increment: float) -> float:
    return next((unit_s for unit_s in TIME_UNITS.values() if increment * unit_s < 1.01), 1e-9)


def _is_counter_name(column_name: str) -> bool:
    return re.search("tick|count|cycle|fine|raw", column_name.lower()) is not None


def _is_near_any(rate_hz: float, rates_hz: NDArray[Any], tolerance: float = 0.002) -> bool:
    return bool(np.abs(rate_hz / rates_hz - 1).min() < tolerance)


def _select_increment(stats: CounterStats) -> float:
    """Return the increment per sample. Bursts are packets, or a duty cycle in a longer unit."""
    burst_increment, packet_increment = stats.increment, stats.packet_increment or stats.increment
    burst_unit_s, packet_unit_s = map(_select_si_unit, (burst_increment, packet_increment))
    burst_hz = 1 / (burst_increment * burst_unit_s)
    packet_hz = 1 / (packet_increment * packet_unit_s)
    if burst_unit_s == packet_unit_s or packet_hz < MIN_MEASURED_RATE_HZ:
        return packet_increment if burst_hz > 1000 else burst_increment
    if not MIN_MEASURED_RATE_HZ <= burst_hz <= 256:
        return packet_increment
    raise InputError(
        t"The rows come in bursts. In {format_tick(burst_unit_s)} they are {burst_hz:.4g} Hz with "
        t"pauses, and in {format_tick(packet_unit_s)} they are packets at {packet_hz:.4g} Hz. "
        t"Set {TIME_UNIT}.",
        code="ambiguous_time_unit",
        rates_hz=[burst_hz, packet_hz],
    )


def _find_alternative_ticks(
    increment: float, rate_hz: float, is_integer: bool
) -> dict[float, float]:
    """Return the rate in Hz for each other tick that gives a plausible one."""
    ticks_s = (*_DECIMAL_TICKS_S, *_CRYSTAL_TICKS_S[:2], 60.0, 3600.0)
    rates_hz = {tick_s: 1 / (increment * tick_s) for tick_s in ticks_s}
    plausible_s = []
    if rate_hz > 1000:
        if not _is_near_any(rate_hz, _COMMON_HIGH_RATES_HZ):
            plausible_s = [
                s for s in (60.0, 3600.0) if _is_near_any(rates_hz[s], _COMMON_RATES_HZ, 0.01)
            ]
    elif is_integer:
        plausible_s = [s for s in _DECIMAL_TICKS_S[:-1] if 19 < rates_hz[s] < 260]
        plausible_s += [
            s for s in _CRYSTAL_TICKS_S[:2] if _is_near_any(rates_hz[s], _COMMON_RATES_HZ)
        ]
    return {tick_s: rates_hz[tick_s] for tick_s in plausible_s}


def _check_alternatives(
    tick_s: float,
    rate_hz: float,
    alternatives: dict[float, float],
    acc: NDArray[Any],
    column_name: str,
    context: ReadContext,
) -> None:
    """Raise or warn, unless the movement's frequency or a round rate confirms ``tick_s``."""
    others = " and ".join(
        f"in {format_tick(s)} it is {hz:.4g} Hz" for s, hz in alternatives.items()
    )
    message = (
        t"The time unit is not stated. In {format_tick(tick_s)} the rate is {rate_hz:.4g} Hz, "
        t"and {others}. Set {RATE}."
    )
    other_rates_hz = list(alternatives.values())
    movement_hz = rate_hz * _estimate_median_frequency(acc)
    is_round = abs(rate_hz - round(rate_hz)) < 0.05 or _is_near_any(rate_hz, _COMMON_RATES_HZ)
    is_too_slow = movement_hz < _MOVEMENT_RANGE_HZ[0] and max(other_rates_hz) > 2 * rate_hz
    is_too_fast = movement_hz > _MOVEMENT_RANGE_HZ[1] and min(other_rates_hz) < rate_hz / 2
    if rate_hz < MIN_MEASURED_RATE_HZ:
        message += t" Steps need {MIN_RATE_HZ:g} Hz."
    is_in_range = MIN_MEASURED_RATE_HZ <= rate_hz <= 1000
    if not is_in_range or is_too_slow or (is_too_fast and not is_round):
        raise InputError(message, code="ambiguous_time_unit", rates_hz=[rate_hz, *other_rates_hz])
    is_unusual = not 15 < rate_hz < 400 or _is_counter_name(column_name)
    has_similar = any(abs(other_hz / rate_hz - 1) < 0.1 for other_hz in other_rates_hz)
    if is_too_fast or (has_similar and not is_round) or (is_unusual and np.isnan(movement_hz)):
        context.warn("ambiguous_time_unit", t"{message} The first was used.")


def _estimate_median_frequency(acc: NDArray[Any]) -> float:
    """Return the magnitude's median frequency during movement, in cycles per row; NaN if none."""
    size = 256
    starts = np.linspace(0, len(acc) - size, min(len(acc) // size, 500)).astype(int)
    windows = np.linalg.norm(acc[starts[:, None] + np.arange(size)], axis=2)
    active = windows[windows.std(axis=1) > 0.05 * windows.mean(axis=1)]
    if not len(active):
        return np.nan
    power = np.cumsum(np.abs(np.fft.rfft(active - active.mean(axis=1, keepdims=True))) ** 2, axis=1)
    return float(np.median((power < power[:, -1:] / 2).sum(axis=1))) / size
