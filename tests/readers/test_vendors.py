"""Synthetic tables in vendors' layouts, and the remedies that errors suggest."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from table_writers import (
    ACC,
    ACTILIFE_HEADER,
    EPOCH_MS,
    LINEAR_ACC,
    START,
    TIMESTAMPS,
    G,
    T,
    assert_samples,
    format_table,
    make_zip,
    raises_code,
)

from har_core import read_recording
from har_core.errors import HarWarning, InputError

ROWS, EMPTY = np.arange(500), [""] * 500
TIMES_OF_DAY = TIMESTAMPS.strftime("%H:%M:%S.%f").str[:-3]


def name_axes(pattern, sep=","):
    return sep.join(pattern.format(axis) for axis in "XYZ")


def format_log_lines(pattern, scale=1):
    rows = zip(TIMES_OF_DAY, 20 * ROWS, (ACC * scale).round(6), strict=True)
    return "".join(pattern.format(*xyz, t=time, ms=ms) + "\r\n" for time, ms, xyz in rows)


def interleave_times(times, acc):
    return [column for axis in np.transpose(acc) for column in (times, axis)]


LAYOUTS = {
    "Xsens MT": "// Update Rate: 50.0Hz\n"
    + format_table(
        f"PacketCounter\tSampleTimeFine\t{name_axes('FreeAcc_{}', '\t')}\t"
        f"{name_axes('Acc_{}', '\t')}",
        *((ROWS + 65_400) % 65_536, EMPTY, LINEAR_ACC * G, ACC * G),
        sep="\t",
    ),
    "Xsens with no rate": format_table(
        f"PacketCounter,SampleTimeFine,{name_axes('Acc_{}')}", ROWS, ROWS * 200, ACC * G
    ),
    "Xsens DOT": "sep=,\nDeviceTag:,Left\nOutputRate:,50Hz\n\n"
    + format_table(
        f"PacketCounter,SampleTimeFine,{name_axes('Acc_{}')},",
        ROWS,
        1_700_000_000 + ROWS * 20_000,
        ACC * G,
        EMPTY,
    ),
    "Shimmer Capture": format_table(
        f"{'Shimmer,' * 7}Shimmer\nTimestamp,Timestamp,"
        f"{name_axes('Accelerometer {0},Accelerometer {0}')}\n"
        f"{'RAW,CAL,' * 3}RAW,CAL\nno units,mSecs{',no units,m/(sec^2)*' * 3}",
        *(np.rint(T * 32_768), T * 1000),
        *(column for axis in ACC.T for column in (np.rint(2048 + 800 * axis), G * axis)),
    ),
    "Shimmer Consensys": '"sep=,"\n'
    + format_table(
        f"S_8665_Timestamp_Unix_CAL,{name_axes('S_8665_Accel_LN_{}_CAL')},"
        f"{name_axes('S_8665_Accel_WR_{}_CAL')}"
        f"\nms{',m/(s^2)' * 6}",
        *(EPOCH_MS, ACC[::-1] * G, ACC * G),
    ),
    "Delsys EMGworks": "Label: EMG 1 Sampling frequency: 1.259e+003 Number of points: 500\n"
    "Label: ACC.X 1 Sampling frequency: 5.000000e+001 Number of points: 500\n"
    + format_table(
        f"X[s],Sensor 1: EMG 1,{name_axes('X[s],Sensor 1: Acc 1.{} (IM) [g]')}",
        ROWS / 1259,
        T,
        *interleave_times(T, ACC),
    ),
    "Delsys Discover": format_table(
        "Application:, Trigno Discover\nEMG 1 Time Series (s), EMG 1 (mV),"
        f"{name_axes('ACC {0} Time Series (s), ACC {0} (G)')}\n, 1259 Hz{', , 50 Hz' * 3}\n"
        f", 0.0008 s{', , 0.02 s' * 3}",
        *(ROWS / 1259, T, *interleave_times(T, ACC)),
    ),
    "SensorLog": format_table(
        "loggingTime(txt),loggingSample(N),accelerometerTimestamp_sinceReboot(s),"
        f"{name_axes('accelerometerAcceleration{}(G)')},{name_axes('motionUserAcceleration{}(G)')},"
        f"{name_axes('motionGravity{}(G)')},{name_axes('gyroRotation{}(rad/s)')}",
        *(
            TIMESTAMPS.strftime("%Y-%m-%d %H:%M:%S.%f +0200"),
            ROWS,
            T + 6e4,
            ACC,
            LINEAR_ACC,
            ACC - LINEAR_ACC,
            LINEAR_ACC,
        ),
    ),
    "ActiLife's numbered axes": ACTILIFE_HEADER.format("M/d/yyyy", "3/4/2024", "00:00:00")
    + format_table("Axis1,Axis2,Axis3", ACC),
    "raw and calibrated": format_table(
        f"t,{name_axes('acc_raw_{}')},{name_axes('acc_cal_{}')}", T, ACC * 256, ACC
    ),
    "raw and plain": format_table(
        f"t,{name_axes('{}_raw')},{name_axes('{}_calibrated')}", T, ACC * 256, ACC
    ),
    "gravity": format_table(
        f"t,{name_axes('acc_gravity_{}')},{name_axes('acc_{}')}",
        T,
        ACC - LINEAR_ACC,
        ACC,
    ),
    "with gravity": format_table(
        f"t,{name_axes('acceleration{}')},{name_axes('accelerationIncludingGravity{}')}",
        T,
        LINEAR_ACC,
        ACC,
    ),
    "two units": format_table(
        f"t,{name_axes('acc {} (g)')},{name_axes('acc {} (m/s^2)')}",
        T,
        ACC,
        ACC * G,
    ),
    "monitor": "14:00:00.000 -> Starting the IMU, please wait\n"
    + format_log_lines("{t} -> {}\t{}\t{}"),
    "monitor with header": "14:00:00.000 -> ms,z,y,x\n"
    + format_log_lines("{t} -> {ms},{2},{1},{0}"),
    "monitor with a counter": format_log_lines("[{t}] {ms} {} {} {}"),
    "monitor with decimal commas": re.sub(
        r"( -?\d)\.", r"\1,", format_log_lines("{t} -> {} {} {}")
    ),
    "monitor with a sensor's name": format_log_lines("{t} -> ACC,{},{},{}"),
    "monitor with labels": format_log_lines("{t} -> X: {}  Y: {}  Z: {}"),
    "plotter labels": format_log_lines("time:{ms},gx:3,gy:1,gz:2,ax:{},ay:{},az:{}"),
    "spaced labels": format_log_lines("{t} -> aX = {} | aY = {} | aZ = {} | tmp = 24.1"),
    "labelled groups": format_log_lines("{ms} Gyro: 1, 2, 3 Accel: {}, {}, {}"),
    "labels over several lines": "MPU6050 Found!\nFilter bandwidth set to: 21 Hz\n"
    + format_log_lines(
        "{t} -> Acceleration X: {}, Y: {}, Z: {} m/s^2\n{t} -> Rotation X: 1, Y: 0, Z: 2 rad/s"
        "\n{t} -> Temperature: 24.5 degC\n{t} -> ",
        G,
    ),
}


@pytest.mark.parametrize("vendor", LAYOUTS)
def test_vendor_layouts(read_content, vendor):
    assert_samples(read_content(LAYOUTS[vendor]))


def test_serial_log_of_counts_without_times_needs_rate_and_unit(read_content):
    text = format_log_lines("AcX = {:.0f} | AcY = {:.0f} | AcZ = {:.0f}", 16_384)
    with raises_code("missing_rate", "rate_hz"):
        read_content(text)
    with raises_code("missing_unit", "unit", match="g/16384"):
        read_content(text, rate_hz=50)
    np.testing.assert_allclose(read_content(text, rate_hz=50, unit="g/16384").acc_g, ACC, atol=1e-4)


@pytest.mark.parametrize(("zero", "per_g"), [(127, 64), (513.5, 127)])
def test_activpal(read_content, zero, per_g):
    acc = ACC.copy()
    acc[100:300] = acc[100]
    days, counts = EPOCH_MS / 86_400_000 + 25_569, np.rint(zero + per_g * acc).astype(int)
    changed = np.r_[:101, 300:500]
    for text in (
        format_table("", days, counts),
        format_table("sep=;\nTime;Index;X;Y;Z", days[changed], changed, counts[changed], sep=";"),
    ):
        recording = read_content(text)
        assert (recording.start, recording.rate_hz, recording.meta["warnings"]) == (START, 50, [])
        np.testing.assert_allclose(recording.acc_g, acc, atol=0.008)


@pytest.mark.parametrize("acc", [ACC, 0 * ACC + [0.95, 0.19, 0.17]], ids=["moving", "at rest"])
def test_omgui_seconds_are_local_time(read_content, acc):
    rows = zip(EPOCH_MS / 1000, np.rint(acc * 64) / 64, strict=True)
    text = "".join("{:.4f},{:.6f},{:.6f},{:.6f}\n".format(time, *xyz) for time, xyz in rows)
    assert read_content(text, timezone="America/New_York").start.tz_localize(None) == START


def format_sensor_logger(acc):
    return format_table("time,seconds_elapsed,z,y,x", EPOCH_MS * 10**6, T, G * acc[:, ::-1])


IPHONE = {
    "Accelerometer.csv": format_sensor_logger(LINEAR_ACC),
    "Gravity.csv": format_sensor_logger(ACC - LINEAR_ACC),
    "Gyroscope.csv": format_sensor_logger(LINEAR_ACC),
    "Metadata.csv": "version,platform\n3,ios\n",
    "Annotation.csv": "",
}


@pytest.mark.parametrize("empty", ["", "time,seconds_elapsed,z,y,x\n"])
def test_sensor_logger_gravity_is_added(read_content, tmp_path, empty):
    members = IPHONE | {"AccelerometerUncalibrated.csv": empty}
    for name, text in members.items():
        (tmp_path / name).write_text(text)
    for recording in (read_content(make_zip(members), "a.zip"), read_recording(tmp_path)):
        assert_samples(recording)
        assert recording.meta["has_gravity"]


def test_gravity_with_different_time_range_is_not_added(read_content):
    truncated = "".join(IPHONE["Gravity.csv"].splitlines(keepends=True)[:100])
    with pytest.warns(HarWarning, match="Gravity was not added"):
        assert_samples(
            read_content(make_zip(IPHONE | {"Gravity.csv": truncated}), "a.zip"),
            LINEAR_ACC,
            has_warnings=True,
        )


def test_sensor_logger_json(read_content):
    sensors = {
        "Gyroscope": LINEAR_ACC,
        "Accelerometer": G * LINEAR_ACC,
        "Gravity": G * (ACC - LINEAR_ACC),
    }
    records = [{"sensor": "Metadata", "platform": "ios"}] + [
        {"sensor": name, "time": str(EPOCH_MS[n] * 10**6), "seconds_elapsed": str(T[n])}
        | dict(zip("xyz", map(str, acc[n]), strict=True))
        for n in ROWS
        for name, acc in sensors.items()
    ]
    text = json.dumps(records, indent=1)
    recording = read_content(text, "a.json")
    assert_samples(recording)
    assert recording.meta["format"] == "Sensor Logger JSON"
    assert_samples(read_content(make_zip({"walk.json": text}), "a.zip"))
    with pytest.warns(HarWarning, match="truncated"):
        assert_samples(read_content(text[:-30], "a.json"), has_warnings=True)


@pytest.mark.parametrize(
    "header",
    [
        "sensor,left,left,left,right,right,right\ntime,acc_x,acc_y,acc_z,acc_x,acc_y,acc_z",
        ",left,,,right,,\ntime,x,y,z,x,y,z\nms,g,g,g,g,g,g",
        f"time,{name_axes('sensor worn on the outside of the left shank {}')},"
        f"{name_axes('r {}')}".lower(),
    ],
)
def test_columns_suggested_by_error_are_accepted(read_content, header):
    text = format_table(header, 20 * ROWS, ACC, -ACC)
    with raises_code("multiple_sensors", "columns") as caught:
        read_content(text)
    numbers = caught.value.fields["choices"]
    for name, columns, acc in zip(
        caught.value.fields["sensors"], numbers, (ACC, -ACC), strict=True
    ):
        assert_samples(read_content(text, columns=columns), acc)
        names = [re.sub(r"x\b", axis, name) for axis in "xyz"]
        assert_samples(read_content(text, columns=names, rate_hz=50), acc)


MINUTES = pd.date_range(START, periods=500, freq="min")
EPOCHS = format_table(
    "", ROWS, MINUTES.strftime("%d/%m/%Y"), MINUTES.strftime("%H:%M"), ROWS * 37 % 400
)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", "Actical List Export File (Version 03.00)\n" + EPOCHS, "epoch counts.*Actical"),
        ("a.csv", '"Actiware Export File  (Version 05.00 )"\n' + EPOCHS, "epoch counts.*Actiwatch"),
        ("a.csv", "Line,Date,Time,Activity\n" + EPOCHS, "epoch counts"),
        ("a.AWD", "name\n01-Jan-2020\n12:00\n4\n", "epoch counts"),
        ("a.BIN", bytes(512) + b"MDTC" + bytes(range(256)), "another vendor's format"),
        ("a.bin", bytes(range(256)) * 9, "another vendor's"),
        ("a.cwa", bytes(range(256)) * 9, "another vendor's"),
        ("a.datx", bytes(range(256)) * 9, "activPAL"),
        ("a.zip", make_zip({"log.bin": bytes(range(256))}), "another vendor's"),
        (
            "a.zip",
            make_zip(
                {
                    "Gyroscope.csv": format_sensor_logger(LINEAR_ACC),
                    "Gravity.csv": format_sensor_logger(ACC),
                }
            ),
            "no recording of acc",
        ),
        ("a.json", '{"steps": [1, 2]}', "JSON has no list of samples"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_unsupported_format_is_identified_and_not_reported_as_corrupt(
    read_content, name, content, cause
):
    with pytest.raises(InputError, match=cause) as caught:
        read_content(content, name)
    assert not re.search("(?i)download|again", str(caught.value))


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        (format_table("x,y,z", ACC), "rate_hz", {"rate_hz": 50}),
        (format_table("tid,x,y,z", T, ACC), "name the time", {"columns": "tid,x,y,z"}),
        (format_table("t,x,y,z", ROWS, ACC), "rate_hz", {"rate_hz": 50}),
        (format_table("t,x,y,z", 0 * T, ACC), "too coarse", {"columns": "x,y,z", "rate_hz": 50}),
        (
            format_table("t (s),x,y,z", 20 * ROWS, ACC),
            "not in s, set time_unit",
            {"time_unit": "ms"},
        ),
        (format_table("t,a,b,c", T, ACC), "no x, y and z", {"columns": "t,a,b,c"}),
        (format_table("", ROWS % 7, T, ACC), "their numbers", {"columns": "2,3,4,5"}),
        (format_table("t,gx,gy,gz", T, ACC), "name its columns", {"columns": "t,gx,gy,gz"}),
        (format_table("t,x,y,z", T, ACC * 256), "g/256", {"unit": "g/256"}),
        (format_table("t,x (g),y (g),z (g)", T, ACC * G), "to m/s2", {"unit": "m/s2"}),
        (
            format_table("t,x,y,z", ["soon"] * 100 + [*T[100:]], ACC),
            "other columns",
            {"columns": "x,y,z", "rate_hz": 50},
        ),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_remedies_work(read_content, text, message, remedy):
    with pytest.raises(InputError, match=message) as caught:
        read_content(text)
    assert remedy.keys() & {option.name for option in caught.value.message.options}
    assert_samples(read_content(text, **remedy))


def test_table_with_device_suffix_is_read_after_renaming(read_content):
    with pytest.raises(InputError, match=r"rename it to \.csv"):
        read_content(format_table("t,x,y,z", T, ACC), "a.bin")
    assert_samples(read_content(format_table("t,x,y,z", T, ACC), "a.csv"))
