"""The audit of the real book fails on a change to a network, a filter or a recorded number."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from sample_project import ROOT, replace_text

from har_core.publishing import read_run
from har_core.publishing._provenance import (
    hash_results,
    read_provenance_record,
    write_provenance_record,
)

pytestmark = pytest.mark.chapters


@pytest.fixture
def checkout(tmp_path):
    for name in ("har_core", "notebooks", "book", "data"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def audit_chapter(checkout, number):
    """Return the exit status of `har audit`, and the chapter's entry in its report."""
    command = [sys.executable, "-m", "har_core", "audit", number, "--out", "audit"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    process = subprocess.run(command, cwd=checkout, env=environment, capture_output=True)
    chapters = json.loads((checkout / "audit/audit.json").read_text())["chapters"]
    [outcome] = [chapter for chapter in chapters if chapter["chapter"].startswith(number)]
    assert [c["chapter"] for c in chapters if c["status"] == "failed"] == [outcome["chapter"]]
    return process.returncode, outcome


@pytest.mark.parametrize(
    ("number", "module", "old", "new"),
    [
        ("16", "studies/amrani/networks.py", "nn.ReLU(inplace=True)", "nn.Tanh()"),
        ("05", "studies/filippou/counters/_base.py", "order=6", "order=4"),
    ],
    ids=["network layer", "filter order"],
)
def test_an_altered_algorithm_moves_results_beyond_tolerance(checkout, number, module, old, new):
    replace_text(checkout / "har_core" / module, old, new)
    status, outcome = audit_chapter(checkout, number)
    assert (status, outcome["faults"]) == (1, [])
    assert outcome["changed_results"]
    assert module in outcome["changed_code"]


def test_a_rerun_detects_an_edited_number_whose_checksum_was_rewritten(checkout):
    chapter = "19_reproducibility"
    path = checkout / "data/results/embedded" / f"{chapter}.json"
    record = json.loads(path.read_text())
    name = next(name for name, result in record["results"].items() if result["kind"] == "score")
    record["results"][name]["value"] += 0.01
    path.write_text(json.dumps(record))
    provenance = read_provenance_record(checkout, chapter)
    provenance.editions["embedded"]["results"] = hash_results(read_run(path))
    write_provenance_record(checkout, chapter, provenance)
    status, outcome = audit_chapter(checkout, "19")
    assert (status, outcome["faults"]) == (1, [])
    assert [drift["name"] for drift in outcome["changed_results"]] == [name]
