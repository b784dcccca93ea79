"""Recording a chapter's results, and reading them.

``har_core.publishing.book`` builds the book, and ``har_core.publishing.claims`` judges its claims.
"""

from har_core.publishing._results import Result, Run, read_run, reference_run

# Lazy, so that reading results does not import the data loaders and the plotting code.
lazy from har_core.publishing._chapter import Chapter
lazy from har_core.publishing._parameters import check_parameters

__all__ = ["Chapter", "Result", "Run", "check_parameters", "read_run", "reference_run"]
