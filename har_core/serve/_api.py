"""The JSON routes under ``/api``. The pages make every change through these routes."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse
lazy import numpy as np

from har_core._utils.validation import validate_choice
from har_core.errors import InputError
from har_core.serve import _schemas as schemas
from har_core.serve._jobs import JobQueue
from har_core.serve._schemas import sanitize_file_name
from har_core.serve._store import (
    KINDS,
    LABELS_FILE,
    MODEL_FILE,
    Item,
    Kind,
    Store,
    get_item_directory,
)
lazy from har_core.activity import classify_activity, load_model, output
lazy from har_core.datasets import get_availability, list_datasets
lazy from har_core.recording import STANDARD_GRAVITY, Recording
lazy from har_core.studies.amrani.label_matching import rank_candidates

router = APIRouter(prefix="/api")
_BINARY_CONTENT = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_UPLOAD_ROUTE: dict[str, Any] = {
    "status_code": 202,
    "openapi_extra": {"requestBody": {"required": True, "content": _BINARY_CONTENT}},
}


def _get_job_queue(request: Request) -> JobQueue:
    return request.app.state.jobs


Jobs = Annotated[JobQueue, Depends(_get_job_queue)]


def _submit_item(jobs: JobQueue, item: Item) -> Item:
    """Store an item that has no upload, and start its job."""
    with jobs.store.lock:
        with jobs.store.stage_item(item):
            pass
        return jobs.start_job(item)


async def _submit_upload(request: Request, item: Item, name: str) -> Item:
    """Stream the request body to the item's directory, and then start its job."""
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise HTTPException(415, "Send the file itself as the body, as curl --data-binary does.")
    jobs, request.state.limit_bytes = _get_job_queue(request), request.app.state.limit_bytes
    item.upload = sanitize_file_name(name)
    with jobs.store.stage_item(item) as directory:
        (directory / "upload").mkdir()
        with (directory / "upload" / item.upload).open("xb") as file:
            async for block in request.stream():
                file.write(block)
            if not file.tell():
                raise InputError(f"{name} is empty. Export or copy it again.", code="empty_file")
    return await run_in_threadpool(jobs.start_job, item)


@router.post("/reports", **_UPLOAD_ROUTE)
async def create_report(request: Request, query: Annotated[schemas.ReportUpload, Query()]) -> Item:
    """Upload a device file, and make its report."""
    item = Item(kind="reports", name=query.name, settings=query.to_settings())
    return await _submit_upload(request, item, query.name)


@router.get("/registry")
def list_registered_datasets() -> list[dict[str, Any]]:
    """List the data sets that can be added by name, and whether each needs a download."""
    fields = ("name", "title", "people", "placements", "licence")
    cards = [(card, get_availability(card.name) == "missing") for card in list_datasets()]
    return [
        {field: getattr(card, field) for field in fields} | {"needs_download": is_missing}
        for card, is_missing in cards
        if not (is_missing and card.kind in ("manual", "embedded"))
    ]


@router.post("/datasets", status_code=202)
def add_registered_dataset(jobs: Jobs, body: schemas.DatasetRequest) -> Item:
    """Add a data set by its registered name."""
    validate_choice("data set", body.name, [card["name"] for card in list_registered_datasets()])
    return _submit_item(jobs, Item(kind="datasets", name=body.name))


@router.post("/datasets/upload", **_UPLOAD_ROUTE)
async def upload_dataset(request: Request, query: Annotated[schemas.Upload, Query()]) -> Item:
    """Add a data set as a zip of a manifest and its files."""
    name = PurePath(sanitize_file_name(query.name)).stem
    item = Item(kind="datasets", name=name, settings={"limit_bytes": request.app.state.limit_bytes})
    return await _submit_upload(request, item, query.name)


