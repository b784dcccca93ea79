"""The job queue. Jobs run one at a time, each in its own process.

A month's recording needs gigabytes of memory. A separate process releases it on exit, can be
killed at once, and does not terminate the server if the operating system kills it.
"""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
import traceback
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from har_core.errors import HarWarning
from har_core.serve._messages import make_failure_update, render_message
from har_core.serve._store import Item, ItemUpdate, Store, get_item_directory
lazy from har_core.serve._tasks import Task, run_task

_STOPPED_MESSAGE = "You stopped this job before it finished."
_SHUTDOWN_MESSAGE = "har-core was shut down before this job finished."
_KILLED_MESSAGE = "The operating system terminated this job. It may have run out of memory."


class JobQueue:
    """Runs the items' jobs. Only this process writes ``item.json``; a job sends it updates."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._executor = ThreadPoolExecutor(1)
        self._processes: dict[str, BaseProcess] = {}
        self._needs_forkserver = sys.platform == "linux"
        self._context: Any = multiprocessing.get_context(
            "forkserver" if self._needs_forkserver else "spawn"
        )
        if self._needs_forkserver:  # with preloading, only the first job waits for imports
            self._context.set_forkserver_preload(["har_core.serve._tasks"])
        self._stop_all_jobs()

    def start_job(self, item: Item) -> Item:
        """Queue a job with ``item.settings``, and clear the outcome of any earlier job."""
        with self.store.lock:
            item = self.store.update_item(
                item,
                state="waiting",
                settings=item.settings,
                stage="",
                fraction=None,
                message="",
                asks=[],
                warnings=[],
                result={},
                files=[],
            )
            self._executor.submit(self._run_job, item).add_done_callback(_print_exception)
            return item

    def stop_job(self, item: Item, message: str = _STOPPED_MESSAGE) -> Item:
        """Cancel or kill the item's job, if it has one, and wait for its process to exit."""
        with self.store.lock:
            self._kill_process(item)
            item = self.store.get_item(item.kind, item.id)
            if not item.is_active:
                return item
            return self._finish_job(item, {"state": "stopped", "message": message})

    def delete_item(self, item: Item) -> list[Item]:
        """Delete the item's dependents and then the item. Return all the deleted items."""
        with self.store.lock:
            targets = [item, *self.store.list_dependents(item)]
            for target in reversed(targets):
                self._kill_process(target)
                self.store.remove_item(target)
            return targets

    def close(self) -> None:
        self._stop_all_jobs()
        self._executor.shutdown(cancel_futures=True)

    def _stop_all_jobs(self) -> None:
        with self.store.lock:
            for item in self.store.list_items():
                self.stop_job(item, _SHUTDOWN_MESSAGE)

    def _kill_process(self, item: Item) -> None:
        if process := self._processes.pop(item.id, None):
            process.kill()
            wait([process.sentinel])

    def _finish_job(self, item: Item, outcome: ItemUpdate) -> Item:
        for name in ["scratch"] if outcome["state"] == "done" else ["scratch", "out"]:
            shutil.rmtree(get_item_directory(self.store.root, item) / name, ignore_errors=True)
        return self.store.update_item(item, **outcome | {"stage": "", "fraction": None})

    def _run_job(self, item: Item) -> None:
        self._start_forkserver()
        receiver, sender = self._context.Pipe(duplex=False)
        with self.store.lock:
            if not any(stored is item for stored in self.store.list_items()):
                return  # the item was stopped, updated or deleted while queued
            arguments = sender, self.store.root, item, self.store.list_sources(item)
            process = self._context.Process(target=_run_worker, args=arguments)
            try:
                self.store.update_item(item, state="running", stage="Starting")
                process.start()
            except (OSError, EOFError) as error:
                self._finish_job(item, make_failure_update(error, self.store.root, item))
                return
            self._processes[item.id] = process
        sender.close()
        outcome = self._receive_updates(item, process, receiver)
        process.join()
        with self.store.lock:
            if self._processes.get(item.id) is process:
                del self._processes[item.id]
                self._finish_job(item, outcome)

    def _start_forkserver(self) -> None:
        """Start an empty process without holding the lock, since the first start takes seconds."""
        if self._needs_forkserver:
            self._needs_forkserver = False
            with suppress(OSError, EOFError):
                self._context.Process().start()

    def _receive_updates(
        self, item: Item, process: BaseProcess, receiver: Connection
    ) -> ItemUpdate:
        """Store a job's progress updates, and return its final update, which has a ``state``."""
        with receiver, suppress(EOFError, OSError):
            while "state" not in (update := receiver.recv()):
                with self.store.lock, suppress(OSError):  # the job itself reports a full disk
                    if self._processes.get(item.id) is process:
                        self.store.update_item(item, **update)
            return update
        return {"state": "stopped", "message": _KILLED_MESSAGE}


def _print_exception(future: Future) -> None:
    if not future.cancelled() and (error := future.exception()):
        traceback.print_exception(error)


def _run_worker(sender: Connection, root: Path, item: Item, sources: list[Item]) -> None:
    """Run one job. This is the entry point of the job's process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server handles Ctrl+C, and kills its jobs
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with warnings.catch_warnings(record=True, action="always", category=HarWarning) as records:
        try:
            _reset_directories(get_item_directory(root, item))
            outcome = run_task(Task(root, item, sources, sender.send))
        except Exception as error:
            outcome = make_failure_update(error, root, item)
    messages = (
        render_message(record.message, root, item)
        for record in records
        if isinstance(record.message, HarWarning)
    )
    sender.send(outcome | {"warnings": list(dict.fromkeys(messages))})


def _reset_directories(item_directory: Path) -> None:
    """Empty the output directories. Redirect temporary files, so that deletion includes them."""
    for name in ("out", "scratch"):
        shutil.rmtree(item_directory / name, ignore_errors=True)
        (item_directory / name).mkdir()
    tempfile.tempdir = os.environ["TMPDIR"] = str(item_directory / "scratch")


def _exit_with_parent() -> None:
    """Exit when the server does. An orphaned job would write into the next server's directory."""
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(1)
