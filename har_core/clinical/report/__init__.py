"""HTML pages: a recording's report and a cohort's overview, rendered from Jinja templates."""

from har_core.clinical.report._accuracy import (
    ACCURACY_FORMAT as ACCURACY_FORMAT,
    ACCURACY_PATH as ACCURACY_PATH,
)
from har_core.clinical.report._overview import render_overview as render_overview
from har_core.clinical.report._page import ReportPage as ReportPage, run_report as run_report
