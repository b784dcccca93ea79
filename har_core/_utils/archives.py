"""Size-limited access to zip, tar and gzip archives.

- :func:`iter_files` walks a directory or nested archives without extracting anything.
- :func:`extract_zip` extracts an untrusted zip into one directory.
- :func:`open_gzip` and :func:`open_zip_entry` recover the readable part of a corrupt archive.

Links are never followed, so no archive can read or write outside itself.
"""

import copy
import gzip
import io
import lzma
import re
import shutil
import stat
import struct
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from har_core.errors import InputError

type Member = tuple[str, Callable[[], Any]]
"""A file's POSIX path, and a function that opens it for binary reading."""
type CorruptionCallback = Callable[[str], object]
"""Called with ``"truncated"`` or ``"checksum"``."""

GZIP_MAGIC = b"\x1f\x8b"
ZIP_MAGIC = b"PK\x03\x04"
ARCHIVE_SUFFIXES = (".tar.xz", ".zip", ".tar.gz", ".tgz", ".tar.bz2", ".tar")
ARCHIVE_ERRORS = (
    tarfile.TarError,
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    lzma.LZMAError,
    zlib.error,
    EOFError,
)
"""The exceptions that a corrupt or truncated archive raises."""
MAX_NESTING_DEPTH = 3

_MAX_ENTRY_COUNT = 100_000
# Sample tables compress about 5:1, and those of a stationary sensor about 50:1.
_MAX_COMPRESSION_RATIO = 200
_MIN_SIZE_LIMIT_BYTES = 50_000_000
_MAX_DEFLATE_RATIO = 1032
_BLOCK_BYTES = 1 << 20
_BUFFER_BYTES = 1 << 16
# Flags, method, compressed size, size, name length and extra-field length.
_LOCAL_HEADER = struct.Struct("<6xHH8xIIHH")
_FLAG_ENCRYPTED, _FLAG_DATA_DESCRIPTOR, _FLAG_UTF8 = 0x1, 0x8, 0x800


class SizeLimit:
    """A limit on decompressed bytes, counted as they are read: declared sizes can be false.

    ``remedy`` is the last sentence of the ``archive_too_large`` error.
    """

    def __init__(self, max_bytes: int, remedy: str) -> None:
        self.max_bytes, self._remedy, self._byte_count = max_bytes, remedy, 0

    def consume(self, byte_count: int) -> None:
        """Count ``byte_count`` more bytes. Raise ``InputError`` if that exceeds the limit."""
        self._byte_count += byte_count
        if self._byte_count > self.max_bytes:
            raise InputError(
                f"The archive decompresses to more than {self.max_bytes / 1e6:,.0f} MB. "
                f"{self._remedy}",
                code="archive_too_large",
                max_bytes=self.max_bytes,
            )

    def iter_blocks(self, stream: Any) -> Iterator[bytes]:
        """Yield the content of ``stream`` in blocks, counting each."""
        while block := stream.read(_BLOCK_BYTES):
            self.consume(len(block))
            yield block


def validate_zip_entry(entry: zipfile.ZipInfo) -> None:
    """Raise ``InputError`` if ``entry`` is encrypted, or neither stored nor deflated."""
    # zipfile cannot bound the output of one block for the other compression methods.
    is_supported = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if entry.flag_bits & _FLAG_ENCRYPTED or not is_supported:
        raise InputError(
            "The zip has a password or an unsupported compression method. Extract it first, or "
            "create it again with default settings.",
            code="unsupported_archive",
            member=entry.filename,
        )


def iter_files(source: Path) -> Iterator[Member]:
    """Yield the regular files of a directory, zip or tar, expanding nested archives.

    Any other file yields itself. Open each member before advancing the iterator. A corrupt
    archive raises one of ``ARCHIVE_ERRORS``, and an encrypted member ``RuntimeError``.
    """
    if source.is_dir():
        paths = sorted(path for path in source.resolve().rglob("*") if path.is_file())
        files = ((path.as_posix(), partial(path.open, "rb")) for path in paths)
        yield from _expand_nested(files, 0)
        return
    with source.open("rb") as file:
        if (members := _iter_members(file)) is not None:
            yield from _expand_nested(members, 1)
        elif source.name.lower().endswith(ARCHIVE_SUFFIXES):
            raise zipfile.BadZipFile("it is neither a zip nor a tar archive")
        else:
            yield source.resolve().as_posix(), partial(source.open, "rb")


def _expand_nested(members: Iterable[Member], depth: int) -> Iterator[Member]:
    for name, open_member in members:
        if "__MACOSX" in name.split("/"):
            continue
        if depth >= MAX_NESTING_DEPTH or not name.lower().endswith(ARCHIVE_SUFFIXES):
            yield name, open_member
            continue
        with open_member() as stream, tempfile.TemporaryFile() as seekable_copy:
            shutil.copyfileobj(stream, seekable_copy)
            yield from _expand_nested(_iter_members(seekable_copy) or (), depth + 1)


