"""Subject folds, and detectors refitted without the subjects that they are scored on."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from har_core.cache import cached
from har_core.datasets import Dataset
from har_core.recording import Recording
from har_core.steps._result import StepCount
from har_core.steps.networks import WalkingDetector
from har_core.steps.pipeline import count_steps
from har_core.steps.training._fitting import TRAINING_SETS, ExampleCache, fit_with_cache

_SEED = "har-core steps 1"
SET_ASIDE = -1
"""The fold of the held-out subjects, on whom no constant was tuned."""


def assign_folds(dataset: str, subjects: Iterable[str], *, n_folds: int = 3) -> dict[str, int]:
    """Hold out a third of a data set's subjects, and divide the others into development folds.

    Subjects are ordered by a seeded hash of their name, so the split depends neither on the order
    of the files nor on the version of a random number generator.

    Parameters
    ----------
    dataset
        The data set's name, which is part of the hash.
    subjects
        The subjects' names. Duplicates are ignored.
    n_folds
        The number of development folds.

    Returns
    -------
    dict
        Each subject's fold: 0 to ``n_folds - 1``, or ``SET_ASIDE``.
    """

    def hash_subject(subject: str) -> bytes:
        return hashlib.sha256(f"{_SEED}/{dataset}/{subject}".encode()).digest()

    ordered = sorted(set(subjects), key=hash_subject)
    held_out_count = round(len(ordered) / 3)
    return {
        subject: SET_ASIDE if index < held_out_count else (index - held_out_count) % n_folds
        for index, subject in enumerate(ordered)
    }


@dataclass
class HeldOut:
    """Refits the detector on demand, so that no subject is scored by one trained on them.

    A subject of one of ``TRAINING_SETS`` gets a detector fitted without their fold and without
    ``SET_ASIDE``. Any other subject gets the shipped detector, which is returned as ``None``.
    Fits are cached on disk.

    Parameters
    ----------
    load
        Returns a data set, given its name.
    n_folds
        As in :func:`assign_folds`.
    effort
        As in :func:`fit_detector`.
    """

    load: Callable[[str], Dataset]
    n_folds: int = 3
    effort: float = 1.0
    _fitted: dict[int | str, WalkingDetector] = field(default_factory=dict, init=False, repr=False)
    _cache: ExampleCache = field(
        default_factory=ExampleCache, init=False, repr=False, compare=False
    )

    def folds(self, name: str) -> dict[str, int]:
        """Return the fold of each subject of the data set ``name``."""
        dataset = self.load(name)
        return assign_folds(dataset.name, dataset.subjects, n_folds=self.n_folds)

    def is_aside(self, name: str, recording: Recording) -> bool:
        """Return whether the recording's subject is in the fold ``SET_ASIDE``."""
        return self.folds(name)[recording.subject] == SET_ASIDE

    def without(self, left_out: int | str) -> WalkingDetector:
        """Return the detector fitted without a fold (a number) or without a data set (a name)."""
        if left_out not in self._fitted:
            sources = {
                name: self._select_training_recordings(name, left_out)
                for name in TRAINING_SETS
                if name != left_out
            }
            self._fitted[left_out] = cached(fit_with_cache, sources, self._cache, self.effort)
        return self._fitted[left_out]

    def detector(self, name: str, recording: Recording) -> WalkingDetector | None:
        """Return the detector for a recording of the data set ``name``."""
        return self.without(self.folds(name)[recording.subject]) if name in TRAINING_SETS else None

    def count(self, name: str, recording: Recording) -> StepCount:
        """Count the steps in a recording of the data set ``name``, with its :meth:`detector`."""
        return count_steps(recording, detector=self.detector(name, recording))

    def _select_training_recordings(self, name: str, left_out: int | str) -> list[Recording]:
        folds = self.folds(name)
        excluded = () if isinstance(left_out, str) else (left_out, SET_ASIDE)
        recordings = self.load(name).recordings
        return [recording for recording in recordings if folds[recording.subject] not in excluded]
