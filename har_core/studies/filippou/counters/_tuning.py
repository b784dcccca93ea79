"""Parameter grids, and tuning: run every setting once, then select settings by several rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core._utils.validation import validate_choice
from har_core.errors import InputError
from har_core.recording import Recording
from har_core.studies.filippou.counters._base import Bout, Counter, Floats, run_counters
from har_core.studies.filippou.counters._templates import (
    CorrelationTemplateCounter,
    DtwTemplateCounter,
    TemplatePeakCounter,
)
from har_core.studies.filippou.counters._thresholds import (
    DominantFrequencyCounter,
    PeakScoreCounter,
    ThresholdCounter,
)

type Grids = Mapping[str, tuple[Counter, ...]]
type RecordingGroups = Mapping[str, Sequence[Recording]]
_TUNINGS = ("none", "published", "in-sample", "held-out", "held-out, pooled")
_SPACINGS = (0.1, 0.65, 0.75, 0.9, 0.95, 1.3)

COUNTERS: Mapping[str, Counter] = frozendict(
    {
        "Peak score": PeakScoreCounter(),
        "Threshold": ThresholdCounter(),
        "Frequency (stand-in)": DominantFrequencyCounter(),
        "Correlation template": CorrelationTemplateCounter(),
        "DTW template": DtwTemplateCounter(),
    }
)
"""Each counter with its default parameters, in the thesis's order, by its name in the book."""


@dataclass(frozen=True, kw_only=True)
class Metronome(Counter):
    """A trivial baseline: steps at a fixed cadence, whatever the signal."""

    cadence_spm: float = 110.0
    _uses_signal = False

    def _find_cycles(self, bout: Bout) -> Floats:
        period = 60 * bout.rate_hz / self.cadence_spm
        return np.arange(period / 2, len(bout.values_g), period)


def _make_grid(default: Counter, **parameters: tuple[Any, ...]) -> tuple[Counter, ...]:
    """Return ``default`` with every combination of ``parameters``, its own values first."""
    grid = [default]
    for name, values in parameters.items():
        grid = [replace(counter, **{name: value}) for counter in grid for value in values]
    return tuple(sorted(grid, key=lambda counter: counter != default))


def _make_dtw_grid(default: DtwTemplateCounter) -> tuple[Counter, ...]:
    """Return a grid that includes every pair in the thesis's Tables 5.1 and 5.2."""
    return _make_grid(default, spacing=_SPACINGS, tolerance=(0.9, 0.6, 0.4, 0.0))


# Every counter has 24 settings, so that all are tuned equally.
_GRIDS: Grids = frozendict(
    {
        "Peak score": _make_grid(
            PeakScoreCounter(),
            neighbourhood_s=(0.15, 0.25, 0.35, 0.5, 0.65, 0.8),
            deviations=(0.0, 0.35, 0.7, 1.05),
        ),
        "Threshold": _make_grid(
            ThresholdCounter(),
            spacing_s=(0.11, 0.25, 0.35, 0.5, 0.65, 0.8),
            threshold_g=(0.0, 0.02, 0.05, 0.11),
        ),
        "Frequency (stand-in)": _make_grid(
            DominantFrequencyCounter(),
            low_hz=(0.3, 0.5, 0.8, 1.1, 1.3, 1.5),
            amplitude_g=(0.01, 0.02, 0.05, 0.11),
        ),
        "Correlation template": _make_grid(
            CorrelationTemplateCounter(),
            step_spacing=(0.2, 0.3, 0.4, 0.6, 0.8, 1.2),
            cut_spacing=(0.2, 0.4, 0.6, 0.8),
        ),
        "DTW template": _make_dtw_grid(DtwTemplateCounter()),
        "Metronome": _make_grid(Metronome(), cadence_spm=tuple(range(40, 160, 5))),
    }
)
# The DTW template with one stage changed or removed, tuned on its remaining parameters.
_ABLATION_GRIDS: Grids = frozendict(
    {
        "DTW template": _GRIDS["DTW template"],
        "With true DBA": _make_dtw_grid(DtwTemplateCounter(dba_iterations=30)),
        "Euclidean distance": _make_dtw_grid(DtwTemplateCounter(band=0)),
        "Every window": _make_grid(DtwTemplateCounter(tolerance=1), spacing=_SPACINGS),
        "Its peaks alone": _make_grid(TemplatePeakCounter(), spacing=_SPACINGS),
    }
)


