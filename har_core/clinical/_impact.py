"""The disease impact score of Fasciglione (2024, section 5.5), from a table of answers."""

import warnings
from collections.abc import Hashable
from difflib import get_close_matches
from fractions import Fraction
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from har_core.errors import HarWarning, InputError
from har_core.readers import parse_numbers, read_table

_REGIONS = ("chest", "upper_limbs", "lower_limbs")
_KEY_COLUMNS = ["subject", "disease"]
_SIDE_SUFFIX_PATTERN = r"_(?:left|right)$"


def impact_items() -> pd.DataFrame:
    """Return the items of the disease impact score.

    Returns
    -------
    pandas.DataFrame
        One row for each ``disease`` and ``item``, with its ``source`` instrument, ``best`` and
        ``worst`` answer, ``weight`` and body ``regions``.
    """
    items = pd.read_csv(Path(__file__).with_name("impact_items.csv"), dtype={"weight": str})
    return items.assign(weight=[float(Fraction(weight)) for weight in items["weight"]])


def impact_scores(answers: pd.DataFrame | str | PathLike[str]) -> pd.DataFrame:
    """Score the impact on chest, upper limbs and lower limbs from 0 (none) to 100.

    Each answer is scaled from 0 (best) to 1 (worst), and a region's score is 100 times the weighted
    mean of its items. The thesis leaves two cases open. Here an empty cell is omitted from the
    mean, and the worse of a pair such as ``knee_left`` and ``knee_right`` is used.

    Parameters
    ----------
    answers
        A table, or its path, with one row for each assessment and the columns ``subject``,
        ``disease`` (JF, JDM or JIA) and any of :func:`impact_items`.

    Returns
    -------
    pandas.DataFrame
        The input's non-item columns; ``chest``, ``upper_limbs`` and ``lower_limbs``; and each
        ``<region>_answered_percent``, the percentage of the region's weight that was answered.

    Raises
    ------
    InputError
        If a required column is missing, a disease is unknown, or an answer is not a number, is out
        of range or belongs to another disease.
    """
    table, items = _load_answers(answers), impact_items()
    item_names = table.columns.str.replace(_SIDE_SUFFIX_PATTERN, "", regex=True)
    is_item = item_names.isin(items["item"])
    if not is_item.any():
        raise InputError(
            "No column is an item of the score. To list them, run: har impact --items",
            code="no_impact_items",
        )
    for column in table.columns[~is_item].difference(_KEY_COLUMNS):
        matches = get_close_matches(column, items["item"], n=1, cutoff=0.75)
        hint = f" Did you mean {matches[0]!r}?" if matches else ""
        message = f"Column {column!r} is not an item, and is not scored.{hint}"
        warnings.warn(HarWarning(message, code="unknown_item", column=column), stacklevel=2)
    values = _parse_answers(table.loc[:, is_item]).set_axis(item_names[is_item], axis=1)
    scores = [
        _score_row(row, disease, row_values.dropna(), items)
        for disease, (row, row_values) in zip(table["disease"], values.iterrows(), strict=True)
    ]
    return table.loc[:, ~is_item].reset_index(drop=True).join(pd.DataFrame(scores))


def _load_answers(answers: pd.DataFrame | str | PathLike[str]) -> pd.DataFrame:
    if not isinstance(answers, pd.DataFrame):
        answers = read_table(answers, required=_KEY_COLUMNS)
    table = answers.rename(
        columns=lambda name: "_".join(str(name).lower().replace("-", " ").split())
    )
    if not set(_KEY_COLUMNS) <= set(table) or not len(table):
        raise InputError(
            "answers must have the columns subject and disease, and at least one row.",
            code="missing_column",
        )
    reserved = [*_REGIONS, *(f"{region}_answered_percent" for region in _REGIONS)]
    if len(conflicts := table.columns[table.columns.duplicated() | table.columns.isin(reserved)]):
        raise InputError(
            f"The column {conflicts[0]!r} is repeated or has the name of a score. Rename it.",
            code="duplicate_column",
            column=conflicts[0],
        )
    return table


def _parse_answers(cells: pd.DataFrame) -> pd.DataFrame:
    values = cells.apply(parse_numbers)
    text = cells.astype("string").fillna("").apply(lambda column: column.str.strip())
    is_invalid = values.isna() & ~text.isin(["", "NA", "N/A", "n/a"])
    for row, column in np.argwhere(is_invalid.to_numpy())[:1]:
        name = cells.columns[column]
        reason = f"is {text.iat[row, column]!r}. Enter a number, or leave the cell empty."
        raise _make_cell_error(cells.index[row], name, reason, "non_numeric_answer")
    return values


def _make_cell_error(row: Hashable, column: Hashable, reason: str, code: str) -> InputError:
    return InputError(f"Row {row}: {column} {reason}", code, row=row, column=column)


def _score_row(
    row: Hashable, disease: object, answers: pd.Series, items: pd.DataFrame
) -> dict[str, float]:
    items = items[items["disease"] == str(disease).strip().upper()].set_index("item")
    if items.empty:
        reason = f"must be JF, JDM or JIA, not {disease!r}."
        raise _make_cell_error(row, "disease", reason, "unknown_disease")
    for name in answers.index.difference(items.index)[:1]:
        reason = f"is not an item for {disease}. Leave the cell empty."
        raise _make_cell_error(row, name, reason, "inapplicable_item")
    best, worst = items["best"][answers.index], items["worst"][answers.index]
    impact = (answers - best) / (worst - best)
    for name, answer in answers[~impact.between(0, 1)].items():
        bounds = f"{items['best'][name]} (best) to {items['worst'][name]} (worst)"
        reason = f"must be from {bounds}, not {answer:g}. Leave a missing answer empty."
        raise _make_cell_error(row, name, reason, "answer_out_of_range")
    impact = impact.groupby(level=0).max().abs()
    scores, coverage = {}, {}
    for region in _REGIONS:
        weights = items["weight"][items["regions"].str.contains(region)]
        answered = weights[weights.index.isin(impact.index)]
        mean = np.average(impact[answered.index], weights=answered) if len(answered) else np.nan
        scores[region] = 100 * mean
        coverage[f"{region}_answered_percent"] = 100 * answered.sum() / weights.sum()
    return scores | coverage
