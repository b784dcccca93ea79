"""``har book``: run the notebooks and compile them."""

from pathlib import Path
from typing import Annotated

import typer

from har_core.errors import InputError
lazy from har_core.publishing.book import build_book, build_reference, refreeze

app = typer.Typer()


# Typer has no repeatable option of two values, so -p arrives among the arguments.
@app.command(context_settings={"ignore_unknown_options": True})
def book(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CHAPTER]... [-p NAME VALUE]...",
            help="Chapters by number or name (default: all), and parameters to change in them.",
        ),
    ] = None,
    data: Annotated[
        str | None, typer.Option(help="embedded (the default; needs no download) or public.")
    ] = None,
    frozen: Annotated[
        bool, typer.Option("--frozen", help="Compile the reference edition; run nothing.")
    ] = False,
    freeze: Annotated[
        bool, typer.Option("--freeze", help="Make this run the recorded one; implies public data.")
    ] = False,
    run: Annotated[
        bool,
        typer.Option(help="--freeze --no-run updates the prose and rules, and keeps the numbers."),
    ] = True,
    out: Annotated[
        Path | None, typer.Option(help="Output directory (default: _build/EDITION).")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Run unchanged chapters too.")] = False,
    html: Annotated[bool, typer.Option(help="Compile the pages after the run.")] = True,
    jobs: Annotated[int, typer.Option(min=1, help="Chapters to run in parallel.")] = 2,
) -> None:
    """Run the book's notebooks, and compile them into a site."""
    chapters, parameters = parse_arguments(arguments or [])
    if frozen and (chapters or parameters or data or freeze or force or not html):
        raise InputError("--frozen runs nothing, so it accepts only --out.")
    if not run and (not freeze or parameters or data or force or out):
        raise InputError("--no-run needs --freeze, and accepts only chapters.")
    if not run:
        print(f"Frozen with the same numbers: {', '.join(refreeze(chapters))}")
        return
    if frozen:
        print(f"Reference edition: {build_reference(out=out)}")
        return
    data = data or ("public" if freeze else "embedded")
    path = build_book(
        chapters,
        data=data,
        parameters=parameters,
        out=out,
        freeze=freeze,
        force=force,
        html=html,
        jobs=jobs,
    )
    print(f"{data.capitalize()} edition: {path}")


def parse_arguments(arguments: list[str]) -> tuple[list[str], dict[str, str]]:
    chapters, parameters = [], {}
    while arguments:
        argument, *arguments = arguments
        if argument == "-p" and len(arguments) >= 2:
            name, value, *arguments = arguments
            parameters[name] = value
        elif argument == "-p":
            raise InputError("-p needs a name and a value, as in: -p seed 1")
        elif argument.startswith("-"):
            raise InputError(f"Unknown option {argument}. See: har book --help")
        else:
            chapters.append(argument)
    return chapters, parameters
