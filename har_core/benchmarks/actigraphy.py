"""Evaluate intensity, sleep and gait measures: baselines, scores, simulated devices and plots."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import ndimage
lazy from matplotlib.figure import Figure

from har_core._utils.intervals import find_runs
from har_core._utils.validation import validate_choice
from har_core.actigraphy import EPOCH_S
from har_core.benchmarks.peers import make_missing_peer_error
from har_core.benchmarks.trials import stress
from har_core.errors import InputError
from har_core.plots import COLOURS, GREY, MARKERS, plot_signal
from har_core.plots.figures import create_panels
from har_core.recording import Recording, select_rows
from har_core.signals import resample
from har_core.synthetic import make_days

__all__ = [
    "DEVICES",
    "NON_WEAR_SCENARIOS",
    "detect_sleep_van_hees",
    "insert_non_wear",
    "intraclass_correlation",
    "night_scores",
    "simulate_device",
]

_MEDIAN_RATE_HZ = 10.0
_MAX_ANGLE_CHANGE_DEG, _MIN_INACTIVITY_S = 5.0, 300.0
_IDLE_TIMEOUT_S, _WAKE_THRESHOLD_G = 10, 0.04
_THERMAL_DRIFT_G, _COOLING_TIME_CONSTANT_S, _KNOCK_SD_G = 0.02, 900.0, 0.2


def detect_sleep_van_hees(recording: Recording) -> pd.DataFrame:
    """Detect sleep by the arm angle rule of van Hees et al. (2015).

    Sleep is five minutes or more in which the angle of the z axis never changes by over 5 degrees
    between consecutive epochs. There are two departures from the paper: the search is not limited
    to the times of a sleep diary, and for speed the running medians use about 10 samples a second.

    Parameters
    ----------
    recording
        Three axes at the wrist.

    Returns
    -------
    DataFrame
        ``start_s``, ``angle_deg`` and ``asleep`` for each 5-second epoch.
    """
    rows = np.arange(0, len(recording), max(int(recording.rate_hz // _MEDIAN_RATE_HZ), 1))
    window_size = 2 * round(EPOCH_S * len(rows) / recording.recorded_s / 2) + 1
    x, y, z = (ndimage.median_filter(axis, window_size) for axis in recording.acc_g[rows].T)
    start_s = pd.Index(recording.times_of(rows) // EPOCH_S * EPOCH_S, name="start_s")
    angle_deg = pd.Series(np.degrees(np.arctan2(z, np.hypot(x, y)))).groupby(start_s).mean()
    asleep = np.zeros(len(angle_deg), bool)
    for start, stop in find_runs(~(angle_deg.diff().abs() > _MAX_ANGLE_CHANGE_DEG).to_numpy()):
        asleep[start:stop] = (stop - start) * EPOCH_S >= _MIN_INACTIVITY_S
    return pd.DataFrame({"angle_deg": angle_deg, "asleep": asleep}).reset_index()


def night_scores(night: Recording, epochs: pd.DataFrame) -> dict[str, float]:
    """Score detected sleep against labels, minute by minute.

    Each minute takes its majority state. A mostly unlabelled minute is excluded, also from the
    night's total.

    Parameters
    ----------
    night
        A recording with the labels ``asleep`` and ``awake``.
    epochs
        A detector's output, with the columns ``start_s`` and ``asleep``.

    Returns
    -------
    dict
        ``Sensitivity`` and ``Specificity``, each NaN if its state never occurs; and the signed
        ``Bias (min)`` and absolute ``Error (min)`` of total sleep time.
    """
    times_s = np.arange(0.5, night.duration_s // 60 * 60)
    labels = night.labels[night.rows_at(times_s).clip(max=len(night) - 1)]
    epoch_indices = np.searchsorted(epochs["start_s"], times_s, side="right").clip(1) - 1
    states = (labels == "asleep", labels == "awake", epochs["asleep"].to_numpy()[epoch_indices])
    asleep, awake, detected = (np.reshape(state, (-1, 60)).mean(axis=1) for state in states)
    is_scored = asleep + awake >= 0.5
    true, predicted = pd.Series(asleep > awake)[is_scored], pd.Series(detected >= 0.5)[is_scored]
    return {
        "Sensitivity": predicted[true].mean(),
        "Specificity": 1 - predicted[~true].mean(),
        "Bias (min)": float(predicted.sum() - true.sum()),
        "Error (min)": float(abs(predicted.sum() - true.sum())),
    }


def compute_sleep_fraction(recording: Recording, epochs: pd.DataFrame, label: str) -> float:
    """Return the fraction of the epochs with ``label`` that were classified as sleep."""
    rows = recording.rows_at(epochs["start_s"] + EPOCH_S / 2).clip(max=len(recording) - 1)
    return float(epochs["asleep"][np.asarray(recording.labels[rows] == label)].mean())


def make_night(seed: int) -> Recording:
    """Generate a synthetic wrist recording from 21:00 to 09:00, labelled asleep and awake."""
    days = make_days(2, rate_hz=10, walking_h=0.5, chores_h=1, non_wear_h=0, seed=seed)
    night = days.between(21 * 3600, 33 * 3600)
    codes = np.asarray(night.labels != "sleeping", np.int8)
    return replace(night, labels=pd.Categorical.from_codes(codes, ["asleep", "awake"]))


def _decimate_unfiltered(recording: Recording, rate_hz: float) -> Recording:
    factor = max(round(recording.rate_hz / rate_hz), 1)
    return Recording(recording.acc_g[::factor], recording.rate_hz / factor, start=recording.start)


def _add_noise(recording: Recording) -> Recording:
    noise = np.random.default_rng(0).standard_normal(recording.acc_g.shape, np.float32)
    return replace(recording, acc_g=recording.acc_g + 0.03 * noise)


def _apply_idle_sleep(recording: Recording) -> Recording:
    """Drop the samples from ten seconds after each movement until the next movement."""
    second_starts = np.flatnonzero(np.diff(recording.times_s.astype(int), prepend=-1))
    low, high = (
        extreme.reduceat(recording.acc_g, second_starts) for extreme in (np.minimum, np.maximum)
    )
    is_moving = (high - low).max(axis=1) > 2 * _WAKE_THRESHOLD_G
    is_moving[[0, -1]] = True
    is_sampling = np.convolve(is_moving, np.ones(_IDLE_TIMEOUT_S + 1))[: len(is_moving)] > 0
    mask = np.repeat(is_sampling, np.diff(second_starts, append=len(recording)))
    return replace(select_rows(recording, mask)[0], meta={"idle_sleep": True})


_DEVICE_TRANSFORMS: dict[str, Callable] = {
    "As recorded": lambda r: r,
    "Filtered to 12.5 Hz": lambda r: resample(r, 12.5),
    "10 Hz with no filter": lambda r: _decimate_unfiltered(r, 10),
    "25 Hz with 30 mg of noise": lambda r: _add_noise(_decimate_unfiltered(r, 25)),
    "In steps of 1/16 g": lambda r: replace(r, acc_g=np.rint(16 * r.acc_g) / 16),
    "Turned in its case": lambda r: stress(r, "rotated"),
    "Stops recording when still": _apply_idle_sleep,
}
DEVICES = tuple(_DEVICE_TRANSFORMS)
"""The devices that :func:`simulate_device` supports."""


def simulate_device(recording: Recording, device: str) -> Recording:
    """Return ``recording`` as ``device`` would record it, with the same placement and no labels.

    Raises
    ------
    InputError
        If ``device`` is not one of :data:`DEVICES`.
    """
    validate_choice("device", device, DEVICES)
    transformed = _DEVICE_TRANSFORMS[device](replace(recording, labels=None))
    return replace(transformed, placement=recording.placement)


class _NonWear(NamedTuple):
    duration_h: float
    noise_g: float
    knocks_per_hour: float


_NON_WEAR = {
    "Off for a shower": _NonWear(0.5, 0.004, 0),
    "Off for 90 minutes": _NonWear(1.5, 0.004, 0),
    "Off for the night": _NonWear(8.0, 0.004, 0),
    "A noisy sensor, all night": _NonWear(8.0, 0.025, 0),
    "A table that is knocked, all night": _NonWear(8.0, 0.004, 3),
}
NON_WEAR_SCENARIOS = tuple(_NON_WEAR)
"""The scenarios that :func:`insert_non_wear` supports."""


def insert_non_wear(recording: Recording, scenario: str, *, seed: int = 0) -> Recording:
    """Insert a simulated period on a table, with thermal drift, in the middle of a recording.

    Parameters
    ----------
    recording
        Three axes at the wrist, while the subject is awake.
    scenario
        One of :data:`NON_WEAR_SCENARIOS`, which sets the duration, the noise and the knocks.
    seed
        Seeds the orientation, the drift direction, the noise and the knocks.

    Returns
    -------
    Recording
        One segment. The inserted samples are labelled ``not worn``; the rest have no label.

    Raises
    ------
    InputError
        If ``scenario`` is unknown.
    """
    validate_choice("scenario", scenario, NON_WEAR_SCENARIOS)
    (duration_h, noise_g, knocks_per_hour), rate_hz = _NON_WEAR[scenario], recording.rate_hz
    rng, row_count = np.random.default_rng(seed), round(duration_h * 3600 * rate_hz)
    gravity, drift = (vector / np.linalg.norm(vector) for vector in rng.normal(size=(2, 3)))
    decay = np.exp(-np.arange(row_count) / rate_hz / _COOLING_TIME_CONSTANT_S)
    noise = rng.normal(0, noise_g, (row_count, 3))
    non_wear_g = gravity + _THERMAL_DRIFT_G * np.outer(decay, drift) + noise
    for start in rng.integers(row_count, size=round(knocks_per_hour * duration_h)):
        knock_g = non_wear_g[start : start + round(rate_hz)]
        knock_g += rng.normal(0, _KNOCK_SD_G, knock_g.shape)
    before, after = np.array_split(recording.acc_g, 2)
    codes = np.repeat([-1, 0, -1], [len(before), row_count, len(after)])
    labels = pd.Categorical.from_codes(codes, ["not worn"])
    acc_g = np.vstack([before, non_wear_g, after])
    return Recording(acc_g, rate_hz, labels=labels, placement="wrist")


def intraclass_correlation(first: ArrayLike, second: ArrayLike) -> float:
    """Compute ICC(2,1) of Shrout and Fleiss (1979): absolute agreement of single measurements.

    Unlike Pearson's correlation, it decreases with a constant offset between the sensors.

    Parameters
    ----------
    first, second
        The measurements of two sensors, one for each subject, in the same order and unit.

    Returns
    -------
    float
        The coefficient, which is 1 for exact agreement.

    Raises
    ------
    InputError
        If there are fewer than two subjects.
    """
    values = np.column_stack([first, second])
    n = len(values)
    if n < 2:
        raise InputError(f"An ICC requires at least 2 subjects, not {n}.", code="too_few_subjects")
    differences = values[:, 0] - values[:, 1]
    # Mean squares of the two-way analysis of variance.
    ms_subjects, ms_error = 2 * values.mean(axis=1).var(ddof=1), differences.var(ddof=1) / 2
    ms_sensors = n * differences.mean() ** 2 / 2
    denominator = ms_subjects + ms_error + 2 * (ms_sensors - ms_error) / n
    return float((ms_subjects - ms_error) / denominator)


def compute_skdh_intensity(recording: Recording) -> dict[str, float]:
    """Compute scikit-digital-health's intensity measures, keyed by har-core's day columns.

    Both libraries use Hildebrand's cut points for an adult's wrist. ``recording`` must have one
    segment and an integer sampling rate.
    """
    try:
        activity = import_module("skdh.activity")
    except ModuleNotFoundError as error:
        raise make_missing_peer_error("scikit-digital-health") from error
    acc_g, rate_hz = recording.acc_g.astype(float), recording.rate_hz
    classifier = activity.ActivityLevelClassification(
        cutpoints="hildebrand_wrist_adult_actigraph", min_wear_time=0, max_accel_lens=(1,)
    )
    with warnings.catch_warnings(action="ignore"):  # about the missing days, wear and sleep
        results = classifier.predict(time=1.7e9 + recording.times_s, accel=acc_g, fs=rate_hz)
    skdh_names = {"inactive": "sed", "light": "light", "mvpa": "MVPA"}
    enmo_g = activity.metric_enmo(acc_g, wlen=round(5 * rate_hz))
    return {"mean_enmo_mg": 1000 * float(enmo_g.mean())} | {
        f"{name}_min": float(results[f"wake {skdh_name} 5s epoch [min]"][0])
        for name, skdh_name in skdh_names.items()
    }


def plot_enmo(recording: Recording, enmo_mg: pd.Series, cut_points_mg: Sequence[float]) -> Figure:
    """Plot a signal above the ENMO of its consecutive epochs and the two cut points."""
    figure, ((signal_ax,), (enmo_ax,)) = create_panels(2, 1, 4.0, sharex=True)
    plot_signal(recording, ax=signal_ax).set(xlabel="")
    signal_ax.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    enmo_ax.stairs(enmo_mg, EPOCH_S * np.arange(len(enmo_mg) + 1), fill=True, color=COLOURS[0])
    for cut_mg, name, style in zip(cut_points_mg, ("light", "moderate"), (":", "--"), strict=True):
        enmo_ax.axhline(cut_mg, color="black", lw=1, ls=style, label=f"{name} from {cut_mg:g} mg")
    enmo_ax.set(xlabel="Time (s)", ylabel="ENMO (mg)")
    enmo_ax.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure


def plot_night(epochs: pd.DataFrame, rows: Mapping[str, ArrayLike], limit: float) -> Figure:
    """Plot a night's posture, its restlessness against ``limit``, and each mask in ``rows``."""
    figure, ((posture_ax,), (restlessness_ax,), (mask_ax,)) = create_panels(3, 1, 5.0, sharex=True)
    hours = epochs["start_s"].to_numpy() / 3600
    for axis, colour in zip("xyz", COLOURS, strict=False):
        posture_ax.plot(hours, epochs[f"{axis}_g"], lw=0.7, color=colour, label=axis)
    posture_ax.set(ylabel="Mean of 5 s (g)")
    posture_ax.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    restlessness_ax.plot(hours, epochs["restlessness"], lw=1, color=COLOURS[0])
    restlessness_ax.axhline(limit, color="black", lw=1, ls="--")
    restlessness_ax.set(ylabel="Restlessness", ylim=(0, 1))
    for index, mask in enumerate(rows.values()):
        runs = find_runs(np.asarray(mask))
        bars = [(hours[start], hours[stop - 1] - hours[start]) for start, stop in runs]
        colour = COLOURS[0] if index > 1 else GREY  # the first two masks are the labels
        mask_ax.broken_barh(bars, (index - 0.35, 0.7), color=colour, lw=0)
    mask_ax.set_yticks(range(len(rows)), list(rows))
    mask_ax.set(xlabel="Hours from the start", ylim=(len(rows) - 0.5, -0.5), xlim=(0, hours[-1]))
    return figure


def plot_pairs(panels: Mapping[str, pd.DataFrame]) -> Figure:
    """Plot each table's second column against its first, grouped by the last index level."""
    figure, axes = create_panels(1, len(panels), 3.6)
    for ax, (title, table) in zip(axes[0], panels.items(), strict=True):
        for index, (name, group) in enumerate(table.groupby(level=-1)):
            ax.plot(*group.to_numpy(float).T, MARKERS[index], color=COLOURS[index], label=name)
        low, high = table.min(axis=None), table.max(axis=None)
        ax.plot([low, high], [low, high], color=GREY, lw=1, zorder=0)
        ax.set(title=title, xlabel=table.columns[0], ylabel=table.columns[1], aspect="equal")
    if table.index.get_level_values(-1).nunique() > 1:
        axes[0, 0].legend(loc="upper left")
    return figure
