"""``har render``: render an executed notebook as a page."""

from pathlib import Path
from typing import Annotated

import typer

lazy from har_core.publishing.render import render_run

app = typer.Typer()


@app.command()
def render(
    notebook: Annotated[Path, typer.Argument(help="A chapter's notebook that papermill has run.")],
    out: Annotated[Path, typer.Option(help="The file to write: .html or .ipynb.")],
    force: Annotated[
        bool, typer.Option("--force", help="Replace a file that this command did not write.")
    ] = False,
) -> None:
    """Fill a run's numbers into its prose, and evaluate the chapter's claims on its data."""
    print(render_run(notebook, out, overwrite=force))
