"""``har classify`` and ``har train``."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from har_core._utils.files import OUT
from har_core._utils.validation import make_parameter_error
from har_core.cli._options import Force, Placement, add_reading_options, validate_output_file
from har_core.cli._output import ProgressDisplay, render_message
lazy from har_core import activity
lazy from har_core._utils.parallel import open_parallel_map
lazy from har_core.activity import output
lazy from har_core.readers import read_recording_out_of_core

app = typer.Typer()


@app.command()
@add_reading_options
def classify(
    file: Annotated[Path, typer.Argument(help="A device file or a table of raw acceleration.")],
    placement: Placement = "unknown",
    model: Annotated[
        Path | None,
        typer.Option("--model", metavar="FILE", help="A model from har train, to use instead."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every epoch to a .csv or .json file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a summary.")] = False,
    force: Force = False,
    **read_options: Any,
) -> None:
    """Classify each epoch as still, walking, stairs, running, cycling or other."""
    if out is not None:
        validate_output_file(out, force, file, model)
        if out.suffix.lower() not in (".csv", ".json"):
            raise make_parameter_error(OUT, "a .csv or .json file", out.name)
    classifier = activity.resolve_model(placement, model)
    with ProgressDisplay(lines=False) as progress:
        progress("Reading the file")
        recording = read_recording_out_of_core(
            file, progress.advance, placement=placement, **read_options
        )
        classifier = activity.select_model(recording, None, classifier)
        progress("Classifying activities")
        with open_parallel_map(None, recording.recorded_s) as map_function:
            epochs = activity.classify_epochs(
                recording, classifier, map_function=map_function, report_progress=progress.advance
            )
    if out is not None:
        output.write_epochs(recording, classifier, epochs, out)
    if as_json:
        print(output.format_json(recording, classifier, epochs))
        return
    print(output.format_text(recording, classifier, epochs), end="\n\n")
    for note in recording.meta.get("inferred", ()):
        print(render_message(note))
    summary = activity.model_card(model=classifier).summary
    print(textwrap.fill(f"Non-wear time is not excluded. {summary}", 100))
    if out is not None:
        print(f"Wrote {out}")


@app.command()
def train(
    manifest: Annotated[
        str, typer.Argument(help="A table of file, subject and labels, or a data set's name.")
    ],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    placement: Annotated[
        str | None,
        typer.Option(
            "--placement", metavar="PLACEMENT", help="The sensor to use, if there are several."
        ),
    ] = None,
    epoch_s: Annotated[
        float, typer.Option("--epoch", metavar="S", help="The epoch length in seconds, 1 to 60.")
    ] = 5.0,
    oriented: Annotated[
        bool,
        typer.Option("--oriented", help="The sensor's orientation is fixed: learn postures."),
    ] = False,
    seed: Annotated[int, typer.Option(help="The seed of the folds and initial weights.")] = 0,
    force: Force = False,
) -> None:
    """Fit an activity model to your own labels, and cross-validate it by subject."""
    validate_output_file(out, force, Path(manifest))
    model = activity.train_model(
        manifest, placement=placement, epoch_s=epoch_s, oriented=oriented, seed=seed
    )
    activity.save_model(model, out)
    print(f"{activity.model_card(model=model)}\n\nWrote {out}")
