"""Mutated binary files give a recording or a one-line error, with bounded memory.

Set HAR_FUZZ_CASES for a longer run.
"""

import json
import os
import tracemalloc

import numpy as np
import pytest
from corrupt_files import FILE_GENERATORS, SIGNAL

from har_core.errors import InputError
from har_core.signals.quality import find_non_wear

CASE_COUNT = int(os.environ.get("HAR_FUZZ_CASES", "40"))


@pytest.mark.filterwarnings("ignore::har_core.errors.HarWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", FILE_GENERATORS)
def test_mutated_files(read_content, tmp_path, name):
    files, read_count = FILE_GENERATORS[name](tmp_path, np.random.default_rng(0)), 0
    for case in range(CASE_COUNT):
        tracemalloc.start()
        try:
            recording = read_content(next(files), name)
            assert 0 < len(recording) < 5 * len(SIGNAL), case
            assert json.dumps(recording.meta, allow_nan=False), case
            assert np.isfinite(recording.acc_g).all(), case
            assert find_non_wear(recording).wear_s <= recording.recorded_s, case
            read_count += 1
        except InputError as error:
            assert "\n" not in str(error), case
            assert "memory" not in str(error), case
        finally:
            _, peak_bytes = tracemalloc.get_traced_memory()
            tracemalloc.stop()
        assert peak_bytes < 50e6, case
    assert read_count > CASE_COUNT / 5
