"""DiskArray matches NumPy slicing, and leaves no file behind."""

import errno
import os
import stat

import numpy as np
import pytest
from hypothesis import given, strategies as st

from har_core._utils.disk_array import DiskArray
from har_core.errors import InputError

VALUES = np.arange(60, dtype=np.float32).reshape(20, 3)
SLICES = st.builds(slice, *[st.none() | st.integers(-25, 25)] * 2)


def make_disk_array():
    disk_array = DiskArray(0, 3, np.float32)
    for block in np.split(VALUES, [0, 7]):
        disk_array.append(block)
    return disk_array


@given(SLICES, SLICES)
def test_views_match_numpy_slicing(outer, inner):
    disk_array, array = make_disk_array(), VALUES.copy()
    np.testing.assert_array_equal(
        disk_array.map_rows(np.sqrt).view_rows(outer)[inner], array[outer][inner] ** 0.5
    )
    disk_array.view_rows(outer)[inner] = array[outer][inner] = -array[outer][inner]
    np.testing.assert_array_equal(disk_array[:], array)


def test_implicit_conversion_to_array_raises():
    with pytest.raises(TypeError, match="a slice"):
        np.abs(make_disk_array())


@pytest.mark.skipif(os.name != "posix", reason="Windows names its temporary files")
def test_file_is_unlinked_and_owner_only(tmp_path, monkeypatch):
    monkeypatch.setattr("har_core._utils.disk_array.IN_MEMORY_BYTES", 1)
    monkeypatch.setattr("har_core._utils.disk_array._get_directory", lambda: tmp_path)
    disk_array = make_disk_array()
    status = os.fstat(disk_array._file.fileno())
    assert (status.st_nlink, stat.S_IMODE(status.st_mode), status.st_size) == (
        0,
        0o600,
        VALUES.nbytes,
    )
    assert not list(tmp_path.iterdir())


def test_full_disk_error_names_cause_and_remedy(monkeypatch):
    def raise_disk_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.SpooledTemporaryFile.write", raise_disk_full)
    with pytest.raises(InputError, match=r"No space left.*TMPDIR"):
        make_disk_array()