def _iter_members(file: IO[bytes]) -> Iterator[Member] | None:
    """Return the regular files of a zip or tar, detected by content; ``None`` if it is neither."""
    file.seek(0)
    if tarfile.is_tarfile(file):
        return _iter_tar_members(file)
    return _iter_zip_members(file) if zipfile.is_zipfile(file) else None


def _iter_tar_members(file: IO[bytes]) -> Iterator[Member]:
    file.seek(0)
    with tarfile.open(fileobj=file) as archive:
        for entry in archive:
            if entry.isfile():
                yield entry.name, partial(archive.extractfile, entry)


def _iter_zip_members(file: IO[bytes]) -> Iterator[Member]:
    with zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            if not entry.is_dir() and not stat.S_ISLNK(entry.external_attr >> 16):
                yield entry.filename.replace("\\", "/"), partial(archive.open, entry)


def extract_zip(path: Path, output_directory: Path, max_bytes: int) -> None:
    """Extract an untrusted zip into a new directory, which is removed on any error.

    A compressed member, such as a ``.gt3x`` or ``.csv.gz`` file, stays compressed. Its content
    counts towards ``max_bytes``, because reading it will decompress it. The limit is lower for
    a zip with an implausible compression ratio.
    """
    plausible_bytes = max(_MAX_COMPRESSION_RATIO * path.stat().st_size, _MIN_SIZE_LIMIT_BYTES)
    limit = SizeLimit(
        min(max_bytes, plausible_bytes),
        "That is the limit for a zip of its size. Split it, or create it without compression.",
    )
    output_directory.mkdir(parents=True)
    try:
        _extract_entries(path, output_directory, limit)
    except BaseException:
        shutil.rmtree(output_directory)
        raise


def _extract_entries(path: Path, output_directory: Path, limit: SizeLimit) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            entries = _list_file_entries(archive)
            targets = [output_directory.joinpath(*_split_safe_path(entry)) for entry in entries]
            for entry, target in zip(entries, targets, strict=True):
                with archive.open(entry) as stream, _create_file(target, entry.filename) as file:
                    file.writelines(limit.iter_blocks(stream))
                _count_nested_content(target, limit)
    except (*ARCHIVE_ERRORS, NotImplementedError, UnicodeError) as error:
        raise InputError(
            f"{path.name} is not a zip, or is corrupt ({error}). Create the zip again.",
            code="corrupt_archive",
            path=path,
        ) from error


