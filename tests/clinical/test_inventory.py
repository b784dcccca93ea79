"""The files and subjects that a directory scan finds."""

import json

from table_writers import ACC, EPOCH_MS, LINEAR_ACC, G, T, format_table

from har_core.clinical import summarise_file
from har_core.clinical._inventory import build_inventory
from har_core.clinical._settings import compute_checksum


def test_directory_scan_assigns_subjects(tmp_path):
    for name in ["a/x.cwa", "b/x.CWA", "b/y.csv.gz", "p.1.gt3x", "notes.pdf", ".hidden/z.csv"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    files, ignored, _ = build_inventory(tmp_path, by_folder=False)
    assert [source.subject for source in files] == ["a/x", "b/x", "b/y", "p.1"]
    assert ignored == ["notes.pdf"]
    assert [s.subject for s in build_inventory(tmp_path, by_folder=True)[0]] == [
        "a",
        "b",
        "b",
        "p.1",
    ]


def test_export_directory_is_one_recording(tmp_path):
    def format_sensor_logger(acc):
        return format_table("time,seconds_elapsed,z,y,x", EPOCH_MS * 10**6, T, G * acc[:, ::-1])

    files = {
        **{
            f"p1/walk/{name}.csv": format_sensor_logger(LINEAR_ACC)
            for name in ("Accelerometer", "Gyroscope")
        },
        "p1/walk/Gravity.csv": format_sensor_logger(ACC - LINEAR_ACC),
        "p1/walk/Annotation.csv": "",
        **{f"p2/{name}": "1\n2\n" for name in ("ACC.csv", "BVP.csv", "info.txt", "other.cwa")},
        **{f"p3/{name}.csv": "1\n2\n" for name in ("Raw Data", "meta/device")},
        **{f"p4/a_{name}.csv": "1\n2\n" for name in ("Accelerometer", "Gyroscope")},
        "p5/walk.json": json.dumps([{"sensor": "Gravity", "seconds_elapsed": "0"}]),
        "p5/notes.json": "{}",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    sources, ignored, _ = build_inventory(tmp_path, by_folder=False)
    subjects = ["p1/walk", "p2", "p2/other", "p3", "p4/a_Accelerometer", "p5/walk"]
    assert [source.subject for source in sources] == subjects
    assert ignored == ["p4/a_Gyroscope.csv", "p5/notes.json"]
    assert [source.subject for source in build_inventory(tmp_path, True)[0][:3]] == [
        "p1",
        "p2",
        "p2",
    ]
    assert [source.name for source in build_inventory(tmp_path / "p1/walk", False)[0]] == ["walk"]
    source = summarise_file(sources[0].path).source
    assert (source["duration_s"], source["sha256"]) == (10, compute_checksum(sources[0].path))
    (tmp_path / "p1/walk/Gravity.csv").write_text(format_sensor_logger(ACC))
    assert source["sha256"] != compute_checksum(sources[0].path)
