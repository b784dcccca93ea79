"""Sparse dictionaries for reconstruction and classification (Fasciglione 2024, chapter 10)."""

from har_core.studies.fasciglione.dictionaries._classifiers import (
    InnerProductClassifier,
    ReconstructionClassifier,
    predict_by_rule_and_coder as predict_by_rule_and_coder,
)
from har_core.studies.fasciglione.dictionaries._learning import (
    SparseDictionary,
    compute_reconstruction_errors,
)

__all__ = [
    "InnerProductClassifier",
    "ReconstructionClassifier",
    "SparseDictionary",
    "compute_reconstruction_errors",
]
