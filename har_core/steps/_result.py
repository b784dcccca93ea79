"""The results of the step counter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core.steps.networks import GAIT_CLASSES

type FloatArray = NDArray[np.float64]

_BOUT_DTYPES = {
    "start_s": float,
    "stop_s": float,
    "steps": int,
    "cadence_spm": float,
    "confidence": float,
}


@dataclass(frozen=True, eq=False, repr=False)
class StepCount:
    """The steps of both feet in one recording.

    Attributes
    ----------
    times_s
        The time of each step, in seconds after the first sample, gaps included.
    bouts
        One row per walking bout: ``start_s`` and ``stop_s`` (its first and last step), ``steps``,
        ``cadence_spm`` (steps a minute) and ``confidence``. Every step lies in exactly one bout.
    stride_fit
        At each step, the similarity of the signal to the subject's stride template: 1 if equal, 0
        if unrelated, and NaN with ``method="rhythm"`` or in a bout too short for a template.
    """

    times_s: FloatArray
    bouts: pd.DataFrame
    stride_fit: FloatArray | None = None

    @property
    def count(self) -> int:
        """The number of steps."""
        return len(self.times_s)

    @property
    def confidence(self) -> float:
        """The bouts' confidence, from 0 to 1, weighted by their steps; 0 if there are none."""
        if not self.count:
            return 0.0
        return float(np.average(self.bouts["confidence"], weights=self.bouts["steps"]))

    @property
    def walks_s(self) -> FloatArray:
        """``(bouts, 2)``: each bout's interval in seconds, extended by half a step at both ends."""
        half_s = 30 / self.bouts["cadence_spm"]
        return np.column_stack([self.bouts["start_s"] - half_s, self.bouts["stop_s"] + half_s])

    def __repr__(self) -> str:
        return (
            f"StepCount({self.count} steps in {len(self.bouts)} bout(s), "
            f"confidence {self.confidence:.2f})"
        )


@dataclass(frozen=True, eq=False)
class GaitAnalysis:
    """The steps in one recording, and the type of gait around them.

    Attributes
    ----------
    steps
        The result of :func:`count_steps`.
    frame_times_s
        The centre of each 0.64 s frame within 10 s of a step, in seconds after the first sample.
        Frames repeat, and are out of order, where two blocks of a long recording overlap.
    gait_log_probabilities
        ``(frames, 3)``: the context network's log-probability of each of ``GAITS``. The remaining
        probability is that of activities without steps. All are 0 if the detector has no context.
    GAITS
        ``("walking", "stairs", "running")``.
    """

    GAITS: ClassVar[tuple[str, ...]] = GAIT_CLASSES

    steps: StepCount
    frame_times_s: FloatArray
    gait_log_probabilities: NDArray[np.floating]


def build_step_count(
    bouts: Sequence[tuple[FloatArray, float]], stride_fits: Sequence[FloatArray] | None = None
) -> StepCount:
    """Build a result from each bout's ``(step_times_s, confidence)``, and its steps' fits."""
    rows = [
        (times[0], times[-1], len(times), 60 * (len(times) - 1) / (times[-1] - times[0]), score)
        for times, score in bouts
    ]
    columns = np.array(rows).reshape(-1, len(_BOUT_DTYPES)).T
    table: dict[str, NDArray[np.generic]] = {
        name: values.astype(dtype)
        for (name, dtype), values in zip(_BOUT_DTYPES.items(), columns, strict=True)
    }
    times_s = np.concatenate([np.empty(0), *(times for times, _ in bouts)])
    stride_fit = None if stride_fits is None else np.concatenate([np.empty(0), *stride_fits])
    return StepCount(times_s, pd.DataFrame(table), stride_fit)
