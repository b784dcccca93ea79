"""Storage of public data sets: the cache, the mirror, and fetching into the cache.

The cache holds ``raw/<name>.zip`` and ``parsed/<name>-<population>.npz``. Each file is replaced
atomically, so processes share the cache without locks.
"""

import json
import os
import re
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from har_core._utils.archives import ARCHIVE_ERRORS, ARCHIVE_SUFFIXES, iter_files
from har_core._utils.files import atomic_path
from har_core._utils.hashing import hash_bytes
from har_core.cache import data_dir, is_cache_enabled
from har_core.datasets._cards import Card, get_card, list_downloads
from har_core.datasets._embedded import is_installed
from har_core.datasets._parsers import get_parser, hash_parser_code, parse_archive
from har_core.datasets._serialization import ParsedData, read_parsed, write_parsed
from har_core.errors import HarWarning, InputError, Message, MissingDataError
lazy from har_core.datasets._download import download_files

RAW_FORMAT_VERSION = 1
_MAX_FILE_BYTES = 200_000_000  # far above any file that a parser reads


def fetch_dataset(
    name: str, *, publisher: bool = False, force: bool = False, progress: bool = False
) -> bool:
    """Download a data set into the cache, or copy it from ``HAR_DATA_MIRROR`` if that is set.

    The cached copy changes only once the files are complete, match any known checksum, and parse.
    A transient failure is retried four times; after that, the completed files are kept for the
    next call.

    Parameters
    ----------
    name
        A name from :func:`list_datasets`.
    publisher
        Download from the publisher even if a mirror is set.
    force
        Replace a cached copy.
    progress
        Show a progress bar on standard error.

    Returns
    -------
    bool
        False if the data set was already available.

    Raises
    ------
    MissingDataError
        If a download fails, the mirror lacks the data set, or it must be downloaded manually.
    InputError
        If ``name`` is unknown or the files do not parse.
    """
    store = DatasetStore(get_card(name), data_dir())
    return store.fetch(publisher=publisher, force=force, progress=progress)


def add_dataset(name: str, path: str | os.PathLike[str]) -> None:
    """Copy a manually downloaded data set into the cache.

    Parameters
    ----------
    name
        A name from :func:`list_datasets`.
    path
        The publisher's archive, or the directory that it extracts to.

    Raises
    ------
    InputError
        If ``name`` is unknown or embedded, or the files are missing or do not parse. An earlier
        copy is then unchanged.
    """
    card, path = get_card(name), Path(path).expanduser()
    if card.kind == "embedded":
        raise InputError(
            f"{name} is installed with har-core, so there is nothing to add.",
            code="embedded_dataset",
            dataset=name,
        )
    if not path.exists():
        raise InputError(
            t"There is no {path}. Pass the archive from {card.source}, or its directory.",
            code="file_not_found",
            path=path,
        )
    DatasetStore(card, data_dir()).install(path)


def get_availability(name: str) -> str:
    """Return a data set's source: ``"installed"``, ``"cache"``, ``"mirror"`` or ``"missing"``.

    Raise ``InputError`` unless ``name`` is in :func:`list_datasets`.
    """
    card = get_card(name)
    if card.kind == "embedded":
        return "installed" if is_installed(name) else "missing"
    if DatasetStore(card, data_dir()).path.is_file():
        return "cache"
    return "mirror" if _find_mirror_archive(name) else "missing"


