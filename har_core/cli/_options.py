"""Options that several commands share."""

from collections.abc import Callable, Iterable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from har_core._utils.files import OUT, validate_writable
from har_core.errors import InputError, Option

_FORCE = Option("force", "--force")

Force = Annotated[bool, typer.Option(_FORCE.flag, help="Overwrite the --out file if it exists.")]
Placement = Annotated[
    str,
    typer.Option(
        "--placement",
        metavar="PLACEMENT",
        help="Where the sensor was worn: wrist, trunk, pocket, foot or unknown.",
    ),
]


def add_options[Command: Callable](command: Command, options: Iterable[Parameter]) -> Command:
    """Add options after a command's required parameters. It receives them as ``**`` keywords."""
    existing = [p for p in signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
    added, required_count = list(options), sum(p.default is p.empty for p in existing)
    parameters = [*existing[:required_count], *added, *existing[required_count:]]
    command.__annotations__ |= {option.name: option.annotation for option in added}
    command.__dict__["__signature__"] = Signature(
        [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in parameters]
    )
    return command


# The keyword of ``read_recording``, its type, flag, metavar and help text.
_READING_OPTIONS = [
    ("timezone", str, "--timezone", "ZONE",
        "The time zone of the recording, such as Europe/London. It defines the days."),
    ("clock_timezone", str, "--clock-timezone", "ZONE",
        "The time zone of the device's clock, if it differs from --timezone."),
    ("rate_hz", float, "--rate", "HZ",
        "The sampling rate, for a table with no time column or with an unknown time unit."),
    ("unit", str, "--unit", "UNIT",
        "The unit of a table's acceleration: g, m/s2, mg, or a fraction such as g/256."),
    ("day_first", bool, "--day-first/--month-first", None,
        "Whether 03/04/2024 is 3 April or 4 March."),
    ("columns", str, "--columns", "TIME,X,Y,Z",
        "The columns to read, by name or by number from 1. Omit TIME if there is none."),
    ("time_unit", str, "--time-unit", "UNIT",
        "The unit of a numeric time column: s, ms, us or ns."),
]  # fmt: skip


def add_reading_options[Command: Callable](command: Command) -> Command:
    """Add the options of ``read_recording`` to a command."""
    panel = "Reading (needed only if the file is ambiguous)"
    parameters = []
    for name, value_type, flag, metavar, text in _READING_OPTIONS:
        option = typer.Option(
            flag, metavar=metavar, help=text, show_default=False, rich_help_panel=panel
        )
        annotation: Any = Annotated[value_type | None, option]
        parameters.append(
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        )
    return add_options(command, parameters)


def validate_output_file(out: Path, force: bool, *inputs: Path | None) -> None:
    """Raise ``InputError`` unless ``out`` can be written. An input is never overwritten."""
    if out.is_dir():
        raise InputError(t"{out} is a directory. Set {OUT} to a file name.", code="is_a_directory")
    validate_writable(out.parent)
    if not out.exists():
        return
    if any(path is not None and path.exists() and out.samefile(path) for path in inputs):
        raise InputError(
            t"{out} is an input of this command. Choose another {OUT}.", code="output_is_input"
        )
    if not force:
        raise InputError(
            t"{out} exists already. Choose another {OUT}, or add {_FORCE}.", code="output_exists"
        )
