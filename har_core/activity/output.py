"""Format classified epochs as the text, JSON and CSV of ``har classify``."""

import json
from pathlib import Path

import pandas as pd

from har_core import __version__
from har_core._utils.files import write_text
from har_core._utils.tables import write_csv
from har_core.activity._model import ACTIVITIES, ActivityModel
from har_core.recording import Recording

_FORMAT_VERSION = 1


def format_text(recording: Recording, model: ActivityModel, epochs: pd.DataFrame) -> str:
    """Format the time in each activity as a table."""
    if epochs.empty:
        return f"{recording.name}: no whole epoch of {model.epoch_s:g} s, so no activities."
    seconds = _sum_seconds_by_activity(model, epochs)
    table = pd.DataFrame(
        {
            "time (h:mm:ss)": seconds.map(_format_duration),
            "share": (seconds / seconds.sum()).map("{:.0%}".format),
            "confidence": epochs.groupby("activity")["confidence"].mean().reindex(seconds.index),
        }
    )
    title = (
        f"{recording.name}: {len(epochs):,} epoch(s) of {model.epoch_s:g} s, covering "
        f"{_format_duration(seconds.sum())} of {_format_duration(recording.duration_s)}"
    )
    return f"{title}\n{table.to_string(na_rep='-', float_format='{:.2f}'.format)}"


def format_json(recording: Recording, model: ActivityModel, epochs: pd.DataFrame) -> str:
    """Format the totals and every epoch as JSON."""
    document = {
        "format_version": _FORMAT_VERSION,
        "har_core_version": __version__,
        "file": recording.name,
        "duration_s": recording.duration_s,
        "rate_hz": recording.rate_hz,
        "placement": model.placement,
        "model": model.card.get("summary"),
        "epoch_s": model.epoch_s,
        "activities_s": _sum_seconds_by_activity(model, epochs).to_dict(),
        "epochs": _add_clock_times(recording, epochs).to_dict("records"),
    }
    return json.dumps(document)


def write_epochs(
    recording: Recording, model: ActivityModel, epochs: pd.DataFrame, path: Path
) -> None:
    """Write JSON to a ``.json`` file, and CSV to any other."""
    if path.suffix.lower() == ".json":
        write_text(path, format_json(recording, model, epochs) + "\n")
    else:
        write_csv(_add_clock_times(recording, epochs), path)


def _sum_seconds_by_activity(model: ActivityModel, epochs: pd.DataFrame) -> pd.Series:
    order = ACTIVITIES if set(model.classes) == set(ACTIVITIES) else model.classes
    return (
        epochs.groupby("activity")["duration_s"]
        .sum()
        .reindex(order, fill_value=0.0)
        .rename_axis(None)
    )


def _add_clock_times(recording: Recording, epochs: pd.DataFrame) -> pd.DataFrame:
    """Round the epochs, and add their clock times if the recording has a start time."""
    table = epochs.round({"start_s": 3, "confidence": 3})
    if recording.start is None:
        return table
    times = recording.start + pd.to_timedelta(table["start_s"], unit="s")
    return table.assign(time=[time.isoformat(timespec="milliseconds") for time in times])


def _format_duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
