"""Fixtures: an empty cache, a mirror of small data sets, and a publisher on loopback."""

import threading
import time
import warnings
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pooch.core
import pytest
from publisher_files import make_mirror_files, write_tar

from har_core.datasets import _download, _store, load_dataset
from har_core.datasets._cards import Download


@pytest.fixture(autouse=True)
def block_downloads(monkeypatch):
    """Fail before any request to a real publisher."""
    monkeypatch.setattr(_store, "list_downloads", lambda name: pytest.fail(f"downloads {name}"))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """Use an empty cache and no mirror, and ignore the warning that a data set is incomplete."""
    monkeypatch.setenv("HAR_DATA_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("HAR_DATA_MIRROR", raising=False)
    monkeypatch.delenv("HAR_NO_CACHE", raising=False)
    warnings.filterwarnings("ignore", ".*(This copy has|Subject 13)")
    return tmp_path / "cache"


@pytest.fixture
def mirror(cache, tmp_path, monkeypatch):
    """Set an empty mirror, and return a function that adds a data set to it.

    ``overrides`` replaces files by path; ``None`` deletes one.
    """
    directory = tmp_path / "mirror"
    directory.mkdir()
    monkeypatch.setenv("HAR_DATA_MIRROR", str(directory))

    def add_to_mirror(name, overrides=None):
        files = make_mirror_files(name) | (overrides or {})
        files = {path: content for path, content in files.items() if content is not None}
        return write_tar(directory / f"{name}.tar.xz", files)

    return add_to_mirror


@pytest.fixture
def load_fixture(mirror):
    """Return a function that mirrors a small data set and loads its recordings."""

    def load_recordings(name, overrides=None, **options):
        mirror(name, overrides)
        return load_dataset(name, **options).recordings

    return load_recordings


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        publisher = self.server
        publisher.requests.append(self.path)
        if publisher.responses.get(self.path):
            status, headers = publisher.responses[self.path].pop(0)
            self.send_response(status)
            for header in {"Content-Length": "0", **headers}.items():
                self.send_header(*header)
            self.end_headers()
            return
        content = publisher.files[self.path]
        if content is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if publisher.truncate else content)

    def log_message(self, *_):
        pass


class MockPublisher(HTTPServer):
    """A loopback server that first sends the empty ``(status, headers)`` in ``responses[path]``."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.files, self.responses = {}, {}
        self.downloads, self.requests, self.delays_s = [], [], []
        self.truncate, self.tls_context = False, None

    def get_request(self):
        connection, address = super().get_request()
        if self.tls_context:
            connection = self.tls_context.wrap_socket(connection, server_side=True)
        return connection, address

    def add_file(self, file, content, checksum=None, scheme="http"):
        """Serve ``content``, and add it to the downloads of every data set."""
        self.files[f"/{file}"] = content
        url = f"{scheme}://127.0.0.1:{self.server_port}/{file}"
        self.downloads.append(Download(url, file, checksum))


@pytest.fixture
def publisher(block_downloads, cache, monkeypatch):
    """Download from a ``MockPublisher``, recording retry delays in ``delays_s`` without waiting."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with MockPublisher() as server:
        clock = SimpleNamespace(**vars(time) | {"sleep": server.delays_s.append})
        for module in (_download, pooch.core):
            monkeypatch.setattr(module, "time", clock)
        monkeypatch.setattr(_store, "list_downloads", lambda name: server.downloads)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
