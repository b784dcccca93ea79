"""Parsers of the data sets with step times or step counts."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from har_core.datasets._parsers._common import (
    Parser,
    RawFiles,
    annotate_walk,
    compute_mean_rate_hz,
    get_natural_sort_key,
    is_study_id,
    make_demographics,
)
from har_core.recording import STANDARD_GRAVITY, Recording
lazy from har_core.signals import from_timestamps, resample

_TRUONG_FILES = r"\d+-\d+\.(?:csv|json)"
_TRUONG_RATE_HZ = 100.0
_FEET = ("left", "right")


def _parse_truong(files: RawFiles) -> Iterator[Recording]:
    """Parse Truong et al.: per trial, one file with both feet and one with their swing phases."""
    columns = [f"{foot}A{axis}" for foot in "LR" for axis in "XYZ"]
    pattern = r"((\d+)-(\d+))\.csv"
    for match in files.find(pattern, lambda match: is_study_id(match[2]) and int(match[3]) <= 3):
        trial, subject = match[1], match[2]
        metadata = json.loads(files.read_bytes(f"{trial}.json"))
        swings_s = {
            foot: np.reshape(metadata[f"{foot.title()}FootActivity"], (-1, 2)) / _TRUONG_RATE_HZ
            for foot in _FEET
        }
        all_swings_s = np.concatenate(list(swings_s.values()))
        meta = {
            **_make_truong_meta(metadata),
            "trial": trial,
            "trial_s": [float(all_swings_s.min()), float(all_swings_s.max())],
            **{f"{foot}_swings_s": swings_s[foot].tolist() for foot in _FEET},
        }
        rows = files.read_array(match[0], columns)
        for foot, acc_g in zip(_FEET, np.hsplit(rows, 2), strict=True):
            recording = Recording(
                acc_g.copy(),
                _TRUONG_RATE_HZ,
                subject=subject,
                name=f"{trial}/{foot}_foot",
                placement="foot",
                meta={**meta, "site": f"{foot}_foot"},
            )
            yield annotate_walk(recording, all_swings_s[:, 1])  # a swing ends at the heel strike


def _make_truong_meta(metadata: dict[str, Any]) -> dict[str, Any]:
    height_cm = None if isinstance(metadata["Height"], str) else 100 * metadata["Height"]
    group = metadata["PathologyGroup"]
    return {
        "group": "orthopaedic" if group == "Orthopedic" else group.lower(),
        "sensor": metadata["Sensor"],
        "has_gravity": False,
        "body": make_demographics(
            metadata["Age"], metadata["Gender"], height_cm, metadata["Weight"]
        ),
    }


_VOISARD_FILES = r"\d+-\d+(?:_lb\.txt|(?:_meta)?\.json)"
_VOISARD_RATE_HZ = 100.0
_VOISARD_INTERVAL_KEYS = {
    "trial_s": "TrialBoundaries",
    "u_turn_s": "UTurnBoundaries",
    "left_swings_s": "LeftFootEvents",
    "right_swings_s": "RightFootEvents",
}


def _parse_voisard(files: RawFiles) -> Iterator[Recording]:
    """Parse Voisard et al.: the lower-back sensor of each trial, with both feet's gait events."""
    columns = ("PacketCounter", "Acc_X", "Acc_Y", "Acc_Z")
    for match in files.find(r"((\d+)-\d+)_lb\.txt", lambda match: is_study_id(match[2])):
        trial, subject = match.groups()
        metadata_name = f"{trial}_meta.json" if f"{trial}_meta.json" in files else f"{trial}.json"
        metadata = json.loads(files.read_bytes(metadata_name))
        rows = files.read_array(match[0], columns, sep="\t", skiprows=1)
        # The radio loses packets, and events are indexed by packet sent, not by row received.
        received_packets, row_indices = np.unique(rows[:, 0], return_index=True)
        sent_packets = np.arange(received_packets[-1] + 1)
        axes = [np.interp(sent_packets, received_packets, axis) for axis in rows[row_indices, 1:].T]
        recording = Recording(
            np.column_stack(axes) / STANDARD_GRAVITY,
            _VOISARD_RATE_HZ,
            subject=subject,
            name=trial,
            placement="trunk",
            meta={
                **_make_voisard_meta(metadata),
                "trial": trial,
                "lost_samples": len(sent_packets) - len(received_packets),
            },
        )
        swings = metadata["LeftFootEvents"] + metadata["RightFootEvents"]
        heel_strikes_s = [heel_strike / _VOISARD_RATE_HZ for _toe_off, heel_strike in swings]
        yield annotate_walk(recording, heel_strikes_s)


