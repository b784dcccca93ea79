"""Formatting and serialization of the messages in summaries, cohort notes and reports."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from string.templatelib import Interpolation, Template
from typing import Any

import pandas as pd

from har_core.errors import Message, Option

MISSING_VALUE = "–"

type StageCallback = Callable[[str], object]
"""Receives the name of each stage as it starts."""

type SerializedMessage = list[str | dict[str, str]]


def ignore_progress(_progress: object) -> None:
    """Discard a progress report."""


def render_message(text: str) -> str:
    """Return ``text`` with each option spelled as its command-line flag."""
    return text.render() if isinstance(text, Message) else text


def serialize_message(message: Message) -> SerializedMessage:
    """Return the parts of ``message`` as JSON values."""
    return [asdict(part) if isinstance(part, Option) else str(part) for part in message.parts]


def deserialize_message(parts: SerializedMessage) -> Message:
    """Invert :func:`serialize_message`."""
    return _join_parts(part if isinstance(part, str) else Option(**part) for part in parts)


def _join_parts(parts: Iterable[str | Option]) -> Message:
    return Message(Template(*map(Interpolation, parts)))


def escape_surrogates(text: str) -> str:
    """Escape the bytes of a file name that are not UTF-8. A ``Message`` keeps its options."""
    if isinstance(text, Message):
        return _join_parts(
            part if isinstance(part, Option) else escape_surrogates(str(part))
            for part in text.parts
        )
    return text.encode("utf-8", "backslashreplace").decode()


def format_exception(error: BaseException) -> str:
    """Return the type and text of an unexpected exception on one line."""
    return escape_surrogates(" ".join(f"{type(error).__name__}: {error}".split()))


def format_names(names: Sequence[str], max_count: int) -> str:
    """Join the first ``max_count`` names, and count the remainder."""
    text, omitted_count = ", ".join(names[:max_count]), len(names) - max_count
    return f"{text} and {omitted_count:,} more" if omitted_count > 0 else text


def format_duration(seconds: Any) -> str:
    """Format a duration in its two largest units. Days replace hours from 1,000 hours."""
    if pd.isna(seconds):
        return MISSING_VALUE
    if seconds >= 1000 * 3600:
        return f"{seconds / 86_400:,.0f}\u00a0days"
    if round(seconds) < 600:
        parts = zip(divmod(round(seconds), 60), ("min", "s"), strict=True)
    else:
        parts = zip(divmod(round(seconds / 60), 60), ("h", "min"), strict=True)
    return " ".join(f"{count:,}\u00a0{unit}" for count, unit in parts if count) or "0\u00a0s"
