"""The HTML pages. Jinja escapes every value, and no template disables that."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
from fastapi import APIRouter, Request
from fastapi.responses import FileResponse, HTMLResponse

from har_core.serve._api import Jobs, compare_labels, list_registered_datasets
from har_core.serve._messages import READING_LABELS, format_size, format_size_error
lazy from har_core.activity import ACTIVITIES

router = APIRouter()
_NEAREST_COUNT = 3
_LISTING_TEMPLATES = {
    "/": "reports",
    "/reports": "reports",
    "/merges": "merges",
    "/models": "models",
    "/classifications": "models",
}
# A report is a whole document with user-supplied text, so it gets no scripts and an opaque origin.
_REPORT_CSP = (
    "sandbox allow-modals; default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    "frame-ancestors 'none'"
)


def _format_duration(seconds: float) -> str:
    if seconds >= 3600:
        return f"{seconds / 3600:,.1f} h"
    return f"{seconds / 60:.1f} min" if seconds >= 60 else f"{seconds:.0f} s"


def _format_number(value: object, format_spec: str = ",.0f") -> str:
    return format(value, format_spec) if isinstance(value, int | float) else "–"


def _select_nearest(candidates: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the nearest candidates by either distance. The input is sorted by signal distance."""
    by_spelling = sorted(candidates, key=lambda candidate: candidate["spelling_distance"])
    return [
        candidate
        for rank, candidate in enumerate(candidates)
        if rank < _NEAREST_COUNT or candidate in by_spelling[:_NEAREST_COUNT]
    ]


_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.filters |= {
    "duration": _format_duration,
    "number": _format_number,
    "nearest": _select_nearest,
    "size": format_size,
    "size_error": format_size_error,
}
_ENVIRONMENT.globals["READING_LABELS"] = READING_LABELS


def render_template(template: str, **context: Any) -> str:
    return _ENVIRONMENT.get_template(f"{template}.html").render(context)


def render_page(
    template: str, status: int = 200, headers: Mapping[str, str] | None = None, **context: Any
) -> HTMLResponse:
    return HTMLResponse(render_template(template, **context), status, headers)


def _render_with_store(request: Request, template: str, **context: Any) -> HTMLResponse:
    state = request.app.state
    return render_page(template, store=state.jobs.store, limit_bytes=state.limit_bytes, **context)


def show_listing(request: Request) -> HTMLResponse:
    return _render_with_store(request, _LISTING_TEMPLATES[request.scope["route"].path])


for _path in _LISTING_TEMPLATES:
    router.add_api_route(_path, show_listing)


@router.get("/datasets")
def show_datasets(request: Request) -> HTMLResponse:
    return _render_with_store(request, "datasets", registry=list_registered_datasets())


@router.get("/api")
def show_routes(request: Request) -> HTMLResponse:
    return _render_with_store(request, "api", schema=request.app.openapi())


@router.get("/api/openapi.json")
def get_openapi_schema(request: Request) -> dict[str, Any]:
    return request.app.openapi()


@router.get("/reports/{item_id}/read")
def show_report(jobs: Jobs, item_id: str) -> FileResponse:
    path = jobs.store.get_output_file(jobs.store.get_item("reports", item_id), "report.html")
    return FileResponse(path, headers={"Content-Security-Policy": _REPORT_CSP})


@router.get("/datasets/{item_id}/labels")
def show_labels(
    request: Request, jobs: Jobs, item_id: str, placement: str | None = None
) -> HTMLResponse:
    comparison = compare_labels(jobs, item_id, placement)
    candidates = [*label["candidates"] for label in comparison["labels"]]
    suggestions = sorted({candidate["common"] for candidate in candidates} | set(ACTIVITIES))
    item = jobs.store.get_item("datasets", item_id)
    return _render_with_store(request, "labels", item=item, suggestions=suggestions, **comparison)


@router.get("/{kind}/{item_id}")
def show_item(request: Request, jobs: Jobs, kind: str, item_id: str) -> HTMLResponse:
    return _render_with_store(request, "item", item=jobs.store.get_item(kind, item_id))


@router.get("/{kind}/{item_id}/delete")
def confirm_deletion(request: Request, jobs: Jobs, kind: str, item_id: str) -> HTMLResponse:
    return _render_with_store(request, "delete", item=jobs.store.get_item(kind, item_id))
