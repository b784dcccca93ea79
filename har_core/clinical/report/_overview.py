"""The template context of a cohort's overview page."""

import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd
lazy import matplotlib

from har_core import __version__
from har_core.clinical._cohort_tables import Cohort
from har_core.clinical._days import is_duty_cycled
from har_core.clinical._messages import format_names
from har_core.clinical.report._accuracy import load_accuracy
from har_core.clinical.report._rendering import Table, format_number, render_template
from har_core.plots import WIDTH, to_png, use_style
from har_core.plots.clinical import plot_cohort_steps
from har_core.plots.visits import plot_visits

_PHONE_WIDTH_IN = 3.7
_MAX_NAMES_PER_MESSAGE = 10
_OUTCOME_COLUMNS = {  # heading: (column, format)
    "Worn\n(h)": ("mean_wear_h", ".1f"),
    "Steps a day": ("mean_daily_steps", ",.0f"),
    "Active\n(min)": ("mean_mvpa_min", ",.0f"),
    "Sleep\n(min)": ("mean_night_sleep_min", ",.0f"),
    "Peak\n30\u2011min": ("mean_peak_30min_cadence_spm", ",.0f"),
    "Steps in all": ("steps", ",.0f"),
}


def render_overview(cohort: Cohort) -> str:
    """Return ``overview.html``. Needs the ``report`` extra."""
    days, status = cohort.days, cohort.files["status"]
    return render_template(
        "overview.html",
        cohort=cohort,
        settings=cohort.settings,
        version=__version__,
        accuracy=load_accuracy(),
        subject_count=cohort.people["subject"].nunique(),
        read_count=(status == "done").sum(),
        file_count=(status != "ignored").sum(),
        valid_day_count=days["valid"].sum() if len(days) else 0,
        placements=sorted(set(cohort.people["placement"])),
        has_sleep=len(days) > 0 and days["sleep_min"].notna().any(),
        has_mixed_placements=cohort.visits["placement"].nunique() > 1,
        cycled_subjects=list(days["subject"][is_duty_cycled(days)].unique()),
        chart=_render_chart(cohort) if cohort.visits["valid"].any() else None,
        outcome_table=_build_outcome_table(cohort),
        file_messages=_group_file_messages(cohort.files),
    )


def _build_outcome_table(cohort: Cohort) -> Table:
    visits = cohort.visits
    columns = {"Person": _get_subject_labels(visits)}
    if (visits["visit"] != "").any():
        columns["Visit"] = visits["visit"].str.replace(r" (?=\d+$)", "\u00a0", regex=True)
    columns["Page"] = _build_page_links(cohort)
    text_column_count = len(columns)
    columns["Valid days"] = [
        f"{visit.valid_days}\u00a0of\u00a0{visit.days}" if visit.files else "failed"
        for visit in visits.itertuples()
    ]
    for heading, (name, format_spec) in _OUTCOME_COLUMNS.items():
        if visits[name].notna().any() or "steps" in name:
            columns[heading] = [format_number(value, format_spec) for value in visits[name]]
    return Table(columns, text_column_count)


def _get_subject_labels(table: pd.DataFrame) -> pd.Series:
    """Return each row's subject, with its placement if ``table`` has several."""
    if table["placement"].nunique() > 1:
        return table["subject"] + " (" + table["placement"] + ")"
    return table["subject"]


def _build_page_links(cohort: Cohort) -> list[dict[str, str]]:
    """Return, for each visit, the links to its files' pages in chronological order."""
    keys = ["subject", "placement", "visit"]
    files = cohort.files[cohort.files["page"] != ""].sort_values("start", kind="stable")
    pages_by_visit = files.groupby(keys)["page"].agg(list).to_dict()
    links = []
    for key in cohort.visits[keys].itertuples(index=False, name=None):
        pages = dict(enumerate(pages_by_visit.get(key, []), 1))
        links.append({f"File\u00a0{n}" if len(pages) > 1 else "Open": pages[n] for n in pages})
    return links


def _render_chart(cohort: Cohort) -> dict[str, Any]:
    visits, days = cohort.visits, cohort.days
    if visits["visit"].nunique() > 1:
        return {"is_by_visit": True, **_render_images(plot_visits, visits)}
    valid_visits = visits.loc[visits["valid"], ["subject", "placement"]]
    days = days.assign(label=_get_subject_labels(days)).merge(valid_visits)
    days = days.assign(subject=days["label"])
    return {"is_by_visit": False, **_render_images(plot_cohort_steps, days)}


def _render_images(plot: Callable[..., Any], table: pd.DataFrame) -> dict[str, bytes]:
    """Render a plot as PNG at two widths, so that its text is legible on a phone too."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the table shows the full name
        use_style()
        widths_in = {"wide": WIDTH, "narrow": _PHONE_WIDTH_IN}
        return {name: to_png(plot(table, width=width)) for name, width in widths_in.items()}


def _group_file_messages(files: pd.DataFrame) -> dict[str, str]:
    """Map each distinct message of a file that did not fail to the names of its files."""
    is_ignored = files["status"] == "ignored"
    messages = files["message"].mask(is_ignored, "Not read, as it is not a device file.")
    names = files["file"][(files["status"] != "failed") & (messages != "")]
    return {
        message: format_names(list(group), _MAX_NAMES_PER_MESSAGE)
        for message, group in names.groupby(messages, sort=False)
    }
