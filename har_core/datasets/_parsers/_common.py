"""The parser interface, and the operations that several parsers share."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from har_core.recording import Recording


@dataclass(frozen=True)
class Parser:
    """How to read one data set.

    Attributes
    ----------
    parse
        Yields recordings in g at the card's rate, labelled with the card's codes. It raises
        ``ValueError`` or ``LookupError`` for a file that is not as published.
    file_pattern
        A regular expression for the end of the path of every file that ``parse`` reads.
    is_cached
        Whether the parsed recordings are stored on disk.
    """

    parse: Callable[[RawFiles], Iterator[Recording]]
    file_pattern: str
    is_cached: bool = True


class RawFiles:
    """The files of one data set, for parsing its study or its test population."""

    def __init__(self, archive: zipfile.ZipFile, *, is_study: bool) -> None:
        self._archive = archive
        self.is_study = is_study
        self.notes: list[str] = []
        self.current_name: str | None = None  # the last file read, for error messages

    def __contains__(self, name: str) -> bool:
        return name in self._archive.NameToInfo

    def find(
        self, pattern: str, is_study: Callable[[re.Match[str]], bool] | None = None
    ) -> list[re.Match[str]]:
        """Match file names in natural order. ``is_study`` restricts them to the population."""
        names = sorted(self._archive.namelist(), key=get_natural_sort_key)
        matches = [match for name in names if (match := re.fullmatch(pattern, name))]
        return [match for match in matches if is_study is None or is_study(match) == self.is_study]

    def read_bytes(self, name: str) -> bytes:
        """Return the content of a file."""
        self.current_name = name
        return self._archive.read(name)

    def read_table(self, name: str, **options: Any) -> pd.DataFrame:
        """Read a delimited file with the options of ``pandas.read_csv``."""
        return pd.read_csv(io.BytesIO(self.read_bytes(name)), **options)

    def read_array(self, name: str, columns: Any, **options: Any) -> NDArray[np.float64]:
        """Read numeric ``columns``: names if the file has a header, and indices if not."""
        columns = list(columns)
        header = 0 if isinstance(columns[0], str) else None
        table = self.read_table(name, usecols=columns, header=header, dtype=np.float64, **options)
        return np.ascontiguousarray(table[columns].to_numpy())


def get_natural_sort_key(name: str) -> list[Any]:
    """Return a sort key that puts ``2`` before ``10``."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def is_study_id(identifier: str) -> bool:
    """Apply the default rule for the study subset: the identifier is not divisible by 3."""
    return int(identifier) % 3 != 0


def compute_mean_rate_hz(times_s: NDArray[np.float64]) -> float:
    """Return the mean sampling rate between the first and the last timestamp."""
    if len(times_s) < 2 or not times_s[-1] > times_s[0]:
        raise ValueError("its timestamps do not increase")
    return float((len(times_s) - 1) / (times_s[-1] - times_s[0]))


def annotate_walk(recording: Recording, step_times_s: ArrayLike) -> Recording:
    """Attach the steps within the recording, and label from the first to the last as walking.

    The label ends no later than ``meta["trial_s"]``, even if steps follow.
    """
    steps_s = np.sort(np.asarray(step_times_s, dtype=np.float64))
    steps_s = steps_s[(steps_s >= 0) & (steps_s < recording.duration_s)]
    times_s = recording.times_s
    last_s = min(steps_s.max(initial=-np.inf), recording.meta.get("trial_s", (0, np.inf))[1])
    is_walking = (times_s >= steps_s.min(initial=np.inf)) & (times_s <= last_s)
    # The median step time is robust to pauses and turns.
    cadence_spm = round(60 / float(np.median(np.diff(steps_s))), 2) if len(steps_s) > 1 else None
    return replace(
        recording,
        labels=pd.Categorical.from_codes(is_walking.astype(np.int8) - 1, ["walking"]),
        true_steps=len(steps_s),
        true_step_times_s=steps_s,
        meta={**recording.meta, "kind": "walk", "cadence_spm": cadence_spm},
    )


def make_demographics(age: Any, sex: str, height_cm: Any, weight_kg: Any) -> dict[str, Any]:
    """Return ``meta["body"]``, with ``None`` for a number that the publisher omits."""
    fields = {"age": age, "height_cm": height_cm, "weight_kg": weight_kg}
    numbers = {key: float(pd.to_numeric(value, errors="coerce")) for key, value in fields.items()}
    rounded = {key: round(value, 1) if value > 0 else None for key, value in numbers.items()}
    return {**rounded, "sex": sex}