@router.get("/datasets/{item_id}/labels")
def compare_labels(jobs: Jobs, item_id: str, placement: str | None = None) -> dict[str, Any]:
    """Return each label's spelling and signal distance to every candidate, with example signals.

    The candidates are the labels of the other data sets or, if there are none, of this one.
    """
    store = jobs.store
    item = store.get_finished_item("datasets", item_id)
    finished = [dataset for dataset in store.list_items("datasets") if dataset.state == "done"]
    others = [dataset for dataset in finished if dataset.id != item.id]
    placement_counts = Counter([*dataset.result["placements"] for dataset in others])
    placement = placement or max(item.result["placements"], key=placement_counts.__getitem__)
    validate_choice("placement", placement, item.result["placements"])
    summaries = _load_label_summaries(store, item, placement)
    candidates = [*_load_label_summaries(store, dataset, placement) for dataset in others]
    rankings = rank_candidates(summaries, candidates or summaries)
    labels = [
        _drop_profile(summary) | {"candidates": list(map(_drop_profile, ranking))}
        for summary, ranking in zip(summaries, rankings, strict=True)
    ]
    return {"placement": placement, "labels": labels}


def _load_label_summaries(store: Store, item: Item, placement: str) -> list[dict[str, Any]]:
    """Load one summary for each label: at ``placement`` if possible, or else at any other."""
    path = get_item_directory(store.root, item) / "out" / LABELS_FILE
    summaries = json.loads(path.read_bytes())
    summaries.sort(key=lambda summary: summary["placement"] == placement)
    by_label = {summary["label"]: summary for summary in summaries}
    return [
        by_label[label] | {"common": common_name, "dataset": item.name}
        for label, common_name in item.common_names.items()
    ]


def _drop_profile(summary: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in summary.items() if key != "profile"}


@router.put("/datasets/{item_id}/labels")
def map_labels(jobs: Jobs, item_id: str, body: schemas.LabelMapping) -> Item:
    """Map a data set's labels to common names. The mapping applies to later merges."""
    item = jobs.store.get_finished_item("datasets", item_id)
    for label in body.mapping:
        validate_choice("label", label, item.result["labels"])
    mapping = {label: common_name.lower() for label, common_name in body.mapping.items()}
    return jobs.store.update_item(item, settings=item.settings | {"mapping": mapping})


@router.post("/merges", status_code=202)
def create_merge(jobs: Jobs, body: schemas.MergeRequest) -> Item:
    """Merge the selected data sets, placements and labels into one file."""
    source_ids = list(dict.fromkeys(body.datasets))
    datasets = [jobs.store.get_finished_item("datasets", item_id) for item_id in source_ids]
    if len({dataset.result["fingerprint"] for dataset in datasets}) < len(datasets):
        raise InputError(
            "Two of these data sets contain the same recordings, so a model would be tested on "
            "its training subjects. Deselect one of them.",
            code="duplicate_datasets",
        )
    for dataset in datasets:  # validated before the job, so that the form can still be edited
        _validate_selection(dataset, "placements", dataset.result["placements"], body.placements)
        _validate_selection(dataset, "labels", dataset.common_names.values(), body.labels)
    settings = body.model_dump(exclude={"datasets", "name"})
    settings["mappings"] = {dataset.id: dataset.common_names for dataset in datasets}
    name = body.name or " + ".join(dataset.name for dataset in datasets)
    return _submit_item(jobs, Item(kind="merges", name=name, sources=source_ids, settings=settings))


def _validate_selection(
    dataset: Item, parameter: str, available: Iterable[str], selected: Sequence[str] | None
) -> None:
    if selected and set(selected).isdisjoint(available):
        raise InputError(
            f"{dataset.name} has none of these {parameter}. Select more, or deselect the data set.",
            code="empty_selection",
            parameter=parameter,
            value=selected,
        )


@router.post("/models", status_code=202)
def train_model(jobs: Jobs, body: schemas.TrainingRequest) -> Item:
    """Train a model on a merged file, and score it on held-out subjects."""
    merged = jobs.store.get_finished_item("merges", body.merge)
    name = body.name or ", ".join(filter(None, [f"Model of {merged.name}", body.placement]))
    item = Item(kind="models", name=name, sources=[merged.id], settings=body.to_settings())
    return _submit_item(jobs, item)


