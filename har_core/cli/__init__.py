"""The ``har`` command. Each module in ``commands`` defines a Typer ``app`` and imports lazily."""

import atexit
import gc
import pkgutil
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer

from har_core import __version__
from har_core.cli import commands
from har_core.cli._output import print_diagnostic
from har_core.errors import HarError

__all__ = ["main"]

_NUMBA_CACHE_ERROR = (
    "Cannot cache compiled code: neither the package directory nor the user cache directory is "
    "writable. Set NUMBA_CACHE_DIR to a writable directory."
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _module in pkgutil.iter_modules(commands.__path__):
    app.add_typer(import_module(f"{commands.__name__}.{_module.name}").app)


def _print_version(requested: bool) -> None:
    if requested:
        print(f"har-core {__version__}")
        raise typer.Exit


@app.callback()
def _declare_global_options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Activities and steps from wearable accelerometers. For research use only."""


def _show_warning(message: Warning | str, *_args: Any, **_kwargs: Any) -> None:
    print_diagnostic("warning", message)


def main(arguments: list[str] | None = None) -> None:
    """Run the ``har`` command.

    Parameters
    ----------
    arguments
        The command-line arguments without the program name. By default, ``sys.argv[1:]``.

    Raises
    ------
    SystemExit
        Always. After a ``HarError`` or an ``OSError``, the message is printed on standard error
        without a traceback, and the exit status is 1.
    """
    if arguments is None:  # in a dedicated process, skip 0.7 s of garbage collection
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="har")
        except (HarError, OSError) as error:
            print_diagnostic("error", error)
            raise SystemExit(1) from None
        except RuntimeError as error:
            if "no locator available" not in str(error):  # numba has no exception class for this
                raise
            print_diagnostic("error", _NUMBA_CACHE_ERROR)
            raise SystemExit(1) from None