def _list_file_entries(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    entries = [
        entry
        for entry in archive.infolist()
        if not entry.filename.endswith(("/", "\\")) and not entry.filename.startswith("__MACOSX/")
    ]
    if len(entries) > _MAX_ENTRY_COUNT:
        raise InputError(
            f"The zip contains more than {_MAX_ENTRY_COUNT:,} files. Split it into parts.",
            code="too_many_members",
        )
    for entry in entries:
        validate_zip_entry(entry)
    return entries


def _split_safe_path(entry: zipfile.ZipInfo) -> tuple[str, ...]:
    """Return the components of an entry's relative path. Reject path traversal and links."""
    name = _decode_entry_name(entry).replace("\\", "/")
    path = PurePosixPath(name)
    has_drive = any(re.match("[A-Za-z]:", part) for part in path.parts)
    if path.is_absolute() or has_drive or any(not part.strip(". ") for part in path.parts):
        raise InputError(
            f"{name!r} is outside the zip's root directory. Zip the directory itself.",
            code="unsafe_member_path",
            member=name,
        )
    if stat.S_IFMT(entry.external_attr >> 16) not in (0, stat.S_IFREG):
        raise InputError(
            f"{name!r} in the zip is a link, not a regular file. Add the file itself.",
            code="link_member",
            member=name,
        )
    return path.parts


def _decode_entry_name(entry: zipfile.ZipInfo) -> str:
    if not entry.flag_bits & _FLAG_UTF8:  # macOS writes UTF-8 names without setting the flag
        with suppress(UnicodeError):
            return entry.filename.encode("cp437").decode()
    return entry.filename


def _create_file(path: Path, member_name: str) -> IO[bytes]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("xb")
    except (OSError, RecursionError) as error:
        raise InputError(
            f"{member_name[:100]!r} is in the zip twice, or is not a valid file name. Rename it.",
            code="invalid_member_name",
            member=member_name,
        ) from error


def _count_nested_content(path: Path, limit: SizeLimit) -> None:
    with suppress(*ARCHIVE_ERRORS):  # the reader has its own limit, and reports corruption
        for stream in _iter_decompressed_streams(path):
            for index, block in enumerate(limit.iter_blocks(stream)):
                if index == 0 and block.startswith((GZIP_MAGIC, ZIP_MAGIC)):
                    raise InputError(
                        f"{path.name!r} contains another archive. Extract it first.",
                        code="nested_archive",
                        member=path.name,
                    )


def _iter_decompressed_streams(path: Path) -> Iterator[Any]:
    """Yield the content of a gzip or zip file, detected by content; nothing for other files."""
    with path.open("rb") as file:
        magic = file.read(len(ZIP_MAGIC))
    if magic.startswith(GZIP_MAGIC):
        with gzip.open(path) as stream:
            yield stream
    elif magic == ZIP_MAGIC:
        with zipfile.ZipFile(path) as archive:
            for entry in _list_file_entries(archive):
                with archive.open(entry) as stream:
                    yield stream


class _RecoveringStream(io.RawIOBase):
    """A decompressed stream that ends at the first corruption, instead of raising."""

    def __init__(
        self,
        stream: Any,
        limit: SizeLimit,
        on_corruption: CorruptionCallback,
        expected_crc: int | None = None,
    ) -> None:
        self._stream, self._limit, self._on_corruption = stream, limit, on_corruption
        self._expected_crc, self._crc = expected_crc, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._stream.read1(min(len(buffer), _BUFFER_BYTES)) if self._stream else b""
        except ARCHIVE_ERRORS:
            self._on_corruption("truncated")
            self._stream, data = None, b""
        self._crc = zlib.crc32(data, self._crc)
        if not data and self._expected_crc not in (None, self._crc):
            self._on_corruption("checksum")
        self._limit.consume(len(data))
        buffer[: len(data)] = data
        return len(data)


def open_gzip(file: IO[bytes], limit: SizeLimit, on_corruption: CorruptionCallback) -> IO[bytes]:
    """Return the decompressed content of ``file``, up to the first corruption."""
    stream = _RecoveringStream(gzip.GzipFile(fileobj=file, mode="rb"), limit, on_corruption)
    return io.BufferedReader(stream, _BUFFER_BYTES)


def list_zip_entries(
    file: IO[bytes], max_bytes: int, on_corruption: CorruptionCallback
) -> list[zipfile.ZipInfo]:
    """Return the file entries of a zip, from local headers if the central directory is lost.

    An entry of unknown size is given an upper bound, of at most ``max_bytes``.
    """
    try:
        with zipfile.ZipFile(file) as archive:
            entries = archive.infolist()
    except (*ARCHIVE_ERRORS, NotImplementedError, ValueError, OSError):
        on_corruption("truncated")
        entries = list(_iter_local_entries(file, max_bytes))
    return [entry for entry in entries if not entry.filename.endswith("/")]


def _iter_local_entries(file: IO[bytes], max_bytes: int) -> Iterator[zipfile.ZipInfo]:
    archive_size, offset = file.seek(0, io.SEEK_END), file.seek(0)
    while len(header := file.read(_LOCAL_HEADER.size)) == _LOCAL_HEADER.size:
        if not header.startswith(ZIP_MAGIC):
            return
        flags, method, compressed_size, size, name_size, extra_size = _LOCAL_HEADER.unpack(header)
        entry = zipfile.ZipInfo(file.read(name_size).decode(errors="replace"))
        if flags & _FLAG_DATA_DESCRIPTOR or compressed_size == 0xFFFFFFFF:  # sizes are elsewhere
            compressed_size = archive_size
            size = min(archive_size * (_MAX_DEFLATE_RATIO if method else 1), max_bytes)
        entry.header_offset, entry.flag_bits, entry.compress_type = offset, flags, method
        entry.compress_size, entry.file_size = compressed_size, size
        yield entry
        offset = file.seek(offset + len(header) + name_size + extra_size + compressed_size)


def open_zip_entry(
    file: IO[bytes], entry: zipfile.ZipInfo, limit: SizeLimit, on_corruption: CorruptionCallback
) -> IO[bytes]:
    """Return the content of ``entry`` in the seekable zip ``file``, up to the first corruption."""
    validate_zip_entry(entry)
    file.seek(min(max(entry.header_offset, 0), file.seek(0, io.SEEK_END)))
    header = file.read(_LOCAL_HEADER.size).ljust(_LOCAL_HEADER.size)
    file.seek(sum(_LOCAL_HEADER.unpack(header)[-2:]), io.SEEK_CUR)
    # zipfile would discard the last block of a member with a wrong CRC, so check the CRC here.
    unchecked_entry = copy.copy(entry)
    if (crc := getattr(entry, "CRC", None)) is not None:
        del unchecked_entry.CRC
    stream = zipfile.ZipExtFile(file, "r", unchecked_entry)
    return io.BufferedReader(_RecoveringStream(stream, limit, on_corruption, crc), _BUFFER_BYTES)
