"""Resolve a path to one recording: a plain file, an archive member or a multi-sensor export."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any

from har_core._utils.archives import (
    GZIP_MAGIC,
    MAX_NESTING_DEPTH,
    ZIP_MAGIC,
    SizeLimit,
    list_zip_entries,
    open_gzip,
    open_zip_entry,
)
from har_core.errors import InputError
from har_core.readers._cells import quote_text
from har_core.readers._context import CHUNK_BYTES, ProgressCallback, ReadContext, Source
from har_core.readers._text_logs import is_json, is_sensor_logger_json, split_json_by_sensor

TABLE_SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".parquet", ".pq", ".xlsx", ".xlsm"})
DEVICE_SUFFIXES = frozenset({".gt3x", ".agdc", ".cwa", ".bin"})
SUFFIXES = TABLE_SUFFIXES | DEVICE_SUFFIXES | {".gz", ".zip"}
"""The lower-case final suffixes of the files that a directory scan should try to read."""
GT3X_MEMBERS = frozenset({"log.bin", "activity.bin", "epoch.bin"})
MAX_DECOMPRESSED_BYTES = 4_000_000_000

# File stems of acceleration in multi-sensor exports, by priority: with gravity, then without.
_ACCELERATION_STEMS = (
    "totalacceleration",
    "accelerometeruncalibrated",
    "accelerometer",
    "acc",
    "raw data",
    "linear acceleration",
    "linear accelerometer",
)
# The other file stems in exports from Sensor Logger, phyphox and Empatica.
_OTHER_STEMS = (
    r"gyro(scope)?|magnetometer|gravity|orientation|compass|barometer|pressure|light|brightness|"
    r"location\w*|microphone|pedometer|activity|battery\w*|network|wifi|bluetooth.*|proximity|"
    r"heartrate|wristmotion|headphone|annotation|metadata|studymetadata|tags|"
    r"(game|magnetic)orientation|temperature|humidity|camera|bvp|eda|hr|ibi|temp|info"
)
_CORRUPTION_WARNINGS = {
    "truncated": "The archive is truncated or corrupt; only its readable part was used.",
    "checksum": "The archive is corrupt: some values may be wrong. Copy it again.",
}


def open_recording_source(path: Path, context: ReadContext) -> Source:
    """Return the acceleration in a file, an archive, or an export's directory or JSON file."""
    if path.is_dir() and (files := list_recording_files(path)):
        members = {file.relative_to(path).as_posix(): _make_file_source(file) for file in files}
        return _select_member(members, "directory", context)
    source = open_source(path, context)
    if is_json(source.read(256)):
        context.metadata["container"] = "JSON"
        return _select_member(split_json_by_sensor(source, context), "JSON", context)
    return source


def open_source(path: Path, context: ReadContext) -> Source:
    """Return the file at ``path`` or, for a gzip or zip file, the one recording that it holds."""
    if path.is_dir():
        raise InputError("This is a directory. Give one file in it.", code="is_directory")
    if not path.is_file():
        raise InputError(
            t"There is no such file in {path.absolute().parent}.", code="file_not_found"
        )
    source = _make_file_source(path, context.progress)
    for _ in range(MAX_NESTING_DEPTH):
        magic = source.read(4)
        if not magic:
            raise InputError("The file is empty. Export or copy it again.", code="empty_file")
        if magic.startswith(GZIP_MAGIC):
            source = _make_gzip_source(source, context)
        elif magic != ZIP_MAGIC or _is_zip_format(members := list_zip_members(source, context)):
            return source
        else:
            source = _select_member(members, "zip", context)
    raise InputError("The file contains nested archives. Extract it first.", code="nested_archive")


class _ProgressFile(io.FileIO):
    """A file that reports the fraction of its size read since it was opened."""

    def __init__(self, path: Path, progress: ProgressCallback) -> None:
        super().__init__(path)
        self._progress, self._size, self._bytes_read = progress, max(path.stat().st_size, 1), 0

    def readinto(self, buffer: Any) -> int:
        byte_count = super().readinto(buffer) or 0
        self._bytes_read += byte_count
        self._progress(min(self._bytes_read / self._size, 1))
        return byte_count


def _make_file_source(path: Path, progress: ProgressCallback | None = None) -> Source:
    def open_file() -> IO[bytes]:
        if progress is None:
            return path.open("rb")
        return io.BufferedReader(_ProgressFile(path, progress), 1 << 16)

    return Source(path.name, path.stat().st_size, open_file)


def make_size_limit() -> SizeLimit:
    """Return a new limit of ``MAX_DECOMPRESSED_BYTES``."""
    return SizeLimit(MAX_DECOMPRESSED_BYTES, "Extract it first, or split it into parts.")


def _warn_of_corruption(context: ReadContext, kind: str) -> None:
    context.warn("corrupt_archive", _CORRUPTION_WARNINGS[kind])


def _make_gzip_source(source: Source, context: ReadContext) -> Source:
    @contextmanager
    def open_content() -> Iterator[IO[bytes]]:
        with source.open() as file:
            yield open_gzip(file, make_size_limit(), partial(_warn_of_corruption, context))

    # gzip's size field is unreliable, and decompression is fast compared with parsing.
    with open_content() as stream:
        size = sum(map(len, iter(partial(stream.read, CHUNK_BYTES), b"")))
    return Source(re.sub(r"(?i)\.gz$", "", source.name), size, open_content, source.gravity)


def open_seekable(source: Source) -> IO[bytes]:
    """Open ``source`` for random access, in memory unless it is a plain file."""
    file = source.open()
    return file if isinstance(file, io.BufferedReader) else io.BytesIO(source.read())


