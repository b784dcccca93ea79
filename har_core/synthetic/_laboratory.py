"""Scripted recordings: one parameterised walk, and a cohort that follows an activity protocol."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from har_core._utils.validation import (
    make_parameter_error,
    validate_choice,
    validate_integer,
    validate_range,
    validate_synthetic_rate,
)
from har_core.errors import Option
from har_core.recording import Recording
from har_core.synthetic._episodes import (
    PLACEMENT,
    SEED,
    Episode,
    Gait,
    Subject,
    derive_seed,
    make_rng,
    plan_episode,
    sample_subject,
)
from har_core.synthetic._motion import DEFAULT_NOISE_G, Sensor, mount_sensor, simulate_recording
from har_core.synthetic._stride import SITES

_ORIENTATION = Option("orientation", "--orientation")
_PROTOCOL = (
    "lying",
    "sitting",
    "typing",
    "standing",
    "walking",
    "brushing teeth",
    "upstairs",
    "washing dishes",
    "downstairs",
    "folding clothes",
    "jogging",
    "cycling",
)


def make_walk(
    duration_s: float = 60.0,
    *,
    placement: str = "wrist",
    cadence_spm: float = 110.0,
    variability: float = 0.02,
    asymmetry: float = 0.0,
    shuffling: float = 0.0,
    tremor_g: float = 0.0,
    pauses: Sequence[tuple[float, float]] = (),
    noise_g: float = DEFAULT_NOISE_G,
    orientation: str | Sequence[float] = "upright",
    rate_hz: float = 100.0,
    seed: int = 0,
) -> Recording:
    """Generate a level walk that starts and ends standing.

    Parameters
    ----------
    duration_s
        Duration in seconds, up to one day.
    placement
        ``wrist``, ``trunk``, ``pocket`` or ``foot``. Limb sensors are on the left.
    cadence_spm
        Steps per minute of both feet, from 20 to 200. Slower steps are shorter, with less impact.
        Above about 140 the result is a fast walk, not a run.
    variability
        Coefficient of variation of stride time, up to 0.25.
    asymmetry
        (left - right) / (left + right) of step time, from -0.5 to 0.5. The foot with the longer
        step time has less impact.
    shuffling
        From 0 to 1. Reduces step length, foot clearance, impact and arm swing.
    tremor_g
        Amplitude in g of a 4-6 Hz tremor at the wrist, attenuated at other placements.
    pauses
        ``(start_s, stop_s)`` of each interval of standing.
    noise_g
        Standard deviation in g of the sensor's white noise.
    orientation
        ``"upright"`` (x forward, y left, z up when standing), ``"random"``, or the sensor's
        rotation about x, y and z in degrees.
    rate_hz
        Sampling rate, from 10 to 3200 Hz.
    seed
        Seeds the subject's traits and all noise. Walks that differ only in ``placement``,
        ``orientation``, ``noise_g`` or ``rate_hz`` have the same steps.

    Returns
    -------
    Recording
        Labelled, with every heel strike in ``true_step_times_s``.

    Raises
    ------
    InputError
        If a parameter is out of range, or pauses overlap.
    """
    validate_choice(PLACEMENT, placement, SITES)
    duration_s = validate_range(Option("duration_s", "--duration"), duration_s, 0.01, 86_400)
    seed = validate_integer(SEED, seed)
    gait = Gait(
        validate_range(Option("cadence_spm", "--cadence"), cadence_spm, 20, 200),
        validate_range(Option("variability", "--variability"), variability, 0, 0.25),
        validate_range(Option("asymmetry", "--asymmetry"), asymmetry, -0.5, 0.5),
        validate_range(Option("shuffling", "--shuffling"), shuffling, 0, 1),
    )
    tremor_g = validate_range(Option("tremor_g", "--tremor"), tremor_g, 0, 2)
    noise_g = validate_range(Option("noise_g", "--noise"), noise_g, 0, 2)
    rate_hz = validate_synthetic_rate(rate_hz)
    subject = Subject(derive_seed(seed, "walker"), gait, tremor_g)
    return simulate_recording(
        subject,
        Sensor(placement, rate_hz, _parse_orientation(orientation, seed), noise_g),
        _plan_walk(subject, duration_s, pauses),
        subject=f"walker{seed}",
        name=f"walker{seed}_{placement}",
        meta={"synthetic": True, "site": placement, "tremor_g": tremor_g, **asdict(gait)},
    )


def _parse_orientation(orientation: str | Sequence[float], seed: int) -> Rotation:
    if isinstance(orientation, str):
        validate_choice(_ORIENTATION, orientation, ("upright", "random"))
        if orientation == "upright":
            return Rotation.identity()
        return Rotation.from_quat(make_rng(seed, "orientation").normal(size=4))
    if np.shape(orientation) != (3,):
        raise make_parameter_error(_ORIENTATION, "three angles in degrees", orientation)
    angles = [validate_range(f"orientation[{i}]", a, -360, 360) for i, a in enumerate(orientation)]
    return Rotation.from_euler("xyz", angles, degrees=True)


def _plan_walk(
    subject: Subject, duration_s: float, pauses: Sequence[tuple[float, float]]
) -> list[Episode]:
    constraint = f"start and stop pairs between 0 and {duration_s:g} s that do not overlap"
    error = make_parameter_error(Option("pauses", "--pause"), constraint, pauses)
    try:
        pause_edges_s = [*(float(start), float(stop)) for start, stop in sorted(map(tuple, pauses))]
    except TypeError, ValueError:
        raise error from None
    edges_s = [0.0, *pause_edges_s, duration_s]
    if not (np.diff(edges_s) >= 0).all():
        raise error
    activities = "walking", "standing"
    return [
        plan_episode(subject, activities[i % 2], start_s, stop_s, derive_seed(subject.seed, i))
        for i, (start_s, stop_s) in enumerate(pairwise(edges_s))
        if stop_s > start_s
    ]


def make_cohort(
    n_subjects: int = 8,
    *,
    placements: Sequence[str] = SITES,
    rate_hz: float = 50.0,
    seconds_per_activity: float = 30.0,
    seed: int = 0,
) -> list[Recording]:
    """Generate a laboratory study in which every subject performs twelve activities.

    Subjects differ in cadence, stature, posture, movement pattern and sensor mounting. Every third
    subject, starting with the second, has an impaired gait.

    Parameters
    ----------
    n_subjects
        The number of subjects.
    placements
        Any of ``wrist``, ``trunk``, ``pocket`` and ``foot``, worn simultaneously.
    rate_hz
        Sampling rate, from 10 to 3200 Hz.
    seconds_per_activity
        From 0.1 to 7200.
    seed
        Seeds the subjects, who do not depend on ``n_subjects``, ``placements`` or ``rate_hz``.

    Returns
    -------
    list of Recording
        One continuous, labelled recording with step times per subject and placement. ``meta`` has
        ``gait`` (``"normal"`` or ``"impaired"``), ``cadence_spm`` of level walking, ``site``, and
        ``trial``, which is equal for simultaneous recordings.

    Raises
    ------
    InputError
        If a parameter is out of range.
    """
    sites = [placements] if isinstance(placements, str) else list(placements)
    for site in sites:
        validate_choice(PLACEMENT, site, SITES)
    rate_hz, seed = validate_synthetic_rate(rate_hz), validate_integer(SEED, seed)
    activity_s = validate_range("seconds_per_activity", seconds_per_activity, 0.1, 7200)
    recordings = []
    for number in range(1, validate_integer("n_subjects", n_subjects, 1) + 1):
        subject_id, impaired = f"s{number:02d}", number % 3 == 2
        subject = sample_subject(derive_seed(seed, "subject", number), impaired=impaired)
        episodes = _plan_protocol(subject, activity_s)
        meta = {
            "synthetic": True,
            "trial": subject_id,
            "gait": "impaired" if impaired else "normal",
            "cadence_spm": subject.gait.cadence_spm,
        }
        recordings += [
            simulate_recording(
                subject,
                mount_sensor(subject, site, rate_hz),
                episodes,
                subject=subject_id,
                name=f"{subject_id}_{site}",
                meta=meta | {"site": site},
            )
            for site in sites
        ]
    return recordings


def _plan_protocol(subject: Subject, span_s: float) -> list[Episode]:
    return [
        plan_episode(subject, name, i * span_s, (i + 1) * span_s, derive_seed(subject.seed, name))
        for i, name in enumerate(_PROTOCOL)
    ]
