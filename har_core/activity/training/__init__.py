"""Fit activity models. ``train_model`` is documented in :mod:`har_core.activity`."""

from har_core.activity.training._user_model import train_model as train_model
lazy from har_core.activity.training._refit import refit_shipped_models as refit_shipped_models
