"""Units of acceleration and time, and detection of the gravity component."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from har_core._utils.arrays import compute_column_ranges, transform_rows
from har_core.errors import InputError, Message
from har_core.readers._cells import normalize_text, quote_text
from har_core.readers._context import UNIT, ReadContext
from har_core.recording import STANDARD_GRAVITY

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
"""The duration of each unit in seconds."""
NO_GRAVITY_NOTE = Message("The signal has no gravity component.")

_UNITS_PER_G = {"g": 1.0, "m/s2": STANDARD_GRAVITY, "mg": 1000.0}
_UNIT_PATTERNS = {
    "g": r"g|g's|gs|g-?force",
    "m/s2": r"m/s(ec)?(\^|\*\*)?2|m/s/s|m[.·*_]?s\^?[-−]?2|m_s_?2|mps2|mss",
    "mg": r"mg|milli-?g",
}
_GRAVITY_RANGE_G = (0.6, 1.6)


def match_unit(text: str) -> str | None:
    """Return the canonical name of an acceleration unit, or ``None`` if ``text`` is not one."""
    text = re.sub(r"[ ()]", "", normalize_text(text))
    if re.fullmatch(r"g/[1-9]\d*", text):
        return text
    return next((unit for unit, form in _UNIT_PATTERNS.items() if re.fullmatch(form, text)), None)


def parse_unit(text: str) -> str:
    """Return the canonical name of an acceleration unit. Raise ``InputError`` if it is unknown."""
    if unit := match_unit(str(text)):
        return unit
    raise InputError(
        t"Unknown unit {quote_text(text)}. Set {UNIT} to g, m/s2, mg or a fraction such as g/256.",
        code="invalid_unit",
        parameter=UNIT.name,
        value=text,
    )


def estimate_gravity(acc: NDArray[Any], rate_hz: float) -> float:
    """Return the median norm of 2-second means: gravity in the units of ``acc``, if present."""
    size = min(max(round(2 * rate_hz), 1), len(acc))
    starts = np.linspace(0, len(acc) - size, min(len(acc) // size, 2000)).astype(int)
    means = [acc[start : start + size].mean(axis=0, dtype=np.float64) for start in starts]
    return float(np.median(np.linalg.norm(means, axis=1)))


def convert_to_g(
    acc: NDArray[Any],
    rate_hz: float,
    file_unit: str | None,
    default_unit: str | None,
    context: ReadContext,
) -> None:
    """Scale ``acc`` to g in place, and set ``has_gravity`` in the metadata.

    Precedence: the ``unit`` option, ``file_unit``, the unit in which gravity measures about 1 g,
    and ``default_unit``, which is the vendor's default.
    """
    gravity = estimate_gravity(acc, rate_hz)
    low, high = _GRAVITY_RANGE_G
    inferred_unit = next(
        (unit for unit, per_g in _UNITS_PER_G.items() if low < gravity / per_g < high), None
    )
    unit = context.options.unit or file_unit
    if not unit:
        unit = _validate_unstated_unit(inferred_unit or default_unit, acc, gravity)
    per_g = _UNITS_PER_G.get(unit) or float(unit.removeprefix("g/"))
    if gravity / per_g > 4:
        raise InputError(
            t"In {unit}, gravity would measure {gravity / per_g:.3g} g. "
            t"Set {UNIT} to {inferred_unit or 'the true unit' + _format_counts_hint(gravity)}.",
            code="implausible_unit",
            unit=unit,
        )
    if inferred_unit and gravity / per_g < 0.2:
        context.warn(
            "implausible_unit",
            t"The values were read in {unit}, but look like {inferred_unit}. Check {UNIT}.",
        )
    if not context.options.unit:
        reason = f"gravity measures {gravity:.3g}" if inferred_unit else "is usual for this export"
        context.add_note(f"The unit is {unit}, as {'the file states' if file_unit else reason}.")
    context.metadata["has_gravity"] = gravity / per_g > 0.5
    if not context.metadata["has_gravity"]:
        context.add_note(NO_GRAVITY_NOTE)
    if per_g != 1:
        transform_rows(acc, lambda block: block / per_g)


def _validate_unstated_unit(unit: str | None, acc: NDArray[Any], gravity: float) -> str:
    if _resembles_epoch_counts(acc):
        raise InputError(
            t"The values are non-negative integers, like epoch counts. Export the raw data or, "
            t"if this is raw acceleration, subtract the value at 0 g and set {UNIT}.",
            code="possible_epoch_counts",
        )
    if unit is None:
        raise InputError(
            t"The unit is not stated and cannot be inferred from gravity: the mean level is "
            t"{gravity:.3g}, not 1, 9.8 or 1000. If this is acceleration, "
            t"set {UNIT} to g, m/s2 or mg{_format_counts_hint(gravity)}.",
            code="missing_unit",
        )
    return unit


def _resembles_epoch_counts(acc: NDArray[Any]) -> bool:
    if (acc[:1000] % 1).any():
        return False
    minima, maxima = compute_column_ranges(acc)
    return bool(minima.min() >= 0 and maxima.max() > 20)


def _format_counts_hint(gravity: float) -> str:
    """Suggest a unit for raw counts: a sensor's counts per g are nearly always a power of two."""
    return f", or to g/{2 ** round(np.log2(gravity))} if these are counts" if gravity > 20 else ""
