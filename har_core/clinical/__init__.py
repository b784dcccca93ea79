"""Clinical outcomes from device files: wear, steps, intensity and sleep by day and by visit."""

from har_core.clinical._cohort import run_cohort
from har_core.clinical._cohort_tables import Cohort
from har_core.clinical._impact import impact_items, impact_scores
from har_core.clinical._storage import read_summary
from har_core.clinical._summary import Summary, summarise, summarise_file
from har_core.clinical.report import ReportPage, run_report

__all__ = [
    "Cohort",
    "ReportPage",
    "Summary",
    "impact_items",
    "impact_scores",
    "read_summary",
    "run_cohort",
    "run_report",
    "summarise",
    "summarise_file",
]
