import pytest

from har_core import read_recording


@pytest.fixture(scope="module")
def read_content(tmp_path_factory):
    """Return a function that writes text or bytes to a file and calls ``read_recording``."""
    directory = tmp_path_factory.mktemp("tables")

    def read_content(content, name="a.csv", **options):
        (directory / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(directory / name, **options)

    return read_content
