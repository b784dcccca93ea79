"""Free-living days of one subject, generated whole or in chunks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from har_core._utils.validation import (
    make_parameter_error,
    validate_choice,
    validate_integer,
    validate_range,
    validate_synthetic_rate,
)
from har_core.errors import InputError, Option
from har_core.recording import Recording
from har_core.synthetic._episodes import (
    NOT_WORN,
    PLACEMENT,
    SEED,
    Episode,
    Subject,
    derive_seed,
    make_rng,
    plan_episode,
    sample_subject,
)
from har_core.synthetic._motion import CHORES, Sensor, mount_sensor, simulate_recording
from har_core.synthetic._stride import SITES

type Hours = float | Sequence[float]
type Bout = tuple[str, int]  # activity, and duration in seconds

_DAYS, _START = Option("n_days", "--days"), Option("start", "--start")
_WALKING, _CHORES = Option("walking_h", "--walking"), Option("chores_h", "--chores")
_NON_WEAR, _GAP = Option("non_wear_h", "--non-wear"), Option("gap_h", "--gap")

_DAY_S = 86_400
_MAX_SLEEP_S = 8 * 3600
_CHUNK_S = 3600
_MAX_DAYS = 1000
_GAP_ACTIVITY = "gap"


@dataclass(frozen=True)
class _TimeBudget:
    """One day's durations in whole seconds. The remainder is sleep, and then rest."""

    walking_s: int
    chores_s: int
    non_wear_s: int
    gap_s: int

    @property
    def remaining_s(self) -> int:
        return _DAY_S - self.walking_s - self.chores_s - self.non_wear_s - self.gap_s


@dataclass(frozen=True, eq=False, repr=False)
class DayPlan:
    """A schedule of days whose signal is generated on demand. Create it with :func:`plan_days`."""

    _subject: Subject
    _sensor: Sensor
    _episodes: Sequence[Episode]
    _fields: dict[str, Any]  # arguments of Recording

    @property
    def days(self) -> pd.DataFrame:
        """Daily ground truth: ``date``, ``steps``, ``walking_s``, ``wear_s`` and ``recorded_s``."""
        return pd.DataFrame(self._fields["meta"]["days"])

    def recording(self) -> Recording:
        """Generate all days as one recording."""
        return simulate_recording(self._subject, self._sensor, self._episodes, **self._fields)

    def chunks(self) -> Iterator[Recording]:
        """Yield the same samples in gapless chunks of about an hour, each with its own start."""
        sensor, previous = self._sensor, None
        for episodes in self._group_episodes():
            offset_s = sensor.get_rows(episodes[0]).start / sensor.rate_hz
            chunk = simulate_recording(self._subject, sensor, episodes, previous, **self._fields)
            meta = {key: value for key, value in chunk.meta.items() if key != "days"}
            yield replace(chunk, start=chunk.start + pd.Timedelta(seconds=offset_s), meta=meta)
            previous = episodes[-1]

    def _group_episodes(self) -> Iterator[list[Episode]]:
        group = [self._episodes[0]]
        for episode in self._episodes[1:]:
            if episode.start_s > group[-1].stop_s or episode.start_s - group[0].start_s >= _CHUNK_S:
                yield group
                group = []
            group.append(episode)
        yield group


