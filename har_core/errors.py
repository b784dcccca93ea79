"""Exceptions and warnings. Each has a ``code`` and ``fields``, so no caller parses its text."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import PurePath
from string.templatelib import Template, convert
from typing import Any, ClassVar, Self

__all__ = [
    "BuildError",
    "HarError",
    "HarWarning",
    "InputError",
    "MissingDataError",
    "MissingExtraError",
]


@dataclass(frozen=True)
class Option:
    """A user setting that each interface spells differently: Python ``name``, command ``flag``."""

    name: str
    flag: str

    def __str__(self) -> str:
        return self.name


class Message(str):
    """Text that keeps its options and paths as objects, so that an interface can respell them.

    Build it from a template string that interpolates an :class:`Option`, a path or another
    ``Message``. As a plain string, it has the Python name of each option.
    """

    parts: tuple[str | Option | PurePath, ...]

    def __new__(cls, text: str | Template) -> Self:
        parts = tuple(_iter_parts(text))
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    @property
    def options(self) -> tuple[Option, ...]:
        """The options that the text names, in order and without duplicates."""
        return tuple(dict.fromkeys(part for part in self.parts if isinstance(part, Option)))

    def render(
        self,
        format_option: Callable[[Option], str] = lambda option: option.flag,
        format_path: Callable[[PurePath], str] = str,
    ) -> str:
        """Return the text in an interface's terms; by default, those of the command line."""

        def format_part(part: str | Option | PurePath) -> str:
            if isinstance(part, Option):
                return format_option(part)
            return format_path(part) if isinstance(part, PurePath) else part

        return "".join(map(format_part, self.parts))


def _iter_parts(value: object) -> Iterator[str | Option | PurePath]:
    match value:
        case Message() | _Diagnostic():
            yield from (value if isinstance(value, Message) else value.message).parts
        case Template():
            for item in value:
                if isinstance(item, str):
                    yield item
                elif item.conversion or item.format_spec:
                    yield format(convert(item.value, item.conversion), item.format_spec)
                else:
                    yield from _iter_parts(item.value)
        case Option() | PurePath():
            yield value
        case _:
            yield format(value)


class _Diagnostic(Exception):
    default_code: ClassVar[str]

    def __init__(self, message: str | Template, /, code: str | None = None, **fields: Any) -> None:
        self.message = Message(message)
        self.code = code or self.default_code
        self.fields = fields
        super().__init__(self.message)


class HarError(_Diagnostic):
    """Base class of every error that har-core raises deliberately.

    Attributes
    ----------
    message
        The cause and the remedy. ``message.options`` lists the settings that it names.
    code
        A stable identifier of the cause, such as ``"invalid_choice"``.
    fields
        The values in the message by name, such as ``parameter`` and ``value``.
    """

    default_code = "error"


class InputError(HarError, ValueError):
    """A file, array or parameter is invalid."""

    default_code = "invalid_input"


class MissingDataError(HarError):
    """A data set is not on this machine, or could not be downloaded."""

    default_code = "missing_data"


class MissingExtraError(HarError, ImportError):
    """An optional dependency is not installed."""

    default_code = "missing_extra"


class BuildError(HarError):
    """A notebook or the book failed to build."""

    default_code = "build_failed"


class HarWarning(_Diagnostic, UserWarning):
    """A recoverable problem. It has the attributes of :class:`HarError`."""

    default_code = "warning"
