"""Tables of the review of reproducibility (Fasciglione 2024, chapter 11)."""

import pandas as pd

from har_core._utils.paths import get_project_root
from har_core._utils.validation import validate_choice

__all__ = ["read_review"]


def read_review(table: str) -> pd.DataFrame:
    """Read a table of ``data/review`` into a ``DataFrame``, from a checkout or an installed copy.

    Parameters
    ----------
    table
        ``"printed"`` or ``"medians"`` for the review's counts and medians, or ``"checklist"`` for
        model-labelled answers to its questions about the book's data sets.

    Raises
    ------
    InputError
        If ``table`` is unknown.
    """
    validate_choice("table", table, ["printed", "medians", "checklist"])
    return pd.read_csv(get_project_root() / "data" / "review" / f"{table}.csv")
