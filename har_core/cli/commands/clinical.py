"""``har report``, ``har cohort`` and ``har impact``."""

from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

import typer

from har_core._utils.files import OUT, validate_writable
from har_core.cli._options import Placement, add_options, add_reading_options
from har_core.cli._output import ProgressDisplay, print_diagnostic
from har_core.errors import InputError
lazy from har_core._utils.tables import write_csv
lazy from har_core.clinical import impact_items, impact_scores, run_cohort, run_report

app = typer.Typer()

EXIT_PARTIAL_FAILURE = 3

OutputDirectory = Annotated[
    Path, typer.Option(OUT.flag, metavar="DIR", help="The output directory.")
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]


def _declare_summary_options(
    placement: Placement = "unknown",
    min_wear_h: Annotated[
        float, typer.Option("--min-wear", metavar="HOURS", help="Minimum wear of a valid day.")
    ] = 10.0,
    non_wear_min: Annotated[
        float,
        typer.Option(
            "--non-wear", metavar="MINUTES", help="Minimum time without movement for non-wear."
        ),
    ] = 60.0,
    min_waking_wear_h: Annotated[
        float | None,
        typer.Option(
            "--min-waking-wear", metavar="HOURS", help="Minimum waking wear of a valid day."
        ),
    ] = None,
    cut_points_mg: Annotated[
        str | None,
        typer.Option("--cut-points", metavar="LIGHT,MVPA", help="Lower limits of ENMO, in mg."),
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option("--model", metavar="FILE", help="An activity model from har train."),
    ] = None,
) -> None:
    """Hold the signature from which :func:`_add_summary_options` copies its parameters."""


def _add_summary_options[Command: Callable](command: Command) -> Command:
    """Add the options of ``summarise_file`` to a command."""
    options = signature(_declare_summary_options).parameters.values()
    return add_reading_options(add_options(command, options))


@app.command()
@_add_summary_options
def report(
    file: Annotated[Path, typer.Argument(help="A device file or a table of raw acceleration.")],
    out: OutputDirectory,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes for a long file; by default two.")
    ] = None,
    quiet: Quiet = False,
    **options: Any,
) -> None:
    """Write a page and tables of wear time, steps and activities for one file."""
    with ProgressDisplay(quiet) as progress:
        summary = run_report(
            file, out, workers=workers, progress=progress, advance=progress.advance, **options
        )
    if options["model"] and (reason := summary.quality["no_activities"]):
        print_diagnostic("warning", t"Activities were not estimated. {reason}")
    print(f"Wrote {out / 'report.html'}")


@app.command()
@_add_summary_options
def cohort(
    directory_or_manifest: Annotated[
        Path,
        typer.Argument(help="A directory of device files, or a table of file, subject, visit."),
    ],
    out: OutputDirectory,
    by_subdirectory: Annotated[
        bool, typer.Option("--by-folder", help="One subject for each subdirectory, not each file.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask cluster.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local processes; by default as many as fit. 0: no Dask."),
    ] = None,
    min_valid_days: Annotated[
        int, typer.Option(metavar="N", help="Minimum valid days for a visit to have means.")
    ] = 1,
    quiet: Quiet = False,
    **options: Any,
) -> None:
    """Write tables by subject, visit and day, and an overview, for many files.

    A rerun processes only new or changed files. The exit status is 0 if every file was read, 3 if
    some failed and the tables hold the rest, and 1 if the run could not finish.
    """
    progress = ProgressDisplay(quiet)  # prints its first line before the slow lazy import
    result = run_cohort(
        directory_or_manifest,
        out,
        by_folder=by_subdirectory,
        scheduler=scheduler,
        workers=workers,
        min_valid_days=min_valid_days,
        progress=progress,
        **options,
    )
    for note in result.notes:
        print_diagnostic("warning", note)
    for name, reason in result.failures.items():
        print_diagnostic("failed", t"{name}: {reason}")
    read_count, failure_count = (result.files["status"] == "done").sum(), len(result.failures)
    print(f"Wrote {out / 'overview.html'}: {read_count} file(s) read, {failure_count} failed")
    if failure_count:
        raise typer.Exit(EXIT_PARTIAL_FAILURE)


@app.command()
def impact(
    answers: Annotated[
        Path | None, typer.Argument(help="A table of subject, disease and one column per item.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a new CSV file instead of printing.")
    ] = None,
    items: Annotated[bool, typer.Option("--items", help="List the items instead.")] = False,
) -> None:
    """Score a juvenile rheumatic disease's impact on chest, arms and legs from 0 to 100."""
    if items == (answers is not None):
        raise InputError("Specify either a table of answers or --items.", code="invalid_arguments")
    if out is not None:
        if out.exists():
            raise InputError(
                t"{out} exists already. Remove it, or choose another {OUT}.", code="output_exists"
            )
        validate_writable(out.parent)
    table = impact_items().round(4) if answers is None else impact_scores(answers).round(1)
    if out is None:
        print(table.to_string(index=False, na_rep="-"))
    else:
        write_csv(table, out)
        print(f"Wrote {out}")
