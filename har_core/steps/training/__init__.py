"""Refit the walking detector. ``python -m har_core.steps.training`` rebuilds the shipped one."""

from har_core.steps.training._examples import CLASS_BY_LABEL as CLASS_BY_LABEL
from har_core.steps.training._fitting import TRAINING_SETS, fit_detector
from har_core.steps.training._held_out import SET_ASIDE, HeldOut, assign_folds

__all__ = ["SET_ASIDE", "TRAINING_SETS", "HeldOut", "assign_folds", "fit_detector"]
