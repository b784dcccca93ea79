"""A model's training data and scores, read from its file, as tables, text and Markdown."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from har_core.activity._classification import ModelSource, resolve_model
from har_core.activity._model import TRAIN_COMMAND
from har_core.errors import InputError
lazy from har_core.evaluation import Estimate

_BEGIN_MARKER = "<!-- From here to the end mark, written by python -m har_core.activity -->"
_END_MARKER = "<!-- End mark -->"
_TEST_TEMPLATE = "{test}: {data} ({people})"
# The manual's tables: each heading, with the template for its cells
_TRAINING_COLUMNS = {
    "Activity": "{activity}",
    "Subjects": "{people}",
    "Minutes": "{minutes:.0f}",
    "Training data": "{data}",
}
_SCORE_COLUMNS = {
    "Test (subjects)": _TEST_TEMPLATE,
    "Macro F1": "{estimate}",
    "Not smoothed": "{unsmoothed:.2f}",
    "Baseline": "{baseline:.2f}",
    "Accuracy / confidence": "{accuracy:.2f} / {mean_confidence:.2f}",
    "Weakest class (F1)": "{activity} ({f1:.2f})",
}
_LEVEL_WALKING_COLUMNS = {
    "Level walking (subjects)": _TEST_TEMPLATE,
    "Epochs": "{epochs}",
    "Classified as stairs": "{as_stairs:.1%}",
    "Worst subject": "{worst_person:.0%}",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelCard:
    """A model's training data and measured scores. Printing it shows the main ones.

    Attributes
    ----------
    placement
        Where the sensor was worn.
    summary
        A few sentences with the main scores, for a report.
    training
        A row for each class: ``activity``, ``people`` and ``minutes``.
    scores
        A row for each ``test`` and ``data``: ``people``, ``epochs``, ``macro_f1`` with its 95%
        interval ``low`` to ``high``, the same score ``unsmoothed`` and for a majority-class
        ``baseline``, ``accuracy`` and ``mean_confidence``. An epoch's true class is the label at
        its centre, and intervals come from resampling subjects.
    by_class
        The same tests by ``activity``: ``epochs``, ``precision``, ``recall``, ``f1`` with ``low``
        and ``high``, and the class that it is most often ``mistaken_for``.
    fingerprints
        The fingerprint of each data set that was trained or scored on.
    notes
        The limitations of the scores.
    level_walking
        For a shipped model, a row for each ``test`` and ``data``: ``people``, ``epochs``, and the
        fraction of level walking classified ``as_stairs``, also for the ``worst_person``.
    """

    placement: str
    summary: str
    training: pd.DataFrame
    scores: pd.DataFrame
    by_class: pd.DataFrame
    fingerprints: dict[str, str]
    notes: tuple[str, ...]
    level_walking: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        first_test = self.by_class.merge(self.scores[["test", "data"]].head(1))
        f1 = [format_score(row, "f1") for row in first_test.to_dict("records")]
        columns = first_test.assign(F1=f1)[["activity", "F1", "mistaken_for"]]
        rows = self.training.merge(columns, how="left")
        rows = rows.rename(columns={"mistaken_for": "mistaken for"})
        table = rows.to_string(index=False, na_rep="-")
        notes = [textwrap.fill(note, 100) for note in self.notes]
        return "\n\n".join([textwrap.fill(self.summary, 100), table, *notes])


def model_card(placement: str = "unknown", *, model: ModelSource = None) -> ModelCard:
    """Read the card of a shipped model, or of a model of your own.

    Parameters
    ----------
    placement
        ``wrist``, ``trunk`` or ``pocket``, for a shipped model.
    model
        A model of your own, or the path of its file.

    Returns
    -------
    ModelCard
        The training data and scores that are stored with the model.

    Raises
    ------
    InputError
        If there is no such model, or its card is incomplete.
    """
    model = resolve_model(placement, model)
    card = model.card
    try:
        by_class = pd.json_normalize(card["scores"], "by_class", ["test", "data"])
        return ModelCard(
            placement=model.placement,
            summary=str(card["summary"]),
            training=pd.DataFrame(card["training"]),
            scores=pd.DataFrame(card["scores"]).drop(columns="by_class"),
            by_class=by_class.set_index(["test", "data"]).reset_index(),
            fingerprints=dict(card["fingerprints"]),
            notes=tuple(card["notes"]),
            level_walking=pd.DataFrame(card.get("level_walking", [])),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            t"This model has no readable card. Refit it with {TRAIN_COMMAND}.", code="invalid_card"
        ) from error


def format_score(entry: Mapping[Any, Any], key: str = "macro_f1") -> str:
    """Format a card entry's score with its interval. The file stores NaN as ``None``."""
    values = (entry[name] for name in (key, "low", "high"))
    return str(Estimate(*(float("nan" if value is None else value) for value in values)))


def insert_cards(page: str, cards: Iterable[ModelCard]) -> str:
    """Return the manual's page with the shipped models' cards between its two markers."""
    before, _, remainder = page.partition(_BEGIN_MARKER)
    _, end_marker, after = remainder.partition(_END_MARKER)
    if not end_marker:
        raise InputError(f"The page needs the lines {_BEGIN_MARKER} and {_END_MARKER}, in order.")
    cards = list(cards)
    common_notes = [note for note in cards[0].notes if all(note in card.notes for card in cards)]
    sections = [_format_section(card, common_notes) for card in cards]
    blocks = [before + _BEGIN_MARKER, " ".join(common_notes), *sections, _END_MARKER + after]
    return "\n\n".join(blocks)


def _format_section(card: ModelCard, common_notes: list[str]) -> str:
    weakest = card.by_class.sort_values("f1", kind="stable").drop_duplicates(["test", "data"])
    scores = card.scores.merge(weakest[["test", "data", "activity", "f1"]])
    estimates = map(format_score, scores.to_dict("records"))
    scores["estimate"] = [text.replace(" to ", "&nbsp;to&nbsp;") for text in estimates]
    blocks = [
        f"### {card.placement.capitalize()}",
        card.summary,
        _format_table(card.training, _TRAINING_COLUMNS),
        _format_table(scores, _SCORE_COLUMNS),
        _format_table(card.level_walking, _LEVEL_WALKING_COLUMNS),
        " ".join(note for note in card.notes if note not in common_notes),
    ]
    return "\n\n".join(blocks)


def _format_table(table: pd.DataFrame, columns: Mapping[str, str]) -> str:
    template = f"| {' | '.join(columns.values())} |"
    rows = (template.format_map(row) for row in table.to_dict("records"))
    return "\n".join([f"| {' | '.join(columns)} |", "|" + "---|" * len(columns), *rows])
