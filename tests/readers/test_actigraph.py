"""ActiGraph's formats, scales and idle sleep."""

import json
import struct

import numpy as np
import pandas as pd
import pytest
from device_writers import make_gt3x_record, pack_12_bit
from table_writers import ACC, ACTILIFE_HEADER, format_table, make_zip, raises_code

from har_core.clinical import summarise
from har_core.signals.quality import find_non_wear, remove_intervals

pytestmark = pytest.mark.filterwarnings("ignore::har_core.errors.HarWarning")

COUNTS = np.rint(256 * ACC[:30]).astype("<i2")
INFO = "Serial Number: TAS1\nSample Rate: 30\n"
SLEEP, WAKE = b"\x08", b"\x09"


def make_samples(first, stop, kind=0x1A, payload=None):
    payload = payload or COUNTS.tobytes()
    return b"".join(make_gt3x_record(kind, second, payload) for second in range(first, stop))


def make_event(second, payload):
    return make_gt3x_record(3, second, payload)


def make_parameter(space, key, value):
    return make_gt3x_record(0x15, 0, struct.pack("<HHI", space, key, value))


def make_battery_record(second):
    return make_gt3x_record(2, second, b"\x10\x10")


def to_dotnet_ticks(second):
    return (int(pd.Timestamp("2024-03-04").timestamp()) + second + 62_135_596_800) * 10**7


@pytest.fixture
def read_log(read_content):
    def read_log(log, info=INFO, **json_members):
        members = {f"{name}.json": json.dumps(value) for name, value in json_members.items()}
        return read_content(make_zip({"log.bin": log, "info.txt": info, **members}), "a.gt3x")

    return read_log


BEFORE, AFTER, CORRUPTION = make_samples(0, 60), make_samples(660, 720), b"\x1e\x07junk" * 9
SLEEP_MODE = make_parameter(1, 2, 0x184)
GAPS = {
    "nothing explains it": (BEFORE + AFTER, 0),
    "sleep mode is off": (make_parameter(1, 2, 0x190) + BEFORE + AFTER, 0),
    "events": (BEFORE + make_event(61, SLEEP) + make_event(660, WAKE) + AFTER, 600),
    "woken with no samples": (BEFORE + make_event(60, SLEEP) + make_event(160, WAKE) + AFTER, 100),
    "asleep, then corruption": (
        BEFORE + make_event(60, SLEEP) + make_battery_record(120) + CORRUPTION + AFTER,
        60,
    ),
    "the setting alone": (SLEEP_MODE + BEFORE + AFTER, 600),
    "the setting, but corruption": (SLEEP_MODE + BEFORE + CORRUPTION + AFTER, 0),
    "the setting, but docked": (SLEEP_MODE + BEFORE + make_gt3x_record(0x1A, 61, b"Z") + AFTER, 0),
    "events, but elsewhere": (SLEEP_MODE + make_event(0, WAKE) + BEFORE + AFTER, 0),
}


@pytest.mark.parametrize("case", GAPS)
def test_gap_is_idle_sleep_only_if_log_indicates_it(read_log, case):
    log, idle_s = GAPS[case]
    recording = read_log(log)
    quality = summarise(recording).quality
    assert quality["idle_sleep_s"] == pytest.approx(idle_s, abs=1)
    assert (quality["wear_s"], quality["missing_s"]) == pytest.approx(
        (120 + idle_s, 600 - idle_s), abs=1
    )
    assert any("counts as no data" in text for text in recording.meta["warnings"]) == (idle_s < 600)


@pytest.mark.parametrize(("last_s", "idle_s", "non_wear_s"), [(660, 600, 0), (90_060, 0, 90_000)])
def test_trailing_idle_sleep_is_recorded(read_log, last_s, idle_s, non_wear_s):
    log = BEFORE + make_event(60, SLEEP)
    for recording in (
        read_log(log + make_battery_record(last_s)),
        read_log(log, f"{INFO}Last Sample Time: {to_dotnet_ticks(last_s)}\n"),
    ):
        summary = summarise(recording)
        assert (summary.quality["idle_sleep_s"], summary.quality["non_wear_s"]) == (
            idle_s,
            non_wear_s,
        )
        assert summary.source["duration_s"] == last_s
        assert summary.minutes[["wear_s", "non_wear_s"]].sum().sum() == last_s


