"""Gravity calibration, clipping detection and non-wear detection, each with diagnostics."""

from har_core.signals.quality._calibration import MAX_ERROR_G as MAX_ERROR_G, Calibration, calibrate
from har_core.signals.quality._clipping import Clipping, find_clipping
from har_core.signals.quality._wear import (
    MIN_PAUSE_RATIO as MIN_PAUSE_RATIO,
    NonWear,
    find_duty_cycle_pauses as find_duty_cycle_pauses,
    find_idle_sleep as find_idle_sleep,
    find_missing_intervals as find_missing_intervals,
    find_non_wear,
    remove_intervals,
)

__all__ = [
    "Calibration",
    "Clipping",
    "NonWear",
    "calibrate",
    "find_clipping",
    "find_non_wear",
    "remove_intervals",
]
