"""Filters, resampling and derived signals."""

from har_core.signals._filters import butterworth, filter_recording, magnitude
from har_core.signals._resampling import from_timestamps, resample

__all__ = ["butterworth", "filter_recording", "from_timestamps", "magnitude", "resample"]
