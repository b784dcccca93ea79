"""The registry of data sets: metadata and download lists, read from ``cards/*.toml``."""

import re
import tomllib
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from har_core._utils.validation import validate_choice

_KINDS = ("activity", "steps", "daily life", "embedded", "manual")


class Label(NamedTuple):
    """An activity's ``code`` in the files, its ``published`` label and its har-core ``name``."""

    code: str
    published: str
    name: str


class Download(NamedTuple):
    """A ``url``, the relative path of the ``file`` to save it as, and its ``checksum`` if known."""

    url: str
    file: str
    checksum: str | None = None


@dataclass(frozen=True, kw_only=True)
class Card:
    """The metadata of a data set.

    Attributes
    ----------
    kind
        ``activity``, ``steps``, ``daily life`` (patients and activities that those two lack),
        ``embedded``, ``manual`` (downloaded manually; no result of the book uses it) or
        ``manifest`` (the user's own files).
    people, n_subjects, n_recordings
        A description of the study subset's subjects, and its size when loaded.
    site, placements
        A description of the sensor positions, and the recordings' ``placement`` values.
    rate_hz, unit
        The sampling rate of every loaded recording, and the unit of the publisher's files.
    truth
        The ground truth: labels, step times or step counts.
    licence, models_may_ship
        The licence, and whether it permits distributing a model trained on the data.
    bib_key
        The key of the citation in the book's bibliography.
    subset, test_population
        What ``population="study"`` and ``"test"`` select. The latter is empty if there is none.
    traps
        Pairs of a defect in the files and how the loader handles it.
    cannot_show
        The questions that the data cannot answer.
    source
        The publisher's URL.
    labels, main_activities
        Every activity that the publisher defines, and those that an experiment should use.
    """

    name: str
    title: str
    kind: str
    people: str
    n_subjects: int
    n_recordings: int
    site: str
    placements: tuple[str, ...]
    rate_hz: float
    unit: str
    truth: str
    licence: str
    models_may_ship: bool = False
    bib_key: str = ""
    subset: str = "Everything."
    test_population: str = ""
    traps: tuple[tuple[str, str], ...] = ()
    cannot_show: str = ""
    source: str = ""
    labels: tuple[Label, ...] = ()
    main_activities: tuple[str, ...] = ()

    @property
    def publisher_labels(self) -> dict[str, str]:
        """The publisher's label of each activity, by its har-core name."""
        return {label.name: label.published for label in self.labels}


def list_datasets(*, kind: str | None = None) -> tuple[Card, ...]:
    """List the cards of the registered data sets, without loading them.

    Parameters
    ----------
    kind
        Keep only ``"activity"``, ``"steps"``, ``"daily life"``, ``"embedded"`` or ``"manual"``.
        Another value raises ``InputError``.
    """
    if kind is not None:
        validate_choice("kind", kind, _KINDS)
    cards = map(get_card, _read_registry())
    return tuple(card for card in cards if kind in (None, card.kind))


def get_card(name: str) -> Card:
    """Return the card of a registered data set. Raise ``InputError`` for an unknown ``name``."""
    validate_choice("data set", name, _read_registry())
    fields = {key: value for key, value in _read_registry()[name].items() if key != "download"}
    labels = tuple(Label(*row) for row in fields.get("labels", ()))
    fields |= {
        "labels": labels,
        "placements": tuple(fields["placements"]),
        "traps": tuple(tuple(pair) for pair in fields.get("traps", ())),
        "main_activities": tuple(fields.get("main_activities", (label.name for label in labels))),
    }
    return Card(**{"name": name, "bib_key": name, **fields})


def list_downloads(name: str) -> list[Download]:
    """Return the files that make up a public data set."""
    download = _read_registry()[name]["download"]
    if isinstance(download, list):
        return [Download(**entry) for entry in download]
    base_url = download["base_url"]
    directory = base_url.rpartition("/")[2]
    files = [*_expand_braces(pattern) for pattern in download["files"]]
    return [Download(f"{base_url}/{file}", f"{directory}/{file}") for file in files]


def get_full_archive_url(name: str) -> str | None:
    """Return the URL of the complete archive, if the downloads cover only the study subset."""
    download = _read_registry()[name].get("download")
    return download.get("full_archive_url") if isinstance(download, dict) else None


def _expand_braces(pattern: str) -> list[str]:
    """Expand ``a{1,2}`` to ``a1`` and ``a2``, ignoring whitespace around each alternative."""
    parts = re.split(r"\{(.*?)\}", pattern, flags=re.DOTALL)
    alternatives = [[text.strip() for text in part.split(",")] for part in parts]
    return ["".join(combination) for combination in product(*alternatives)]


@cache
def _read_registry() -> dict[str, dict[str, Any]]:
    registry: dict[str, dict[str, Any]] = {}
    for kind in _KINDS:
        path = Path(__file__).parent / "cards" / f"{kind.replace(' ', '_')}.toml"
        tables = tomllib.loads(path.read_text())
        registry |= {name: {**table, "kind": kind} for name, table in tables.items()}
    return registry