@router.post("/models/upload", **_UPLOAD_ROUTE)
async def upload_model(request: Request, query: Annotated[schemas.Upload, Query()]) -> Item:
    """Add a model that was trained elsewhere. It is parsed as JSON, and never executed."""
    return await _submit_upload(request, Item(kind="models", name=query.name), query.name)


@router.post("/models/{item_id}/classify")
def classify_samples(jobs: Jobs, item_id: str, body: schemas.Samples) -> dict[str, Any]:
    """Classify posted samples synchronously, as `har classify --json` does. Nothing is stored."""
    item = jobs.store.get_finished_item("models", item_id)
    model = load_model(jobs.store.get_output_file(item, MODEL_FILE))
    acc_g = np.array(body.samples) / (1 if body.unit == "g" else STANDARD_GRAVITY)
    recording = Recording(acc_g, body.rate_hz, name="samples")
    if recording.duration_s < model.epoch_s:
        raise InputError(
            f"The samples last {recording.duration_s:.3g} s, and the model needs at least "
            f"{model.epoch_s:g} s. Send more samples.",
            code="recording_too_short",
            duration_s=recording.duration_s,
        )
    return json.loads(
        output.format_json(recording, model, classify_activity(recording, model=model))
    )


@router.post("/classifications", **_UPLOAD_ROUTE)
async def classify_file(
    request: Request, query: Annotated[schemas.ClassificationUpload, Query()]
) -> Item:
    """Upload a device file, and classify it with a model."""
    model = _get_job_queue(request).store.get_finished_item("models", query.model)
    settings = query.to_settings()
    item = Item(kind="classifications", name=query.name, sources=[model.id], settings=settings)
    return await _submit_upload(request, item, query.name)


def _make_item_router(kind: Kind) -> APIRouter:
    """Create the routes that every kind of item has."""
    routes = APIRouter(prefix=f"/{kind}")

    @routes.get("")
    def list_items(jobs: Jobs) -> list[Item]:
        """List the items, oldest first."""
        return jobs.store.list_items(kind)

    @routes.get("/{item_id}")
    def get_item(jobs: Jobs, item_id: str) -> Item:
        """Return an item, with its state, progress and result."""
        return jobs.store.get_item(kind, item_id)

    @routes.get("/{item_id}/files/{name}", response_class=FileResponse)
    def download_file(jobs: Jobs, item_id: str, name: str) -> FileResponse:
        """Download one of an item's `files`."""
        item = get_item(jobs, item_id)
        download_name = sanitize_file_name(f"{item.name}-{name}")
        return FileResponse(jobs.store.get_output_file(item, name), filename=download_name)

    @routes.post("/{item_id}/stop")
    def stop_job(jobs: Jobs, item_id: str) -> Item:
        """Stop an item's job."""
        return jobs.stop_job(get_item(jobs, item_id))

    @routes.post("/{item_id}/retry", status_code=202)
    def retry_job(jobs: Jobs, item_id: str, body: schemas.RetryRequest | None = None) -> Item:
        """Run an item's job again, optionally with new reading options."""
        with jobs.store.lock:
            return jobs.start_job(_prepare_retry(get_item(jobs, item_id), body))

    @routes.delete("/{item_id}")
    def delete_item(jobs: Jobs, item_id: str) -> dict[str, list[str]]:
        """Delete an item, and every item derived from it."""
        return {"deleted": [item.id for item in jobs.delete_item(get_item(jobs, item_id))]}

    return routes


def _prepare_retry(item: Item, body: schemas.RetryRequest | None) -> Item:
    """Return ``item`` with the settings of its next job. Raise if it cannot be retried."""
    is_final = item.state == "damaged" or (item.state == "done" and not item.reads_recording)
    if item.is_active or is_final:
        raise InputError(
            f"{item.name} is {item.state}, so it cannot be run again.",
            code="cannot_retry",
            state=item.state,
        )
    if body is None or not item.reads_recording:
        return item
    settings = body.to_settings()
    placement = settings.pop("placement", item.settings.get("placement"))
    if item.kind == "reports":
        settings["placement"] = placement
    return item.model_copy(update={"settings": settings})


for _kind in KINDS:
    router.include_router(_make_item_router(_kind))
