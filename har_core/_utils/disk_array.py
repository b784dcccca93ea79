"""An array backed by a temporary file, so that memory use is independent of recording length."""

import copy
import os
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from har_core.errors import InputError

IN_MEMORY_BYTES = 32_000_000
_DISK_DIRECTORY = "/var/tmp"  # many systems mount /tmp in memory

type Transform = Callable[[NDArray[Any]], NDArray[Any]]


class DiskArray:
    """A two-dimensional array that is read and written by contiguous slices of rows.

    Up to ``IN_MEMORY_BYTES`` stay in memory. A larger array moves to an unlinked file with
    owner-only permissions, which the system removes however the process exits. Not thread-safe.
    """

    ndim = 2

    def __init__(self, row_count: int, column_count: int, dtype: DTypeLike) -> None:
        self.shape, self.dtype = (int(row_count), column_count), np.dtype(dtype)
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES, dir=_get_directory())  # noqa: SIM115
        self._row_offset = 0
        self._base: DiskArray | None = None
        self._transform: Transform | None = None
        weakref.finalize(self, _close_file, self._file)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_args: Any, **_kwargs: Any) -> NDArray[Any]:
        raise TypeError("A DiskArray may not fit in memory. Read a slice of rows at a time.")

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        values = np.empty((self._seek_rows(rows), self.shape[1]), self.dtype)
        if (byte_count := self._file.readinto(values.data)) != values.nbytes:
            raise OSError(f"Read {byte_count} bytes of a temporary file; expected {values.nbytes}.")
        return values if self._transform is None else self._transform(values)

    def __setitem__(self, rows: slice, values: NDArray[Any]) -> None:
        if self._transform:
            raise ValueError("A DiskArray from map_rows is read-only.")
        if values.shape != (expected := (self._seek_rows(rows), self.shape[1])):
            raise ValueError(f"values has shape {values.shape}; expected {expected}.")
        try:
            self._file.write(np.ascontiguousarray(values, self.dtype).data)
            self._file.flush()
        except OSError as error:
            directory = Path(_get_directory() or tempfile.gettempdir())
            raise InputError(
                t"Cannot write samples to a temporary file in {directory} ({error.strerror}). "
                t"Free space there, or set TMPDIR to another directory.",
                code="temporary_file_failed",
                path=directory,
            ) from error

    def append(self, values: NDArray[Any]) -> None:
        """Append rows."""
        start = len(self)
        self.shape = (start + len(values), self.shape[1])
        self[start:] = values

    def view_rows(self, rows: slice) -> DiskArray:
        """Return a view of ``rows`` without reading them."""
        view, indices = copy.copy(self), self._resolve_slice(rows)
        view.shape = len(indices), self.shape[1]
        view._row_offset += indices.start
        view._base = self  # the file closes when the array that opened it is collected
        return view

    def map_rows(self, transform: Transform) -> DiskArray:
        """Return a read-only view that applies ``transform`` to each slice as it is read."""
        view, inner = self.view_rows(slice(None)), self._transform
        view._transform = transform if inner is None else lambda values: transform(inner(values))
        return view

    def _resolve_slice(self, rows: slice) -> range:
        if not isinstance(rows, slice) or rows.step is not None:
            raise TypeError(f"A DiskArray index must be a slice without a step, not {rows!r}.")
        return range(len(self))[rows]

    def _seek_rows(self, rows: slice) -> int:
        """Seek to the start of ``rows``, and return the row count."""
        indices = self._resolve_slice(rows)
        self._file.seek((self._row_offset + indices.start) * self.shape[1] * self.dtype.itemsize)
        return len(indices)


def view_rows(values: Any, rows: slice) -> Any:
    """Return a view of ``rows`` of an array or a ``DiskArray``, without copying or reading."""
    return values.view_rows(rows) if isinstance(values, DiskArray) else values[rows]


def _get_directory() -> str | None:
    """Return ``_DISK_DIRECTORY`` if it is writable and the environment sets no other."""
    is_configured = any(map(os.environ.get, ("TMPDIR", "TEMP", "TMP")))
    return _DISK_DIRECTORY if not is_configured and os.access(_DISK_DIRECTORY, os.W_OK) else None


def _close_file(file: Any) -> None:
    with suppress(OSError):  # on a full disk, close() retries the failed write
        file.close()
