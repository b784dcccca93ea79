"""Workers return ordered results from bounded input, and do not outlive their parent."""

import os
import subprocess
import sys
import time

import psutil
import pytest

from har_core._utils.parallel import (
    MIN_PARALLEL_DURATION_S,
    map_chunks,
    open_parallel_map,
    resolve_worker_count,
)
from har_core.errors import InputError

UNGUARDED_SCRIPT = """
import os, time
from har_core._utils.parallel import open_parallel_map, preload_workers

print("started", flush=True)
preload_workers(2, "json")
with open_parallel_map(2, 1e6) as map_function:
    pids = map_function(lambda _: time.sleep(0.01) or os.getpid(), range(6000))
    print(next(pid for pid in pids if pid != os.getpid()), flush=True)
input()
"""


def wait_for_child_process(map_function):
    results = map_function(lambda _: time.sleep(0.01) or os.getpid(), range(6000))
    assert any(pid != os.getpid() for pid in results)


@pytest.fixture
def map_function():
    with open_parallel_map(2, MIN_PARALLEL_DURATION_S) as parallel_map:
        wait_for_child_process(parallel_map)
        yield parallel_map


def test_results_and_progress_are_ordered(map_function):
    def tag_with_pid(chunk):
        time.sleep(0.02)
        return chunk, os.getpid()

    fractions = []
    results = map_chunks(tag_with_pid, str, range(40), map_function, fractions.append)
    chunks, pids = zip(*results, strict=True)
    assert chunks == tuple(map(str, range(40)))
    assert set(pids) > {os.getpid()}
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_chunks_are_loaded_on_demand(map_function, tmp_path):
    def load_chunk(key):
        backlogs.append(key - len(list(tmp_path.iterdir())))
        return tmp_path / str(key)

    backlogs = []
    map_chunks(lambda path: path.touch(), load_chunk, range(100), map_function)
    assert max(backlogs) <= 10


def test_the_parent_takes_over_when_a_worker_dies(map_function):
    def exit_in_worker(number):
        time.sleep(0.02)
        return number if number < 4 or os.getpid() == parent_pid else os._exit(1)

    parent_pid = os.getpid()
    assert map_chunks(exit_in_worker, abs, range(20), map_function) == list(range(20))
    assert map_chunks(abs, abs, range(20), map_function) == list(range(20))
    wait_for_child_process(map_function)


def test_the_parent_does_all_the_work_on_a_system_without_semaphores(monkeypatch):
    def raise_os_error(*args, **kwargs):
        raise OSError

    monkeypatch.setattr("har_core._utils.parallel.ProcessPoolExecutor", raise_os_error)
    with open_parallel_map(5, MIN_PARALLEL_DURATION_S) as map_function:
        assert map_chunks(abs, abs, range(5), map_function) == list(range(5))


def test_an_error_in_loading_or_processing_propagates(map_function):
    for function, load_chunk in [(abs, lambda key: 1 / (key - 15)), (lambda x: 1 / (x - 15), abs)]:
        with pytest.raises(ZeroDivisionError):
            map_chunks(function, load_chunk, range(20), map_function)


def test_workers_do_not_rerun_the_script_and_exit_when_the_parent_is_killed(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(UNGUARDED_SCRIPT)
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, script], text=True, **pipes) as parent:
        assert parent.stdout.readline() == "started\n"
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
        output, _ = parent.communicate(timeout=30)  # returns when every holder of a pipe has exited
    assert output == ""
    deadline = time.monotonic() + 5
    while worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline, "The worker is still running."
        time.sleep(0.05)


@pytest.mark.parametrize(("workers", "duration_s"), [(2, 3600), (1, MIN_PARALLEL_DURATION_S)])
def test_a_short_recording_or_one_worker_uses_no_processes(workers, duration_s):
    with open_parallel_map(workers, duration_s) as map_function:
        assert map_function is map


def test_no_chunks_still_completes_the_progress():
    fractions = []
    assert map_chunks(abs, abs, [], report_progress=fractions.append) == []
    assert fractions == [1]


def test_a_child_process_defaults_to_one_worker(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 16)
    assert resolve_worker_count(None) == 2
    monkeypatch.setattr("multiprocessing.parent_process", object)
    assert resolve_worker_count(None) == 1


def test_zero_workers_is_rejected():
    with pytest.raises(InputError, match="at least 1"), open_parallel_map(0, 1):
        pass
