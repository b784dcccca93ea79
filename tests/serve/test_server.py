"""Start-up, shutdown, killed jobs, and the responses of the JSON routes."""

import json
import socket
import sys

import pandas as pd
import psutil
import pytest

from har_core import read_recording
from har_core.activity import classify_activity, save_model, shipped_model
from har_core.datasets import load_dataset
from har_core.datasets.merging import read_provenance
from har_core.errors import InputError
from har_core.serve import run_server

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="inspects the process tree")


def test_second_server_on_a_directory_is_rejected(server, har):
    result = har("serve", server.directory, "--no-browser")
    assert result.status == 1 and "Another har serve is using" in result.err
    assert server.token in (server.directory / "open-har-core.html").read_text()


def test_unavailable_port_file_path_and_newer_format_are_rejected(server, tmp_path, walk_csv):
    with (
        socket.create_server(("127.0.0.1", 0)) as occupied_socket,
        pytest.raises(InputError) as raised,
    ):
        run_server(tmp_path, port=occupied_socket.getsockname()[1], browser=False)
    assert raised.value.code == "port_unavailable" and "--port" in raised.value.message.render()
    with pytest.raises(InputError) as raised:
        run_server(walk_csv, browser=False)
    assert raised.value.code == "not_a_directory"
    (record := tmp_path / "reports" / ("a" * 12) / "item.json").parent.mkdir(parents=True)
    record.write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="Upgrade har-core") as raised:
        run_server(tmp_path, browser=False)
    assert raised.value.code == "unsupported_format_version"


def start_blocked_worker(server):
    """Return the URL path of a blocked job, and its process."""
    path, launchers = server.start_blocked_job(), psutil.Process(server.process.pid).children()
    (worker,) = (process for launcher in launchers for process in launcher.children())
    return path, worker


