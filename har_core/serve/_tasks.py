"""The task of each kind of item. These functions run in a job's process."""

import json
import shutil
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from har_core._utils.archives import extract_zip
from har_core._utils.files import write_text
from har_core.activity import (
    classify_activity,
    load_model,
    model_card,
    output,
    save_model,
    train_model,
)
from har_core.clinical import run_report
from har_core.datasets import Dataset, load_dataset, load_isolated_copy, load_untrusted_directory
from har_core.datasets.merging import (
    export_datasets,
    rename_labels,
    select_across,
    select_placements,
)
from har_core.errors import HarWarning
from har_core.readers import read_recording
from har_core.serve._store import (
    LABELS_FILE,
    MERGED_FILE,
    MODEL_FILE,
    Item,
    ItemUpdate,
    Kind,
    get_item_directory,
)
from har_core.studies.amrani.label_matching import summarise_labels

type Result = dict[str, Any]


@dataclass
class Task:
    """An item, its source items, and the function that sends progress to the server."""

    root: Path
    item: Item
    sources: list[Item]
    send_update: Callable[[ItemUpdate], None]
    fraction: float | None = None

    def start_stage(self, stage: str) -> None:
        self.fraction = None
        self.send_update({"stage": stage, "fraction": None})

    def report_progress(self, fraction: float) -> None:
        """Send whole percentages only, since each update rewrites ``item.json``."""
        if round(fraction, 2) != self.fraction:
            self.fraction = round(fraction, 2)
            self.send_update({"fraction": self.fraction})

    @property
    def upload_path(self) -> Path:
        return get_item_directory(self.root, self.item) / "upload" / self.item.upload

    @property
    def output_directory(self) -> Path:
        return get_item_directory(self.root, self.item) / "out"

    def get_source_file(self, name: str) -> Path:
        """Return the path of an output file of the first source."""
        return get_item_directory(self.root, self.sources[0]) / "out" / name


def run_task(task: Task) -> ItemUpdate:
    """Run the task for the item's kind. Return its result and its downloadable files."""
    result = _TASK_FUNCTIONS[task.item.kind](task)
    names = [path.name for path in sorted(task.output_directory.iterdir()) if path.is_file()]
    files = [name for name in names if not name.startswith(".") and name != LABELS_FILE]
    return {"state": "done", "result": result, "files": files}


def _make_report(task: Task) -> Result:
    directory = task.output_directory
    summary = run_report(
        task.upload_path,
        directory,
        progress=task.start_stage,
        advance=task.report_progress,
        **task.item.settings,
    )
    _emit_warnings(summary.source["warnings"])
    archive = shutil.make_archive(str(directory.with_name("scratch") / "report"), "zip", directory)
    shutil.move(archive, directory)
    return summary.totals


def _import_dataset(task: Task) -> Result:
    if task.item.upload:
        task.start_stage("Unpacking the zip")
        limit_bytes = task.item.settings["limit_bytes"]
        extract_zip(task.upload_path, task.output_directory / "files", limit_bytes)
    task.start_stage("Reading the recordings" if task.item.upload else "Fetching the recordings")
    dataset = _load_item_dataset(task.root, task.item)
    task.start_stage("Measuring each label's signals")
    write_text(
        task.output_directory / LABELS_FILE, json.dumps(summarise_labels(dataset.recordings))
    )
    return _describe_dataset(dataset) | {"fingerprint": dataset.fingerprint}


def _load_item_dataset(root: Path, item: Item) -> Dataset:
    directory = get_item_directory(root, item)
    if item.upload:
        return replace(load_untrusted_directory(directory / "out" / "files"), name=item.name)
    return load_isolated_copy(item.name, directory / "cache")


def _merge_datasets(task: Task) -> Result:
    settings, datasets = task.item.settings, []
    for source in task.sources:
        task.start_stage(f"Reading {source.name}")
        dataset = _load_item_dataset(task.root, source)
        datasets.append(rename_labels(dataset, settings["mappings"][source.id]))
    task.start_stage("Merging")
    datasets = select_placements(datasets, settings["placements"] or ())
    merged = export_datasets(
        select_across(datasets, activities=settings["labels"] or ()),
        task.output_directory / MERGED_FILE,
        rate_hz=settings["rate_hz"],
        remove_gravity=settings["remove_gravity"],
    )
    _emit_warnings(merged.notes)
    return _describe_dataset(merged)


def _describe_dataset(dataset: Dataset) -> Result:
    return {
        "people": len(dataset.subjects),
        "recordings": len(dataset.recordings),
        "hours": sum(recording.recorded_s for recording in dataset.recordings) / 3600,
        "rate_hz": dataset.rate_hz,
        "placements": list(dict.fromkeys(recording.placement for recording in dataset.recordings)),
        "labels": [str(label) for label in dataset.activities],
        "licence": dataset.card.licence,
    }


def _train_or_import_model(task: Task) -> Result:
    if task.item.upload:
        model = load_model(task.upload_path)
    else:
        task.start_stage("Reading the merged file")
        dataset = _load_training_data(task)
        task.start_stage("Training, and testing on held-out subjects")
        model = train_model(dataset, **task.item.settings)
    card = model_card(model=model)
    save_model(model, task.output_directory / MODEL_FILE)
    _emit_warnings(card.notes)
    primary_score = card.scores.head(1)
    by_class = card.by_class.merge(primary_score[["test", "data"]]).merge(card.training)
    return {
        "placement": model.placement,
        "summary": card.summary,
        "score": json.loads(primary_score.to_json(orient="records"))[0],
        "by_class": json.loads(by_class.to_json(orient="records")),
    }


def _load_training_data(task: Task) -> Dataset:
    """Load the merged file, named after those of its data sets that have the placement."""
    merged = load_dataset(task.get_source_file(MERGED_FILE))
    placement = task.item.settings.get("placement")
    all_names = {recording.meta["dataset"] for recording in merged.recordings}
    matching = [recording for recording in merged.recordings if recording.placement == placement]
    used_names = {recording.meta["dataset"] for recording in matching} or all_names
    _emit_warnings(
        f"{name} was not used, since it has no recording at this placement."
        for name in sorted(all_names - used_names)
    )
    return replace(merged, name=" and ".join(sorted(used_names)))


def _classify_recording(task: Task) -> Result:
    model = load_model(task.get_source_file(MODEL_FILE))
    task.start_stage("Reading the file")
    recording = read_recording(task.upload_path, placement=model.placement, **task.item.settings)
    task.start_stage("Classifying activities")
    epochs = classify_activity(recording, model=model)
    for name in ("activities.csv", "activities.json"):
        output.write_epochs(recording, model, epochs, task.output_directory / name)
    summary = json.loads((task.output_directory / "activities.json").read_bytes())
    return {key: summary[key] for key in ("duration_s", "epoch_s", "activities_s")}


def _emit_warnings(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(HarWarning(message), stacklevel=2)


_TASK_FUNCTIONS: dict[Kind, Callable[[Task], Result]] = {
    "reports": _make_report,
    "datasets": _import_dataset,
    "merges": _merge_datasets,
    "models": _train_or_import_model,
    "classifications": _classify_recording,
}
