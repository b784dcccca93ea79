"""Read device files and user-supplied tables."""

from har_core.readers._archives import (
    SUFFIXES,
    list_recording_files as list_recording_files,
    partition_recordings as partition_recordings,
)
from har_core.readers._cells import parse_numbers
from har_core.readers._context import (
    CLOCK_TIMEZONE as CLOCK_TIMEZONE,
    COLUMNS as COLUMNS,
    DAY_FIRST as DAY_FIRST,
    RATE as RATE,
    TIME_UNIT as TIME_UNIT,
    TIMEZONE as TIMEZONE,
    UNIT as UNIT,
)
from har_core.readers._read import (
    read_recording,
    read_recording_out_of_core as read_recording_out_of_core,
)
from har_core.readers._read_table import read_table
from har_core.readers._timezones import parse_timezone as parse_timezone
from har_core.readers._units import parse_unit as parse_unit

__all__ = ["SUFFIXES", "parse_numbers", "read_recording", "read_table"]
