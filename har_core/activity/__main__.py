"""Refit the shipped models: ``python -m har_core.activity``."""

import warnings
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from har_core._utils.files import write_text
from har_core._utils.paths import get_project_root
from har_core.activity import model_card, save_model
from har_core.activity._model_card import insert_cards
from har_core.activity._serialization import SHIPPED_DIRECTORY
from har_core.activity.training import refit_shipped_models
from har_core.datasets import load_dataset
from har_core.errors import HarError
from har_core.steps.training import HeldOut

_MANUAL_PATH = get_project_root() / "book" / "manual" / "activity.md"


def main(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write here, and change nothing else.")
    ] = None,
) -> None:
    """Refit and score the shipped activity models, and rewrite their cards in the manual."""
    warnings.filterwarnings("ignore", "10 Hz is below")  # the cards test that rate deliberately
    try:
        models = refit_shipped_models(HeldOut(cache(load_dataset)), print)
    except HarError as error:
        raise SystemExit(f"error: {error.message.render()}") from None
    for placement, model in models.items():
        save_model(model, (out or SHIPPED_DIRECTORY) / f"{placement}.json")
        print(model.card["summary"])
    if out is None and _MANUAL_PATH.is_file():
        cards = [model_card(model=model) for model in models.values()]
        write_text(_MANUAL_PATH, insert_cards(_MANUAL_PATH.read_text(), cards))


if __name__ == "__main__":
    typer.run(main)
