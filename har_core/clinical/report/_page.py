"""The report page of one recording, assembled from sections."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from har_core._utils.files import write_text
from har_core._utils.validation import validate_choice
from har_core.clinical._messages import StageCallback, ignore_progress
from har_core.clinical._output_directory import stage_outputs, validate_output_directory
from har_core.clinical._storage import (
    REPORT_FILE,
    SUMMARY_FILE,
    SUMMARY_FILES,
    read_summary,
    write_summary,
)
from har_core.clinical._summary import Summary, summarise_file
from har_core.clinical.report._rendering import render_template
from har_core.clinical.report._sections import SECTION_NAMES, render_section


@dataclass(frozen=True, repr=False)
class _NotebookOutput:
    sections: list[str]

    def _repr_html_(self) -> str:
        return render_template("notebook.html", sections=self.sections)


class ReportPage:
    """The HTML report of one summary. A notebook can add and display its sections separately.

    Parameters
    ----------
    summary
        The result of :func:`summarise`, :func:`summarise_file` or :func:`read_summary`.
    """

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self._sections: dict[str, str] = {}

    def add(self, *sections: str) -> object:
        """Render sections, and append them to the page.

        Parameters
        ----------
        *sections
            Any of ``heading``, ``glance``, ``hours``, ``steps``, ``intensity``, ``bouts``,
            ``activities``, ``accuracy``, ``signal``, ``quality`` and ``provenance``; by default
            all. A section that is added again keeps its position.

        Returns
        -------
        object
            An object that a notebook displays as these sections.

        Raises
        ------
        InputError
            If a section is unknown.
        """
        names = sections or SECTION_NAMES
        for name in names:
            validate_choice("section", name, SECTION_NAMES)
            self._sections[name] = render_section(name, self._summary)
        return _NotebookOutput([self._sections[name] for name in names])

    def document(self) -> str:
        """Return the page as a self-contained HTML document; with no sections added, all."""
        if not self._sections:
            self.add()
        return render_template(
            "report.html", name=self._summary.source["name"], sections=self._sections.values()
        )

    def save(self, out: str | os.PathLike[str]) -> Path:
        """Write :meth:`document`, the tables and ``summary.json``, replacing an earlier report.

        Parameters
        ----------
        out
            The output directory, which is created if needed.

        Returns
        -------
        pathlib.Path
            The path of ``report.html``.

        Raises
        ------
        InputError
            If ``out`` is not writable, or an output would replace a user's file.
        """
        out = Path(out).expanduser()
        with stage_outputs(out, SUMMARY_FILE) as staging_directory:
            write_text(staging_directory / REPORT_FILE, self.document())
            write_summary(self._summary, staging_directory)
        return out / REPORT_FILE


def run_report(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    progress: StageCallback = ignore_progress,
    **options: Any,
) -> Summary:
    """Summarise a device file, and write its page and tables, as ``har report`` does.

    Parameters
    ----------
    path
        The device file.
    out
        The output directory.
    progress
        Called with the name of each stage as it starts.
    **options
        As for :func:`summarise_file`.

    Returns
    -------
    Summary
        The summary as read back from ``out``.

    Raises
    ------
    InputError
        If the file cannot be read, an option is invalid, or an output would replace a user's file.
    """
    out = Path(out).expanduser()
    validate_output_directory(out, [REPORT_FILE, *SUMMARY_FILES])
    page = ReportPage(summarise_file(path, progress=progress, **options))
    progress("Rendering the page")
    page.save(out)
    return read_summary(out)
