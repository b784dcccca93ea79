"""A local web server for reports, merged data sets and models, after Amrani's (2021) platform."""

import os
from pathlib import Path

from har_core._utils.extras import import_extra
from har_core._utils.validation import validate_positive
from har_core.errors import Option
lazy from har_core.serve._app import serve_directory

__all__ = ["run_server"]

MAX_UPLOAD_GB = 20.0
"""A month at 100 Hz is 2 to 4 GB in a device's binary format, and about 13 GB as text."""


def run_server(
    directory: str | os.PathLike[str],
    *,
    port: int = 0,
    browser: bool = True,
    max_upload_gb: float = MAX_UPLOAD_GB,
) -> None:
    """Serve a directory on 127.0.0.1 until interrupted, as ``har serve`` does.

    Jobs run in subprocesses, so a script must call this under ``if __name__ == "__main__"``.

    Parameters
    ----------
    directory
        Where uploads and results are stored. It is created if it does not exist.
    port
        The TCP port. 0 selects a free one.
    browser
        Whether to open the URL in a browser. The URL is always printed.
    max_upload_gb
        The size limit in GB of one upload, and of the extracted contents of a zip.

    Raises
    ------
    InputError
        If ``directory`` is a file, is in use by another server or has a newer format; if ``port``
        cannot be bound; or if ``max_upload_gb`` is not positive.
    MissingExtraError
        If the ``serve`` extra is not installed.
    """
    limit_gb = validate_positive(Option("max_upload_gb", "--max-upload"), max_upload_gb)
    for module in ("fastapi", "filelock", "uvicorn"):
        import_extra(module, "serve")
    serve_directory(Path(directory).expanduser().resolve(), port, browser, round(1e9 * limit_gb))
