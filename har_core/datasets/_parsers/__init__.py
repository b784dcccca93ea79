"""Parsers from publishers' files to recordings, in one module per kind of card.

Each module has ``PARSERS``, which maps a data set's name to its ``Parser``.
"""

import zipfile
from dataclasses import replace
from importlib import import_module
from xml.etree.ElementTree import ParseError

from har_core._utils.hashing import hash_bytes, hash_syntax
from har_core._utils.paths import PACKAGE_DIRECTORY
from har_core.datasets._cards import Card, get_full_archive_url
from har_core.datasets._parsers._common import Parser, RawFiles
from har_core.datasets._serialization import ParsedData
from har_core.errors import InputError, MissingDataError
from har_core.recording import Recording

# The code that determines what every parser's cached result contains.
_SHARED_SOURCE_PATTERNS = (
    "datasets/_parsers/_*.py",
    "datasets/_fingerprint.py",
    "datasets/_serialization.py",
    "datasets/_store.py",
    "_utils/archives.py",
    "_utils/arrays.py",
    "_utils/disk_array.py",
    "_utils/intervals.py",
    "signals/*.py",
    "recording.py",
)


def get_parser(card: Card) -> Parser:
    """Return the parser of a public data set."""
    return import_module(f"{__name__}.{_get_module_name(card)}").PARSERS[card.name]


def parse_archive(card: Card, population: str, archive: zipfile.ZipFile) -> ParsedData:
    """Parse the ``"study"`` or ``"test"`` recordings from a zip of the parser's input files."""
    files = RawFiles(archive, is_study=population == "study")
    label_names = {label.code: label.name for label in card.labels}
    parse = get_parser(card).parse
    try:
        recordings = [_decode_labels(recording, label_names) for recording in parse(files)]
    except (ValueError, LookupError, TypeError, AttributeError, EOFError, ParseError) as error:
        raise InputError(
            f"{files.current_name or 'A file'} of {card.name} is missing or not as published "
            f"({error}). Download it again: har data fetch --force {card.name}",
            code="invalid_dataset_file",
            dataset=card.name,
            member=files.current_name,
        ) from error
    if not recordings:
        raise _make_population_error(card.name, population)
    if files.is_study and len(recordings) != card.n_recordings:
        files.notes.append(
            f"This copy has {len(recordings)} recordings where the book's has "
            f"{card.n_recordings}, so results will differ from the book's."
        )
    return ParsedData(recordings, files.notes)


def hash_parser_code(card: Card) -> str:
    """Hash the syntax trees and settings that determine what a data set's files parse to."""
    patterns = f"datasets/_parsers/{_get_module_name(card)}.py", *_SHARED_SOURCE_PATTERNS
    paths = [*sorted(PACKAGE_DIRECTORY.glob(pattern)) for pattern in patterns]
    hashes = [hash_syntax(path.read_text()) for path in paths]
    return hash_bytes(repr((hashes, card.labels, card.n_recordings)).encode())


def _get_module_name(card: Card) -> str:
    return card.kind.replace(" ", "_")


def _make_population_error(name: str, population: str) -> MissingDataError:
    if url := get_full_archive_url(name):
        remedy = f"Download {url} and run: har data add {name} PATH"
    else:
        remedy = f"Get the full download with: har data fetch --force --publisher {name}"
    return MissingDataError(
        f"This copy of {name} has no recordings of the {population} population. {remedy}",
        code="missing_population",
        dataset=name,
        population=population,
    )


def _decode_labels(recording: Recording, label_names: dict[str, str]) -> Recording:
    if recording.labels is None:
        return recording
    labels = recording.labels.remove_unused_categories()
    labels = labels.rename_categories(lambda code: label_names.get(code, code))
    return replace(recording, labels=labels.reorder_categories(sorted(labels.categories)))
