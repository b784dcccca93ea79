"""Hypothesis tests between methods, with the subject as the sampling unit."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
lazy from statsmodels.regression.mixed_linear_model import MixedLM
lazy from statsmodels.stats.weightstats import DescrStatsW

from har_core._utils.extras import import_extra
from har_core._utils.validation import validate_choice
from har_core.errors import HarWarning, InputError
from har_core.evaluation._intervals import Estimate


@dataclass(frozen=True)
class PairedTest:
    """The mean ``difference`` of ``n_pairs`` with its t interval, and two-sided p values."""

    difference: Estimate
    t_test_p: float
    wilcoxon_p: float
    n_pairs: int


def paired_test(first: ArrayLike, second: ArrayLike) -> PairedTest:
    """Run a paired t test and a Wilcoxon signed-rank test on ``first - second``.

    Parameters
    ----------
    first, second
        One score per subject. Two pandas Series are aligned on their index.

    Raises
    ------
    InputError
        If there are fewer than two subjects, or a subject lacks a finite score.
    MissingExtraError
        Without the ``book`` extra.
    """
    if isinstance(first, pd.Series) and isinstance(second, pd.Series):
        first, second = first.align(second)
    a, b = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    if a.shape != b.shape or a.ndim != 1 or len(a) < 2 or not np.isfinite(a - b).all():
        raise InputError(
            "first and second must each have one finite score for each of at least two subjects; "
            f"their shapes are {a.shape} and {b.shape}.",
            code="unpaired_scores",
        )
    differences = a - b
    if not differences.any():
        return PairedTest(Estimate(0.0, 0.0, 0.0), 1.0, 1.0, len(a))
    import_extra("statsmodels", "book")
    summary = DescrStatsW(differences)
    with np.errstate(divide="ignore"):  # constant differences have zero variance, and p is 0
        t_test_p = summary.ttest_mean()[1]
    low, high = summary.tconfint_mean()
    return PairedTest(
        Estimate(float(summary.mean), float(low), float(high)),
        float(t_test_p),
        float(stats.wilcoxon(differences).pvalue),
        len(a),
    )


def mixed_model(
    table: pd.DataFrame, *, outcome: str, factor: str, baseline: str, subject: str = "subject"
) -> pd.DataFrame:
    """Fit a linear mixed model with one categorical factor and a random intercept per subject.

    A fit that does not converge gives a ``HarWarning``.

    Parameters
    ----------
    table
        One row per observation.
    outcome, factor, subject
        Column names in ``table``.
    baseline
        The reference level of ``factor``.

    Returns
    -------
    pandas.DataFrame
        For each other level: ``effect``, its 95% Wald interval ``low`` and ``high``, and ``p``.

    Raises
    ------
    InputError
        If there are fewer than two levels or subjects, or an outcome is missing.
    MissingExtraError
        Without the ``book`` extra.
    """
    levels = list(dict.fromkeys(table[factor]))
    validate_choice(f"level of {factor}", baseline, levels)
    subject_count, missing_count = table[subject].nunique(), table[outcome].isna().sum()
    if len(levels) < 2 or subject_count < 2 or missing_count:
        raise InputError(
            "table must have at least two levels, two subjects and no missing outcome, not "
            f"{len(levels)} level(s), {subject_count} subject(s) and {missing_count} missing.",
            code="invalid_design",
        )
    import_extra("statsmodels", "book")
    levels.remove(baseline)
    design = np.column_stack([np.ones(len(table)), *(table[factor] == level for level in levels)])
    model = MixedLM(
        table[outcome].to_numpy(dtype=float), design, groups=table[subject].to_numpy(dtype=str)
    )
    # statsmodels warns of a boundary for any variance under 0.01, which is typical of scores.
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(method="powell")
        rows = slice(1, len(levels) + 1)
        (low, high), p = fit.conf_int()[rows].T, fit.pvalues[rows]
    if not fit.converged or not np.isfinite(p).all():
        message = "The mixed model did not converge: do not rely on its intervals."
        warnings.warn(HarWarning(message, code="not_converged"), stacklevel=2)
    columns = {"effect": fit.params[rows], "low": low, "high": high, "p": p}
    return pd.DataFrame(columns, index=pd.Index(levels, name=factor))
