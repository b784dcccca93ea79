"""``har steps``: count the steps in one file."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from har_core import __version__
from har_core.cli._options import Placement, add_reading_options
from har_core.cli._output import ProgressDisplay, render_message
lazy from har_core._utils.parallel import open_parallel_map
lazy from har_core.readers import read_recording_out_of_core
lazy from har_core.recording import Recording
lazy from har_core.steps import StepCount, analyze_gait

app = typer.Typer()


@app.command()
@add_reading_options
def steps(
    file: Annotated[Path, typer.Argument(help="A device file, a table, or an export directory.")],
    placement: Placement = "unknown",
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, with every bout and step time.")
    ] = False,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="How steps are located: template (default) or rhythm."),
    ] = None,
    **read_options: Any,
) -> None:
    """Count the steps of both feet in one recording."""
    with ProgressDisplay(lines=False) as progress:
        progress("Reading the file")
        recording = read_recording_out_of_core(
            file, progress.advance, placement=placement, **read_options
        )
        progress("Counting steps")
        with open_parallel_map(None, recording.recorded_s) as map_function:
            gait = analyze_gait(
                recording,
                method=method,
                map_function=map_function,
                report_progress=progress.advance,
            )
    print((_format_json if as_json else _format_text)(recording, gait.steps))


def _format_json(recording: Recording, result: StepCount) -> str:
    document = {
        "format_version": 1,
        "har_core_version": __version__,
        "file": recording.name,
        "placement": recording.placement,
        "steps": result.count,
        "confidence": round(result.confidence, 3),
        "duration_s": recording.duration_s,
        "recorded_s": recording.recorded_s,
        "rate_hz": recording.rate_hz,
        "start": None if recording.start is None else recording.start.isoformat(),
        "inferred": _render_notes(recording, "inferred"),
        "warnings": _render_notes(recording, "warnings"),
        "bouts": result.bouts.round(3).to_dict("records"),
        "times_s": result.times_s.round(3).tolist(),
    }
    return json.dumps(document)


def _format_text(recording: Recording, result: StepCount) -> str:
    bouts, lines = result.bouts, [f"{result.count} steps"]
    if result.count:
        walking_s = (bouts["stop_s"] - bouts["start_s"]).sum()
        cadence_spm = 60 * (result.count - len(bouts)) / walking_s
        lines[0] += (
            f" in {len(bouts)} bout{'s' * (len(bouts) > 1)}, at {cadence_spm:.0f} steps a minute"
            f" (confidence {result.confidence:.2f})"
        )
    lines.append(
        f"{recording.name}: {recording.recorded_s:,.0f} s recorded at {recording.rate_hz:g} Hz, "
        f"placement {recording.placement}"
    )
    return "\n".join([*lines, *_render_notes(recording, "inferred")])


def _render_notes(recording: Recording, key: str) -> list[str]:
    return [render_message(note) for note in recording.meta.get(key, [])]
