"""``har serve``."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from har_core.serve import MAX_UPLOAD_GB, run_server

app = typer.Typer()


@app.command()
def serve(
    directory: Annotated[Path, typer.Argument(help="Where uploads and results are stored.")],
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65535, show_default=False, help="By default, any free port."
        ),
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Print the URL, but do not open it.")
    ] = False,
    max_upload_gb: Annotated[
        float, typer.Option("--max-upload", metavar="GB", help="The size limit of an upload.")
    ] = MAX_UPLOAD_GB,
) -> None:
    """Make reports, merge data sets and train models in a browser, on this machine only."""
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)  # as for Ctrl+C
    try:
        with suppress(KeyboardInterrupt):
            run_server(directory, port=port, browser=not no_browser, max_upload_gb=max_upload_gb)
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
