"""The record of one run of a chapter, and its file format."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from har_core._utils.paths import get_project_root, get_results_path
from har_core._utils.validation import validate_choice
from har_core.errors import InputError

FORMAT_VERSION = 1
MEDIA_TYPE = "application/vnd.har-core.run+json"
EDITIONS = ("public", "embedded")


@dataclass(frozen=True)
class Result:
    """One recorded value.

    Attributes
    ----------
    value
        A number or text; ``None`` if undefined.
    kind
        Selects the audit's tolerance: a ``count`` of data, the ``score`` of a classical method,
        the score of a ``network``, a ``timing``, or ``text``.
    fmt
        The format specification with which it is printed.
    low, high
        The limits of its 95% interval, if it has one.
    """

    value: Any
    kind: str
    fmt: str = ""
    low: float | None = None
    high: float | None = None

    def __str__(self) -> str:
        if self.low is None or self.high is None:
            return self.brief
        return f"{self.brief} ({self._format(self.low)} to {self._format(self.high)})"

    @property
    def brief(self) -> str:
        """The formatted value without its interval."""
        if self.value is None:
            return "undefined"
        return self.value if isinstance(self.value, str) else self._format(self.value)

    def _format(self, number: float) -> str:
        text = format(number, self.fmt)
        is_zero = not text.strip("+-0.%")
        return text.lstrip("+-") if is_zero else text.replace("-", "−")


@dataclass(frozen=True)
class Run:
    """A chapter's results, and their inputs.

    Attributes
    ----------
    chapter
        The notebook's name.
    parameters
        Every notebook parameter, including the seed.
    data
        The ``dataset``, ``options`` and ``fingerprint`` of each data set that was loaded.
    results
        Each :class:`Result` by name.
    versions
        The versions of Python and of the numerical libraries.
    code
        A hash of each file of ``har_core`` that was used.
    machine
        The operating system and the processor architecture.
    skipped
        The reason for each cell that could not run.
    notebook
        A hash of the notebook's code, in a run by ``har book``.
    page
        A hash of the frozen notebook, in a reference run.
    """

    chapter: str
    parameters: dict[str, Any]
    data: list[dict[str, Any]]
    results: dict[str, Result]
    versions: dict[str, str]
    code: dict[str, str]
    machine: str = ""
    skipped: list[str] = field(default_factory=list)
    notebook: str = ""
    page: str = ""

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """Invert :meth:`to_dict`."""
        fields = {key: value for key, value in record.items() if key != "format_version"}
        fields["results"] = {name: Result(**entry) for name, entry in record["results"].items()}
        return cls(**fields)

    def to_dict(self) -> dict[str, Any]:
        """Return the run as JSON values."""
        record = {"format_version": FORMAT_VERSION, **asdict(self)}
        record["results"] = {
            name: {key: v for key, v in fields.items() if key == "value" or v not in (None, "")}
            for name, fields in record["results"].items()
        }
        return record

    def to_json(self) -> str:
        """Return the text of a results file."""
        return format_record(self.to_dict())


def format_record(record: Mapping[str, Any]) -> str:
    """Return JSON with one line for each second-level entry, so that diffs are readable."""

    def dump(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False)

    sections = []
    for key, value in record.items():
        text = dump(value)
        if isinstance(value, dict) and value:
            lines = ",\n".join(f"  {dump(name)}: {dump(entry)}" for name, entry in value.items())
            text = f"{{\n{lines}\n }}"
        sections.append(f" {dump(key)}: {text}")
    return "{\n" + ",\n".join(sections) + "\n}\n"


def read_run(path: str | Path) -> Run:
    """Read a chapter's run.

    Parameters
    ----------
    path
        A results file, or a notebook that papermill has run to its last cell.

    Returns
    -------
    Run

    Raises
    ------
    InputError
        If the file holds no finished run, or has a newer format.
    """
    try:
        record = json.loads(Path(path).read_bytes())
        if "cells" in record:
            outputs = [output for cell in record["cells"] for output in cell.get("outputs", [])]
            bundles = [output.get("data", {}) for output in outputs]
            record = [bundle[MEDIA_TYPE] for bundle in bundles if MEDIA_TYPE in bundle][-1]
        version = record["format_version"]
        if version <= FORMAT_VERSION:
            return Run.from_dict(record)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            t"{path} holds no finished run of a chapter. Pass a results file, or a notebook that "
            t"ran to its last cell.",
            code="invalid_run",
            path=path,
        ) from error
    raise InputError(
        t"{path} has format version {version}. Upgrade har-core to read it.",
        code="unsupported_format_version",
        path=path,
        format_version=version,
    )


def read_runs(directory: Path) -> dict[str, Run]:
    """Read every results file in ``directory``, by chapter."""
    return {path.stem: read_run(path) for path in directory.glob("*.json")}


def reference_run(chapter: str) -> Run:
    """Read the frozen run of a chapter on public data.

    Parameters
    ----------
    chapter
        The notebook's name, such as ``"03_honest_evaluation"``.

    Returns
    -------
    Run

    Raises
    ------
    InputError
        If no such chapter is frozen.
    """
    path = get_results_path(get_project_root(), chapter)
    frozen_chapters = sorted(sibling.stem for sibling in path.parent.glob("*.json"))
    validate_choice("frozen chapter", chapter, frozen_chapters)
    return read_run(path)


def resolve_role(
    role: str, text: str, chapter: str, page_runs: Mapping[str, Run], references: Mapping[str, Run]
) -> str:
    """Return the text of a ``result`` or ``reference`` role on the page of ``chapter``.

    ``result`` quotes the run that the page shows, and ``reference`` the frozen run. ``text`` is
    ``[CHAPTER:]NAME[|value]``, where the suffix omits the interval. A name that no run has raises
    ``LookupError``.
    """
    name = " ".join(text.removesuffix("|value").split())
    prefix, colon, suffix = name.partition(":")
    if colon and prefix[:1].isdigit():
        chapter, name = prefix, suffix
    run = (references if role == "reference" else page_runs).get(chapter)
    if run and name in run.results:
        return run.results[name].brief if text.endswith("|value") else str(run.results[name])
    if chapter in references and name in references[chapter].results:
        return "(not computed in this run)"
    if chapter in page_runs and chapter not in references:
        return "(not frozen yet)"
    raise LookupError(f"{chapter} recorded no result {name!r}")
