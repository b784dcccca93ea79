"""``har synth``: write a synthetic recording and its ground truth."""

from pathlib import Path
from typing import Annotated, Any

import typer

from har_core._utils.validation import make_parameter_error
from har_core.errors import InputError, Option
lazy from har_core.synthetic.files import get_truth_path, write_synthetic

app = typer.Typer()

_WALK, _DAYS = "One walk (the default)", "Whole days (with --days)"
_DAY_COUNT, _PAUSE = Option("n_days", "--days"), Option("pauses", "--pause")


def _make_option(flag: str, metavar: str, panel: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


@app.command()
def synth(
    context: typer.Context,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The table to write: .csv, .csv.gz or .parquet.")
    ],
    placement: Annotated[
        str, typer.Option("--placement", metavar="PLACEMENT", help="wrist, trunk, pocket or foot.")
    ] = "wrist",
    rate_hz: Annotated[float, typer.Option("--rate", metavar="HZ", help="The sampling rate.")] = 50,
    seed: Annotated[int, typer.Option(help="Each seed is a different subject.")] = 0,
    force: Annotated[bool, typer.Option("--force", help="Overwrite existing files.")] = False,
    duration_s: Annotated[
        float | None, _make_option("--duration", "S", _WALK, "Seconds; default 60.")
    ] = None,
    cadence_spm: Annotated[
        float | None, _make_option("--cadence", "SPM", _WALK, "Steps/min, 20 to 200; default 110.")
    ] = None,
    variability: Annotated[
        float | None,
        _make_option("--variability", "CV", _WALK, "Of stride time, 0 to 0.25; default 0.02."),
    ] = None,
    asymmetry: Annotated[
        float | None,
        _make_option("--asymmetry", "A", _WALK, "Of step time, -0.5 to 0.5; default 0."),
    ] = None,
    shuffling: Annotated[
        float | None, _make_option("--shuffling", "S", _WALK, "0 to 1; default 0.")
    ] = None,
    tremor_g: Annotated[
        float | None, _make_option("--tremor", "G", _WALK, "Amplitude at the wrist; default 0.")
    ] = None,
    noise_g: Annotated[
        float | None, _make_option("--noise", "G", _WALK, "SD of sensor noise; default 0.004.")
    ] = None,
    pauses: Annotated[
        list[str] | None,
        _make_option(_PAUSE.flag, "FROM-TO", _WALK, "Seconds of standing. Repeatable."),
    ] = None,
    orientation: Annotated[
        str | None, _make_option("--orientation", "MODE", _WALK, "upright (default) or random.")
    ] = None,
    n_days: Annotated[
        int | None, _make_option(_DAY_COUNT.flag, "N", _DAYS, "The number of days.")
    ] = None,
    start: Annotated[
        str | None, _make_option("--start", "DATE", _DAYS, "The first day; default 2024-03-04.")
    ] = None,
    walking_h: Annotated[
        float | None, _make_option("--walking", "H", _DAYS, "Hours a day; default 2.")
    ] = None,
    chores_h: Annotated[
        float | None, _make_option("--chores", "H", _DAYS, "Hours a day; default 4.")
    ] = None,
    non_wear_h: Annotated[
        float | None, _make_option("--non-wear", "H", _DAYS, "Hours a day; default 1.5.")
    ] = None,
    gap_h: Annotated[
        float | None, _make_option("--gap", "H", _DAYS, "Hours a day without samples; default 0.")
    ] = None,
    impaired: Annotated[
        bool | None, _make_option("--impaired", "", _DAYS, "A slow, uneven, shuffling gait.")
    ] = None,
) -> None:
    """Write a synthetic walk or whole days, and a file of the true steps and activities."""
    settings = {"placement": placement, "rate_hz": rate_hz, "seed": seed}
    settings |= _collect_panel_options(context, _WALK if n_days is None else _DAYS)
    if pauses:
        settings["pauses"] = [_parse_pause(text) for text in pauses]
    truth = write_synthetic(out, settings, overwrite=force)
    print(f"{out}: {truth['duration_s']:,.0f} s at {rate_hz:g} Hz, {truth['steps']:,} true steps")
    print(f"{get_truth_path(out)}: the time of every step and activity")


def _collect_panel_options(context: typer.Context, active_panel: str) -> dict[str, Any]:
    """Return the options set in ``active_panel``. Raise if one from the other panel is set."""
    settings = {}
    for parameter in context.command.params:
        panel, name = getattr(parameter, "rich_help_panel", None), str(parameter.name)
        if panel not in (_WALK, _DAYS) or context.params[name] in (None, (), []):
            continue
        if panel != active_panel:
            option = Option(name, parameter.opts[0])
            scope, action = ("whole days", "Add") if panel == _DAYS else ("one walk", "Omit")
            raise InputError(
                t"{option} applies only to {scope}. {action} {_DAY_COUNT}, or omit {option}.",
                code="invalid_arguments",
            )
        settings[name] = context.params[name]
    return settings


def _parse_pause(text: str) -> tuple[float, float]:
    try:
        start_s, stop_s = map(float, text.split("-"))
    except ValueError:
        raise make_parameter_error(_PAUSE, "FROM-TO in seconds, such as 20-25", text) from None
    return start_s, stop_s