def has_exited(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@linux_only
def test_queue_continues_after_a_job_is_killed_stopped_or_deleted(server):
    path, worker = start_blocked_worker(server)
    worker.kill()
    item = server.wait_for_job(path)
    assert item["state"] == "stopped" and "The operating system terminated" in item["message"]
    assert server.request("DELETE", path).ok

    path, worker = start_blocked_worker(server)
    queued = server.start_job("datasets", json={"name": "hapt"})
    assert server.request("POST", f"{path}/retry").status_code == 422
    assert "You stopped this" in server.request("POST", f"{queued}/stop").json()["message"]
    assert server.request("POST", f"{queued}/retry").json()["state"] == "waiting"
    assert server.request("DELETE", path).ok and has_exited(worker)
    assert server.wait_for_job(queued)["state"] == "done"
    assert {path.parts[-4] for path in server.list_files() if path.suffix == ".zip"} == {
        queued[-12:]
    }
    assert not any(server.user_cache.iterdir())


@linux_only
def test_restart_preserves_items_and_marks_interrupted_jobs(
    start_server, tmp_path, make_study_zip, wait_until
):
    directory = tmp_path / "served"
    (browser_script := tmp_path / "browser").write_text(
        f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n'
    )
    browser_script.chmod(0o700)
    with start_server(directory, BROWSER=str(browser_script)) as first:
        mapped = first.upload("datasets/upload", "leeds.zip", make_study_zip())
        mapped = first.request(
            "PUT", f"{mapped['path']}/labels", json={"mapping": {"sitting": "Still"}}
        )
        damaged = first.upload("models/upload", "model.json", b"{}")
        path, worker = start_blocked_worker(first)
        first.process.kill()
        wait_until(lambda: has_exited(worker))
    assert (tmp_path / "opened").read_text().strip() == (directory / "open-har-core.html").as_uri()
    (directory / "models" / damaged["id"] / "item.json").write_text("{")
    (staging_directory := directory / "models" / f".loose-{'b' * 12}").mkdir()

    with start_server(directory) as second:
        assert second.token != first.token and not staging_directory.exists()
        leeds, interrupted = second.get("/api/datasets").json()
        assert leeds == mapped.json() and leeds["settings"]["mapping"] == {"sitting": "still"}
        assert interrupted["state"] == "stopped"
        assert "was shut down before" in second.get(path.removeprefix("/api")).text
        assert "is damaged" in second.get(f"/models/{damaged['id']}").text
        assert second.request("DELETE", damaged["path"]).ok
    assert second.process.returncode == 0 and not (directory / "open-har-core.html").exists()
    manifest = directory / "datasets" / leeds["id"] / "out" / "files" / "study" / "manifest.csv"
    assert load_dataset(manifest).fingerprint == leeds["result"]["fingerprint"]


def test_label_mappings_are_per_dataset_and_recorded_in_the_merged_file(
    server, make_study_zip, tmp_path
):
    first = server.upload("datasets/upload", "one.zip", make_study_zip("a", "b"))
    second = server.upload("datasets/upload", "two.zip", make_study_zip("b", "a", seed=2))
    comparisons = server.get(f"{second['path']}/labels").json()["labels"]
    nearest = {label["label"]: label["candidates"][0] for label in comparisons}
    assert {label: candidate["label"] for label, candidate in nearest.items()} == {
        "a": "b",
        "b": "a",
    }
    assert server.request(
        "PUT", f"{second['path']}/labels", json={"mapping": {"a": "b", "b": "a"}}
    ).ok

    selection = {"datasets": [first["id"], second["id"]], "labels": ["a"], "rate_hz": 25}
    merged = server.run_job("merges", json=selection)
    (file := tmp_path / "m.parquet").write_bytes(
        server.get(f"{merged['path']}/files/merged.parquet").content
    )
    labelled = pd.read_parquet(file).dropna()
    assert len(labelled) == 4 * 20 * 25 and labelled["time_s"].max() < 20  # only the walks
    assert read_provenance(file)["sources"][1]["notes"] == ["Renamed 'a' to 'b', 'b' to 'a'."]
    model = server.run_job("models", json={"merge": merged["id"]})
    assert model["state"] == "failed"
    assert "“Seconds for each answer”" in model["message"] and "--" not in model["message"]
    assert server.request("DELETE", second["path"]).json() == {
        "deleted": [second["id"], merged["id"], model["id"]]
    }


@pytest.mark.parametrize("selection", [{"placements": ["wrist"]}, {"labels": ["swimming"]}])
def test_selection_that_empties_a_dataset_is_rejected_before_the_job(
    server, make_study_zip, selection
):
    first = server.upload("datasets/upload", "one.zip", make_study_zip())
    response = server.request("POST", "/api/merges", json={"datasets": [first["id"]]} | selection)
    assert f"one has none of these {next(iter(selection))}" in response.json()["detail"]
    assert not server.get("/api/merges").json()


def test_duplicate_datasets_are_rejected(server, make_study_zip):
    ids = [
        server.upload("datasets/upload", name, make_study_zip())["id"]
        for name in ("a.zip", "b.zip")
    ]
    duplicate = server.request("POST", "/api/datasets/upload?name=a.zip", data=make_study_zip())
    assert "already a data set called a" in duplicate.json()["detail"]
    assert "same recordings" in server.request("POST", "/api/merges", json={"datasets": ids}).text


def test_posted_samples_are_classified_like_the_library_or_rejected(server, walk_csv, tmp_path):
    save_model(shipped_model("trunk"), tmp_path / "model.json")
    model = server.upload("models/upload", "shipped.json", (tmp_path / "model.json").read_bytes())
    assert "Download the model" in server.get(model["path"].removeprefix("/api")).text
    recording = read_recording(walk_csv)

    def post_samples(acc, **fields):
        body = json.dumps({"rate_hz": 100, "samples": acc.tolist(), **fields})
        headers = {"Content-Type": "application/json"}
        return server.request(
            "POST", f"{model['path']}/classify", data=body, headers=headers
        ).json()

    epochs = post_samples(9.80665 * recording.acc_g, unit="m/s2")["epochs"]
    expected = classify_activity(recording, "trunk")["activity"]
    assert [epoch["activity"] for epoch in epochs] == list(expected)
    assert "Check its unit" in post_samples(9.80665 * recording.acc_g)["detail"]
    assert "needs at least 5 s" in post_samples(recording.acc_g[:100])["detail"]
    assert post_samples(recording.acc_g[:, :2])["detail"].startswith("samples.0.2: Field required")
    assert "finite" in post_samples(recording.acc_g * float("nan"))["detail"]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("time,x,y,z\n03/04/2024 09:00:{:06.3f},0,0.01,1\n", {"day_first": True}),
        ("a,b,c,d,e,f\n{:.2f},7,7,0,0.01,1\n", {"columns": "1,4,5,6"}),
    ],
)
def test_ambiguous_file_prompts_for_options_by_their_form_labels(server, table, options):
    header, row = table.splitlines(keepends=True)
    text = header + "".join(row.format(sample / 50) for sample in range(500))
    item = server.upload("reports", "ambiguous.csv", text.encode(), placement="foot")
    assert (item["state"], item["asks"]) == ("question", list(options))
    assert not {"=", "_"} & set(item["message"]) and "--" not in item["message"]
    assert server.request("POST", f"{item['path']}/retry", json=options).ok
    item = server.wait_for_job(item["path"])
    assert (item["state"], item["settings"]) == ("done", options | {"placement": "foot"})


def test_invalid_requests_get_explanatory_messages(server):
    for options, expected_text in [
        ({"params": {"name": "a.csv"}}, "a.csv is empty"),
        ({"params": {"name": "a.csv"}, "files": {"file": "text"}}, "as the body"),
        ({"params": {"name": "a.csv", "placement": "hip"}, "data": "1"}, "'wrist', 'trunk'"),
        ({"data": "1"}, "name: Field required"),
    ]:
        assert expected_text in server.request("POST", "/api/reports", **options).json()["detail"]
    for headers in ({}, {"Content-Type": "application/json"}):
        assert (
            "a JSON object" in server.request("POST", "/api/merges", data="{", headers=headers).text
        )
    assert "may have been deleted" in server.request("GET", "/reports/0").text


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/api/reports", "GET, HEAD, POST"),
        ("/api/datasets/0/labels", "GET, HEAD, PUT"),
        ("/api/models/0/stop", "POST"),
        ("/merges", "GET, HEAD"),
        ("/static/pages.js", "GET, HEAD"),
    ],
)
def test_405_response_lists_every_allowed_method(server, path, expected):
    response = server.request("PATCH", path)
    assert (response.status_code, response.headers["Allow"]) == (405, expected)
    for method in expected.split(", "):
        assert server.request(method, path).status_code != 405
