"""Stress tests, ablations and scores for the step counter."""

from har_core.benchmarks.trials._ablation import (
    VARIANTS,
    CounterTrace as CounterTrace,
    count_variant,
    count_with_bias as count_with_bias,
    network_odds,
    trace_counter as trace_counter,
)
from har_core.benchmarks.trials._scoring import (
    count_error,
    count_steps_by_label as count_steps_by_label,
    error_difference,
    score_count,
    score_recordings,
)
from har_core.benchmarks.trials._stress import STRESSES, cut_to_events, stress

__all__ = [
    "STRESSES",
    "VARIANTS",
    "count_error",
    "count_variant",
    "cut_to_events",
    "error_difference",
    "network_odds",
    "score_count",
    "score_recordings",
    "stress",
]
