"""Load a data set from the registry, a manifest or an export."""

import os
import warnings
from pathlib import Path

from har_core._utils.validation import validate_choice
from har_core.cache import data_dir
from har_core.datasets._cards import get_card, list_datasets
from har_core.datasets._dataset import Dataset, Names
from har_core.datasets._embedded import load_embedded
from har_core.datasets._manifest import TABLE_SUFFIXES, load_manifest, read_manifest
from har_core.datasets._serialization import is_export
from har_core.datasets._store import DatasetStore
from har_core.errors import HarWarning, InputError
lazy from har_core.datasets.merging import load_export
lazy from har_core.readers import read_table

_POPULATIONS = ("study", "test", "all")


def load_dataset(
    name_or_manifest: str | os.PathLike[str],
    *,
    placement: Names = None,
    site: Names = None,
    population: str = "study",
) -> Dataset:
    """Load a registered data set, a manifest or an export. Nothing is downloaded.

    Each of the data set's ``notes`` is also issued as a :class:`~har_core.errors.HarWarning`.

    Parameters
    ----------
    name_or_manifest
        A name from :func:`list_datasets`, or the path of a manifest or of an exported file.
    placement, site
        Keep only these sensors, as :meth:`Dataset.select` does.
    population
        ``"study"`` is the subset that the book uses, ``"test"`` is the rest of the publisher's
        download, and ``"all"`` is both.

    Raises
    ------
    MissingDataError
        If a public data set, or its ``population``, is in neither the cache nor the mirror.
    InputError
        If the name is unknown, a file is invalid, or no recording matches the selection.
    """
    validate_choice("population", population, _POPULATIONS)
    if _is_path(name_or_manifest):
        dataset = _load_file(Path(name_or_manifest).expanduser(), population)
    else:
        store = DatasetStore(get_card(str(name_or_manifest)), data_dir())
        dataset = _load_registered(store, population)
    _warn_notes(dataset)
    return dataset.select(placement=placement, site=site)


def load_isolated_copy(name: str, cache_directory: Path) -> Dataset:
    """Load a registered data set from its own ``cache_directory``, which the first call fills.

    The files are copied from the user's cache if it has them, and are fetched otherwise.
    """
    card = get_card(name)
    store, user_archive = DatasetStore(card, cache_directory), DatasetStore(card, data_dir()).path
    if user_archive.is_file() and not store.path.is_file():
        store.install(user_archive)
    store.fetch()
    dataset = _load_registered(store, "study")
    _warn_notes(dataset)
    return dataset


def load_untrusted_directory(directory: Path) -> Dataset:
    """Load the manifest in an uploaded ``directory``, rejecting any path that leaves it."""
    manifest_path = _find_manifest(directory)
    read_manifest(manifest_path, confined=True)
    return load_dataset(manifest_path)


def _is_path(name_or_path: object) -> bool:
    if not isinstance(name_or_path, str):
        return isinstance(name_or_path, os.PathLike)
    if name_or_path in {card.name for card in list_datasets()}:
        return False
    return any(character in name_or_path for character in "./\\") or Path(name_or_path).is_file()


def _load_file(path: Path, population: str) -> Dataset:
    if population == "test":
        raise InputError(
            "A manifest has no test population. List the test files in a second manifest.",
            code="no_test_population",
        )
    return load_export(path) if is_export(path) else load_manifest(path)


def _load_registered(store: DatasetStore, population: str) -> Dataset:
    card = store.card
    if population == "test" and not card.test_population:
        raise InputError(
            f"{card.name} has no test population: the study subset is the whole data set.",
            code="no_test_population",
            dataset=card.name,
        )
    if card.kind == "embedded":
        return Dataset(card.name, tuple(load_embedded(card)), card)
    available = ("study", "test") if card.test_population else ("study",)
    parts = [store.load_population(part) for part in available if population in (part, "all")]
    recordings = tuple(*part.recordings for part in parts)
    notes = dict.fromkeys(*part.notes for part in parts)
    return Dataset(card.name, recordings, card, tuple(notes))


def _warn_notes(dataset: Dataset) -> None:
    for note in dataset.notes:
        warning = HarWarning(f"{dataset.name}: {note}", code="dataset_note", dataset=dataset.name)
        warnings.warn(warning, stacklevel=3)


def _find_manifest(directory: Path) -> Path:
    """Return the shallowest table named ``manifest``, or else with a ``file`` column."""
    tables = [
        path
        for path in sorted(directory.rglob("*"))
        if path.is_file() and path.suffix.lower() in TABLE_SUFFIXES and path.name[0] not in ".~"
    ]
    named_tables = [path for path in tables if path.name.lower().startswith("manifest.")]
    min_depth = min((len(path.parts) for path in named_tables or tables), default=0)
    candidates = [
        path
        for path in named_tables or tables
        if len(path.parts) == min_depth and (named_tables or _has_file_column(path))
    ]
    if len(candidates) != 1:
        ambiguity = f"{len(candidates)} tables that could be the manifest"
        raise InputError(
            f"The zip contains {ambiguity if candidates else 'no manifest'}. Put one table named "
            "manifest.csv at its top level, with the columns file, subject, placement and labels.",
            code="ambiguous_manifest" if candidates else "manifest_not_found",
        )
    return candidates[0]


def _has_file_column(path: Path) -> bool:
    try:
        return "file" in read_table(path, required=["file"])
    except InputError:
        return False
