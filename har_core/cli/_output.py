"""Terminal output: messages with command-line flags, and progress on standard error."""

import sys
import time
from string.templatelib import Template
from typing import Self

lazy from rich.console import Console
lazy from rich.progress import Progress

from har_core.errors import Message


def render_message(message: str | Template | Exception) -> str:
    """Return the text of a note, warning or error, with each option spelled as its flag."""
    return Message(t"{message}").render()


def print_diagnostic(prefix: str, message: str | Template | Exception) -> None:
    """Print ``prefix: message`` on standard error."""
    print(f"{prefix}: {render_message(message)}", file=sys.stderr)


class ProgressDisplay:
    """Prints a timed line for each stage. As a context manager on a terminal, it adds a bar.

    Call it with each stage's name, and :meth:`advance` with the completed fraction of the stage.
    With ``lines=False``, the stage's name labels the bar, and no output remains afterwards.
    """

    def __init__(self, quiet: bool = False, *, lines: bool = True) -> None:
        self._quiet, self._lines, self._start_s = quiet, lines, time.monotonic()
        self._bar: Progress | None = None
        self("Starting")

    def __enter__(self) -> Self:
        if not self._quiet and sys.stderr.isatty():
            self._bar = Progress(console=Console(stderr=True), transient=True, refresh_per_second=4)
            self._task_id = self._bar.add_task("", visible=False)
            self._bar.start()  # rich now prints later lines above the bar
        return self

    def __exit__(self, *_exc_info: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def __call__(self, stage: str) -> None:
        if self._bar is not None:
            self._bar.reset(self._task_id, visible=False, description="" if self._lines else stage)
        if self._lines and not self._quiet:
            elapsed_s = time.monotonic() - self._start_s
            print(f"{elapsed_s:4.0f} s  {stage}", file=sys.stderr, flush=True)

    def advance(self, fraction: float) -> None:
        if self._bar is not None:
            self._bar.update(self._task_id, completed=100 * fraction, visible=True)
