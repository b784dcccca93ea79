"""Physical activity intensity and sleep, from a table of 5-second epochs."""

from har_core.actigraphy._epochs import (
    CUT_POINTS_MG,
    EPOCH_S as EPOCH_S,
    INTENSITY_LEVELS as INTENSITY_LEVELS,
    add_idle_epochs as add_idle_epochs,
    add_wear_time as add_wear_time,
    epoch_table,
    intensity_of,
    parse_cut_points as parse_cut_points,
)
from har_core.actigraphy._sleep import (
    Sleep,
    detect_sleep_in_epochs as detect_sleep_in_epochs,
    find_sleep,
    get_sleep_unavailable_reason as get_sleep_unavailable_reason,
)

__all__ = ["CUT_POINTS_MG", "Sleep", "epoch_table", "find_sleep", "intensity_of"]
