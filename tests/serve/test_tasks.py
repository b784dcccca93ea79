"""The progress updates of a task."""

import pytest

pytest.importorskip("fastapi", reason="needs the serve extra")

from har_core.serve._store import Item
from har_core.serve._tasks import Task, run_task


def test_report_sends_its_stages_and_their_progress(tmp_path, walk_csv):
    item = Item(kind="reports", name="walk", upload="walk.csv", settings={"placement": "trunk"})
    updates = []
    task = Task(tmp_path, item, [], updates.append)
    for directory in (task.upload_path.parent, task.output_directory.with_name("scratch")):
        directory.mkdir(parents=True)
    task.upload_path.write_bytes(walk_csv.read_bytes())
    assert "report.html" in run_task(task)["files"]
    stages = [update["stage"] for update in updates if "stage" in update]
    fractions = [update["fraction"] for update in updates if "stage" not in update]
    assert stages[0] == "Reading the file" and "Counting steps" in stages
    assert 0 <= min(fractions) < max(fractions) == 1
