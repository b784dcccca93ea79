"""Atomic writes to an output directory that never replace or delete a user's own files.

A hidden index in each directory records the checksums of the files that har-core wrote there.
"""

import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from har_core._utils.files import OUT, validate_writable, write_text
from har_core.clinical._settings import compute_checksum
from har_core.errors import InputError

_INDEX_FILE = ".har-core-files.json"
_STAGING_PREFIX = ".partial-"


def _read_index(directory: Path) -> dict[str, list[str]]:
    """Return the recorded checksums by file name; empty if the index is missing or corrupt."""
    try:
        index = json.loads((directory / _INDEX_FILE).read_text(encoding="utf-8"))
        return {name: list(checksums) for name, checksums in index["sha256"].items()}
    except OSError, ValueError, LookupError, TypeError, AttributeError:
        return {}


def is_output(path: Path) -> bool:
    """Return whether har-core has written a file at ``path``, whether or not it was edited."""
    return path.name in _read_index(path.parent)


def is_unmodified_output(path: Path) -> bool:
    """Return whether ``path`` is a file that har-core wrote and that has not been edited."""
    checksums = _read_index(path.parent).get(path.name)
    return checksums is not None and path.is_file() and compute_checksum(path) in checksums


def validate_output_directory(directory: Path, file_names: Iterable[str] = ()) -> None:
    """Raise ``InputError`` unless ``file_names`` can be written without replacing a user's file."""
    if directory.exists() and not directory.is_dir():
        raise InputError(
            t"{directory} is a file. Set {OUT} to a directory.",
            code="not_a_directory",
            path=directory,
        )
    validate_writable(directory)
    for path in (directory / name for name in file_names):
        if path.exists() and not is_unmodified_output(path):
            raise InputError(
                t"{path} was not written by har-core, or has been edited since, so it will not be "
                t"replaced. Move it, or set {OUT} to another directory.",
                code="output_exists",
                path=path,
            )


@contextmanager
def stage_outputs(directory: Path, marker_name: str, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a staging directory, and then move each of its files atomically into ``directory``.

    The file ``marker_name`` is removed first and moved last, so its presence marks a complete set.
    Unless ``overwrite`` is set, a conflict with a user's file raises before anything changes.
    """
    validate_output_directory(directory)
    directory.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=_STAGING_PREFIX, dir=directory) as staging_directory:
        yield Path(staging_directory)
        paths = sorted(Path(staging_directory).iterdir(), key=lambda path: path.name == marker_name)
        if not overwrite:
            validate_output_directory(directory, [path.name for path in paths])
        index = _read_index(directory)
        for path in paths:  # record both versions, since an interruption may leave either
            versions = filter(Path.is_file, [directory / path.name, path])
            index[path.name] = sorted(set(map(compute_checksum, versions)))
        index_text = json.dumps({"format_version": 1, "sha256": index})
        write_text(directory / _INDEX_FILE, index_text + "\n")
        (directory / marker_name).unlink(missing_ok=True)
        for path in paths:
            path.replace(directory / path.name)


def remove_outputs(directory: Path) -> bool:
    """Delete unmodified outputs and leftover staging directories; return whether there were any.

    ``directory`` itself is removed if nothing else remains in it.
    """
    outputs = [
        path
        for path in directory.iterdir()
        if not path.is_symlink()
        and (is_unmodified_output(path) or path.name.startswith(_STAGING_PREFIX))
    ]
    for path in outputs:
        (shutil.rmtree if path.is_dir() else Path.unlink)(path)
    if {path.name for path in directory.iterdir()} <= {_INDEX_FILE}:
        (directory / _INDEX_FILE).unlink(missing_ok=True)
        directory.rmdir()
    return bool(outputs)