@dataclass(frozen=True)
class DatasetStore:
    """The raw and parsed files of one data set in a cache ``directory``."""

    card: Card
    directory: Path

    @property
    def path(self) -> Path:
        """The zip of raw files, which may not exist."""
        return self.directory / "raw" / f"{self.card.name}.zip"

    def fetch(
        self, *, publisher: bool = False, force: bool = False, progress: bool = False
    ) -> bool:
        """Implement :func:`fetch_dataset`."""
        card = self.card
        if card.kind == "embedded" or (not force and self._has_copy(allow_mirrored=not publisher)):
            return False
        if not publisher and (mirror_archive := _find_mirror_archive(card.name)):
            self.install(mirror_archive, from_mirror=True)
        elif card.kind == "manual":
            raise _make_manual_download_error(card)
        elif not publisher and _get_mirror_directory():
            remedy = f"To download it instead, run: har data fetch --publisher {card.name}"
            raise _make_mirror_error(card.name, remedy)
        else:
            resume_directory = self.directory / "downloads" / card.name
            downloads = list_downloads(card.name)
            with download_files(card, downloads, resume_directory, progress=progress) as directory:
                self.install(directory, description="The download")
        return True

    def install(self, source: Path, *, from_mirror: bool = False, description: str = "") -> None:
        """Copy the raw files from ``source``, replacing an earlier copy only if they parse.

        ``description`` replaces a temporary ``source`` path in error messages.
        """
        header = {
            "format_version": RAW_FORMAT_VERSION,
            "mirror": _get_file_signature(source) if from_mirror else "",
        }
        with _collect_raw_files(self.card, source, zipfile.ZIP_DEFLATED, description) as file:
            with zipfile.ZipFile(file, "a") as archive:
                archive.comment = json.dumps(header).encode()
                self._load_archive("study", archive)
            file.seek(0)
            with atomic_path(self.path) as temporary_path, temporary_path.open("wb") as target:
                shutil.copyfileobj(file, target)

    def load_population(self, population: str) -> ParsedData:
        """Load the ``"study"`` or ``"test"`` recordings from the cache, or else the mirror."""
        name = self.card.name
        if self._has_copy(allow_mirrored=True):
            with self._open_archive() as archive:
                return self._load_archive(population, archive)
        if mirror_archive := _find_mirror_archive(name):
            return self._load_mirrored(population, mirror_archive)
        if self.card.kind == "manual":
            raise _make_manual_download_error(self.card)
        if _get_mirror_directory():
            remedy = f"Put it there, or unset HAR_DATA_MIRROR and run: har data fetch {name}"
            raise _make_mirror_error(name, remedy)
        raise MissingDataError(
            f"The {name} data set is not on this machine. Get it with: har data fetch {name}",
            code="dataset_not_fetched",
            dataset=name,
        )

    def _has_copy(self, *, allow_mirrored: bool) -> bool:
        """Return whether there is a copy. One from a mirror counts only until that changes."""
        if not self.path.is_file():
            return False
        with self._open_archive() as archive:
            try:
                signature = json.loads(archive.comment)["mirror"]
            except (ValueError, LookupError, TypeError) as error:
                raise zipfile.BadZipFile("har-core did not write it") from error
        if not signature:
            return True
        source = _find_mirror_archive(self.card.name)
        return allow_mirrored and (source is None or _get_file_signature(source) == signature)

    @contextmanager
    def _open_archive(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self.path) as archive:
                yield archive
        except ARCHIVE_ERRORS as error:
            raise MissingDataError(
                t"{self.path} is corrupt ({error}). "
                t"Replace it with: har data fetch --force {self.card.name}",
                code="corrupt_cache",
                path=self.path,
            ) from error

    def _load_archive(self, population: str, archive: zipfile.ZipFile) -> ParsedData:
        entries = sorted((info.filename, info.file_size, info.CRC) for info in archive.infolist())
        key = self._make_cache_key(repr(entries))
        return self._read_cache(population, key) or self._parse_and_cache(population, key, archive)

    def _load_mirrored(self, population: str, source: Path) -> ParsedData:
        key = self._make_cache_key(_get_file_signature(source))
        if parsed := self._read_cache(population, key):
            return parsed
        with (
            _collect_raw_files(self.card, source, zipfile.ZIP_STORED) as file,
            zipfile.ZipFile(file) as archive,
        ):
            return self._parse_and_cache(population, key, archive)

    def _make_cache_key(self, raw_signature: str) -> str:
        return hash_bytes(f"{raw_signature} {hash_parser_code(self.card)}".encode())

    def _get_parsed_path(self, population: str) -> Path:
        return self.directory / "parsed" / f"{self.card.name}-{population}.npz"

    def _read_cache(self, population: str, key: str) -> ParsedData | None:
        return read_parsed(self._get_parsed_path(population), key) if is_cache_enabled() else None

    def _parse_and_cache(self, population: str, key: str, archive: zipfile.ZipFile) -> ParsedData:
        parsed = parse_archive(self.card, population, archive)
        path = self._get_parsed_path(population)
        try:
            if get_parser(self.card).is_cached:
                write_parsed(path, key, parsed)
        except OSError as error:
            message = t"Cannot write {path} ({error}), so every load is slow. Set HAR_DATA_DIR."
            warnings.warn(HarWarning(message, code="cache_not_writable", path=path), stacklevel=2)
        return parsed


