"""Filippou (2021): activities and steps in normal and impaired movement.

- ``classifiers``: classifiers of condition, activity type and task (V2-V5)
- ``conditions``: normal and impaired labels for windows, and a negative control (V3)
- ``counters``: five step counters (V6-V10), and their ``comparison`` (V11, V12)
- ``oscillator``: the gait generator, its fit and its baselines (V13, V14)
- ``plots``: figures of alignments, templates and gait
"""

from har_core.windows import Preprocessing

__all__ = ["PREPROCESSING"]

# The thesis's text implies a step of 1.5 s, but its window counts require 0.5 s.
PREPROCESSING = Preprocessing(2, 0.5, labels="majority", rate_hz=100, lowpass_hz=3, lowpass_order=6)
