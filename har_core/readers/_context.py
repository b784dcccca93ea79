"""The input, options, limits and diagnostics of one read."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from string.templatelib import Template
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from har_core._utils.disk_array import DiskArray
from har_core.errors import HarWarning, InputError, Message, Option

type ProgressCallback = Callable[[float], object]

RATE = Option("rate_hz", "--rate")
UNIT = Option("unit", "--unit")
DAY_FIRST = Option("day_first", "--day-first or --month-first")
TIMEZONE = Option("timezone", "--timezone")
CLOCK_TIMEZONE = Option("clock_timezone", "--clock-timezone")
COLUMNS = Option("columns", "--columns")
TIME_UNIT = Option("time_unit", "--time-unit")

DAY_S = 86_400
MIN_RATE_HZ = 10.0
MIN_MEASURED_RATE_HZ = 0.98 * MIN_RATE_HZ
"""A 10 Hz device may run 2% slow."""
MAX_RATE_HZ = 10_000.0
RATE_TOLERANCE = 0.1
"""The maximum relative difference between a device's true and nominal rates."""
MAX_SAMPLES = 300_000_000
MAX_DAYS = 366
CHUNK_BYTES = 1 << 20
"""The bytes of a device file that are decoded at a time: a multiple of Axivity's sector size."""


@dataclass(frozen=True)
class Source:
    """A named byte stream that can be opened repeatedly.

    ``gravity`` is the sibling file in a multi-sensor export that contains the gravity component.
    """

    name: str
    size: int
    open: Callable[[], Any]
    gravity: Source | None = None

    def read(self, byte_count: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(byte_count)


@dataclass(frozen=True)
class ReadOptions:
    """The validated keyword arguments of ``read_recording``."""

    rate_hz: float | None = None
    unit: str | None = None
    day_first: bool | None = None
    timezone: tzinfo | None = None
    clock_timezone: tzinfo | None = None
    columns: tuple[str, ...] = ()
    time_unit: str | None = None
    placement: str = "unknown"

    @property
    def device_timezone(self) -> tzinfo | None:
        """The time zone of the file's naive timestamps."""
        return self.clock_timezone or self.timezone


@dataclass
class ReadContext:
    """The options of one read, and the metadata and notes that it adds to ``Recording.meta``.

    If ``out_of_core``, samples are stored in a ``DiskArray``, so readers must access them by
    slice. ``progress`` receives the fraction of the file read. ``warnings`` maps text to code.
    """

    options: ReadOptions = field(default_factory=ReadOptions)
    out_of_core: bool = False
    progress: ProgressCallback | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    notes: list[Message] = field(default_factory=list)
    warnings: dict[Message, str] = field(default_factory=dict)

    def allocate_samples(self, row_count: int, dtype: DTypeLike) -> Any:
        """Return an uninitialized ``(row_count, 3)`` array."""
        if self.out_of_core:
            return DiskArray(row_count, 3, dtype)
        return np.empty((row_count, 3), dtype)

    def concatenate_samples(self, chunks: Iterable[NDArray[Any]], axis_count: int = 3) -> Any:
        """Return the rows of all ``chunks`` as one float32 array."""
        if not self.out_of_core:
            return np.concatenate([np.empty((0, axis_count)), *chunks], dtype=np.float32)
        samples = DiskArray(0, axis_count, np.float32)
        for chunk in chunks:
            samples.append(chunk)
        return samples

    def add_note(self, text: str | Template) -> None:
        """Record an inference about the file, for ``meta["inferred"]``."""
        if (message := Message(text)) not in self.notes:
            self.notes.append(message)

    def warn(self, code: str, text: str | Template) -> None:
        """Record a warning, for ``meta["warnings"]``."""
        self.warnings.setdefault(Message(text), code)


@contextmanager
def report_diagnostics(path: Path, context: ReadContext, stacklevel: int) -> Iterator[None]:
    """Prefix errors with the file name, and on success issue the recorded warnings likewise.

    Both gain the fields ``path`` and ``reason``, which is the message without the prefix.
    ``stacklevel`` is relative to the function that contains the ``with`` statement.
    """
    try:
        yield
    except InputError as error:
        reason = error.message
        if context.warnings:  # the first often explains the error, as when the file is truncated
            reason = Message(t"{reason} {next(iter(context.warnings))}")
        fields = error.fields | {"path": path, "reason": reason}
        raise InputError(t"{path.name}: {reason}", error.code, **fields) from error.__cause__
    except MemoryError:
        reason = Message("The file does not fit in memory. Split it into parts.")
        raise InputError(
            t"{path.name}: {reason}", code="out_of_memory", path=path, reason=reason
        ) from None
    for reason, code in context.warnings.items():
        warning = HarWarning(t"{path.name}: {reason}", code, path=path, reason=reason)
        warnings.warn(warning, stacklevel=stacklevel + 2)


def validate_sample_count(sample_count: float) -> None:
    """Raise ``InputError`` if ``sample_count`` exceeds ``MAX_SAMPLES``."""
    if sample_count > MAX_SAMPLES:
        raise InputError(
            f"The file exceeds the limit of {MAX_SAMPLES:,} samples. Split it into parts.",
            code="too_many_samples",
        )


def validate_duration(duration_s: float) -> None:
    """Raise ``InputError`` if ``duration_s``, which includes gaps, exceeds ``MAX_DAYS``."""
    if duration_s > MAX_DAYS * DAY_S:
        raise InputError(
            f"The timestamps span {duration_s / DAY_S:.4g} days, above the limit of {MAX_DAYS}. "
            "Check the device's clock, or split the file.",
            code="duration_too_long",
            duration_s=float(duration_s),
        )


def validate_rate(rate_hz: float) -> None:
    """Raise ``InputError`` if ``rate_hz`` is too low to resolve steps, or implausibly high."""
    if not rate_hz >= MIN_MEASURED_RATE_HZ:
        raise InputError(
            f"The rate is {rate_hz:.3g} Hz, and steps need at least {MIN_RATE_HZ:g} Hz. "
            "Export the raw data rather than epochs, or record at a higher rate.",
            code="rate_too_low",
            rate_hz=float(rate_hz),
        )
    if rate_hz > MAX_RATE_HZ:
        raise InputError(
            t"The rate is {rate_hz:.3g} Hz, above the limit of {MAX_RATE_HZ:g} Hz. "
            t"Check the timestamps, or set {TIME_UNIT} or {RATE}.",
            code="rate_too_high",
            rate_hz=float(rate_hz),
        )


def make_epoch_counts_error(extra_remedy: str | Template = "") -> InputError:
    """Return the error for a file of activity counts."""
    return InputError(
        t"The file contains epoch counts, not raw acceleration. "
        t"Export the raw data from the device's software.{extra_remedy}",
        code="epoch_counts",
    )


def make_no_samples_error() -> InputError:
    """Return the error for a file with no valid sample."""
    return InputError(
        "The file contains no samples, or only zeros. Check the device and export the data again.",
        code="no_samples",
    )


def make_coarse_timestamps_error() -> InputError:
    """Return the error for timestamps that advance too rarely to give a rate."""
    return InputError(
        t"The timestamps are too coarse to give a rate. Set {COLUMNS} to x,y,z alone, and {RATE}.",
        code="coarse_timestamps",
    )