def _get_mirror_directory() -> Path | None:
    directory = os.environ.get("HAR_DATA_MIRROR")
    return Path(directory).expanduser() if directory else None


def _find_mirror_archive(name: str) -> Path | None:
    directory = _get_mirror_directory()
    paths = [directory / f"{name}{suffix}" for suffix in ARCHIVE_SUFFIXES] if directory else []
    return next((path for path in paths if path.is_file()), None)


def _get_file_signature(path: Path) -> str:
    """Return text that changes with the file, without reading it: it may be on a network share."""
    status = path.stat()
    return f"{path.name} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _make_mirror_error(name: str, remedy: str) -> MissingDataError:
    directory = _get_mirror_directory()
    if directory and directory.is_dir():
        reason = Message(t"The mirror {directory} has no {name}.tar.xz or {name}.zip.")
    else:
        reason = Message(t"HAR_DATA_MIRROR is {directory}, which is not a directory.")
    return MissingDataError(
        t"The {name} data set is not on this machine. {reason} {remedy}",
        code="not_in_mirror",
        dataset=name,
        path=directory,
    )


def _make_manual_download_error(card: Card) -> MissingDataError:
    return MissingDataError(
        f"{card.name} must be downloaded manually. Open {card.source}, download all the files in "
        f"their original format, and run: har data add {card.name} PATH",
        code="manual_download_required",
        dataset=card.name,
    )


@contextmanager
def _collect_raw_files(
    card: Card, source: Path, compression: int, description: str = ""
) -> Iterator[IO[bytes]]:
    """Yield an anonymous temporary zip of the parser's input files, which no crash leaves behind.

    Each file is named by the suffix of its path that matches the parser's pattern. Nothing is
    extracted to a path from the archive.
    """
    pattern = re.compile(rf"(?:^|/)((?:{get_parser(card).file_pattern}))$")
    with tempfile.TemporaryFile() as file:
        with zipfile.ZipFile(file, "w", compression, compresslevel=1) as archive:
            for name, content in _read_matching_files(source, pattern):
                if name not in archive.NameToInfo:
                    archive.writestr(name, content)
                elif zlib.crc32(content) != archive.getinfo(name).CRC:
                    raise InputError(
                        t"{source} contains two different files named {name}. Keep only one.",
                        code="conflicting_files",
                        path=source,
                        member=name,
                    )
            if not archive.namelist():
                raise InputError(
                    t"{description or source} contains no files of {card.name}. Get the archive "
                    t"from {card.source} and run: har data add {card.name} PATH",
                    code="no_dataset_files",
                    dataset=card.name,
                )
        yield file


def _read_matching_files(source: Path, pattern: re.Pattern[str]) -> Iterator[tuple[str, bytes]]:
    try:
        for path, open_member in iter_files(source):
            if match := pattern.search(path):
                with open_member() as member:
                    content = member.read(_MAX_FILE_BYTES + 1)
                if len(content) > _MAX_FILE_BYTES:
                    raise InputError(
                        t"{match[1]} in {source} exceeds {_MAX_FILE_BYTES // 10**6} MB, so it is "
                        t"not the publisher's file. Download the archive again.",
                        code="archive_too_large",
                        path=source,
                        max_bytes=_MAX_FILE_BYTES,
                    )
                yield match[1], content
    except (*ARCHIVE_ERRORS, RuntimeError) as error:  # zipfile raises RuntimeError for a password
        raise InputError(
            t"{source} is corrupt, encrypted or truncated ({error}). Download it again.",
            code="corrupt_archive",
            path=source,
        ) from error
