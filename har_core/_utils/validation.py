"""Parameter validation. Each error names the parameter, its constraint and the value."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real

from har_core.errors import InputError, Option


def make_parameter_error(parameter: str | Option, constraint: str, value: object) -> InputError:
    """Return the error for a ``value`` of ``parameter`` that violates ``constraint``."""
    return InputError(
        t"{parameter} must be {constraint}, not {value!r}.",
        code="invalid_parameter",
        parameter=str(parameter),
        constraint=constraint,
        value=value,
    )


def validate_choice(parameter: str | Option, value: object, choices: Iterable[str]) -> None:
    """Raise ``InputError``, with the closest match, unless ``value`` is one of ``choices``."""
    choices = list(choices)
    if value in choices:
        return
    matches = get_close_matches(str(value), map(str, choices), n=1)
    hint = f" Did you mean {matches[0]!r}?" if matches else ""
    raise InputError(
        t"Unknown {parameter} {value!r}.{hint} Choose from: {', '.join(map(str, choices))}.",
        code="invalid_choice",
        parameter=str(parameter),
        value=value,
        choices=choices,
    )


def validate_positive(parameter: str | Option, value: float) -> float:
    """Return ``value`` as a float. Raise ``InputError`` unless it is finite and above zero."""
    try:
        number = float(value)
    except TypeError, ValueError:
        number = float("nan")
    if not 0 < number < float("inf"):
        raise make_parameter_error(parameter, "a number above zero", value)
    return number


def validate_range(parameter: str | Option, value: float, low: float, high: float) -> float:
    """Return ``value`` as a float. Raise ``InputError`` unless ``low <= value <= high``."""
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise make_parameter_error(parameter, f"a number from {low:g} to {high:g}", value)
    return float(value)


def validate_integer(parameter: str | Option, value: int, minimum: int = 0) -> int:
    """Return ``value`` as an int. Raise ``InputError`` unless it is an integer >= ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < minimum:
        raise make_parameter_error(parameter, f"an integer of at least {minimum}", value)
    return int(value)


def validate_synthetic_rate(rate_hz: float) -> float:
    """Return ``rate_hz``. Raise ``InputError`` unless the signal generators support it."""
    return validate_range(Option("rate_hz", "--rate"), rate_hz, 10, 3200)
