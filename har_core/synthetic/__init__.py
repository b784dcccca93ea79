"""Seeded synthetic recordings with exact ground truth for activities and step times.

They are for tests, examples and stress experiments. Accuracy is measured on real recordings.
"""

from har_core.synthetic._days import DayPlan, make_days, plan_days
from har_core.synthetic._laboratory import make_cohort, make_walk

__all__ = ["DayPlan", "make_cohort", "make_days", "make_walk", "plan_days"]
