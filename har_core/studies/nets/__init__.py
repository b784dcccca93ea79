"""Code that the theses' networks share: layers, the training loop and a scikit-learn base class."""

# ruff: noqa: E402
from har_core._utils.extras import import_extra

import_extra("torch", "deep")

from har_core.studies.nets._classifier import NetClassifier
from har_core.studies.nets.training import Training

__all__ = ["NetClassifier", "Training"]