def _make_voisard_meta(metadata: dict[str, Any]) -> dict[str, Any]:
    intervals_s = {
        key: (np.array(metadata[source_key]) / _VOISARD_RATE_HZ).tolist()
        for key, source_key in _VOISARD_INTERVAL_KEYS.items()
    }
    body = make_demographics(*(metadata[key] for key in ("Age", "Gender", "Height", "Weight")))
    return {"site": "lower_back", "group": "healthy", **intervals_s, "body": body}


_WEALLWALK_PHONE = r"sensor/iPhoneSensors_(T(\d+)_ID(\d+))_(\d[LR])_([A-Z]{2})\.csv"
_WEALLWALK_FILES = rf"{_WEALLWALK_PHONE}|xml/T\d+_ID\d+_[A-Z]{{2}}\.xml"
_WEALLWALK_AIDS = {"WC": "cane", "GD": "guide dog", "NA": "none"}


def _parse_weallwalk(files: RawFiles) -> Iterator[Recording]:
    """Parse WeAllWalk: one file per phone and walk, and each walk's heel strikes in XML."""
    for match in files.find(_WEALLWALK_PHONE, lambda match: is_study_id(match[3])):
        walk, route, subject, phone, aid = match.groups()
        trial = f"{walk}_{aid}"
        if f"xml/{trial}.xml" not in files:
            files.notes.append(f"{match[0]} is excluded, because it has no file of heel strikes.")
            continue
        annotations = ElementTree.fromstring(files.read_bytes(f"xml/{trial}.xml"))
        steps_s = [float(time.text or "") for time in annotations.iterfind(".//Step/Time")]
        recording = Recording(
            files.read_array(match[0], (30, 31, 32)),
            25.0,
            subject=subject,
            name=f"{trial}/{phone}",
            placement="pocket",
            meta={
                "site": phone,
                "trial": trial,
                "path": int(route),
                "aid": _WEALLWALK_AIDS[aid],
                "group": "sighted" if aid == "NA" else "blind",
            },
        )
        yield annotate_walk(recording, steps_s)


_OXFORD_VALIDATION = r"validation/((user\d+)_([a-z]+))_\d+\.csv"
# A directory's name is the phone, the subject, the floor, the position and the trial.
_OXFORD_TUNING = r"optimisation/data/([^_/]+_([^_/]+)_[^_/]+_([^_/]+)_\d+)"
_OXFORD_FILES = rf"{_OXFORD_VALIDATION}|{_OXFORD_TUNING}/(?:accelerometer|stepcounter)\.csv"
_OXFORD_POSITIONS = {"inhand": "hand", "purse": "bag"}


def _parse_oxford_steps(files: RawFiles) -> Iterator[Recording]:
    """Parse the Oxford step counter's data: phone samples, and steps from a reference device."""
    if files.is_study:
        for match in files.find(_OXFORD_VALIDATION):
            rows = files.read_array(match[0], (0, 1, 2, 3, 5))
            steps_ns = np.repeat(rows[1:, 0], np.diff(rows[:, 4]).astype(int))
            yield _make_oxford_walk(rows[:, :4], steps_ns, *match.groups())
        return
    for match in files.find(rf"{_OXFORD_TUNING}/accelerometer\.csv"):
        switches = files.read_array(f"optimisation/data/{match[1]}/stepcounter.csv", range(3))
        contact_rows, _foot = np.nonzero(np.diff(switches[:, 1:], axis=0) > 0)  # a switch closes
        rows = files.read_array(match[0], (0, 2, 3, 4))
        yield _make_oxford_walk(rows, switches[contact_rows + 1, 0], *match.groups())


def _make_oxford_walk(
    rows: NDArray[Any], steps_ns: NDArray[Any], name: str, subject: str, position: str
) -> Recording:
    rows = rows[rows[:, 1:].any(axis=1) & np.isfinite(rows).all(axis=1)]  # zero rows are padding
    start_ns = rows[:, 0].min()
    position = _OXFORD_POSITIONS.get(position.lower(), position.lower())
    recording = from_timestamps(
        (rows[:, 0] - start_ns) / 1e9,
        rows[:, 1:] / STANDARD_GRAVITY,
        subject=subject.lower(),
        name=name,
        meta={"site": position, "position": position, "trial": name},
    )
    return annotate_walk(resample(recording, 100.0), (steps_ns - start_ns) / 1e9)


_PEBBLE_SOURCE = r"step_samples/([\w-]+\.c)"
_PEBBLE_FILES = rf"{_PEBBLE_SOURCE}|index\.csv|samples/\w+\.csv"
_PEBBLE_NO_STEP_LABELS = {
    "driving": "driving",
    "washing_up": "washing up",
    "working_at_desk": "desk work",
    "watch_on_table": "not worn",
}
_C_SAMPLE_PATTERN = re.compile(r"\{\s*(-?\d+)\s*,\s*(-?\d+)\s*,\s*(-?\d+)\s*,?\s*\}")
_C_COMMENT_PATTERN = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)