def test_actilife_fill_is_idle_sleep_and_zeros_are_not(read_content):
    fill = np.tile(ACC[-1], (500, 1))
    acc = np.vstack([ACC, fill, ACC, 0 * ACC, ACC, fill])
    recording = read_content(
        ACTILIFE_HEADER.format("M/d/yyyy", "3/4/2024", "00:00:00") + format_table("", acc)
    )
    np.testing.assert_allclose(find_non_wear(recording).idle_intervals_s, [[10, 20], [50, 60]])


def test_idle_sleep_intervals_survive_slicing(read_log):
    recording = read_log(GAPS["woken with no samples"][0])
    for sliced in (recording.between(20, 700), remove_intervals(recording, [[0, 20]])):
        np.testing.assert_allclose(find_non_wear(sliced).idle_intervals_s, [[40, 140]])


@pytest.mark.parametrize("sample_count", [300, 301])
def test_legacy_format(read_content, sample_count):
    acc = np.rint(341 * ACC[:sample_count])
    members = {"activity.bin": pack_12_bit(acc[None, :, [1, 0, 2]]).tobytes()}
    info = f"Serial Number: NEO1\nSample Rate: 80\nStart Date: {to_dotnet_ticks(60)}\n"
    recording = read_content(make_zip(members | {"info.txt": info}), "a.gt3x")
    assert (recording.rate_hz, str(recording.start)) == (80, "2024-03-04 00:01:00")
    np.testing.assert_allclose(recording.acc_g, acc / 341, atol=1e-6)
    with raises_code("missing_rate", "rate_hz"):
        read_content(make_zip(members), "a.gt3x")
    np.testing.assert_array_equal(
        read_content(make_zip(members), "a.gt3x", rate_hz=80).acc_g, recording.acc_g
    )


def test_centrepoint_is_calibrated_for_its_rate(read_log):
    gains = {"XX": 20_000, "YY": 25_000, "ZZ": 40_000, "XY": -5000, "XZ": 0, "YZ": 0}
    calibration = {f"sensitivity{pair}_30": gain for pair, gain in gains.items()}
    calibration |= {"offsetX_30": 10, "offsetY_30": -50, "offsetZ_30": 0, "offsetX_64": 99}
    log = make_samples(0, 3, 0x1B, pack_12_bit(np.tile([110, 200, -400], (1, 30))).tobytes())
    info = "Serial Number: CPW1\nSample Rate: 30\nAcceleration Scale: 1\n"
    recording = read_log(log, info, calibration=calibration | {"isCalibrated": False})
    assert recording.acc_g[0] == pytest.approx([0.5 + 0.25, 1 + 0.1, -1])
    assert recording.meta["format"] == "ActiGraph .agdc"
    with raises_code("missing_calibration"):
        read_log(log, info, calibration={"isCalibrated": False})


@pytest.mark.parametrize(
    ("serial", "firmware", "is_rotated"),
    [("MOS2", "1.6.0", True), ("MOS2", "1.6.1", False), ("TAS1", "1.6.0", False)],
)
def test_firmware_axis_rotation_is_corrected(read_log, serial, firmware, is_rotated):
    x, y, z = read_log(
        make_samples(0, 1), f"Serial Number: {serial}\nFirmware: {firmware}\n"
    ).acc_g.T
    np.testing.assert_array_equal(
        np.column_stack([-y, x, z] if is_rotated else [x, y, z]), COUNTS / 256
    )


@pytest.mark.parametrize("info", [INFO, INFO + "Acceleration Scale: 256\n", ""])
def test_log_scale_has_precedence(read_log, info):
    recording = read_log(make_parameter(0, 55, 0x0A400000) + make_samples(0, 1), info)
    np.testing.assert_array_equal(recording.acc_g, COUNTS / 512)


def test_epoch_log_is_rejected(read_log):
    with raises_code("epoch_counts"):
        read_log(make_gt3x_record(0x09, 0, bytes(12)))