def plan_days(
    n_days: int = 1,
    *,
    placement: str = "wrist",
    rate_hz: float = 50.0,
    start: Any = "2024-03-04",
    walking_h: Hours = 2.0,
    chores_h: Hours = 4.0,
    non_wear_h: Hours = 1.5,
    gap_h: Hours = 0.0,
    impaired: bool = False,
    seed: int = 0,
) -> DayPlan:
    """Schedule days of sleep, rest, chores, walking, non-wear and gaps, without sampling them.

    Up to eight unallocated hours a day are ``sleeping``; the others are ``sitting``, ``standing``
    or ``lying``. At rest the subject breathes, sways, fidgets and changes posture.

    Parameters
    ----------
    n_days
        The number of days, up to 1,000. Days run from midnight to midnight on the device's clock.
    placement, rate_hz
        As for :func:`make_walk`.
    start
        The date of the first day, without a time or time zone. For a later start time, crop the
        recording with :meth:`~har_core.Recording.between`.
    walking_h, chores_h
        Hours per day, as one number or one per day, in bouts of 8 s to 25 minutes. Walking includes
        some stairs. Chores have no steps: typing, eating, brushing teeth, washing dishes, folding
        clothes and wiping.
    non_wear_h, gap_h
        Hours per day, likewise, in one interval each. Non-wear has only sensor noise and the label
        ``"not worn"``; a gap has no samples.
    impaired
        Whether the gait is slow, asymmetric and shuffling. Some such subjects have a tremor.
    seed
        Seeds the subject and the schedule. Plans that differ only in ``placement`` or ``rate_hz``
        have the same activities and steps.

    Raises
    ------
    InputError
        If a parameter is out of range, or a day's hours exceed 24.
    """
    validate_choice(PLACEMENT, placement, SITES)
    validate_range(_DAYS, validate_integer(_DAYS, n_days, 1), 1, _MAX_DAYS)
    hours = {_WALKING: walking_h, _CHORES: chores_h, _NON_WEAR: non_wear_h, _GAP: gap_h}
    budgets, midnight = _make_budgets(n_days, hours), _parse_start_date(start)
    subject = sample_subject(derive_seed(validate_integer(SEED, seed), "days"), impaired=impaired)
    sensor = mount_sensor(subject, placement, validate_synthetic_rate(rate_hz))
    days = [_plan_day(subject, day, budget) for day, budget in enumerate(budgets)]
    meta = {
        "synthetic": True,
        "site": placement,
        "gait": "impaired" if impaired else "normal",
        "cadence_spm": subject.gait.cadence_spm,
        "days": [_summarise_day(midnight, episodes) for episodes in days],
    }
    name = f"person{seed}"
    fields = {"start": midnight, "subject": name, "name": f"{name}_{placement}", "meta": meta}
    return DayPlan(subject, sensor, [*episodes for episodes in days], fields)


def make_days(n_days: int = 1, **options: Any) -> Recording:
    """Generate whole days as one labelled recording with step times.

    The parameters and errors are as for :func:`plan_days`. ``meta["days"]`` has the rows of
    :attr:`DayPlan.days`.
    """
    return plan_days(n_days, **options).recording()


def _make_budgets(day_count: int, hours: dict[Option, Hours]) -> list[_TimeBudget]:
    columns = [_to_daily_seconds(option, value, day_count) for option, value in hours.items()]
    budgets = [_TimeBudget(*seconds) for seconds in zip(*columns, strict=True)]
    for day, budget in enumerate(budgets, 1):
        if budget.remaining_s < 0:
            total_h = 24 - budget.remaining_s / 3600
            raise InputError(
                t"{_WALKING}, {_CHORES}, {_NON_WEAR} and {_GAP} add up to {total_h:g} hours on "
                t"day {day}. Reduce the total to 24 or less.",
                code="day_overallocated",
                day=day,
                total_h=total_h,
            )
        if budget.gap_s > _DAY_S - 60:
            constraint = f"short enough to leave a minute of day {day}"
            raise make_parameter_error(_GAP, constraint, budget.gap_s / 3600)
    return budgets


def _to_daily_seconds(option: Option, hours: Any, day_count: int) -> list[int]:
    daily_hours = [hours] * day_count if np.ndim(hours) == 0 else list(hours)
    if len(daily_hours) != day_count:
        raise make_parameter_error(option, f"one number, or one per day ({day_count})", hours)
    return [round(3600 * validate_range(option, value, 0, 24)) for value in daily_hours]


def _parse_start_date(start: Any) -> pd.Timestamp:
    try:
        date = pd.Timestamp.fromisoformat(str(start))
    except ValueError:
        date = None
    if date is None or date.tz is not None or date != date.normalize():
        raise make_parameter_error(_START, "a date such as 2024-03-04, with no time or zone", start)
    return date


