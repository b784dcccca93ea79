"""Rerun chapters with no cache, and compare every recorded result with the new one."""

from har_core.publishing.audit._comparison import TOLERANCES, ChapterAudit, Drift
from har_core.publishing.audit._plan import plan_audit
from har_core.publishing.audit._report import Audit
from har_core.publishing.audit._runner import run_audit

__all__ = ["TOLERANCES", "Audit", "ChapterAudit", "Drift", "plan_audit", "run_audit"]
