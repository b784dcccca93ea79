"""Run `har serve` in a subprocess on loopback, with a data mirror so that it downloads nothing."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
import requests
from publisher_files import make_mirror_files, make_zip, write_tar
from walk_files import write_walk

from har_core.synthetic import make_walk


def poll_until(condition):
    deadline = time.monotonic() + 300  # the first job may have to compile the step counter
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def wait_until():
    return poll_until


class ServerClient:
    """A server process, and an HTTP client for it."""

    def __init__(self, process, directory, user_cache):
        self.process, self.directory, self.user_cache = process, directory, user_cache
        self.url = next(line for line in process.stdout if "http://" in line).strip()
        url_parts = urlsplit(self.url)
        self.origin, self.port = f"http://{url_parts.netloc}", url_parts.port
        self.token = url_parts.query.removeprefix("token=")

    def request(self, method, path, *, headers=None, token=True, **options):
        headers = ({"Authorization": f"Bearer {self.token}"} if token else {}) | (headers or {})
        with requests.Session() as session:
            session.trust_env = False  # no proxy
            return session.request(
                method, self.origin + path, headers=headers, timeout=60, **options
            )

    def get(self, path):
        response = self.request("GET", path)
        assert response.ok, response.text
        return response

    def start_job(self, route, **options):
        """Start a job, and return the URL path of its item."""
        response = self.request("POST", f"/api/{route}", **options)
        assert response.status_code == 202, response.text
        return "/api/{kind}/{id}".format(**response.json())

    def wait_for_job(self, path):
        poll_until(lambda: self.get(path).json()["state"] not in ("waiting", "running"))
        return self.get(path).json() | {"path": path}

    def run_job(self, route, **options):
        return self.wait_for_job(self.start_job(route, **options))

    def upload(self, route, name, content, **settings):
        return self.run_job(route, params={"name": name, **settings}, data=content)

    def start_blocked_job(self):
        """Start a job that blocks indefinitely, because its zip is a FIFO with no writer."""
        item = self.upload("datasets/upload", "blocking.zip", b"-")
        (pipe := self.directory / "datasets" / item["id"] / "upload" / "blocking.zip").unlink()
        os.mkfifo(pipe)
        assert self.request("POST", f"{item['path']}/retry").ok
        poll_until(lambda: self.get(item["path"]).json()["stage"] == "Unpacking the zip")
        return item["path"]

    def list_files(self):
        return {path for path in self.directory.glob("*/*/**/*") if path.is_file()}


@pytest.fixture(scope="session")
def start_server(tmp_path_factory):
    """A context manager that runs a server on a directory."""
    pytest.importorskip("fastapi", reason="needs the serve extra")
    base_directory = tmp_path_factory.mktemp("serving")
    for name in ("mirror", "cache"):
        (base_directory / name).mkdir()
    write_tar(base_directory / "mirror" / "hapt.tar.xz", make_mirror_files("hapt"))
    subdirectories = {"HAR_DATA_MIRROR": "mirror", "HAR_DATA_DIR": "cache"}
    environment = os.environ | {
        name: str(base_directory / subdirectory) for name, subdirectory in subdirectories.items()
    }

    @contextmanager
    def run_process(directory, **variables):
        command = [sys.executable, "-m", "har_core", "serve", directory, "--max-upload", "0.005"]
        command += [] if "BROWSER" in variables else ["--no-browser"]
        variables = environment | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | variables
        with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield ServerClient(process, directory, base_directory / "cache")
            finally:
                process.terminate()

    return run_process


@pytest.fixture(scope="session")
def shared_server(start_server, tmp_path_factory):
    with start_server(tmp_path_factory.mktemp("served") / "study") as server:
        yield server


@pytest.fixture
def server(shared_server):
    """An empty server. Deleting a test's items must leave no file."""
    yield shared_server
    for kind in ("reports", "datasets", "models"):
        for item in shared_server.get(f"/api/{kind}").json():
            assert shared_server.request("DELETE", f"/api/{kind}/{item['id']}").ok
    assert not shared_server.list_files()


@pytest.fixture(scope="session")
def walk_csv(tmp_path_factory):
    """A CSV file of a walk of 30 s, at 100 Hz."""
    path = tmp_path_factory.mktemp("walk") / "walk.csv"
    write_walk(path, seed=7)
    return path


@pytest.fixture(scope="session")
def make_study_zip():
    """A factory of zips with two subjects who walk and then sit, under the labels it is passed."""

    def build_study_zip(walking="walking", sitting="sitting", seed=0):
        files = {"diary.csv": f"start_s,stop_s,label\n0,20,{walking}\n20,40,{sitting}\n"}
        files["manifest.csv"] = "file,subject,placement,labels\n"
        for subject in (seed, seed + 1):
            sitting_g = np.random.default_rng(subject).normal([0, 0, 1], 0.01, (1000, 3))
            walking_g = make_walk(20, placement="trunk", rate_hz=50, seed=subject).acc_g[:1000]
            table = pd.DataFrame([*walking_g, *sitting_g], np.arange(2000) / 50, list("xyz")).round(
                3
            )
            files[f"raw/{subject}.csv"] = table.to_csv(index_label="time")
            files["manifest.csv"] += f"raw/{subject}.csv,p{subject},trunk,diary.csv\n"
        return make_zip({f"study/{name}": text for name, text in files.items()})

    return build_study_zip
