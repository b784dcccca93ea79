"""The counters' base class: channel selection, the first filter and the result."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from har_core._utils.validation import make_parameter_error, validate_choice, validate_positive
from har_core.errors import InputError
from har_core.recording import Recording
from har_core.signals import butterworth, magnitude

type Floats = NDArray[np.float64]

_CHANNELS = ("magnitude", "vertical", "x", "y", "z")
_MIN_RANGE_G = 1e-9  # a smaller range is rounding error, whose peaks must not be counted
_MIN_GRAVITY_G = 0.3


class UncountableBoutError(Exception):
    """A counter cannot run on a bout. The message is a predicate, such as "is constant"."""


@dataclass(frozen=True, eq=False)
class Detection:
    """The steps that a published counter detected.

    Parameters
    ----------
    times_s
        Step times in seconds after the first sample, gaps included.
    notes
        One reason for each segment on which the method could not run, and which adds no steps.
    """

    times_s: Floats
    notes: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        """The number of steps."""
        return len(self.times_s)


@dataclass(frozen=True, eq=False)
class Bout:
    """One filtered channel of one segment, with a cache of intermediate results."""

    values_g: Floats
    rate_hz: float
    start_s: float
    _cache: dict[Hashable, Any] = field(default_factory=dict)

    def memoize[Result](self, function: Callable[..., Result], *args: Hashable) -> Result:
        """Return ``function(self, *args)``, cached so that a grid search shares common stages."""
        if (function, args) not in self._cache:
            self._cache[function, args] = function(self, *args)
        return self._cache[function, args]

    def require_movement(self) -> None:
        """Raise ``UncountableBoutError`` if the signal is constant."""
        if np.ptp(self.values_g) < _MIN_RANGE_G:
            raise UncountableBoutError("is constant")


@dataclass(frozen=True, kw_only=True)
class Counter(ABC):
    """Base class of the published counters. An invalid parameter raises ``InputError``.

    Parameters
    ----------
    channel
        ``magnitude``, ``x``, ``y``, ``z``, or ``vertical`` for the component along the mean
        acceleration. The thesis uses the axis that is vertical when the arm hangs; the magnitude
        does not depend on the sensor's orientation.
    lowpass_hz
        Cut-off of the sixth-order filter that the thesis applies to all its data, or ``None``.
    """

    channel: str = "magnitude"
    lowpass_hz: float | None = 3.0
    _uses_signal: ClassVar[bool] = True

    def __post_init__(self) -> None:
        validate_choice("channel", self.channel, _CHANNELS)
        if self.lowpass_hz is not None:
            validate_positive("lowpass_hz", self.lowpass_hz)

    def count(self, recording: Recording) -> Detection:
        """Count the steps of both feet, treating each segment of ``recording`` as one bout.

        Each cycle of the signal is one step. At the placement ``foot``, which the thesis does not
        use for counting, a cycle is a stride and counts as two steps.
        """
        return run_counters([self], recording)[0]

    @abstractmethod
    def _find_cycles(self, bout: Bout) -> NDArray[Any]:
        """Return the sample position of each cycle, in ascending order."""

    def _validate_fields(
        self, *, positive: Iterable[str] = (), non_negative: Iterable[str] = ()
    ) -> None:
        for name in (*positive, *non_negative):
            value = getattr(self, name)
            if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
                raise make_parameter_error(name, "a number of at least 0", value)
        for name in positive:
            validate_positive(name, getattr(self, name))


def run_counters(counters: Iterable[Counter], recording: Recording) -> list[Detection]:
    """Run several counters on one recording, sharing their common stages."""
    bouts: dict[Hashable, list[Bout]] = {}
    detections = []
    for counter in counters:
        key = counter.channel, counter.lowpass_hz
        if key not in bouts:
            bouts[key] = make_bouts(recording, *key)
        cycles_are_strides = recording.placement == "foot" and counter._uses_signal
        detections.append(_detect_steps(counter, bouts[key], cycles_are_strides))
    return detections


def _detect_steps(counter: Counter, bouts: list[Bout], cycles_are_strides: bool) -> Detection:
    times_s, notes = [np.empty(0)], []
    for bout in bouts:
        try:
            if counter._uses_signal:
                bout.require_movement()
            positions = counter._find_cycles(bout)
        except UncountableBoutError as reason:
            notes.append(f"The segment at {bout.start_s:g} s {reason}.")
            continue
        if cycles_are_strides:
            positions = _add_contralateral_steps(positions, len(bout.values_g))
        times_s.append(bout.start_s + positions / bout.rate_hz)
    return Detection(np.concatenate(times_s), tuple(notes))


def _add_contralateral_steps(positions: NDArray[Any], sample_count: int) -> Floats:
    """Insert a step midway between strides, and one after the last stride but inside the bout."""
    intervals = np.diff(positions, append=sample_count)
    if len(intervals) > 1:
        intervals[-1] = min(intervals[-2:])
    return np.column_stack([positions, positions + intervals / 2]).ravel()


def make_bouts(recording: Recording, channel: str, lowpass_hz: float | None) -> list[Bout]:
    """Extract and filter ``channel`` in each segment."""
    if not isinstance(recording, Recording):
        constraint = "a Recording, such as Recording(acc_g, rate_hz)"
        raise make_parameter_error("recording", constraint, type(recording).__name__)
    bouts = []
    for start_s, rows in recording.segments():
        values = _extract_channel(recording.acc_g[rows].astype(np.float64), channel)
        if lowpass_hz is not None:
            values = butterworth(values, recording.rate_hz, high_hz=lowpass_hz, order=6)
        bouts.append(Bout(values, recording.rate_hz, start_s))
    return bouts


def _extract_channel(acc_g: Floats, channel: str) -> Floats:
    if channel == "magnitude":
        return magnitude(acc_g)
    if acc_g.shape[1] == 1:
        raise make_parameter_error("channel", "'magnitude' for a single-axis recording", channel)
    if channel != "vertical":
        return acc_g[:, "xyz".index(channel)]
    gravity = acc_g.mean(axis=0)
    gravity_g = float(np.linalg.norm(gravity))
    if gravity_g < _MIN_GRAVITY_G:
        raise InputError(
            f"channel='vertical' needs a mean acceleration of at least {_MIN_GRAVITY_G} g, not "
            f"{gravity_g:.2f} g. Name the vertical axis, or use channel='magnitude'.",
            code="missing_gravity",
            gravity_g=gravity_g,
        )
    return acc_g @ gravity / gravity_g


def find_peaks(values: Floats, min_distance: float = 1, *, min_count: int = 0) -> NDArray[np.intp]:
    """Find local maxima, dropping the lower of two closer than ``int(min_distance)`` samples."""
    peaks = signal.find_peaks(values, distance=max(int(min_distance), 1))[0]
    if len(peaks) < min_count:
        raise UncountableBoutError("has too few peaks to estimate a step length")
    return peaks
