"""Fixtures for every test: a private cache, seeded property tests, real data and the command."""

import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from har_core.cli import main

# The tests run in two processes, whose libraries' threads would contend for the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

MIRROR = os.environ.get("HAR_DATA_MIRROR")
CHROMIUM_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
CHROMIUM_FLAGS += ["--disable-quic", "--disable-gpu", "--no-first-run", "--no-proxy-server"]
CHROMIUM_FLAGS += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """No test reads or changes the user's own data cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HAR_DATA_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def public():
    """Load a public data set by name, or skip."""

    def load(name, **options):
        from har_core.datasets import load_dataset

        if not MIRROR or not any(Path(MIRROR).glob(f"{name}.*")):
            pytest.skip(
                f"needs the {name} data set: set HAR_DATA_MIRROR to a directory that has it"
            )
        return load_dataset(name, **options)

    return load


@pytest.fixture(scope="session")
def devices():
    """The directory of real device exports, or skip."""
    directory = os.environ.get("HAR_DEVICE_FILES")
    if not directory or not Path(directory).is_dir():
        pytest.skip("needs real device exports: set HAR_DEVICE_FILES to their folder")
    return Path(directory)


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium that can reach loopback alone, or skip."""
    api = pytest.importorskip("playwright.sync_api", reason="needs playwright, from the dev extra")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("needs chromium on the PATH")
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)


@pytest.fixture
def har(capsys):
    """Run `har ...` in this process; gives its status, out and err."""

    def run(*arguments):
        with pytest.raises(SystemExit) as exit_info:
            main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return SimpleNamespace(status=exit_info.value.code, out=captured.out, err=captured.err)

    return run


@pytest.fixture
def figures():
    """For a test that draws: it needs matplotlib, and leaves no figure open."""
    pyplot = pytest.importorskip("matplotlib.pyplot", reason="needs the report extra")
    yield
    pyplot.close("all")
