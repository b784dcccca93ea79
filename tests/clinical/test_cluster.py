"""Real Dask processes on 127.0.0.1, and recovery when they are killed."""

import json
import os
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import psutil
import pytest
from walk_files import write_walk

from har_core.clinical import _cluster, run_cohort
from har_core.errors import BuildError, InputError

pytest.importorskip("distributed")

# Loaded into each worker. It logs each job as it starts. A file named "hold" blocks while
# hold.lock exists, and one named "poison" exits the process like a crash in compiled code.
PRELOAD = """
import os, pathlib, time

def dask_setup(worker):
    from har_core.clinical import _cluster
    summarise, directory = _cluster.compute_file_summary, pathlib.Path({directory!r})

    def summarise_with_hooks(path, *arguments, **options):
        with open(directory / "started.log", "a") as log:
            log.write(f"{{path.stem}} {{os.getpid()}}\\n")
        while "hold" in path.stem and (directory / "hold.lock").exists():
            time.sleep(0.05)
        if "poison" in path.stem:
            os._exit(1)
        return summarise(path, *arguments, **options)

    _cluster.compute_file_summary = summarise_with_hooks
"""
LOOPBACK_OPTIONS = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class ClusterHarness:
    """A directory of input files, and the processes started in it."""

    def __init__(self, directory, stack):
        self.directory, self.stack, self.out = directory, stack, directory / "out"
        (directory / "preload.py").write_text(PRELOAD.format(directory=str(directory)))
        (directory / "hold.lock").touch()
        (directory / "started.log").touch()
        self.env = os.environ | {"DASK_DISTRIBUTED__WORKER__PRELOAD": f"['{directory}/preload.py']"}

    def write_files(self, *names):
        for seed, name in enumerate(names):
            write_walk(self.directory / "in" / f"{name}.csv", 10, seed=seed)

    def start(self, *arguments):
        command = [sys.executable, "-m", *map(str, arguments)]
        log = self.stack.enter_context((self.directory / "log").open("a"))
        process = psutil.Popen(command, env=self.env, cwd=self.directory, stdout=log, stderr=log)
        self.stack.callback(kill_process_tree, process)
        return process

    def start_scheduler(self, *options):
        scheduler_file = self.directory / "scheduler.json"
        self.start(
            "dask",
            "scheduler",
            "--port",
            0,
            "--scheduler-file",
            scheduler_file,
            *LOOPBACK_OPTIONS,
            *options,
        )
        self.wait_until(
            lambda: scheduler_file.exists() and scheduler_file.read_text().rstrip().endswith("}")
        )
        return json.loads(scheduler_file.read_text())["address"]

    def start_cohort(self, *options):
        return self.start("har_core", "cohort", "in", "--out", "out", "--placement=trunk", *options)

    def read_started_jobs(self):
        return [line.split() for line in (self.directory / "started.log").read_text().splitlines()]

    def count_summaries(self):
        return len(list(self.out.glob("files/*/summary.json")))

    def read_statuses(self):
        files = json.loads((self.out / "cohort.json").read_text())["files"]
        return {file["file"]: file["status"] for file in files}

    def wait_until(self, condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert time.monotonic() < deadline, (self.directory / "log").read_text()
            time.sleep(0.05)


def kill_process_tree(process):
    with suppress(psutil.NoSuchProcess):
        for member in [*process.children(recursive=True), process]:
            member.kill()
        process.wait()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def harness(tmp_path):
    with ExitStack() as stack:
        yield ClusterHarness(tmp_path, stack)


def test_jobs_of_a_killed_worker_run_on_another(harness):
    harness.write_files("a", "b", "c", "hold")
    address = harness.start_scheduler()
    worker = ["dask", "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK_OPTIONS]
    worker += ["--preload", harness.directory / "preload.py"]
    harness.env = dict(os.environ)
    workers = {process.pid: process for process in (harness.start(*worker), harness.start(*worker))}

    def kill_worker():
        try:
            harness.wait_until(lambda: "hold" in dict(harness.read_started_jobs()))
            workers[int(dict(harness.read_started_jobs())["hold"])].kill()
        finally:
            (harness.directory / "hold.lock").unlink()

    with ThreadPoolExecutor(1) as pool:
        kill_future = pool.submit(kill_worker)
        cohort = run_cohort(
            harness.directory / "in", harness.out, placement="trunk", scheduler=address
        )
        kill_future.result()
    assert list(cohort.days["subject"]) == ["a", "b", "c", "hold"]
    assert cohort.days["steps"].min() > 10
    assert {int(pid) for name, pid in harness.read_started_jobs() if name == "hold"} == set(workers)


def test_killed_command_resumes_and_lists_a_file_that_crashes_its_worker(harness):
    harness.write_files("a", "b", "hold")
    command = harness.start_cohort("--workers=1")
    harness.wait_until(
        lambda: "hold" in dict(harness.read_started_jobs()) and harness.count_summaries() == 2
    )
    processes = [command, *command.children(recursive=True)]
    sockets = [connection for process in processes for connection in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    command.kill()
    harness.wait_until(lambda: all(map(has_ended, processes)))
    assert not (harness.out / "person_days.csv").exists()

    (harness.directory / "hold.lock").unlink()
    (harness.directory / "started.log").write_text("")
    write_walk(harness.directory / "in" / "a-poison.csv", 10)
    assert harness.start_cohort("--workers=1").wait(300) == 3
    assert set(dict(harness.read_started_jobs())) == {"hold", "a-poison"}
    succeeded = dict.fromkeys(["a.csv", "b.csv", "hold.csv"], "done")
    assert harness.read_statuses() == succeeded | {"a-poison.csv": "failed"}
    log = (harness.directory / "log").read_text()
    assert "failed: a-poison.csv: The worker died" in log
    assert "Traceback" not in log


def test_scheduler_without_har_core_is_reported(harness):
    harness.write_files("a", "b")
    (harness.directory / "bare.py").write_text("import sys; sys.modules['har_core'] = None")
    address = harness.start_scheduler("--preload", harness.directory / "bare.py")
    with pytest.raises(BuildError, match=r"scheduler cannot load har-core .* where the scheduler"):
        run_cohort(harness.directory / "in", harness.out, scheduler=address)


def test_unreachable_scheduler_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster, "_CONNECT_TIMEOUT_S", 0.2)
    write_walk(tmp_path / "a.csv", 10)
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler responded"):
            run_cohort(
                tmp_path, tmp_path / "out", scheduler=f"127.0.0.1:{listener.getsockname()[1]}"
            )