def list_zip_members(source: Source, context: ReadContext) -> dict[str, Source]:
    """Return the files in a zip by name, even if it is truncated."""
    on_corruption = partial(_warn_of_corruption, context)

    @contextmanager
    def open_member(entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
        make_size_limit().consume(entry.file_size)
        with open_seekable(source) as file:
            yield open_zip_entry(file, entry, make_size_limit(), on_corruption)

    with open_seekable(source) as file:
        entries = list_zip_entries(file, MAX_DECOMPRESSED_BYTES, on_corruption)
    return {
        entry.filename: Source(entry.filename, entry.file_size, partial(open_member, entry))
        for entry in entries
    }


def _is_zip_format(members: dict[str, Source]) -> bool:
    """Return whether a zip with these members is a .gt3x file or a workbook."""
    office_prefixes = ("[Content_Types]", "xl/", "docProps/")
    return any(name in GT3X_MEMBERS or name.startswith(office_prefixes) for name in members)


def _select_member(members: dict[str, Source], container: str, context: ReadContext) -> Source:
    """Return the one acceleration file in a ``container``: "zip", "directory" or "JSON"."""
    paths = [PurePosixPath(name) for name in members if _is_candidate_member(name, members[name])]
    paths = [path for path in paths if _has_data_rows(members[str(path)])] or paths
    by_stem = ([path for path in paths if path.stem.lower() == s] for s in _ACCELERATION_STEMS)
    candidates = next(filter(None, by_stem), paths)
    names = [str(name) for name in candidates or members]
    listing = ", ".join(map(quote_text, names[:4])) or "nothing"
    if all(map(_is_other_sensor_file, candidates)) and (len(candidates) != 1 or container != "zip"):
        raise InputError(
            f"The {container} contains no recording of acceleration ({listing}). "
            "Export the accelerometer's data as CSV.",
            code="no_recording",
            members=names,
        )
    if len(candidates) > 1:
        remedies = {"zip": "Extract it and give", "JSON": "Export it as CSV and give"}
        raise InputError(
            f"The {container} contains several recordings ({listing}). "
            f"{remedies.get(container, 'Give')} one file.",
            code="multiple_recordings",
            members=names,
        )
    (selected,) = candidates
    context.add_note(f"{quote_text(selected)} was read from the {container}.")
    siblings = (path for path in paths if path.parent == selected.parent)
    gravity = next((members[str(p)] for p in siblings if p.stem.lower() == "gravity"), None)
    return replace(members[str(selected)], gravity=gravity)


def _is_candidate_member(name: str, member: Source) -> bool:
    path = PurePosixPath(name)
    return (
        path.suffix.lower() in TABLE_SUFFIXES | DEVICE_SUFFIXES | {".gz", ".json"}
        and not path.name.startswith(".")
        and not re.match(r"(?i)(readme|licen[cs]e|info|metadata)\b", path.name)
        and "meta" not in path.parts
        and str(path) == name
        and (path.suffix.lower() != ".json" or is_sensor_logger_json(member))
    )


def _has_data_rows(member: Source) -> bool:
    """Return False for the empty or header-only file that apps write for a disabled sensor."""
    return member.size > 200 or re.search(rb"[\r\n].*\d", member.read(200)) is not None


def _is_other_sensor_file(path: PurePath) -> bool:
    pattern = f"((watch)?({_OTHER_STEMS})|watch({'|'.join(_ACCELERATION_STEMS)})) ?(uncalibrated)?"
    return re.fullmatch(pattern, path.stem.lower()) is not None


def list_recording_files(path: Path) -> list[Path]:
    """Return the files of one recording: ``path`` itself, or the export in that directory."""
    if path.is_dir():
        return _find_export_files([*path.glob("*"), *path.glob("meta/*")])
    return [path]


def _find_export_files(files: list[Path]) -> list[Path]:
    """Return those of a directory's ``files`` that form a multi-sensor export, if any do."""
    tables = [file for file in files if file.suffix.lower() in TABLE_SUFFIXES]
    acceleration = {file for file in tables if file.stem.lower() in _ACCELERATION_STEMS}
    others = {
        file
        for file in tables
        if _is_other_sensor_file(file) or _get_export_directory(file) != file.parent
    }
    export = sorted(file for file in acceleration | others if file.is_file())
    return export if acceleration and len(export) > 1 else []


def _get_export_directory(file: Path) -> Path:
    is_phyphox_metadata = file.match("meta/device.*") or file.match("meta/time.*")
    return file.parent.parent if is_phyphox_metadata else file.parent


def partition_recordings(paths: list[Path]) -> tuple[list[Path], list[Path]]:
    """Split ``paths`` into recordings and other files. An export's directory is one recording."""
    files_by_directory = defaultdict(list)
    for path in paths:
        files_by_directory[_get_export_directory(path)].append(path)
    recordings: list[Path] = []
    others: list[Path] = []
    for directory, files in files_by_directory.items():
        if export := _find_export_files(files):
            recordings.append(directory)
        sibling_names = {file.name.lower() for file in files}
        for file in set(files) - set(export):
            (recordings if _is_recording_file(file, sibling_names) else others).append(file)
    return sorted(recordings), sorted(others)


def _is_recording_file(file: Path, sibling_names: set[str]) -> bool:
    """Return whether to read ``file``: not ``p01_Gyroscope.csv`` if ``p01_Acc.csv`` exists."""
    name = file.name.lower()
    acceleration_names = {
        re.sub("gyro(scope)?|magnetometer|gravity", stem, name) for stem in _ACCELERATION_STEMS
    }
    if file.is_dir() or (acceleration_names - {name}) & sibling_names:
        return False
    if file.suffix.lower() != ".json":
        return file.suffix.lower() in SUFFIXES
    try:
        return file.is_file() and is_sensor_logger_json(_make_file_source(file))
    except OSError:
        return False