def _summarise_day(first_midnight: pd.Timestamp, episodes: Sequence[Episode]) -> dict[str, Any]:
    durations_s = np.array([episode.stop_s - episode.start_s for episode in episodes])
    return {
        "date": (first_midnight + pd.Timedelta(seconds=episodes[0].start_s)).date().isoformat(),
        "steps": sum(len(episode.step_times_s) for episode in episodes),
        "walking_s": int(durations_s[[episode.gait is not None for episode in episodes]].sum()),
        "wear_s": int(durations_s[[episode.activity != NOT_WORN for episode in episodes]].sum()),
        "recorded_s": int(durations_s.sum()),
    }


def _plan_day(subject: Subject, day: int, budget: _TimeBudget) -> list[Episode]:
    """Return the episodes from one midnight to the next. No episode covers the gap."""
    rng = make_rng(subject.seed, "day", day)
    episodes, start_s = [], day * _DAY_S
    for index, (activity, duration_s) in enumerate(_schedule_bouts(rng, budget)):
        # Short (indoor) bouts have a lower cadence than long (outdoor) ones.
        pace = (0.9 + 0.1 * min(duration_s / 120, 1)) * rng.uniform(0.95, 1.05)
        seed, stop_s = derive_seed(subject.seed, day, index), start_s + duration_s
        if activity != _GAP_ACTIVITY:
            episodes.append(plan_episode(subject, activity, start_s, stop_s, seed, pace=pace))
        start_s = stop_s
    return episodes


def _schedule_bouts(rng: np.random.Generator, budget: _TimeBudget) -> list[Bout]:
    sleep_s = min(_MAX_SLEEP_S, budget.remaining_s)
    evening_s = int(sleep_s * rng.uniform(0.06, 0.19))
    morning, evening = (
        [("sleeping", duration_s) for duration_s in _split_duration(rng, total_s, 700, 0.5)]
        for total_s in (sleep_s - evening_s, evening_s)
    )
    waking = _schedule_waking_bouts(rng, budget, budget.remaining_s - sleep_s)
    bouts = [*morning, *waking, *evening]
    if budget.gap_s:  # never first or last, so that the recording keeps its start and duration
        index = len(morning) + int(rng.integers(len(waking) + 1))
        if len(bouts) == 1:
            activity, duration_s = bouts[0]
            bouts = [(activity, duration_s - 1), (activity, 1)]
        bouts.insert(int(np.clip(index, 1, len(bouts) - 1)), (_GAP_ACTIVITY, budget.gap_s))
    return bouts


def _schedule_waking_bouts(
    rng: np.random.Generator, budget: _TimeBudget, rest_s: int
) -> list[Bout]:
    bouts = [(_choose_gait(rng, s), s) for s in _split_duration(rng, budget.walking_s, 40, 1.1)]
    bouts += [(str(rng.choice(CHORES)), s) for s in _split_duration(rng, budget.chores_s, 150, 0.6)]
    bouts += [(_choose_posture(rng, s), s) for s in _split_duration(rng, rest_s, 160, 0.9)]
    if budget.non_wear_s:
        bouts.append((NOT_WORN, budget.non_wear_s))
    return [bouts[index] for index in rng.permutation(len(bouts))]


def _choose_gait(rng: np.random.Generator, duration_s: int) -> str:
    is_stairs = duration_s < 25 and rng.random() < 0.3
    return str(rng.choice(["upstairs", "downstairs"])) if is_stairs else "walking"


def _choose_posture(rng: np.random.Generator, duration_s: int) -> str:
    return "standing" if duration_s < 100 else "lying" if rng.random() < 0.08 else "sitting"


def _split_duration(
    rng: np.random.Generator, total_s: int, median_s: float, sigma: float
) -> list[int]:
    """Draw log-normal durations, from 8 s to 25 minutes, that sum to ``total_s``."""
    durations_s = []
    while total_s > 0:
        duration_s = int(np.clip(median_s * rng.lognormal(0, sigma), 8, 1500))
        durations_s.append(total_s if total_s - duration_s < 8 else duration_s)
        total_s -= durations_s[-1]
    return durations_s
