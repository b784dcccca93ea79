"""Autoencoders, and the clustering loss that fine-tunes them (Amrani 2021, chapter 4)."""

import har_core.studies.nets  # noqa: F401 (raises MissingExtraError without torch)
from har_core.studies.amrani.deep_clustering._autoencoders import (
    Autoencoder,
    ConvAutoencoder,
    DenseAutoencoder,
    RecurrentAutoencoder,
)
from har_core.studies.amrani.deep_clustering._criterion import DeepClustering, make_published_method

__all__ = [
    "Autoencoder",
    "ConvAutoencoder",
    "DeepClustering",
    "DenseAutoencoder",
    "RecurrentAutoencoder",
    "make_published_method",
]
