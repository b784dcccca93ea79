"""The claims tables: each published finding and the rule that decides it."""

import csv
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path

from har_core._utils.paths import get_project_root
from har_core._utils.validation import make_parameter_error, validate_choice
from har_core.errors import BuildError, InputError

DIFFERENCE_RULES = ("higher", "lower")
_RULES = ("equals", "above", "below", *DIFFERENCE_RULES)
_KINDS = ("result", "check", "ours")
_BASES = ("same", "stand-in", "same, scaled down", "stand-in, scaled down", "none")
_PROTOCOLS = ("published", "strict", "both")
_REQUIRED_TEXT = ("id", "thesis", "statement", "published", "basis", "measure", "result", "rule")
_OPTIONAL_TEXT = ("kind", "relative_to", "choice", "larger_run", "untried", "untestable")
_PLOT_TEXT = ("scale", "protocol", "counterpart", "counterpart_people", "protocol_note")


@dataclass(frozen=True)
class Finding:
    """One row of ``data/claims/<chapter>.csv``.

    The attributes are its columns, which the manual's page on adding a chapter specifies. A
    finding from a table with no ``kind`` column counts as a result; a value with no interval can
    decide it, and a scaled-down run cannot refute it.
    """

    chapter: str
    id: str
    thesis: str
    systems: tuple[str, ...]
    cells: tuple[str, ...]
    statement: str
    published: str
    basis: str
    measure: str
    result: str = ""
    rule: str = ""
    target: float = 0.0
    tolerance: float = 0.0
    kind: str = ""
    central: bool = False
    people: int | str = 0
    relative_to: str = ""
    readings: tuple[str, ...] = ()
    choice: str = ""
    larger_run: str = ""
    untried: str = ""
    untestable: str = ""
    scale: str = ""
    thesis_value: float | None = None
    protocol: str = ""
    counterpart: str = ""
    counterpart_people: str = ""
    protocol_note: str = ""

    @property
    def counts(self) -> bool:
        """Whether its verdict counts for or against the thesis."""
        return self.kind in ("result", "")


_COLUMNS = [field.name for field in fields(Finding) if field.name != "chapter"]


def read_published(root: Path | None = None) -> dict[str, dict[str, str]]:
    """Read the numbers that the theses print.

    Parameters
    ----------
    root
        A copy of the project; by default the installed one.

    Returns
    -------
    dict
        Each row of ``data/claims/published`` by its ``id``, with the added key ``thesis``.
    """
    paths = sorted(((root or get_project_root()) / "data" / "claims" / "published").glob("*.csv"))
    return {row["id"]: {"thesis": path.stem, **row} for path in paths for row in _read_rows(path)}


def read_findings(root: Path | None = None) -> list[Finding]:
    """Read the claims tables.

    Parameters
    ----------
    root
        A copy of the project; by default the installed one.

    Returns
    -------
    list of Finding
        In the order of the chapters.

    Raises
    ------
    BuildError
        If a row is invalid. The message names its file and line.
    """
    root = root or get_project_root()
    published = read_published(root)
    findings: list[Finding] = []
    used_ids: set[str] = set()
    for path in sorted((root / "data" / "claims").glob("*.csv")):
        for line, row in enumerate(_read_rows(path), start=2):
            try:
                finding = _parse_finding(path.stem, row, published)
                if duplicates := used_ids & {finding.id, *finding.cells}:
                    raise InputError(f"{sorted(duplicates)} already belongs to another finding.")
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                raise BuildError(
                    f"data/claims/{path.name}, line {line}: {error}",
                    code="invalid_finding",
                    path=path,
                    line=line,
                ) from error
            used_ids |= {finding.id, *finding.cells}
            findings.append(finding)
    return findings


def _read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def _parse_finding(
    chapter: str, row: dict[str, str], published: Mapping[str, dict[str, str]]
) -> Finding:
    for column in row:
        validate_choice("column", column, _COLUMNS)
    theses = sorted({cell["thesis"] for cell in published.values()})
    validate_choice("basis", row["basis"], _BASES)
    validate_choice("thesis", row["thesis"], theses)
    validate_choice("value of central", row.get("central") or "no", ("yes", "no"))
    if "kind" in row:
        validate_choice("kind", row["kind"], _KINDS)
    cells = tuple(row["cells"].split())
    for cell in cells:
        if published.get(cell, {}).get("thesis") != row["thesis"]:
            raise InputError(f"{cell} is not among the published numbers of {row['thesis']}.")
    is_tested, subjects = row["basis"] != "none", row.get("people") or "0"
    finding = Finding(
        chapter=chapter,
        systems=tuple(row["systems"].split()),
        cells=cells,
        target=float(row["target"]) if is_tested else 0.0,
        tolerance=float(row["tolerance"]) if is_tested else 0.0,
        central=row.get("central") == "yes",
        people=int(subjects) if subjects.isdigit() else subjects,
        readings=tuple(name.strip() for name in row.get("readings", "").split(";") if name.strip()),
        thesis_value=float(row["thesis_value"]) if row.get("thesis_value") else None,
        **{name: row[name] for name in _REQUIRED_TEXT},
        **{name: row.get(name) or "" for name in _OPTIONAL_TEXT + _PLOT_TEXT},
    )
    if finding.central and not finding.counts:
        raise InputError(f"Only a result can be central, and kind is {finding.kind!r}.")
    if is_tested:
        _validate_rule(finding)
        _validate_plot_columns(finding)
    return finding


def _validate_rule(finding: Finding) -> None:
    validate_choice("rule", finding.rule, _RULES)
    target, tolerance = finding.target, finding.tolerance
    is_difference = finding.rule in DIFFERENCE_RULES
    if not math.isfinite(target):
        raise make_parameter_error("target", "a finite number", target)
    if not 0 <= tolerance < math.inf:
        raise make_parameter_error("tolerance", "a finite number of at least 0", tolerance)
    if is_difference and (target < 0 or tolerance):
        raise InputError("A difference takes its published size, with no sign, and no tolerance.")
    if finding.relative_to and not is_difference:
        raise InputError("Only a difference can be relative_to another result.")
    if not (target or tolerance or is_difference) and finding.kind in ("result", "ours"):
        raise InputError("A difference needs the rule higher or lower, and its absence a margin.")
    if bool(finding.readings) != bool(finding.choice):
        raise InputError("readings and choice must both be set, or both be empty.")


def _validate_plot_columns(finding: Finding) -> None:
    if finding.protocol:
        validate_choice("protocol", finding.protocol, _PROTOCOLS)
    if finding.counterpart and finding.protocol not in ("published", "strict"):
        constraint = "published or strict if there is a counterpart"
        raise make_parameter_error("protocol", constraint, finding.protocol)
    if not math.isfinite(finding.thesis_value or 0):
        raise make_parameter_error("thesis_value", "a finite number", finding.thesis_value)
