"""An audit's outcome as text, JSON and HTML."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd

from har_core._utils.formatting import format_count
from har_core._utils.paths import get_results_path
from har_core.errors import HarError
from har_core.publishing._results import Run, read_run
from har_core.publishing._templating import load_macros
from har_core.publishing.audit._comparison import TOLERANCES, ChapterAudit, get_comparable_results

FORMAT_VERSION = 1
_MAX_PRINTED_ENTRIES = 8  # under each heading of a chapter
_CHANGE_KINDS = ("results", "data", "code", "versions")
_EDITION_NAMES = {"public": "the reference edition", "embedded": "the embedded edition"}


@dataclass(frozen=True)
class Audit:
    """The outcome of an audit.

    Attributes
    ----------
    data
        The edition that was rerun: ``"embedded"`` or ``"public"``.
    chapters
        The outcome of every chapter.
    folder
        The directory with ``audit.html`` and ``audit.json``.
    scope
        A sentence on which results were recomputed, and which were not.
    """

    data: str
    chapters: list[ChapterAudit]
    folder: Path
    scope: str = ""

    @property
    def failed(self) -> list[str]:
        """The chapters whose results differ, whose files were edited, or that could not run."""
        return [outcome.chapter for outcome in self.chapters if outcome.status == "failed"]

    @property
    def summary(self) -> str:
        """The counts of statuses and of compared results."""
        statuses = _count_statuses(outcome.status for outcome in self.chapters)
        if any(outcome.status == "stale" for outcome in self.chapters):
            statuses += f" (reruns: {_count_statuses(c.rerun_status for c in self.chapters)})"
        compared_count = sum(outcome.compared for outcome in self.chapters)
        drift_count = sum(len(outcome.changed_results) for outcome in self.chapters)
        return (
            f"Of {len(self.chapters)} chapters on {self.data} data: {statuses}. "
            f"{compared_count:,} results compared, {drift_count:,} beyond tolerance."
        )

    @property
    def stale_notice(self) -> str:
        """What ``stale`` means and which commits to check out; empty if no chapter is stale."""
        by_commit = defaultdict(list)
        for outcome in self.chapters:
            if outcome.status == "stale":
                by_commit[outcome.commit or "unrecorded"].append(outcome.chapter)
        origins = [f"{commit} ({_format_chapters(names)})" for commit, names in by_commit.items()]
        notice = "Stale: the code has changed since the reference was frozen at commit"
        return f"{notice} {', '.join(origins)}." if origins else ""

    def to_text(self) -> str:
        """Return the table, the first details of each chapter, the summary and the scope."""
        lines = [self._make_table().to_string(index=False), ""]
        for outcome in self.chapters:
            for heading, entries in _get_details(outcome).items():
                if (omitted_count := len(entries) - _MAX_PRINTED_ENTRIES) > 0:
                    entries = [*entries[:_MAX_PRINTED_ENTRIES], f"and {omitted_count} more"]
                lines += [f"{outcome.chapter}: {heading}", *(f"  {entry}" for entry in entries)]
        report = f"Report: {self.folder / 'audit.html'}"
        lines += filter(None, [report, self.stale_notice, self.summary, self.scope])
        return "\n".join(lines)

    def to_json(self) -> str:
        """Return the text of ``audit.json``."""
        record = {"format_version": FORMAT_VERSION, "data": self.data, "summary": self.summary}
        record |= {"scope": self.scope, "tolerances": dict(TOLERANCES)}
        record["chapters"] = list(map(asdict, self.chapters))
        return json.dumps(record, indent=1, ensure_ascii=False) + "\n"

    def to_html(self) -> str:
        """Return the text of ``audit.html``."""
        page = load_macros("audit").report(
            self,
            TOLERANCES,
            self._make_table().to_html(index=False, border=0),
            [(outcome, _get_details(outcome)) for outcome in self.chapters],
            self._make_environment_table().to_html(border=0),
        )
        return f"{page}\n"

    def _make_table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "Chapter": outcome.chapter,
                "Status": outcome.status,
                "Commit": outcome.commit or "-",
                "Rerun": outcome.rerun_status,
                "Results": outcome.compared,
                "Max difference": f"{outcome.largest_difference:.2g}",
                "Changed": ", ".join(k for k in _CHANGE_KINDS if getattr(outcome, f"changed_{k}"))
                or "-",
                "Seconds": round(outcome.seconds),
            }
            for outcome in self.chapters
        )

    def _make_environment_table(self) -> pd.DataFrame:
        """List every version on each side; chapters may have run at different times."""
        columns = {}
        for side in ("recorded", "rerun"):
            versions = defaultdict(set)
            for outcome in self.chapters:
                for name, version in outcome.environments.get(side, {}).items():
                    versions[name].add(version)
            columns[side.capitalize()] = {n: ", ".join(sorted(v)) for n, v in versions.items()}
        return pd.DataFrame(columns).fillna("")


def _count_statuses(statuses: Iterable[str]) -> str:
    return ", ".join(f"{count} {status}" for status, count in sorted(Counter(statuses).items()))


def _get_details(outcome: ChapterAudit) -> dict[str, list[str]]:
    remedy = f"To update it: har book {outcome.chapter} --freeze --no-run"
    drifts = outcome.changed_results
    details = {
        "errors": outcome.faults,
        "changed results": [f"{d.name}: {d.recorded} → {d.rerun}" for d in drifts],
        "changed data": outcome.changed_data,
        "changed code": [f"har_core/{name}" for name in outcome.changed_code],
        "changed versions": outcome.changed_versions,
        "older prose on the frozen page": [remedy] * outcome.older_prose,
        "rerun only in part": outcome.folds,
        "skipped cells": outcome.skipped,
        "unchecked results": outcome.unchecked,
    }
    return {heading: entries for heading, entries in details.items() if entries}


def describe_scope(root: Path, edition: str, outcomes: list[ChapterAudit]) -> str:
    """Say which recorded results of both editions the audit recomputed, and which it did not."""
    other_edition = "public" if edition == "embedded" else "embedded"
    name, other_name = _EDITION_NAMES[edition], _EDITION_NAMES[other_edition]
    runs = _read_recorded_runs(root, edition, outcomes)
    comparable = {chapter: len(get_comparable_results(run)) for chapter, run in runs.items()}
    compared = Counter({c.chapter: c.compared for c in outcomes if c.compared})
    remaining = Counter(comparable) - compared
    timing_count = sum(len(run.results) for run in runs.values()) - sum(comparable.values())
    other_runs = _read_recorded_runs(root, other_edition, outcomes)
    other_count = sum(len(run.results) for run in other_runs.values())
    omissions = []
    if remaining:
        omissions.append(f"{remaining.total():,} of {name}, in {_format_chapters(list(remaining))}")
    if timing_count:
        omissions.append(format_count(timing_count, "timing"))
    if other_count:
        suffix = ", on which the verdicts rest" * (other_edition == "public")
        omissions.append(f"all {other_count:,} of {other_name}{suffix}")
    recomputed = omitted = "nothing"
    if compared:
        count = format_count(compared.total(), "number")
        recomputed = f"{count} of {name}, in {_format_chapters(list(compared))}"
    if omissions:
        omitted = (
            f"{'; '.join(omissions)}. Those were only checked for edits since they were frozen"
        )
    return f"Recomputed: {recomputed}. Not recomputed: {omitted}."


def _read_recorded_runs(root: Path, edition: str, outcomes: list[ChapterAudit]) -> dict[str, Run]:
    runs = {}
    for outcome in outcomes:
        with suppress(HarError, OSError):  # that chapter's outcome reports the error
            runs[outcome.chapter] = read_run(get_results_path(root, outcome.chapter, edition))
    return runs


def _format_chapters(names: list[str]) -> str:
    """Return text such as "chapters 01 to 05, 08"."""
    ranges: list[list[str]] = []
    for number in (name.split("_")[0] for name in names):
        if ranges and number.isdigit() and ranges[-1][-1] == f"{int(number) - 1:02}":
            ranges[-1][1:] = [number]
        else:
            ranges.append([number])
    return f"chapter{'s' * (len(names) > 1)} {', '.join(' to '.join(ends) for ends in ranges)}"
