"""One catalogue of window features. A thesis's feature set is a named list of its entries."""

from har_core.features._catalogue import FEATURE_SETS
from har_core.features._extract import FeatureExtractor, extract_features, list_features

__all__ = ["FEATURE_SETS", "FeatureExtractor", "extract_features", "list_features"]
