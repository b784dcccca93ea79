"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from har_core.errors import MissingExtraError


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional ``module``, or raise a ``MissingExtraError`` that names ``extra``.

    A public entry point calls this once; the code behind it uses ``lazy import``.
    """
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"This needs {error.name}, which comes with har-core's {extra!r} extra. "
            f'In a clone of har-core, run: pip install ".[{extra}]"',
            module=error.name,
            extra=extra,
        ) from error