def tabulate_counts(groups: RecordingGroups, counters: Mapping[Any, Counter]) -> pd.DataFrame:
    """Run every counter on every recording.

    Parameters
    ----------
    groups, counters
        Recordings by group name, and counters by name.

    Returns
    -------
    pandas.DataFrame
        A count table: a column for each counter and a row for each recording, indexed by
        ``group``, ``name``, ``subject``, ``true`` (steps) and ``seconds``.

    Raises
    ------
    InputError
        If a group is empty, or a recording has no true step count.
    """
    index = make_count_index(groups)
    counts = [
        [detection.count for detection in run_counters(counters.values(), recording)]
        for recordings in groups.values()
        for recording in recordings
    ]
    return pd.DataFrame(counts, index=index, columns=pd.Index(list(counters)))


def make_count_index(groups: RecordingGroups) -> pd.MultiIndex:
    """Return the row index of a count table."""
    for group, recordings in groups.items():
        if not recordings or any(recording.true_steps is None for recording in recordings):
            raise InputError(
                f"Group {group!r} must have recordings, each with a true step count. Use a data "
                "set with step counts, or add a steps column to the manifest.",
                code="missing_true_steps",
                group=group,
            )
    rows = [
        (group, recording.name, recording.subject, recording.true_steps, recording.recorded_s)
        for group, recordings in groups.items()
        for recording in recordings
    ]
    table = pd.DataFrame(rows, columns=["group", "name", "subject", "true", "seconds"])
    return pd.MultiIndex.from_frame(table)


@dataclass(frozen=True, eq=False)
class Sweep:
    """Each walk's count under every setting of several counters.

    The methods take a ``tuning`` rule, and raise ``InputError`` if it is not one of these:

    ``none``
        The defaults.
    ``published``
        The DTW template minimizes the squared error on the group that it is scored on. The other
        counters use their defaults.
    ``in-sample``
        Each counter minimizes the absolute percentage error on the group that it is scored on.
    ``held-out``
        The same, on the group's other subjects. If there are none, the defaults.
    ``held-out, pooled``
        The same, on the other subjects of all groups.

    Parameters
    ----------
    table
        A count table whose columns are (counter name, index in its grid).
    grids
        The settings of each counter by name, the default first.
    """

    table: pd.DataFrame
    grids: Grids

    def select_counts(self, tuning: str) -> pd.DataFrame:
        """Return the count table of each counter at the setting that ``tuning`` selects."""
        rows = np.arange(len(self.table))
        counts = {
            name: self.table[name].to_numpy()[rows, self._select_indices(name, tuning)]
            for name in self.grids
        }
        return pd.DataFrame(counts, index=self.table.index)

    def select_settings(self, tuning: str) -> pd.DataFrame:
        """Return the counter that produced each cell of :meth:`select_counts`."""
        settings = {
            name: [grid[index] for index in self._select_indices(name, tuning)]
            for name, grid in self.grids.items()
        }
        return pd.DataFrame(settings, index=self.table.index)

    def _select_indices(self, name: str, tuning: str) -> NDArray[np.intp]:
        validate_choice("tuning", tuning, _TUNINGS)
        walks = self.table.index.to_frame(index=False)
        indices = np.zeros(len(walks), np.intp)
        if tuning == "none" or (tuning == "published" and name != "DTW template"):
            return indices
        true_steps = walks[["true"]].to_numpy()
        errors = self.table[name].to_numpy() - true_steps
        losses = errors**2 if tuning == "published" else np.abs(errors) / true_steps
        groups, subjects = walks["group"].to_numpy(), walks["subject"].to_numpy()
        for group, subject in set(zip(groups, subjects, strict=True)):
            train = (groups == group) | (tuning == "held-out, pooled")
            train &= (subjects != subject) | (not tuning.startswith("held-out"))
            # A tie, as with an empty training set, goes to the first setting: the default.
            indices[(groups == group) & (subjects == subject)] = losses[train].sum(axis=0).argmin()
        return indices


def sweep_settings(groups: RecordingGroups, *, ablate: bool = False) -> Sweep:
    """Return a :class:`Sweep` over 24 settings of each of the five counters and of a metronome.

    Parameters
    ----------
    groups
        Walks by group name, as from :func:`cut_walks`.
    ablate
        Run the DTW template and its ablations instead: DBA for the mean, Euclidean distance for
        DTW, every window counted, and its peaks counted.

    Raises
    ------
    InputError
        If a group is empty, or a recording's true step count is missing or zero.
    """
    for group, walks in groups.items():
        if any(walk.true_steps == 0 for walk in walks):
            raise InputError(
                f"Group {group!r} has a recording with 0 true steps. Apply cut_walks first.",
                code="zero_true_steps",
                group=group,
            )
    grids = _ABLATION_GRIDS if ablate else _GRIDS
    counters = {
        (name, index): counter for name, grid in grids.items() for index, counter in enumerate(grid)
    }
    return Sweep(tabulate_counts(groups, counters), grids)
