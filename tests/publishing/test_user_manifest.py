"""Every chapter that takes a data set, on a manifest whose labels are new to it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sample_project import ROOT

from har_core.datasets import list_datasets
from har_core.publishing import read_run
from har_core.publishing._execution import Job, run_jobs
from har_core.publishing._notebooks import find_sources
from har_core.publishing.render import render_run
from har_core.synthetic import make_cohort

SOURCES = [source for source in find_sources(ROOT) if "dataset" in source.defaults]
NAMES = {
    "walking": "stroll",
    "jogging": "jog",
    "sitting": "seated",
    "standing": "upright",
    "lying": "in bed",
    "upstairs": "steps up",
    "downstairs": "steps down",
}
REGISTERED = {card.name for card in list_datasets()}


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    """Six subjects, each with a wrist and a trunk sensor worn together for six minutes."""
    directory, rows = tmp_path_factory.mktemp("study"), []
    for recording in make_cohort(6, placements=["wrist", "trunk"], seed=11):
        files = {kind: f"{recording.name}_{kind}.csv" for kind in ("file", "labels", "steps")}
        samples = pd.DataFrame(recording.acc_g, columns=list("xyz"))
        samples.insert(0, "time", recording.times_s)
        samples.round(4).to_csv(directory / files["file"], index=False)
        edges = np.flatnonzero(np.diff(recording.labels.codes, prepend=-1, append=-1))
        intervals = pd.DataFrame({"start_s": edges[:-1], "stop_s": edges[1:]}) / recording.rate_hz
        intervals["label"] = [NAMES.get(label) for label in recording.labels[edges[:-1]]]
        intervals.dropna().to_csv(directory / files["labels"], index=False)
        pd.DataFrame({"time_s": recording.true_step_times_s}).to_csv(
            directory / files["steps"], index=False
        )
        group = "cases" if recording.meta["gait"] == "impaired" else "volunteers"
        metadata = {"subject": recording.subject, "trial": recording.subject, "group": group}
        rows.append({**files, **metadata, "placement": recording.placement})
    pd.DataFrame(rows).to_csv(directory / "study.csv", index=False)
    return str(directory / "study.csv")


def is_registered_dataset(value):
    return any(name in REGISTERED for name in np.ravel(value).tolist() if isinstance(name, str))


@pytest.mark.chapters
@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.name)
def test_a_manifest_replaces_every_default_data_set(source, manifest, tmp_path):
    reduced = {
        name: value
        for name, value in source.get_parameters("embedded", {}).items()
        if not is_registered_dataset(value) and not is_registered_dataset(source.defaults[name])
    }
    job = Job(source, reduced | source.get_parameters("own", {}) | {"dataset": manifest}, tmp_path)
    assert run_jobs([job], workers=1) == {}
    run = read_run(job.results_path)
    loaded = {Path(entry["dataset"]).name for entry in run.data}
    assert {name for name in loaded if not name.startswith("synthetic")} == {"study.csv"}
    assert f"your own data ({manifest})" in job.notebook_path.read_text(encoding="utf-8")
    page = render_run(job.notebook_path, tmp_path / "page.html").read_text(encoding="utf-8")
    page = re.sub(r"(?s)<script>.*?</script>", "", page)
    unresolved = r"\{(?:result|reference|cite)|\(not recorded\)|does not record how many"
    assert not re.findall(unresolved, page)
