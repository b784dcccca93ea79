"""The main sleep period of each day, from the table of minutes."""

import numpy as np
import pandas as pd

NIGHT_COLUMNS = ["night_sleep_min", "night_span_min"]

_MAX_WAKE_MIN = 180
_MIN_NIGHT_MIN, _MAX_NIGHT_MIN = 3 * 60, 18 * 60
_WEAR_MARGIN_MIN = 5
_MAX_UNKNOWN_FRACTION = 0.1


def find_nights(minutes: pd.DataFrame) -> pd.DataFrame:
    """Return, by day, the period with the most sleep among those that end on that day.

    A day has no row if that period is incomplete, too short or too long. ``minutes`` needs the
    columns ``day``, ``elapsed_min`` and ``sleep_s``.
    """
    asleep = minutes[minutes["sleep_s"] > 0]
    periods = asleep.groupby((asleep["elapsed_min"].diff() > _MAX_WAKE_MIN).cumsum()).agg(
        day=("day", "last"),
        first_min=("elapsed_min", "first"),
        last_min=("elapsed_min", "last"),
        sleep_s=("sleep_s", "sum"),
    )
    main = periods.sort_values("sleep_s").drop_duplicates("day", keep="last").set_index("day")
    span_min = main["last_min"] - main["first_min"] + 1.0
    bounds_min = main[["first_min", "last_min"]].to_numpy()
    is_complete = np.array([_is_complete(minutes, *bounds) for bounds in bounds_min], bool)
    nights = pd.DataFrame(
        {"night_sleep_min": (main["sleep_s"] / 60).round(2), "night_span_min": span_min}
    )
    return nights[is_complete & span_min.between(_MIN_NIGHT_MIN, _MAX_NIGHT_MIN)]


def _is_complete(minutes: pd.DataFrame, first_min: int, last_min: int) -> bool:
    """Return whether the sensor was worn during a sleep period and the margins around it.

    A single-night recording was timed to contain the night, so it needs no margin beyond its ends.
    """
    times_min = np.arange(first_min - _WEAR_MARGIN_MIN, last_min + _WEAR_MARGIN_MIN + 1)
    if _is_single_night(minutes):
        times_min = times_min[(times_min >= 0) & (times_min <= minutes["elapsed_min"].max())]
    is_unknown = ~np.isin(times_min, minutes["elapsed_min"][minutes["sleep_s"].notna()])
    is_margin = (times_min < first_min) | (times_min > last_min)
    return not (is_unknown[is_margin].any() or is_unknown.mean() > _MAX_UNKNOWN_FRACTION)


def _is_single_night(minutes: pd.DataFrame) -> bool:
    """Return whether a recording is no longer than a night, and is undated or spans midnight."""
    is_undated = "local_time" in minutes and minutes["local_time"].isna().all()
    spans_midnight = minutes["day"].nunique() > 1
    return minutes["elapsed_min"].max() < _MAX_NIGHT_MIN and (is_undated or spans_midnight)
