"""Storage of the served directory. Each upload or result is an item, in ``KIND/ID``.

An item's directory holds ``item.json``, the uploaded file in ``upload`` and the results in
``out``. No data of an item is stored elsewhere, so removing the directory deletes all of it.
"""

import json
import secrets
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack, get_args

from pydantic import BaseModel, Field

from har_core._utils.files import write_text
from har_core.errors import HarError, InputError

FORMAT_VERSION = 1
ITEM_FILE, LABELS_FILE = "item.json", "labels.json"
MERGED_FILE, MODEL_FILE = "merged.parquet", "model.json"
Kind = Literal["reports", "datasets", "merges", "models", "classifications"]
State = Literal["waiting", "running", "done", "question", "failed", "stopped", "damaged"]
KINDS: tuple[Kind, ...] = get_args(Kind)
_ID_GLOB = "[0-9a-f]" * 12
_STAGING_PREFIX = ".loose-"  # of the directory of an item that is being created or deleted


class NotFoundError(HarError):
    """The item or file does not exist."""

    default_code = "not_found"


class Item(BaseModel):
    """An upload or a requested result, with the state of its job."""

    format_version: int = FORMAT_VERSION
    id: str = Field(default_factory=lambda: secrets.token_hex(6))
    kind: Kind
    name: str
    created: datetime = Field(default_factory=lambda: datetime.now(UTC))
    upload: str = Field(default="", description="The uploaded file's name on disk, if any.")
    sources: list[str] = Field(default=[], description="The ids of the items it is derived from.")
    settings: dict[str, Any] = {}
    state: State = "waiting"
    stage: str = ""
    fraction: float | None = Field(
        default=None, description="The completed fraction of the stage, if known."
    )
    message: str = Field(default="", description="The reason that the job did not finish.")
    asks: list[str] = Field(
        default=[], description="The reading options that would resolve the state 'question'."
    )
    warnings: list[str] = []
    result: dict[str, Any] = {}
    files: list[str] = Field(default=[], description="The names of the downloadable files.")

    @property
    def is_active(self) -> bool:
        return self.state in ("waiting", "running")

    @property
    def reads_recording(self) -> bool:
        """Whether the job reads one uploaded recording, and so accepts reading options."""
        return self.kind in ("reports", "classifications")

    @property
    def common_names(self) -> dict[str, str]:
        """For a finished data set, the name that each label has in a merged file."""
        mapping = self.settings.get("mapping", {})
        return {label: mapping.get(label, label) for label in self.result["labels"]}


class ItemUpdate(TypedDict, total=False):
    """New values for the mutable fields of an :class:`Item`."""

    settings: dict[str, Any]
    state: State
    stage: str
    fraction: float | None
    message: str
    asks: list[str]
    warnings: list[str]
    result: dict[str, Any]
    files: list[str]


def get_item_directory(root: Path, item: Item) -> Path:
    return root / item.kind / item.id


class Store:
    """The items of a directory that this process has locked. Hold ``lock`` to read and modify."""

    def __init__(self, root: Path) -> None:
        self.root, self.lock = root, threading.RLock()
        for kind in KINDS:
            for staging_directory in root.glob(f"{kind}/{_STAGING_PREFIX}{_ID_GLOB}"):
                shutil.rmtree(staging_directory)
        items = [
            _read_item(path, kind)
            for kind in KINDS
            for path in root.glob(f"{kind}/{_ID_GLOB}/{ITEM_FILE}")
        ]
        self._items = {item.id: item for item in sorted(items, key=lambda item: item.created)}

    def list_items(self, kind: Kind | None = None) -> list[Item]:
        """Return the items of ``kind``, or all items, oldest first."""
        return [item for item in list(self._items.values()) if kind in (None, item.kind)]

    def get_item(self, kind: str, item_id: str) -> Item:
        item = self._items.get(item_id)
        if item is None or item.kind != kind:
            raise NotFoundError("This item does not exist. It may have been deleted.")
        return item

    def get_finished_item(self, kind: Kind, item_id: str) -> Item:
        item = self.get_item(kind, item_id)
        if item.state != "done":
            raise InputError(
                f"{item.name} is not ready. Wait for its job, or open it to see the reason.",
                code="item_not_ready",
                state=item.state,
            )
        return item

    def get_output_file(self, item: Item, name: str) -> Path:
        """Return the path of ``name``, which must be one of ``item.files``."""
        path = get_item_directory(self.root, item) / "out" / name
        if name not in item.files or not path.is_file():
            raise NotFoundError(f"{item.name} has no such file.")
        return path

    def list_sources(self, item: Item) -> list[Item]:
        return [source for source in map(self._items.get, item.sources) if source]

    def list_dependents(self, item: Item) -> list[Item]:
        """Return the items that contain this item's data or were trained on it, transitively."""
        dependents = {item.id: item}
        for other in self.list_items():  # one pass suffices, as an item is newer than its sources
            if dependents.keys() & set(other.sources):
                dependents[other.id] = other
        return list(dependents.values())[1:]

    @contextmanager
    def stage_item(self, item: Item) -> Iterator[Path]:
        """Yield a staging directory. The item is added only if the block completes."""
        staging_directory = self.root / item.kind / f"{_STAGING_PREFIX}{item.id}"
        staging_directory.mkdir(parents=True)
        try:
            yield staging_directory
            with self.lock:
                self._validate_new_item(item)
                write_text(staging_directory / ITEM_FILE, item.model_dump_json(indent=2))
                staging_directory.rename(get_item_directory(self.root, item))
                self._items[item.id] = item
        finally:
            shutil.rmtree(staging_directory, ignore_errors=True)

    def _validate_new_item(self, item: Item) -> None:
        if not self._items.keys() >= set(item.sources):
            raise NotFoundError("A source of this item has been deleted.")
        dataset_names = {dataset.name for dataset in self.list_items("datasets")}
        if item.kind == "datasets" and item.name in dataset_names:
            raise InputError(
                f"There is already a data set called {item.name}. To replace it, delete it first.",
                code="duplicate_dataset_name",
                name=item.name,
            )

    def update_item(self, item: Item, **changes: Unpack[ItemUpdate]) -> Item:
        """Replace the stored item with a changed copy, and return the copy."""
        with self.lock:
            item = self.get_item(item.kind, item.id).model_copy(update=changes)
            self._items[item.id] = item
            path = get_item_directory(self.root, item) / ITEM_FILE
            write_text(path, item.model_dump_json(indent=2))
            return item

    def remove_item(self, item: Item) -> None:
        """Delete an item. If that is interrupted, the next start completes it."""
        directory = get_item_directory(self.root, item)
        with self.lock:
            if directory.exists():
                shutil.rmtree(directory.rename(directory.with_name(f"{_STAGING_PREFIX}{item.id}")))
            del self._items[item.id]


def _read_item(path: Path, kind: Kind) -> Item:
    item_id = path.parent.name
    try:
        record = json.loads(path.read_bytes())
        if record["format_version"] <= FORMAT_VERSION:
            return Item(**record | {"kind": kind, "id": item_id})
    except OSError, ValueError, LookupError, TypeError:
        message = f"The record {kind}/{item_id}/{ITEM_FILE} is damaged. The other files are kept."
        return Item(kind=kind, id=item_id, name="Unknown", state="damaged", message=message)
    raise InputError(
        t"{path} has format version {record['format_version']}; this release reads up to "
        t"{FORMAT_VERSION}. Upgrade har-core.",
        code="unsupported_format_version",
        path=path,
        version=record["format_version"],
    )
