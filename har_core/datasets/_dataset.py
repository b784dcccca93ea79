"""The ``Dataset`` type: named recordings with one sampling rate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from har_core._utils.validation import validate_choice
from har_core.datasets._cards import Card, Label
from har_core.datasets._fingerprint import compute_fingerprint
from har_core.errors import InputError
from har_core.recording import Recording

type Names = str | Iterable[str] | None


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Recordings with one sampling rate, and their card.

    Attributes
    ----------
    name
        The registered name, or the stem of the manifest or export.
    recordings
        In g, each with a subject, a placement and a unique name.
    card
        The data set's metadata.
    notes
        What the loader excluded or changed in this copy of the files.
    """

    name: str
    recordings: tuple[Recording, ...]
    card: Card
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"Dataset({self.name!r}, {len(self.recordings)} recordings, "
            f"{len(self.subjects)} subjects, {self.rate_hz:g} Hz)"
        )

    @property
    def rate_hz(self) -> float:
        """The sampling rate of every recording."""
        return self.recordings[0].rate_hz

    @property
    def subjects(self) -> tuple[str, ...]:
        """The subject identifiers, in order of first appearance."""
        return tuple(dict.fromkeys(recording.subject for recording in self.recordings))

    @property
    def activities(self) -> tuple[str, ...]:
        """The labels that occur, in alphabetical order."""
        return list_activities(self.recordings)

    @cached_property
    def fingerprint(self) -> str:
        """The SHA-256 of the parsed recordings, independent of the archive they came from.

        Samples are rounded to 0.06 mg. Synthetic samples differ between processors in their last
        digits, so only each axis's mean and standard deviation are hashed.
        """
        return compute_fingerprint(self.recordings)

    def select(
        self,
        *,
        labels: Names = None,
        subjects: Names = None,
        placement: Names = None,
        site: Names = None,
    ) -> Dataset:
        """Select a subset. Each parameter takes one name or several.

        Parameters
        ----------
        labels
            The activities to keep. Other samples become unlabelled, and a recording without any
            remaining label is dropped.
        subjects, placement, site
            The subjects, placements and sensor sites to keep.

        Raises
        ------
        InputError
            If a name is not in the data set, or no recording matches.
        """
        recordings, criteria = list(self.recordings), []
        for parameter, noun, names, get_value in (
            ("subjects", "subject", subjects, lambda recording: recording.subject),
            ("placement", "placement", placement, lambda recording: recording.placement),
            ("site", "site", site, get_site),
        ):
            if names is not None:
                choices = dict.fromkeys(map(get_value, self.recordings))
                selection = self._validate_names(noun, names, choices)
                recordings = [item for item in recordings if get_value(item) in selection]
                criteria.append(f"{parameter}={sorted(selection)}")
        if labels is not None:
            selection = self._validate_names("activity", labels, self.activities)
            recordings = [
                _restrict_labels(recording, selection)
                for recording in recordings
                if _find_labels(recording) & selection
            ]
            criteria.append(f"labels={sorted(selection)}")
        if not recordings:
            raise InputError(
                f"No recording in {self.name!r} matches {', '.join(criteria)}.",
                code="empty_selection",
                dataset=self.name,
            )
        return replace(self, recordings=tuple(recordings))

    def _validate_names(
        self, noun: str, names: str | Iterable[str], choices: Iterable[str]
    ) -> set[str]:
        selection = [str(name) for name in ([names] if np.isscalar(names) else names)]
        if not choices:
            raise InputError(
                f"{self.name} has no {noun} labels to select from.",
                code="missing_labels",
                dataset=self.name,
            )
        for name in selection:
            validate_choice(f"{self.name} {noun}", name, choices)
        return set(selection)


def get_site(recording: Recording) -> str:
    """Return the sensor site, which defaults to the placement."""
    return recording.meta.get("site", recording.placement)


def list_activities(recordings: Iterable[Recording]) -> tuple[str, ...]:
    """Return the labels of at least one sample, in alphabetical order."""
    return tuple(sorted({*_find_labels(recording) for recording in recordings}))


def list_placements(recordings: Iterable[Recording]) -> tuple[str, ...]:
    """Return the placements, in order of first appearance."""
    return tuple(dict.fromkeys(recording.placement for recording in recordings))


def infer_card(recordings: Sequence[Recording], **fields: Any) -> Card:
    """Build the card of unregistered ``recordings``; ``fields`` holds what cannot be inferred."""
    subject_count = len({recording.subject for recording in recordings})
    placements, activities = list_placements(recordings), list_activities(recordings)
    return Card(
        kind="manifest",
        people=f"{subject_count} {'person' if subject_count == 1 else 'people'}",
        n_subjects=subject_count,
        n_recordings=len(recordings),
        site=", ".join(placements),
        placements=placements,
        rate_hz=recordings[0].rate_hz,
        labels=tuple(Label(name, name, name) for name in activities),
        main_activities=activities,
        **fields,
    )


def _find_labels(recording: Recording) -> set[str]:
    if recording.labels is None:
        return set()
    counts = np.bincount(recording.labels.codes.astype(np.intp) + 1)[1:]
    return set(recording.labels.categories[np.flatnonzero(counts)])


def _restrict_labels(recording: Recording, names: set[str]) -> Recording:
    categories = [name for name in recording.labels.categories if name in names]
    return replace(recording, labels=recording.labels.set_categories(categories))
