"""The day, visit and pooled rows of one subject at one placement."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from har_core.clinical._days import CYCLED_STEPS_COLUMN, compute_totals, is_duty_cycled
from har_core.clinical._inventory import CohortFile
from har_core.clinical._joining import LIST_SEPARATOR, Summaries, find_overlaps, join_days
from har_core.clinical._nights import NIGHT_COLUMNS
from har_core.clinical._settings import ValidDayRule

type Row = dict[str, Any]
type FilesByVisit = Mapping[str, Sequence[CohortFile]]

_EMPTY_DAYS = pd.DataFrame({"date": pd.to_datetime([]), "valid": pd.array([], bool)}).assign(
    wear_h=0.0, steps=0, bouts=0
)


@dataclass
class SubjectRows:
    """Rows for the cohort's tables, without subject and placement. ``pooled`` has at most one."""

    days: list[pd.DataFrame] = field(default_factory=list)
    visits: list[Row] = field(default_factory=list)
    pooled: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def build_subject_rows(
    visits: FilesByVisit, summaries: Summaries, rule: ValidDayRule, min_valid_days: int
) -> SubjectRows:
    """Aggregate each visit, and all visits pooled. ``summaries`` omits the files that failed."""
    rows, days_by_visit = SubjectRows(), {}
    for visit, files in visits.items():
        available = {file.name: summaries[file.name] for file in files if file.name in summaries}
        if available:
            days_by_visit[visit], notes = join_days(available, rule)
            rows.notes += notes
        rows.visits.append(
            {
                "visit": visit,
                **_merge_custom_cells(files),
                "files": len(available),
                "failed_files": len(files) - len(available),
                **_compute_visit_outcomes(days_by_visit.get(visit, _EMPTY_DAYS), min_valid_days),
            }
        )
    if not days_by_visit:
        return rows

    if len(days_by_visit) > 1:
        pooled_days, _ = join_days(summaries, rule)
    else:
        (pooled_days,) = days_by_visit.values()
    rows.pooled.append({"files": len(summaries)} | compute_totals(pooled_days))
    for visit, days in days_by_visit.items():
        rows.days.append(_label_days(days, visit, visits[visit], pooled_days["date"].min()))
    rows.notes += _find_overlaps_between_visits(visits, summaries)
    return rows


def _compute_visit_outcomes(days: pd.DataFrame, min_valid_days: int) -> Row:
    """Return a visit's totals, and those means that have ``min_valid_days`` days or nights."""
    totals = compute_totals(days)
    for name in [name for name in totals if "mean_" in name]:
        count_name = "nights" if name.endswith(tuple(NIGHT_COLUMNS)) else "valid_days"
        if totals[count_name] < min_valid_days:
            totals[name] = None
    is_cycled = is_duty_cycled(days)
    return {
        "valid": totals["valid_days"] >= min_valid_days,
        "first_date": days["date"].min(),
        "last_date": days["date"].max(),
        **totals,
        "steps": days["steps"].sum(min_count=1),
        "days_in_cycles": int(is_cycled.sum()),
        CYCLED_STEPS_COLUMN: days[CYCLED_STEPS_COLUMN].sum() if is_cycled.any() else None,
    }


def _label_days(
    days: pd.DataFrame, visit: str, files: Sequence[CohortFile], first_date: pd.Timestamp
) -> pd.DataFrame:
    """Add the visit and the custom cells of each day's files; number days from ``first_date``."""
    cells = [
        _merge_custom_cells([file for file in files if _is_listed(file.name, file_list)])
        for file_list in days["files"]
    ]
    labels = pd.DataFrame([{"visit": visit, **day_cells} for day_cells in cells], days.index)
    day = ((days["date"] - first_date).dt.days + 1).fillna(days["day"]).astype(int)
    return labels.assign(visit_day=days["day"]).join(days.assign(day=day))


def _is_listed(name: str, file_list: str) -> bool:
    """Match a whole item of ``file_list``, even if ``name`` contains the separator."""
    return LIST_SEPARATOR + name + LIST_SEPARATOR in LIST_SEPARATOR + file_list + LIST_SEPARATOR


def collect_custom_values(files: Sequence[CohortFile]) -> dict[str, list[str]]:
    """Return the distinct non-empty values of each custom column."""
    return {
        column: list(dict.fromkeys(filter(None, (file.custom_cells[column] for file in files))))
        for column in files[0].custom_cells
    }


def _merge_custom_cells(files: Sequence[CohortFile]) -> dict[str, str]:
    values_by_column = collect_custom_values(files)
    return {column: LIST_SEPARATOR.join(values) for column, values in values_by_column.items()}


def _find_overlaps_between_visits(visits: FilesByVisit, summaries: Summaries) -> Iterator[str]:
    visit_by_name = {file.name: visit for visit, files in visits.items() for file in files}
    for first, second, relation in find_overlaps(summaries):
        if visit_by_name[first] != visit_by_name[second]:
            yield (
                f"{first} and {second} {relation}, so that time counts in both visit "
                f"{visit_by_name[first]!r} and visit {visit_by_name[second]!r}. Check the files, "
                "or separate them with study windows."
            )
