"""The activity classifier: shipped models, models of your own, their cards and their files."""

from har_core.activity._classification import (
    ModelSource as ModelSource,
    classify_activity,
    classify_epochs as classify_epochs,
    resolve_model as resolve_model,
    select_model as select_model,
    why_unclassifiable,
)
from har_core.activity._model import ACTIVITIES, ActivityModel
from har_core.activity._model_card import ModelCard, model_card
from har_core.activity._serialization import load_model, save_model, shipped_model
lazy from har_core.activity.training import train_model

__all__ = [
    "ACTIVITIES",
    "ActivityModel",
    "ModelCard",
    "classify_activity",
    "load_model",
    "model_card",
    "save_model",
    "shipped_model",
    "train_model",
    "why_unclassifiable",
]
