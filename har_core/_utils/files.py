"""Atomic writes, and validation of an output directory."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from har_core.errors import InputError, Option

OUT = Option("out", "--out")


def validate_writable(directory: Path) -> None:
    """Raise ``InputError`` if ``directory`` cannot be created or written to."""
    ancestor = next(path for path in (directory, *directory.absolute().parents) if path.exists())
    if not ancestor.is_dir():
        raise InputError(
            t"{ancestor} is a file, not a directory. Choose another {OUT}.",
            code="not_a_directory",
            path=ancestor,
        )
    try:
        TemporaryFile(dir=ancestor).close()
    except OSError as error:
        raise InputError(
            t"{ancestor} is not writable ({error.strerror}). Choose another {OUT}.",
            code="not_writable",
            path=ancestor,
        ) from error


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces ``target`` only if the block completes."""
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary_path = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        yield temporary_path
        temporary_path.replace(target)
    finally:
        temporary_path.unlink(missing_ok=True)


def write_text(target: Path, text: str) -> None:
    """Write a UTF-8 file atomically."""
    with atomic_path(target) as temporary_path:
        temporary_path.write_text(text, encoding="utf-8", newline="\n")
