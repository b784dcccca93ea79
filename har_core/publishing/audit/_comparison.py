"""Compare a recorded run with its rerun, whole or by fold."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from har_core.publishing._results import Result, Run

TOLERANCES: Mapping[str, float] = frozendict(count=0, score=0.005, network=0.02)
"""The absolute tolerance of each kind of number. Text must be identical; timings are ignored."""


@dataclass(frozen=True)
class Drift:
    """A result that differs by more than its tolerance, or that only one of the two runs has.

    Attributes
    ----------
    name
        The result's name.
    recorded, rerun
        The two unrounded values, as text.
    tolerance
        That of the result's kind; ``None`` for text.
    """

    name: str
    recorded: str
    rerun: str
    tolerance: float | None


@dataclass(frozen=True)
class ChapterAudit:
    """The outcome of one chapter's audit.

    Attributes
    ----------
    chapter
        The notebook's name.
    status
        ``failed`` if a file was edited or the rerun failed. Otherwise ``stale`` if the code has
        changed since the reference was frozen and no whole rerun on public data has confirmed it.
        Otherwise ``rerun_status``.
    rerun_status
        ``passed``, ``failed``, ``partial`` (a cell was skipped, or only some folds were rerun),
        ``out of date`` (the code has changed since the rerun) or ``not run``.
    commit
        The commit that produced the reference run.
    compared, largest_difference, seconds
        The number of results compared, their largest absolute difference, and the rerun's duration.
    changed_results, changed_data, faults
        What fails the chapter: results beyond tolerance, data fingerprints that differ, and
        integrity or execution errors.
    changed_code, changed_versions
        The package files and the libraries that differ between the two runs.
    unchecked, skipped
        The results that the rerun did not compute, and the reasons.
    environments
        The machine and the versions of the ``recorded`` run and of the ``rerun``.
    folds
        The folds that were rerun alone.
    older_prose
        Whether the frozen page has older prose than the notebook.
    """

    chapter: str
    status: str
    compared: int = 0
    largest_difference: float = 0.0
    seconds: float = 0.0
    changed_results: list[Drift] = field(default_factory=list)
    changed_data: list[str] = field(default_factory=list)
    changed_code: list[str] = field(default_factory=list)
    changed_versions: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    environments: dict[str, dict[str, str]] = field(default_factory=dict)
    folds: list[str] = field(default_factory=list)
    older_prose: bool = False
    rerun_status: str = "not run"
    commit: str = ""


def get_comparable_results(run: Run) -> dict[str, Result]:
    """Return every result except the timings."""
    return {name: result for name, result in run.results.items() if result.kind != "timing"}


def compare_runs(recorded: Run, rerun: Run, seconds: float = 0.0) -> ChapterAudit:
    """Compare a rerun, which took ``seconds``, with the record."""
    old, new = get_comparable_results(recorded), get_comparable_results(rerun)
    # A cell that one run skipped explains why the other has more results and more data sets.
    skipped = [reason for reason in rerun.skipped if reason not in recorded.skipped]
    ran_more = any(reason not in rerun.skipped for reason in recorded.skipped)
    unchecked = [name for name in old if name not in new] if skipped else []
    names = [name for name in (old if ran_more else old | new) if name not in unchecked]
    distances = {name: _compute_distance(old.get(name), new.get(name)) for name in names}
    drifts = list(_find_drifts(distances, old, new))
    fingerprints = _get_fingerprints(recorded), _get_fingerprints(rerun)
    changed_data = _diff_mappings(*fingerprints, common_only=bool(skipped) or ran_more)
    errors = [f"parameter {d}" for d in _diff_mappings(recorded.parameters, rerun.parameters)]
    # A cache hit can prevent an import, so a file that only one run used is not a change.
    common_files = [name for name in recorded.code if name in rerun.code]
    return ChapterAudit(
        recorded.chapter,
        "failed" if drifts or changed_data or errors else "partial" if unchecked else "passed",
        compared=len(names),
        largest_difference=max(filter(math.isfinite, distances.values()), default=0.0),
        seconds=seconds,
        changed_results=drifts,
        changed_data=changed_data,
        changed_code=[name for name in common_files if recorded.code[name] != rerun.code[name]],
        changed_versions=_diff_mappings(recorded.versions, rerun.versions, common_only=True),
        faults=errors,
        unchecked=unchecked,
        skipped=skipped,
        environments={
            side: {"machine": run.machine, **run.versions}
            for side, run in (("recorded", recorded), ("rerun", rerun))
        },
    )


def _compute_distance(old: Result | None, new: Result | None) -> float:
    """Return the largest change of the value or an interval limit; infinite if not comparable."""
    if old is None or new is None or old.kind != new.kind:
        return math.inf
    pairs = (old.value, new.value), (old.low, new.low), (old.high, new.high)
    unequal: list[tuple[Any, Any]] = [(a, b) for a, b in pairs if a != b]
    if not all(isinstance(value, int | float) for pair in unequal for value in pair):
        return math.inf
    return max((round(abs(a - b), 12) for a, b in unequal), default=0.0)


def _find_drifts(
    distances: dict[str, float], old: dict[str, Result], new: dict[str, Result]
) -> Iterator[Drift]:
    for name, distance in distances.items():
        tolerance = TOLERANCES.get((new.get(name) or old[name]).kind)
        if not distance <= (tolerance or 0):  # true for NaN too
            yield Drift(
                name, _format_result(old.get(name)), _format_result(new.get(name)), tolerance
            )


def _format_result(result: Result | None) -> str:
    if result is None:
        return "absent"
    return f"{result.value}" + ("" if result.low is None else f" ({result.low} to {result.high})")


def _get_fingerprints(run: Run) -> dict[str, str]:
    return {
        " ".join([entry["dataset"], *map(str, entry["options"].values())]): entry["fingerprint"]
        for entry in run.data
    }


def _diff_mappings(
    old: Mapping[str, Any], new: Mapping[str, Any], *, common_only: bool = False
) -> list[str]:
    names = old.keys() & new.keys() if common_only else old.keys() | new.keys()
    return [
        f"{name}: {old.get(name, 'absent')} → {new.get(name, 'absent')}"
        for name in sorted(names)
        if old.get(name) != new.get(name)
    ]


def compare_folds(recorded: Run, folds: dict[str, Run], seconds: float = 0.0) -> ChapterAudit:
    """Compare reruns of single folds with the record. The first that fails is reported alone."""
    for fold, run in folds.items():
        outcome = _compare_subset(recorded, run, seconds)
        prefix = f"{fold.rpartition('/')[0]}/"
        if not any(name.startswith(prefix) and name != f"{prefix}folds" for name in run.results):
            error = f"fold {fold} recorded no result, so it was not checked"
            outcome = replace(outcome, status="failed", faults=[*outcome.faults, error])
        if outcome.status == "failed":
            return replace(outcome, folds=[fold])
    results = {name: result for run in folds.values() for name, result in run.results.items()}
    outcome = _compare_subset(recorded, replace(run, results=results), seconds)
    return replace(outcome, status="partial", folds=list(folds))


def _compare_subset(recorded: Run, rerun: Run, seconds: float) -> ChapterAudit:
    """Compare only the results and the data sets that ``rerun`` has."""
    results = {name: result for name, result in recorded.results.items() if name in rerun.results}
    loaded = [(entry["dataset"], entry["options"]) for entry in rerun.data]
    data = [entry for entry in recorded.data if (entry["dataset"], entry["options"]) in loaded]
    return compare_runs(replace(recorded, results=results, data=data), rerun, seconds)
