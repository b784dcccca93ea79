"""Resumable downloads of a data set's files, with pooch's retries and checksums."""

import hashlib
import shutil
import ssl
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pooch
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TaskProgressColumn, TextColumn

from har_core._utils.files import atomic_path
from har_core.datasets._cards import Card, Download
from har_core.errors import MissingDataError

_TIMEOUT_S = 60
_RETRY_COUNT = 4
_MAX_RETRY_AFTER_S = 120
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_REMEDIES = {
    "certificate_error": "Check the system clock. Behind a proxy that inspects TLS, set "
    "REQUESTS_CA_BUNDLE to its CA certificate file. Then try again",
    "download_rejected": "The server may accept only browsers. Try later",
}


class _PermanentError(Exception):
    """A failure that a retry cannot fix. pooch retries only ``requests`` errors and checksums."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code = code


@contextmanager
def download_files(
    card: Card, downloads: Sequence[Download], resume_directory: Path, *, progress: bool
) -> Iterator[Path]:
    """Yield a temporary directory that contains all of ``downloads``.

    After a failure or an interrupt, the completed files are saved in ``resume_directory``, and
    the next call downloads only the others.
    """
    with tempfile.TemporaryDirectory(prefix="har-core-") as directory:
        registry = pooch.Pooch(
            Path(directory),
            base_url="",
            registry={download.file: download.checksum for download in downloads},
            urls={download.file: download.url for download in downloads},
            retry_if_failed=_RETRY_COUNT,
        )
        resume_paths: dict[Path, Path] = {}
        try:
            with _suppress_pooch_log(), _make_progress(visible=progress) as display:
                downloader = _Downloader(display)
                for number, download in enumerate(downloads, 1):
                    path = Path(directory, download.file)
                    url_hash = hashlib.sha256(download.url.encode()).hexdigest()[:32]
                    _try_copy(resume_directory / url_hash, path)
                    downloader.description = f"{card.name} {number}/{len(downloads)}"
                    registry.fetch(download.file, downloader=downloader)
                    resume_paths[path] = resume_directory / url_hash
        except (OSError, ValueError, _PermanentError) as error:
            saved_count = _save_for_resume(resume_paths)
            raise _make_download_error(
                card, download, error, saved_count, len(downloads)
            ) from error
        except KeyboardInterrupt:
            _save_for_resume(resume_paths)
            raise
        # Delete before parsing, so that a login page saved as a data file is not reused.
        shutil.rmtree(resume_directory, ignore_errors=True)
        yield Path(directory)


class _Downloader:
    """A pooch downloader that classifies failures, and the progress bar that pooch updates."""

    def __init__(self, display: Progress) -> None:
        self.description = ""
        self.total = 0  # set by pooch; zero without a Content-Length
        self._display, self._task = display, display.add_task("", total=None)
        self._retry_after_s = 0
        self._http = pooch.HTTPDownloader(
            self, chunk_size=2**16, timeout=_TIMEOUT_S, hooks={"response": self._check_response}
        )

    def __call__(self, url: str, output_path: str, registry: pooch.Pooch) -> None:
        if self._retry_after_s:
            time.sleep(self._retry_after_s)
            self._retry_after_s = 0
        self._display.reset(self._task, description=self.description)
        try:
            self._http(url, output_path, registry)
        except OSError as error:
            if cause := _find_certificate_error(error):
                reason = f"its TLS certificate could not be verified ({cause.verify_message})"
                raise _PermanentError("certificate_error", reason) from error
            status = f"{self.description}: {_classify_error(error)[1]}"
            self._display.update(self._task, description=status)
            raise
        if not Path(output_path).stat().st_size:
            raise _PermanentError("download_rejected", "the server returned an empty file")

    def _check_response(self, response: Any, **_: Any) -> None:
        status = response.status_code
        if status in _TRANSIENT_STATUSES:
            delay = response.headers.get("Retry-After", "")
            self._retry_after_s = min(int(delay), _MAX_RETRY_AFTER_S) if delay.isdecimal() else 0
        elif status >= 400:
            response.close()
            raise _PermanentError("http_error", f"the server returned HTTP {status}")
        elif status in (202, 204):  # some servers reject scripts with a success status
            response.close()
            reason = f"the server returned HTTP {status} without the file"
            raise _PermanentError("download_rejected", reason)

    def update(self, byte_count: int) -> None:
        self._display.update(self._task, total=self.total or None, advance=byte_count)

    def reset(self) -> None:
        """Clear the count: pooch calls this after the last byte, then reports the total size."""
        if self.total:
            self._display.update(self._task, completed=0)

    def close(self) -> None:
        """Keep the bar for the next file."""


def _make_progress(*, visible: bool) -> Progress:
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), DownloadColumn()
    return Progress(*columns, console=Console(stderr=True, quiet=not visible))


@contextmanager
def _suppress_pooch_log() -> Iterator[None]:
    """Hide pooch's INFO messages, which would interleave with the progress bar."""
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")
    try:
        yield
    finally:
        logger.setLevel(level)


def _save_for_resume(resume_paths: Mapping[Path, Path]) -> int:
    for path, resume_path in resume_paths.items():
        _try_copy(path, resume_path)
    return sum(resume_path.is_file() for resume_path in resume_paths.values())


def _try_copy(source: Path, target: Path) -> None:
    """Copy atomically, ignoring errors: a missing file is downloaded again."""
    with suppress(OSError), source.open("rb") as file, atomic_path(target) as temporary_path:
        temporary_path.write_bytes(file.read())


def _find_certificate_error(error: BaseException | None) -> ssl.SSLCertVerificationError | None:
    """Search the exception chain: ``requests`` has one class for this and transient TLS errors."""
    while error is not None and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error


def _classify_error(error: Exception) -> tuple[str, str]:
    """Return the error code and the reason of a failed download."""
    if isinstance(error, _PermanentError):
        return error.code, str(error)
    if not isinstance(error, OSError):
        return "checksum_mismatch", "it does not match its checksum, so it is corrupt or changed"
    if (response := getattr(error, "response", None)) is not None:
        return "http_error", f"the server returned HTTP {response.status_code}"
    if isinstance(error.strerror, str):
        return "download_failed", error.strerror
    return "connection_failed", "the connection failed"


def _make_download_error(
    card: Card, download: Download, error: Exception, saved_count: int, file_count: int
) -> MissingDataError:
    code, reason = _classify_error(error)
    saved = f"{saved_count} of {file_count} files are complete and saved. " if saved_count else ""
    return MissingDataError(
        f"Could not download {download.url}: {reason}. {saved}{_REMEDIES.get(code, 'Try again')}, "
        f"or get the files from {card.source} in a browser and run: har data add {card.name} PATH",
        code=code,
        dataset=card.name,
        url=download.url,
        saved_count=saved_count,
    )
