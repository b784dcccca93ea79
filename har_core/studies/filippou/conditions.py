"""Label windows as normal or impaired movement, with their confounders and a negative control."""

import math
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core._utils.validation import validate_positive
from har_core.errors import InputError
from har_core.recording import Recording

__all__ = ["add_conditions"]


def add_conditions(
    index: pd.DataFrame,
    recordings: Sequence[Recording],
    *,
    normal: str | Collection[str] = ("normal", "healthy", "young"),
) -> pd.DataFrame:
    """Add each window's condition and confounders to the index.

    Parameters
    ----------
    index, recordings
        The index of the windows, and the recordings that they were cut from.
    normal
        Values of ``meta["group"]`` (or ``meta["gait"]``) that count as normal. If no recording has
        a group, ``"slow walking"`` is relabelled as impaired ``"walking"``.

    Returns
    -------
    pandas.DataFrame
        ``index`` with ``group``, ``sensor``, ``age`` and ``condition`` (normal or impaired).

    Raises
    ------
    InputError
        If only some recordings have a group, or no activity occurs in both conditions.
    """
    normal = [normal] if isinstance(normal, str) else normal
    metadata = pd.DataFrame(
        {
            "group": recording.meta.get("group", recording.meta.get("gait", "")),
            "sensor": recording.meta.get("sensor", ""),
            "age": _get_age(recording),
        }
        for recording in recordings
    )
    index = index.join(metadata, on="recording")
    is_ungrouped = index["group"] == ""
    if is_ungrouped.all():
        is_impaired = index["label"] == "slow walking"
        index["label"] = index["label"].mask(is_impaired, "walking")
    elif is_ungrouped.any():
        subjects = sorted(set(index.loc[is_ungrouped, "subject"]))
        raise InputError(
            f"Subjects {subjects} have a recording with no 'group'. Set it for every recording.",
            code="missing_group",
            subjects=subjects,
        )
    else:
        is_impaired = ~index["group"].isin(normal)
    index["condition"] = np.where(is_impaired, "impaired", "normal")
    if not find_shared_activities(index):
        raise InputError(
            "No activity occurs in both the normal and the impaired condition. Set a 'group' for "
            f"each recording, with {' or '.join(normal)} for the unimpaired, or record both "
            "'walking' and 'slow walking'.",
            code="no_shared_activities",
        )
    return index


def _get_age(recording: Recording) -> float:
    body = recording.meta.get("body")
    age = body.get("age") if isinstance(body, dict) else recording.meta.get("age")
    return float(pd.to_numeric(age or np.nan, errors="coerce"))


def find_shared_activities(index: pd.DataFrame) -> list[str]:
    """Return the activities that occur in both conditions. Any other would leak the condition."""
    condition_counts = index.groupby("label")["condition"].nunique()
    return list(condition_counts.index[condition_counts > 1])


def assign_control_groups(index: pd.DataFrame, *, seed: int = 0) -> pd.Series:
    """Assign each condition's subjects evenly to two random groups, as a negative control.

    A protocol without leakage cannot separate these groups better than chance.
    """
    conditions = index.groupby("subject")["condition"].first()
    shuffled = conditions.sample(frac=1, random_state=seed).sort_values(kind="stable")
    groups = np.resize(["one", "another"], len(shuffled))
    return index["subject"].map(pd.Series(groups, index=shuffled.index))


def sample_window_runs(
    index: pd.DataFrame, max_windows: int | None, *, run_length: int = 24
) -> NDArray[np.bool_]:
    """Return a mask of at most ``max_windows`` windows per subject and activity; ``None`` is all.

    They form evenly spaced runs of consecutive windows, which overlap as those of a short task do.
    """
    if max_windows is None:
        return np.ones(len(index), dtype=bool)
    max_windows = int(validate_positive("max_windows", max_windows))
    run_count = math.ceil(max_windows / run_length)
    run_sizes = [len(run) for run in np.array_split(range(max_windows), run_count)]
    mask = np.zeros(len(index), dtype=bool)
    for rows in index.groupby(["subject", "label"]).indices.values():
        for block, size in zip(np.array_split(rows, run_count), run_sizes, strict=True):
            mask[block[max(len(block) - size, 0) // 2 :][:size]] = True
    return mask
