"""Public data sets, embedded data sets and manifests of user files, all loaded as recordings."""

from har_core.datasets._cards import Card, Label, list_datasets
from har_core.datasets._dataset import Dataset
from har_core.datasets._loading import (
    load_dataset,
    load_isolated_copy as load_isolated_copy,
    load_untrusted_directory as load_untrusted_directory,
)
from har_core.datasets._manifest import ManifestRow, read_manifest
from har_core.datasets._store import add_dataset, fetch_dataset, get_availability

__all__ = [
    "Card",
    "Dataset",
    "Label",
    "ManifestRow",
    "add_dataset",
    "fetch_dataset",
    "get_availability",
    "list_datasets",
    "load_dataset",
    "read_manifest",
]
