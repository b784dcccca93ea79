"""Fit a walking detector to real and simulated recordings."""

import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import joblib
import numpy as np
from numpy.random import Generator

from har_core._utils.validation import validate_positive
from har_core.errors import Option
from har_core.recording import Recording
from har_core.steps.networks import WalkingDetector
from har_core.steps.training._optimization import (
    Table,
    fit_context_network,
    fit_pace_network,
    make_context_table,
    make_pace_table,
)
from har_core.steps.training._sampling import (
    sample_context_examples,
    sample_pace_examples,
    sample_simulated_examples,
)
from har_core.steps.training._simulated_recordings import simulate_recordings


class _ExcerptCounts(NamedTuple):
    """The number of excerpts drawn from one source."""

    pace_walking: int
    pace_other: int
    context: int


class _Tables(NamedTuple):
    """One source's training data for each network, as one table per excerpt."""

    pace: list[Table]
    context: list[Table]


_EXCERPT_COUNTS = {
    "dsads": _ExcerptCounts(900, 450, 6400),
    "motionsense": _ExcerptCounts(700, 150, 2800),
    "movingreality": _ExcerptCounts(200, 0, 700),
    "oxford_steps": _ExcerptCounts(450, 0, 800),
    "parkinson_at_home": _ExcerptCounts(500, 500, 12500),
    "pebble": _ExcerptCounts(1500, 1300, 2800),
    "qrowd": _ExcerptCounts(0, 200, 1200),
    "sensorwatch": _ExcerptCounts(150, 200, 400),
    "umafall": _ExcerptCounts(150, 60, 700),
    "weallwalk": _ExcerptCounts(900, 0, 1800),
    "wisdm": _ExcerptCounts(700, 2400, 6000),
}
_DEFAULT_EXCERPT_COUNTS = _ExcerptCounts(800, 800, 1500)
_SIMULATED_EXCERPT_COUNTS = _ExcerptCounts(3700, 1800, 7800)
_PACE_MOVEMENT_COUNT, _CONTEXT_MOVEMENT_COUNT = 2400, 13500  # from sample_simulated_examples
TRAINING_SETS = tuple(_EXCERPT_COUNTS)
"""The shipped detector's training data. Their licences allow a fitted model to be distributed."""


class ExampleCache:
    """Keeps each source's tables for the next fit, since sampling takes half of a fit's time.

    It changes no result, so it pickles as empty, and is thus excluded from the key of ``cached``.
    """

    def __init__(self) -> None:
        self._entries: dict[str | None, tuple[str, _Tables]] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return ExampleCache, ()

    def get(self, name: str | None, function: Callable[..., _Tables], *args: object) -> _Tables:
        """Return ``function(*args)``, reusing the last result for ``name`` if ``args`` match."""
        key = joblib.hash(args)
        if name not in self._entries or self._entries[name][0] != key:
            self._entries[name] = key, function(*args)
        return self._entries[name][1]


def fit_detector(
    sources: Mapping[str, Iterable[Recording]], *, effort: float = 1.0, seed: int = 0
) -> WalkingDetector:
    """Fit a walking detector to the given recordings and to simulated ones.

    Parameters
    ----------
    sources
        Recordings by data set name. A recording's targets come from its true step times, or else
        its step total, or else its activity labels.
    effort
        A factor on the number of excerpts drawn, and so on the run time.
    seed
        The seed of every random draw.

    Returns
    -------
    WalkingDetector
        The weights of both networks.

    Raises
    ------
    InputError
        If ``effort`` is not above zero.
    """
    return fit_with_cache(sources, ExampleCache(), effort, seed)


def fit_with_cache(
    sources: Mapping[str, Iterable[Recording]], cache: ExampleCache, effort: float, seed: int = 0
) -> WalkingDetector:
    """Run :func:`fit_detector`, reusing the tables of earlier fits."""
    effort = validate_positive(Option("effort", "--effort"), effort)
    tables = [
        cache.get(name, _sample_real_tables, name, list(recordings), effort, seed)
        for name, recordings in sources.items()
    ]
    tables.append(cache.get(None, _sample_simulated_tables, effort, seed))
    rng = np.random.default_rng(seed)
    detector = fit_pace_network([*source.pace for source in tables], rng)
    context = fit_context_network([*source.context for source in tables], rng)
    return replace(detector, context=context)


def _sample_real_tables(
    name: str, recordings: list[Recording], effort: float, seed: int
) -> _Tables:
    """Sample with a generator for this source alone, so that omitting another changes nothing."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    counts = _EXCERPT_COUNTS.get(name, _DEFAULT_EXCERPT_COUNTS)
    return _sample_tables(recordings, counts, effort, rng)


def _sample_simulated_tables(effort: float, seed: int) -> _Tables:
    rng = np.random.default_rng([seed, 1])
    recordings = list(simulate_recordings(rng, walk_count=max(round(400 * effort), 10)))
    tables = _sample_tables(recordings, _SIMULATED_EXCERPT_COUNTS, effort, rng)
    examples = sample_simulated_examples(ceil(effort * _PACE_MOVEMENT_COUNT), rng)
    tables.pace.extend(make_pace_table(example, rng) for example in examples)
    examples = sample_simulated_examples(ceil(effort * _CONTEXT_MOVEMENT_COUNT), rng)
    tables.context.extend(make_context_table(example, rng) for example in examples)
    return tables


def _sample_tables(
    recordings: list[Recording], counts: _ExcerptCounts, effort: float, rng: Generator
) -> _Tables:
    walking_count, other_count, context_count = (ceil(effort * count) for count in counts)
    pace_examples = sample_pace_examples(recordings, walking_count, other_count, rng)
    context_examples = sample_context_examples(recordings, context_count, rng)
    return _Tables(
        [make_pace_table(example, rng) for example in pace_examples],
        [make_context_table(example, rng) for example in context_examples],
    )
