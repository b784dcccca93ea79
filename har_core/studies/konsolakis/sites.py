"""Alignment of simultaneously worn sensors, for comparing or fusing their sites."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core.errors import InputError
from har_core.recording import Recording
from har_core.signals import resample

__all__ = ["align_recordings", "align_sites"]


def align_sites(recordings: Iterable[Recording], rate_hz: float) -> dict[str, list[Recording]]:
    """Group recordings by sensor site, and align each trial across the sites.

    Parameters
    ----------
    recordings
        Recordings from two or more sites (``meta["site"]``, or else the placement). A subject's
        recordings are matched by ``meta["trial"]`` or, if the sites have no trial name in common,
        by order.
    rate_hz
        The common sampling rate in Hz.

    Returns
    -------
    dict
        Each site's recordings in the same trial order, so that their windows correspond.

    Raises
    ------
    InputError
        If there is only one site, a trial lacks a site, matched recordings have no activity in
        common, or as for :func:`align_recordings`.
    """
    by_subject: dict[str, dict[str, list[Recording]]] = defaultdict(lambda: defaultdict(list))
    aligned: dict[str, list[Recording]] = {}
    for recording in recordings:
        site = recording.meta.get("site", recording.placement)
        by_subject[recording.subject][site].append(recording)
        aligned.setdefault(site, [])
    if len(aligned) < 2:
        raise InputError(
            "Comparing sensor sites needs two or more worn at once, and these recordings have "
            f"{', '.join(aligned) or 'none'}. Use a data set such as dsads, or list each sensor's "
            "files with their placement.",
            code="too_few_sites",
            sites=list(aligned),
        )
    for subject, by_site in by_subject.items():
        for trial in _match_trials(subject, {site: by_site[site] for site in aligned}):
            for site, recording in zip(aligned, align_recordings(trial, rate_hz), strict=True):
                aligned[site].append(recording)
    return aligned


def _match_trials(
    subject: str, by_site: dict[str, list[Recording]]
) -> Iterator[tuple[Recording, ...]]:
    """Yield one subject's simultaneous recordings, one from each site."""
    groups = list(by_site.values())
    names = [{recording.meta.get("trial") for recording in group} - {None} for group in groups]
    has_names = bool(set.intersection(*names))
    if len(set(map(len, groups))) > 1 or (has_names and any(other != names[0] for other in names)):
        counts = ", ".join(f"{len(group)} at {site}" for site, group in by_site.items())
        raise InputError(
            f"The trials of subject {subject} differ between sites ({counts}). Every trial needs "
            "one recording at each site: add the missing recordings, or remove the trial.",
            code="unmatched_trials",
            subject=subject,
        )
    if has_names:
        groups = [sorted(group, key=lambda r: str(r.meta.get("trial"))) for group in groups]
    for trial in zip(*groups, strict=True):
        activities = [set(r.labels.dropna().unique()) for r in trial if r.labels is not None]
        if activities and not set.intersection(*activities):
            raise InputError(
                f"The matched recordings {' and '.join(r.name for r in trial)} have no activity "
                "in common. Give simultaneous recordings the same 'trial'.",
                code="no_common_activity",
                subject=subject,
            )
        yield trial


def align_recordings(recordings: Sequence[Recording], rate_hz: float) -> list[Recording]:
    """Resample simultaneous recordings to one grid, keeping the times that all of them cover.

    Parameters
    ----------
    recordings
        They are synchronised by ``start`` or, if none has one, assumed to start together.
    rate_hz
        The common sampling rate in Hz.

    Returns
    -------
    list of Recording
        Rows correspond to within half a sample. All have the first recording's labels, and no
        reference steps.

    Raises
    ------
    InputError
        If only some have a start time or a time zone, or they do not overlap in time.
    """
    starts = [recording.start for recording in recordings]
    if len({(start is None, getattr(start, "tz", None) is None) for start in starts}) != 1:
        raise InputError(
            "All recordings or none must have a start time, and all or none a time zone; "
            f"got {', '.join(map(str, starts))}.",
            code="inconsistent_start_times",
        )
    resampled = [resample(recording, rate_hz) for recording in recordings]
    delays_s = [0 if start is None else (start - starts[0]).total_seconds() for start in starts]
    grids = list(map(_get_grid_indices, resampled, delays_s, strict=True))
    common = reduce(np.intersect1d, grids)
    if not len(common):
        raise InputError(
            "The recordings do not overlap in time. Check their start times.", code="no_overlap"
        )
    segment_rows = np.flatnonzero(np.diff(common, prepend=common[0] - 2) > 1)
    selections = [np.searchsorted(grid, common) for grid in grids]
    labels, offset_s = resampled[0].labels, common[0] / rate_hz
    return [
        replace(
            recording,
            acc_g=recording.acc_g[rows],
            start=starts[0] and starts[0] + pd.Timedelta(seconds=offset_s),
            labels=None if labels is None else labels[selections[0]],
            segment_rows=segment_rows,
            segment_times_s=common[segment_rows] / rate_hz - offset_s,
            channels={name: values[rows] for name, values in recording.channels.items()},
            true_steps=None,
            true_step_times_s=None,
        )
        for recording, rows in zip(resampled, selections, strict=True)
    ]


def _get_grid_indices(recording: Recording, delay_s: float) -> NDArray[np.int64]:
    """Return the index of each sample on the common grid."""
    indices = [
        round((time_s + delay_s) * recording.rate_hz) + np.arange(rows.stop - rows.start)
        for time_s, rows in recording.segments()
    ]
    return np.concatenate([np.empty(0, np.int64), *indices])
