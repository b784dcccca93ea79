"""``har data``: list, download, import and merge data sets."""

from pathlib import Path
from typing import Annotated

import typer
lazy from rich.console import Console
lazy from rich.table import Table

from har_core._utils.files import OUT
from har_core._utils.validation import make_parameter_error
from har_core.cli._options import Force, validate_output_file
from har_core.cli._output import render_message
from har_core.errors import InputError, Option
lazy from har_core.cache import data_dir
lazy from har_core.datasets import (
    add_dataset,
    fetch_dataset,
    get_availability,
    list_datasets,
    load_dataset,
)
lazy from har_core.datasets.merging import export_datasets, select_across

app = typer.Typer()
data_app = typer.Typer(no_args_is_help=True, help="List, fetch, add and merge data sets.")
app.add_typer(data_app, name="data")

_RENAME = Option("rename", "--rename")


@data_app.command("list")
def print_datasets() -> None:
    """Show every data set, and whether it is on this machine."""
    table = Table("Name", "Kind", "Subjects", "Placement", "Hz", "Where", box=None, pad_edge=False)
    table.columns[0].no_wrap = True
    for card in list_datasets():
        cells = (str(card.n_subjects), ", ".join(card.placements), f"{card.rate_hz:g}")
        table.add_row(card.name, card.kind, *cells, get_availability(card.name))
    Console().print(table)
    print(f"\nCache: {data_dir()}\nGet a missing public data set with: har data fetch NAME")


@data_app.command()
def fetch(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="From `har data list`.")],
    publisher: Annotated[
        bool, typer.Option("--publisher", help="Download even if HAR_DATA_MIRROR is set.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the copy in the cache.")] = False,
) -> None:
    """Download data sets from their publishers, or copy them from HAR_DATA_MIRROR."""
    for name in names:
        get_availability(name)  # validate every name before the first download
    for name in names:
        was_fetched = fetch_dataset(name, publisher=publisher, force=force, progress=True)
        _print_summary(name, "fetched" if was_fetched else "already here")


@data_app.command()
def add(
    name: Annotated[str, typer.Argument(help="From `har data list`.")],
    path: Annotated[Path, typer.Argument(help="The publisher's archive, or its extracted files.")],
) -> None:
    """Add a public data set that you downloaded manually."""
    add_dataset(name, path)
    _print_summary(name, "added")


def _print_summary(name: str, outcome: str) -> None:
    dataset = load_dataset(name)
    print(
        f"{name}: {outcome}. {len(dataset.recordings)} recording(s) of {len(dataset.subjects)} "
        f"subject(s), fingerprint {dataset.fingerprint[:12]}. Licence: {dataset.card.licence}."
    )


@data_app.command()
def export(
    names: Annotated[
        list[str], typer.Argument(metavar="NAME...", help="From `har data list`, or manifests.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .parquet file to write.")],
    rate_hz: Annotated[
        float, typer.Option("--rate", metavar="HZ", help="The common sampling rate.")
    ] = 50.0,
    placement: Annotated[
        str | None,
        typer.Option("--placement", metavar="PLACEMENT", help="Keep only this placement."),
    ] = None,
    activity: Annotated[
        list[str] | None,
        typer.Option(metavar="LABEL", help="Keep this label, before renaming. Repeatable."),
    ] = None,
    rename: Annotated[
        list[str] | None, typer.Option(metavar="OLD=NEW", help="Rename a label. Repeatable.")
    ] = None,
    remove_gravity: Annotated[
        bool,
        typer.Option("--remove-gravity", help="Filter out gravity. har train rejects the result."),
    ] = False,
    force: Force = False,
) -> None:
    """Merge data sets at one rate and unit into a Parquet file, which har train can read."""
    validate_output_file(out, force, *map(Path, names))
    if out.suffix.lower() != ".parquet":
        raise make_parameter_error(OUT, "a file name that ends in .parquet", out.name)
    label_mapping = _parse_label_mapping(rename or [])
    datasets = [load_dataset(name) for name in names]
    selection = select_across(datasets, placement=placement, activities=activity or ())
    merged = export_datasets(
        selection, out, rate_hz=rate_hz, remove_gravity=remove_gravity, rename=label_mapping
    )
    print(
        f"Wrote {out}: {len(merged.recordings)} recording(s) of {len(merged.subjects)} subject(s) "
        f"at {merged.rate_hz:g} Hz.",
        f"Activities: {', '.join(merged.activities) or 'none'}.",
        *map(render_message, merged.notes),
        f"Licences: {merged.card.licence}.",
        sep="\n",
    )


def _parse_label_mapping(pairs: list[str]) -> dict[str, str]:
    mapping: dict[str, str] = {}
    for pair in pairs:
        old, _, new = (part.strip() for part in pair.partition("="))
        if not (old and new):
            raise make_parameter_error(_RENAME, "OLD=NEW, such as sitting=still", pair)
        if mapping.setdefault(old, new) != new:
            raise InputError(
                t"{_RENAME} gives {old!r} two new names, {mapping[old]!r} and {new!r}. Keep one.",
                code="conflicting_rename",
            )
    return mapping