class _PebbleFixture(NamedTuple):
    source_file: str
    name: str
    step_count: int
    acc_mg: NDArray[np.float64]


def _parse_pebble(files: RawFiles) -> Iterator[Recording]:
    """Parse Pebble's test fixtures: the publisher's C arrays, or a mirror's indexed CSV files."""
    fixtures = sorted(
        _read_pebble_sources(files) if files.find(_PEBBLE_SOURCE) else _read_pebble_tables(files),
        key=lambda fixture: get_natural_sort_key(f"{fixture.source_file} {fixture.name}"),
    )
    for source_file, name, step_count, acc_mg in fixtures:
        kind, label = _classify_pebble_fixture(name, step_count)
        yield Recording(
            acc_mg / 1000,
            25.0,
            labels=label,
            subject=source_file.removesuffix(".c"),
            name=name,
            placement="wrist",
            true_steps=step_count,
            meta={"site": "wrist", "trial": name, "source_file": source_file, "kind": kind},
        )


def _classify_pebble_fixture(name: str, step_count: int) -> tuple[str, str]:
    """Return ``meta["kind"]`` and the activity label."""
    if step_count:
        return ("run", "jogging") if name.startswith("run") else ("walk", "walking")
    labels = (label for prefix, label in _PEBBLE_NO_STEP_LABELS.items() if name.startswith(prefix))
    return "no_steps", next(labels, "other")


def _is_pebble_study(source_file: str) -> bool:
    match = re.fullmatch(r"pbl-(\d+)\.c", source_file)
    return not match or is_study_id(match[1])


def _read_pebble_sources(files: RawFiles) -> Iterator[_PebbleFixture]:
    for match in files.find(_PEBBLE_SOURCE, lambda match: _is_pebble_study(match[1])):
        text = files.read_bytes(match[0]).decode("latin-1")
        for block in re.split(r"//>\s*TEST_NAME\s+", text)[1:]:
            name, expected = block.split()[0], re.search(r"//>\s*TEST_EXPECTED\s+(\d+)", block)
            initializer = _C_COMMENT_PATTERN.sub("", block).partition("};")[0]
            acc_mg = np.array(_C_SAMPLE_PATTERN.findall(initializer), float)
            if not expected or not len(acc_mg):
                raise ValueError(f"{name} lacks its step count or its samples")
            yield _PebbleFixture(match[1], name, int(expected[1]), acc_mg)


def _read_pebble_tables(files: RawFiles) -> Iterator[_PebbleFixture]:
    for row in files.read_table("index.csv").itertuples():
        if _is_pebble_study(row.source_file) == files.is_study:
            acc_mg = files.read_array(f"samples/{row.name}.csv", ("x_mg", "y_mg", "z_mg"))
            yield _PebbleFixture(row.source_file, row.name, int(row.expected), acc_mg)


_SENSORWATCH_FILES = r"(l[12]-\d+hz[\w-]*)/(([a-z-]+)[\w-]*)\.csv"
_SENSORWATCH_STUDY_SETTING = "l2-25hz-bw4"
_SENSORWATCH_COUNTS_PER_G = 2**14  # 16 bits over ±2 g


def _parse_sensorwatch(files: RawFiles) -> Iterator[Recording]:
    """Parse Sensor Watch: only the magnitude, in counts, with the step count in the first row."""
    for match in files.find(
        _SENSORWATCH_FILES, lambda match: match[1] == _SENSORWATCH_STUDY_SETTING
    ):
        setting, stem, activity = match[1], match[2], match[3].strip("-")
        rows = files.read_array(match[0], ("Timestamp", "Magnitude", "Steps"))
        step_count = int(rows[0, 2])
        kind = "walk" if "walking" in activity else "chore" if step_count else "no_steps"
        name = f"{setting}/{stem}"
        # Only each second's batch has a timestamp, so the rows are spaced at their mean rate.
        recording = Recording(
            rows[:, 1] / _SENSORWATCH_COUNTS_PER_G,
            compute_mean_rate_hz(rows[:, 0]),
            labels=activity.removesuffix("-bf").removesuffix("-sh"),
            subject="1",
            name=name,
            placement="wrist",
            true_steps=step_count,
            meta={"site": "wrist", "trial": name, "kind": kind, "setting": setting},
        )
        yield resample(recording, 25.0)


PARSERS = {
    "truong": Parser(_parse_truong, _TRUONG_FILES),
    "voisard": Parser(_parse_voisard, _VOISARD_FILES),
    "weallwalk": Parser(_parse_weallwalk, _WEALLWALK_FILES),
    "oxford_steps": Parser(_parse_oxford_steps, _OXFORD_FILES),
    "pebble": Parser(_parse_pebble, _PEBBLE_FILES),
    "sensorwatch": Parser(_parse_sensorwatch, _SENSORWATCH_FILES),
}
