"""Render errors and warnings for a page: form labels for options, and no server paths."""

import errno
import os
import traceback
from pathlib import Path, PurePath

from har_core.errors import HarError, Message, Option
from har_core.serve._store import Item, ItemUpdate, get_item_directory

READING_LABELS = frozendict(
    timezone="Time zone",
    clock_timezone="Time zone of the device's clock",
    rate_hz="Samples per second",
    unit="Unit",
    day_first="Order of day and month",
    columns="Columns",
    time_unit="Unit of time",
)
"""The form label of each option of ``read_recording``."""
_OPTION_TEXTS = {name: f"“{label}”" for name, label in READING_LABELS.items()} | {
    "epoch_s": "“Seconds for each answer”",
    "train_model": "the training form of a merged file",
}


def render_message(message: str | Exception, root: Path, item: Item | None = None) -> str:
    """Return the text of a message as a page shows it.

    For the job of a data set, a reading option is a column of its manifest. A path is given
    relative to the uploaded files of ``item``, or else by its name alone.
    """
    prefixes = [root]
    if item is not None:
        directory = get_item_directory(root, item)
        prefixes = [directory / "upload", directory / "out" / "files", root]

    def format_option(option: Option) -> str:
        if item is not None and item.kind == "datasets" and option.name in READING_LABELS:
            return f"the manifest's {option.name} column"
        return _OPTION_TEXTS.get(option.name, option.name.replace("_", " "))

    def format_path(path: PurePath) -> str:
        for prefix in prefixes[:-1]:
            if prefix in path.parents:
                return str(path.relative_to(prefix))
        return path.name if path.is_absolute() else str(path)

    text = Message(t"{message}").render(format_option, format_path)
    for prefix in prefixes:  # the messages of OSError and of libraries hold paths as plain text
        text = text.replace(f"{prefix}{os.sep}", "")
    return text.encode(errors="backslashreplace").decode()  # a file name may hold surrogates


def describe_error(error: BaseException) -> str:
    """Return the cause and the remedy. For an unexpected error, also print the traceback."""
    match error:
        case HarError():
            return error.message
        case MemoryError():
            return "Out of memory. Close other programs, or use less data."
        case OSError(errno=errno.ENOSPC):
            return "The disk is full. Free some space, and try again."
    traceback.print_exception(error)
    return (
        f"Unexpected error ({type(error).__name__}: {error}). "
        "The terminal in which har-core was started shows the traceback."
    )


def make_failure_update(error: BaseException, root: Path, item: Item) -> ItemUpdate:
    """Return an item's state after ``error``: a question if a reading option can resolve it."""
    options = error.message.options if isinstance(error, HarError) and item.reads_recording else ()
    option_names = [option.name for option in options if option.name in READING_LABELS]
    return {
        "state": "question" if option_names else "failed",
        "message": render_message(describe_error(error), root, item),
        "asks": option_names,
    }


def format_size(byte_count: int) -> str:
    """Return text such as "20 GB"."""
    return f"{byte_count / 1e9:g} GB" if byte_count >= 1e9 else f"{byte_count / 1e6:g} MB"


def format_size_error(limit_bytes: int) -> str:
    return f"The upload exceeds the limit of {format_size(limit_bytes)}. Split it into parts."
