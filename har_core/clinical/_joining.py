"""Join the files of one subject and placement into one table of days, counting each minute once."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import pandas as pd

from har_core.clinical._days import build_day_table
from har_core.clinical._messages import format_duration
from har_core.clinical._minutes import EPOCH_MEASURE_COLUMNS
from har_core.clinical._settings import ValidDayRule
from har_core.clinical._summary import Summary

LIST_SEPARATOR = "; "

_OVERLAP_TOLERANCE = pd.Timedelta(seconds=1)  # for rounding between consecutive files
_MINUTE = pd.Timedelta(minutes=1)

type Summaries = Mapping[str, Summary]
"""Summaries by file name."""


def join_days(summaries: Summaries, rule: ValidDayRule) -> tuple[pd.DataFrame, list[str]]:
    """Return the joined days, and notes on overlapping and duplicate files.

    Dated files are joined minute by minute. An undated file cannot be aligned with the others, so
    it has separate rows.
    """
    dated = _select_dated(summaries)
    tables = [_join_dated_files(dated, rule)] if dated else []
    notes = [
        f"{first} and {second} {relation}. Each shared minute is counted once, from the file with "
        "more wear in it."
        for first, second, relation in find_overlaps(dated)
    ]
    undated_names: dict[tuple[str, str | None], str] = {}
    for name, summary in summaries.items():
        if name in dated:
            continue
        if (original := undated_names.setdefault(_get_content_key(summary), name)) == name:
            tables.append(summary.days.assign(overlap_min=0, files=name))
        else:
            notes.append(f"{name} is a copy of {original}, and is counted once.")
    if undated_names and len(tables) > 1:
        notes.append(
            f"With no date in {', '.join(undated_names.values())}, an overlap with this subject's "
            "other files cannot be ruled out. Each such file has its own rows."
        )
    return pd.concat(tables, ignore_index=True), notes


def find_overlaps(summaries: Summaries) -> Iterator[tuple[str, str, str]]:
    """Yield the names of each pair of files that cover the same time, and a description."""
    dated = _select_dated(summaries)
    for first, second, start, stop in _find_shared_intervals(dated):
        yield first, second, f"overlap by {format_duration((stop - start).total_seconds())}"
    for first, second in combinations([name for name in summaries if name not in dated], 2):
        if _get_content_key(summaries[first]) == _get_content_key(summaries[second]):
            yield first, second, "have the same content"


def _select_dated(summaries: Summaries) -> dict[str, Summary]:
    return {name: summary for name, summary in summaries.items() if summary.source["start"]}


def _get_content_key(summary: Summary) -> tuple[str, str | None]:
    return summary.source["sha256"], summary.settings["columns"]


def _can_compare_in_utc(summaries: Summaries) -> bool:
    return all(summary.source["timezone"] for summary in summaries.values())


def _join_dated_files(summaries: Summaries, rule: ValidDayRule) -> pd.DataFrame:
    minutes, bouts, days = (_concat_tables(summaries, n) for n in ("minutes", "bouts", "days"))
    first_date = days["date"].min()
    for table in (minutes, bouts, days):
        table["day"] = (table["date"] - first_date).dt.days + 1

    overlapping = minutes[_is_overlapping(minutes, summaries)]
    overlapping = overlapping.sort_values("wear_s", ascending=False, kind="stable")
    duplicates = overlapping[overlapping.duplicated("minute")]
    minutes = minutes.drop(duplicates.index)
    bouts = bouts.merge(minutes[["file", "minute"]].drop_duplicates())

    calendar = days.groupby("day").agg(date=("date", "first"), length_h=("length_h", "max"))
    joined = build_day_table(calendar.reset_index(), _merge_partial_minutes(minutes), bouts, rule)
    overlap_min = duplicates[duplicates["wear_s"] > 0].groupby("day")["minute"].nunique()
    return joined.assign(
        overlap_min=joined["day"].map(overlap_min).fillna(0).astype(int),
        files=joined["day"].map(days.groupby("day")["file"].agg(LIST_SEPARATOR.join)),
    )


def _concat_tables(summaries: Summaries, table_name: str) -> pd.DataFrame:
    """Concatenate one table of every file, adding ``file``, ``date`` and a common ``minute``."""
    tables = [getattr(summary, table_name).assign(file=name) for name, summary in summaries.items()]
    table = pd.concat(tables, ignore_index=True)
    if table_name == "days":
        return table
    offset_min = table["utc_offset_min"].astype(float) if _can_compare_in_utc(summaries) else 0
    times = table["local_time"].dt
    minute = times.floor("min") - pd.to_timedelta(offset_min, unit="min")
    return table.assign(date=times.normalize(), minute=minute)


def _merge_partial_minutes(minutes: pd.DataFrame) -> pd.DataFrame:
    """Sum the rows of a minute in which one file ends and another starts. ENMO is averaged."""
    minutes = _mask_incomplete_measures(minutes).drop(columns=["file", "date", "local_time"])
    weight_s = minutes["wear_s"].where(minutes["enmo_mg"].notna())
    terms = minutes.assign(enmo_mg=minutes["enmo_mg"] * weight_s, weight_s=weight_s)
    sums = terms.groupby(["day", "minute"]).sum(min_count=1).reset_index()
    return sums.assign(enmo_mg=sums["enmo_mg"] / sums["weight_s"])


def _mask_incomplete_measures(minutes: pd.DataFrame) -> pd.DataFrame:
    """Set a measure to NaN for a whole day if any file worn on that day lacks it."""
    measures = minutes[EPOCH_MEASURE_COLUMNS]
    is_absent = measures.isna().groupby(minutes["file"]).transform("all")
    is_absent = is_absent.where(minutes["wear_s"] > 0, False, axis=0)
    return minutes.assign(**measures.mask(is_absent.groupby(minutes["day"]).transform("any")))


def _find_shared_intervals(
    summaries: Summaries,
) -> Iterator[tuple[str, str, pd.Timestamp, pd.Timestamp]]:
    use_utc = _can_compare_in_utc(summaries)
    starts, stops = {}, {}
    for name, summary in summaries.items():
        start = pd.Timestamp(summary.source["start"])
        starts[name] = start.tz_convert(None) if use_utc else start.tz_localize(None)
        stops[name] = starts[name] + pd.Timedelta(seconds=summary.source["duration_s"])
    for first, second in combinations(summaries, 2):
        start, stop = max(starts[first], starts[second]), min(stops[first], stops[second])
        if stop - start > _OVERLAP_TOLERANCE:
            yield first, second, start, stop


def _is_overlapping(minutes: pd.DataFrame, summaries: Summaries) -> pd.Series:
    """Return whether each row lies in time that another file also covers."""
    is_overlapping = pd.Series(False, minutes.index)
    for first, second, start, stop in _find_shared_intervals(summaries):
        is_inside = (minutes["minute"] + _MINUTE > start) & (minutes["minute"] < stop)
        is_overlapping |= is_inside & minutes["file"].isin([first, second])
    return is_overlapping
