"""``har steps``."""

import json

import numpy as np
import pytest
from walk_files import write_walk


def test_json_has_the_count_the_bouts_and_the_times(har, tmp_path):
    walk = write_walk(tmp_path / "walk.csv")
    document = json.loads(har("steps", tmp_path / "walk.csv", "--placement", "trunk", "--json").out)
    assert document["steps"] == pytest.approx(walk.true_steps, abs=2)
    assert document["steps"] == len(document["times_s"]) == document["bouts"][0]["steps"]
    assert (document["duration_s"], document["rate_hz"]) == pytest.approx((30, 100))
    assert document["start"] == "2024-10-27T09:00:30"


def test_summary_prints_the_file_name_verbatim(har, tmp_path):
    walk = write_walk(tmp_path / "[red].csv")
    result = har("steps", tmp_path / "[red].csv", "--placement", "trunk", "--method", "rhythm")
    assert int(result.out.split()[0]) == pytest.approx(walk.true_steps, abs=2)
    assert "[red].csv: 30 s recorded at 100 Hz, placement trunk" in result.out


def test_rest_is_zero_steps_and_reading_flags_reach_the_reader(har, tmp_path):
    np.savetxt(
        tmp_path / "rest.csv", [[0, 0, 9.8]] * 500, delimiter=",", header="x,y,z", comments=""
    )
    result = har("steps", tmp_path / "rest.csv", "--rate", 50, "--unit", "m/s2")
    assert (result.status, result.out.splitlines()[0]) == (0, "0 steps")


@pytest.mark.parametrize("option", ["--placement", "--method"])
def test_an_invalid_choice_is_one_line(har, tmp_path, option):
    write_walk(tmp_path / "walk.csv", seconds=5)
    result = har("steps", tmp_path / "walk.csv", option, "ear")
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert "Choose from" in result.err
