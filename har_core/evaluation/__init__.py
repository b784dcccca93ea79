"""Splits, metrics, intervals and tests. The subject is the sampling unit throughout."""

from har_core.evaluation._agreement import (
    EventMatch,
    LimitsOfAgreement,
    bland_altman,
    match_events,
    mean_absolute_percentage_error,
    percentage_errors,
    rmse,
)
from har_core.evaluation._comparisons import PairedTest, mixed_model, paired_test
from har_core.evaluation._cross_validation import (
    compute_subject_matrices as compute_subject_matrices,
    cross_predict,
    learning_curve,
    predict_splits,
    score,
    score_difference,
    subject_scores,
)
from har_core.evaluation._intervals import (
    Estimate,
    bootstrap,
    bootstrap_mean,
    draw_resample_counts as draw_resample_counts,
    encode_subjects as encode_subjects,
    make_percentile_estimate as make_percentile_estimate,
)
from har_core.evaluation._metrics import (
    METRIC_FUNCTIONS as METRIC_FUNCTIONS,
    METRICS,
    classification_scores,
    clustering_scores,
    confusion_matrix,
    log_loss,
    other_rates,
)
from har_core.evaluation._splits import (
    PROTOCOLS,
    compute_overlap_fraction,
    make_splits,
    make_subject_search_options as make_subject_search_options,
)

__all__ = [
    "METRICS",
    "PROTOCOLS",
    "Estimate",
    "EventMatch",
    "LimitsOfAgreement",
    "PairedTest",
    "bland_altman",
    "bootstrap",
    "bootstrap_mean",
    "classification_scores",
    "clustering_scores",
    "compute_overlap_fraction",
    "confusion_matrix",
    "cross_predict",
    "learning_curve",
    "log_loss",
    "make_splits",
    "match_events",
    "mean_absolute_percentage_error",
    "mixed_model",
    "other_rates",
    "paired_test",
    "percentage_errors",
    "predict_splits",
    "rmse",
    "score",
    "score_difference",
    "subject_scores",
]
