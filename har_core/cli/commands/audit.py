"""``har audit``: rerun the book, and compare it with the record."""

from pathlib import Path
from typing import Annotated

import typer

from har_core.errors import InputError
lazy from har_core.publishing.audit import plan_audit, run_audit

app = typer.Typer()


@app.command()
def audit(
    chapters: Annotated[
        list[str] | None, typer.Argument(help="Chapters by number or name (default: all).")
    ] = None,
    data: Annotated[
        str, typer.Option(help="embedded (offline, minutes) or public (the reference edition).")
    ] = "embedded",
    out: Annotated[
        Path | None,
        typer.Option(
            help="Directory for rerun records and the report (default: _build/audit-DATA)."
        ),
    ] = None,
    gather: Annotated[
        bool, typer.Option("--gather", help="Run nothing; report on the existing rerun records.")
    ] = False,
    plan: Annotated[
        bool, typer.Option("--plan", help="Run nothing; show each chapter's cost, data and folds.")
    ] = False,
    fold: Annotated[
        str | None, typer.Option(help="Rerun only this fold of one chapter; --plan lists them.")
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, help="Chapters to run in parallel.")] = 2,
) -> None:
    """Check the frozen book's files, rerun chapters and compare. Exits with 1 on a difference."""
    if gather and chapters:
        raise InputError("--gather runs nothing, so it takes no chapters.")
    if plan and (gather or fold):
        raise InputError("--plan only shows what an audit would cost. Remove --gather and --fold.")
    if plan:
        print(plan_audit(chapters or (), data=data))
        return
    outcome = run_audit(chapters or (), data=data, out=out, rerun=not gather, fold=fold, jobs=jobs)
    print(outcome.to_text())
    if outcome.failed:
        raise typer.Exit(1)
