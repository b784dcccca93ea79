"""Tables as apps, spreadsheets and users write them."""

import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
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

from har_core.errors import HarWarning, InputError

ignore_warnings = pytest.mark.filterwarnings("ignore::har_core.errors.HarWarning")


PLAIN = format_table("time,x,y,z", T, ACC)


@given(
    sep=st.sampled_from(",;\t| "),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Café walk\n\n", "Exported, by hand; 2024\nRate: 50\n"]),
    header=st.sampled_from(["time x y z", "T AccX AccY AccZ", "Time(s) a_x a_y a_z", ""]),
    scale=st.sampled_from([1, G, 1000]),
)
def test_dialects_and_encodings(read_content, sep, comma, encoding, newline, title, header, scale):
    decimal = "," if comma and sep != "," else "."
    text = format_table(header.replace(" ", sep), T, ACC * scale, sep=sep, decimal=decimal)
    assert_samples(
        read_content(((title if header else "") + text).replace("\n", newline).encode(encoding))
    )


APPS = {
    "phyphox": (
        format_table('"Time (s)","X (m/s^2)","Y (m/s^2)","Z (m/s^2)"', T - 0.3, ACC * G),
        ACC,
    ),
    "phyphox linear": (
        format_table(
            '"Time (s)";'
            + "".join(f'"Linear Acceleration {axis} (m/s^2)";' for axis in "xyz")
            + '"Absolute acceleration (m/s^2)"',
            T,
            [[f"{v:.6E}".replace(".", ",") for v in row] for row in LINEAR_ACC * G],
            T,
            sep=";",
            decimal=",",
        ),
        LINEAR_ACC,
    ),
    "Physics Toolbox": (
        format_table("time,gFx,gFy,gFz,ax,ay,az,wx,wy,wz", T, ACC, LINEAR_ACC * G, LINEAR_ACC),
        ACC,
    ),
    "Physics Toolbox linear": (
        format_table(
            "time,ax (m/s^2),ay (m/s^2),az (m/s^2),aT (m/s^2)", TIMESTAMPS, LINEAR_ACC * G, T
        ),
        LINEAR_ACC,
    ),
    "Physics Toolbox bare": (
        format_table("time,ax,ay,az,atotal", T, LINEAR_ACC * G, T),
        LINEAR_ACC,
    ),
    "Centrepoint": (
        format_table(
            "Timestamp UTC;Accelerometer X;Accelerometer Y;Accelerometer Z;"
            "Gyroscope X;Gyroscope Y;Gyroscope Z",
            TIMESTAMPS.strftime("%d/%m/%Y %H:%M:%S,%f"),
            ACC,
            LINEAR_ACC,
            sep=";",
            decimal=",",
        ),
        ACC,
    ),
    "ActiLife without header": (
        ACTILIFE_HEADER.format("d/M/yyyy", "3/4/2024", 0) + format_table("", ACC),
        ACC,
    ),
    "units row": (format_table("t,x,y,z\nms,mg,mg,mg", T * 1000, LINEAR_ACC * 1000), LINEAR_ACC),
    "two-row header": (format_table(",Gyro,,,Accel,,\nt,x,y,z,x,y,z", T, LINEAR_ACC, ACC), ACC),
    "other order": (format_table("gx,gy,gz,AZ,AY,AX,Seconds", LINEAR_ACC, ACC[:, ::-1], T), ACC),
    "ragged": (PLAIN.replace("\n0.1,", ",a note\n0.1,") + ",,,\n", ACC),
    "minus signs": (PLAIN.replace("-", "−"), ACC),
    "magnitude": (format_table("time,magnitude", T, 1 + ACC[:, 0]), 1 + ACC[:, :1]),
}


@pytest.mark.parametrize("app", APPS)
def test_app_layouts(read_content, app):
    text, acc = APPS[app]
    recording = read_content(text)
    assert_samples(recording, acc)
    assert recording.meta["has_gravity"] is (acc is not LINEAR_ACC)
    assert json.loads(json.dumps(recording.meta))["stored_samples"] == 500


def test_metawear(read_content):
    header = "epoch (ms),time (01:00),elapsed (s),x-axis (g),y-axis (g),z-axis (g)"
    text = format_table(header, EPOCH_MS[0] + 80 * np.arange(500), ["15:00:00"] * 500, 4 * T, ACC)
    recording = read_content(text)
    assert (recording.rate_hz, str(recording.start)) == (12.5, "2024-03-25 15:00:00+01:00")
    with raises_code("not_acceleration"):
        read_content(text.replace("(g)", "(deg/s)"))


@pytest.mark.parametrize(("order", "month"), [("d/M/yyyy", 4), ("M/d/yyyy", 3)])
def test_actilife_header_gives_date_order(read_content, order, month):
    text = ACTILIFE_HEADER.format(order, "3/4/2024", "00:00:00") + format_table("", ACC)
    assert read_content(text).start.month == month


@pytest.mark.parametrize(
    ("times", "start"),
    [
        *((EPOCH_MS * k, "2024-03-25 14:00:00+00:00") for k in (1e-3, 1, 1000, 1_000_000)),
        *((np.arange(500) * 20 * k, "None") for k in (1, 1000, 1_000_000)),
        (1_700_000_000_123 + np.arange(500) * 20_000_000, "None"),  # nanoseconds since boot
        ([f"{ms:,}" for ms in EPOCH_MS], "2024-03-25 14:00:00+00:00"),
        (EPOCH_MS / 86_400_000 + 25_569, str(START)),
        *(
            (TIMESTAMPS.strftime(pattern), str(START))
            for pattern in (
                "%Y-%m-%dT%H:%M:%S.%f",
                "%Y-%m-%dT%H.%M.%S.%f",
                "%Y/%m/%d %H:%M:%S",
                "%d.%m.%y %H:%M:%S.%f",
                "%m/%d/%Y %I:%M:%S.%f %p",
                "%d %b %Y %H:%M:%S.%f",
            )
        ),
        (TIMESTAMPS.strftime("%Y-%m-%d %H:%M:%S:%f").str[:-3], str(START)),
        (TIMESTAMPS.strftime("%Y-%m-%d %H:%M:%S.%f-03:30"), "2024-03-25 14:00:00-03:30"),
        ((TIMESTAMPS + pd.Timedelta("9:59:55")).strftime("%H:%M:%S.%f"), "None"),  # past midnight
    ],
)
def test_time_formats(read_content, times, start):
    recording = read_content(format_table("timestamp,x,y,z", times, ACC))
    assert_samples(recording)
    assert str(recording.start) == start


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%Y%m%d"])
def test_date_and_time_in_two_columns(read_content, pattern):
    dates, times = TIMESTAMPS.strftime(pattern), TIMESTAMPS.strftime("%H:%M:%S.%f")
    assert read_content(format_table("Date,Time,x,y,z", dates, times, ACC)).start == START


def test_day_or_month_first(read_content):
    def make_dated_table(start):
        clock = TIMESTAMPS - START + pd.Timestamp(start)
        return format_table("time,x,y,z", clock.strftime("%d/%m/%Y %H:%M:%S.%f"), ACC)

    with raises_code("ambiguous_date_order", "day_first"):
        read_content(make_dated_table("2024-04-03"))
    assert read_content(make_dated_table("2024-04-03"), day_first=True).start.month == 4
    assert read_content(make_dated_table("2024-04-03"), day_first=False).start.month == 3
    assert read_content(make_dated_table("2024-04-03 23:59:55")).start.month == 4
    with raises_code("date_order_mismatch", "day_first"):
        read_content(make_dated_table("2024-04-23"), day_first=False)


@pytest.mark.parametrize("start", ["2024-03-31 00:59:55", "2024-10-27 00:59:55"])
@pytest.mark.parametrize("clock", ["follows", "runs on", "epoch"])
@pytest.mark.filterwarnings("ignore:.*starts during a clock change")
def test_dst_transition(read_content, start, clock):
    instants = (TIMESTAMPS - START + pd.Timestamp(start, tz="UTC")).tz_convert("Europe/Paris")
    columns = {
        "follows": instants.tz_localize(None),
        "runs on": instants - instants[0] + instants[0].tz_localize(None),
        "epoch": instants.as_unit("ms").asi8,
    }
    recording = read_content(
        format_table("time,x,y,z", columns[clock], ACC), timezone="Europe/Paris"
    )
    assert_samples(recording, has_warnings="-10-" in start and clock != "epoch")
    assert (str(recording.start), recording.duration_s) == (str(instants[0]), 10)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
@ignore_warnings
def test_dst_transition_inside_gap(read_content, day, hours):
    clock = TIMESTAMPS - START + pd.Timestamp(day) + pd.to_timedelta(T // 5, "D")
    recording = read_content(format_table("time,x,y,z", clock, ACC), timezone="Europe/Paris")
    assert recording.segment_times_s == pytest.approx([0, hours * 3600 + 5])


@pytest.mark.filterwarnings("ignore:.*file has no samples")
def test_dst_transition_without_timezone_is_reported(read_content):
    def make_local_table(start):
        instants = TIMESTAMPS - START + pd.Timestamp(start, tz="UTC")
        return format_table(
            "time,x,y,z", instants.tz_convert("Europe/Paris").tz_localize(None), ACC
        )

    with pytest.warns(HarWarning, match="skip an hour.*set timezone"):
        read_content(make_local_table("2024-03-31 00:59:55"))
    with raises_code("dst_transition", "timezone", match="go back an hour"):
        read_content(make_local_table("2024-10-27 00:59:55"))


@pytest.mark.parametrize(
    "rows",
    [
        np.random.default_rng(0).permutation(500),
        np.arange(500)[::-1],
        np.repeat(np.arange(500), 3),
        np.r_[250:500, 0:250],
        np.r_[0:400, 100:500],
    ],
)
def test_unsorted_and_repeated_rows(read_content, rows):
    with pytest.warns(HarWarning, match="sorted|reversed|duplicate"):
        assert_samples(
            read_content(format_table("time,x,y,z", T[rows], ACC[rows])), has_warnings=True
        )


@pytest.mark.parametrize("has_timestamps", [True, False])
@ignore_warnings
def test_zeros_and_empty_rows_are_missing(read_content, has_timestamps):
    acc = ACC.copy()
    acc[100:200], acc[300:400], acc[450] = 0, np.nan, 0
    text = format_table("time,x,y,z", T, acc) if has_timestamps else format_table("x,y,z", acc)
    recording = read_content(text, rate_hz=50)
    assert "missing" in " ".join(recording.meta["warnings" if has_timestamps else "inferred"])
    assert recording.segment_times_s == pytest.approx([0, 4, 8])
    np.testing.assert_allclose(recording.acc_g, ACC[np.r_[:100, 200:300, 400:500]], atol=0.01)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (PLAIN.replace("\n5.0,", "\n5.0,about "), "'about -?0.0' in 'x', row 251"),
        (PLAIN + "Total,1,2,500\n", "'Total'"),
        (PLAIN + "10.0,0.1", "truncated"),
        (format_table("time,x,y,z", EPOCH_MS, ACC) + "0,0,0,1\n", "over a year"),
    ],
    ids=["word", "total", "truncated", "outlier"],
)
def test_invalid_row_is_skipped_with_warning(read_content, text, warning):
    with pytest.warns(HarWarning, match=warning):
        np.testing.assert_allclose(read_content(text).acc_g, ACC, atol=0.001)


def test_options_resolve_ambiguity(read_content):
    assert_samples(read_content(format_table("x,y,z", ACC), rate_hz=50))
    assert_samples(read_content(format_table("0,1,2", ACC), rate_hz=50))
    assert_samples(read_content(format_table("time,x,y,z", np.arange(500), ACC), rate_hz=50))
    assert_samples(
        read_content(format_table("time,x,y,z", T, LINEAR_ACC * G), unit="m/s²"), LINEAR_ACC
    )
    assert_samples(read_content(format_table("time,x,y,z", T, ACC * 256), unit="g/256"))
    assert_samples(read_content(format_table("when,ap,ml,v", T, ACC), columns="When, AP, ML, V"))
    assert_samples(read_content(format_table("", ["a"] * 500, ACC, T), columns=[5, 2, 3, 4]))
    assert (
        read_content(format_table("time,x,y,z", np.arange(500), ACC), time_unit="ms").rate_hz
        == 1000
    )
    with pytest.warns(HarWarning, match="own rate, 50 Hz"):
        assert_samples(read_content(PLAIN, rate_hz=54), has_warnings=True)


INVALID_TABLES = {
    ("missing_rate", "Set rate_hz"): format_table("x,y,z", ACC),
    ("missing_unit", "set unit to g"): format_table("time,x,y,z", T, LINEAR_ACC * G),
    ("implausible_unit", "Set unit to m/s2"): format_table("time,x (g),y (g),z (g)", T, ACC * G),
    ("missing_time_unit", "Set time_unit"): format_table("time,x,y,z", np.arange(500), ACC),
    ("missing_axes", "no x, y and z.*with columns"): format_table("time,a,b,c", T, ACC),
    ("multiple_sensors", "several sensors"): format_table(
        "t,hip_x,hip_y,hip_z,arm_x,arm_y,arm_z", T, ACC, ACC
    ),
    ("missing_header", "no header"): format_table("", ACC, ACC),
    ("rate_too_low", "is 5 Hz"): format_table("time,x,y,z", T * 10, ACC),
    ("ambiguous_time_unit", "5 Hz, and"): format_table("time,x,y,z", np.arange(500) * 200, ACC),
    ("rate_too_low", "0.0167 Hz.*epochs"): format_table(
        "time,x,y,z", EPOCH_MS[0] + 60_000 * np.arange(500), ACC
    ),
    ("epoch_counts", "epoch counts, not"): format_table(
        "Date,Axis1,Axis2,Axis3", TIMESTAMPS, np.abs(ACC * 900).round()
    ),
    ("epoch_counts", "epoch counts"): ACTILIFE_HEADER.format("M/d/yyyy", "3/4/2024", "00:01:00")
    + format_table("", ACC),
    ("not_acceleration", "gyroscope"): format_table("time,gyro_x,gyro_y,gyro_z", T, ACC),
    ("timestamps_restart", "restart"): format_table("time,x,y,z", T % 5, ACC),
    ("duration_too_long", "limit of 366"): format_table("time (s),x,y,z", T + T // 5 * 1e8, ACC),
    ("no_samples", "only zeros"): format_table("time,x,y,z", T, 0 * ACC),
    ("column_count_mismatch", "decimal separator"): PLAIN.replace(".", ","),
    ("unparsable_rows", "cannot be read"): PLAIN.replace("-", "minus "),
    ("empty_column", "no numbers in 'z'"): format_table("time,x,y,z", T, ACC * [1, 1, np.nan]),
    ("ambiguous_number", "thousands"): format_table(
        "t,x,y,z", T, ACC[:, :2], ["998", "1,002"] * 250
    ),
    ("possible_epoch_counts", "like epoch counts"): format_table(
        "time,x,y,z", np.arange(500) * 10, np.abs(ACC * 900).round()
    ),
    ("coarse_timestamps", "too coarse"): format_table(
        "time,x,y,z", TIMESTAMPS.strftime("%Y-%m-%d %H:%M"), ACC
    ),
    ("interleaved_sensors", "rows come from several"): format_table(
        "time,sensor,x,y,z", T, ["ACC", "GYRO"] * 250, ACC
    ),
    ("no_samples", "no rows"): "time,x,y,z\n",
    ("empty_file", "empty"): "",
    ("unsupported_format", "not supported"): bytes(range(256)) * 9,
    ("multiple_recordings", "several recordings"): make_zip({"a.csv": PLAIN, "b.csv": PLAIN}),
    ("unsupported_format", "old or protected Excel"): b"\xd0\xcf\x11\xe0" * 9,
}


@pytest.mark.parametrize(("code", "message"), INVALID_TABLES)
def test_error_has_code_file_name_and_one_line_reason(read_content, code, message):
    with raises_code(code, match=f"^a.csv: .*{message}.*$") as caught:
        read_content(INVALID_TABLES[code, message])
    fields = caught.value.fields
    assert str(caught.value) == f"{fields['path'].name}: {fields['reason']}"
    assert fields["reason"].options == caught.value.message.options


def test_warnings_and_notes_keep_their_options(read_content):
    with pytest.warns(HarWarning) as caught:
        recording = read_content(format_table("time,x,y,z", EPOCH_MS, ACC), rate_hz=54)
    (warning,) = (record.message for record in caught)
    assert (warning.code, warning.fields["path"].name) == ("ignored_option", "a.csv")
    assert recording.meta["warnings"] == [warning.fields["reason"]]
    assert warning.message.render().endswith("not --rate.")
    assert any("set --timezone" in note.render() for note in recording.meta["inferred"])
    assert caught[0].filename.endswith("conftest.py")


@pytest.mark.parametrize(
    "options",
    [
        {"unit": "ft"},
        {"timezone": "London"},
        {"rate_hz": 0},
        {"columns": "a,b,c,d,e"},
        {"columns": "x,x,q"},
        {"time_unit": "h"},
    ],
)
def test_invalid_option_is_named(read_content, options):
    with pytest.raises(InputError) as caught:
        read_content(PLAIN, **options)
    assert [option.name for option in caught.value.message.options] == list(options)


def test_sensor_logger_files_are_identified_by_name(read_content):
    header = "time,seconds_elapsed,z,y,x"
    linear, total = (
        format_table(header, EPOCH_MS * 10**6, T, G * a[:, ::-1]) for a in (LINEAR_ACC, ACC)
    )
    assert_samples(read_content(linear, "Accelerometer.csv"), LINEAR_ACC)
    assert_samples(read_content(total, "shoulder rotation.csv"))
    assert_samples(
        read_content(
            make_zip({"Accelerometer.csv": linear, "TotalAcceleration.csv": total}), "a.zip"
        )
    )
    with raises_code("not_acceleration"):
        read_content(linear, "Gyroscope.csv")


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_parquet_with_a_time_index(read_content, zone):
    frame = pd.DataFrame(ACC, TIMESTAMPS.tz_localize(zone), ["X", "Y", "Z"])
    recording = read_content(frame.to_parquet(), "a.parquet")
    assert_samples(recording)
    assert str(recording.start) == str(START.tz_localize(zone))


def make_workbook():
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        pd.DataFrame({"notes": ["a walk"]}).to_excel(writer, sheet_name="Notes")
        frame = pd.DataFrame(ACC, TIMESTAMPS.rename("time"), ["x", "y", "z"])
        frame.to_excel(writer, sheet_name="Data", startrow=2, startcol=1)
    return buffer.getvalue()


def test_excel(read_content):
    recording = read_content(make_workbook(), "a.xlsx")
    assert_samples(recording)
    assert recording.start == START


def test_sample_limit_is_checked_before_parsing(read_content, monkeypatch):
    monkeypatch.setattr("har_core.readers._context.MAX_SAMPLES", 400)
    monkeypatch.delattr("pandas.read_csv")
    with raises_code("too_many_samples", match="limit of 400 samples"):
        read_content(PLAIN)


def test_chunk_size_does_not_change_result(read_content, monkeypatch):
    monkeypatch.setattr("har_core.readers._table_formats.CHUNK_ROWS", 77)
    assert_samples(read_content(format_table("time,x,y,z", TIMESTAMPS, ACC)))


@pytest.mark.parametrize(
    "archive", [gzip.compress(PLAIN.encode()), make_zip({"a.csv": PLAIN})], ids=["gz", "zip"]
)
def test_complete_truncated_and_oversized_archives(read_content, monkeypatch, archive):
    assert_samples(read_content(archive))
    with pytest.warns(HarWarning, match="truncated"):
        recording = read_content(archive[: len(archive) * 3 // 4])
    assert len(recording) > 250
    assert_samples(recording, ACC[: len(recording)], has_warnings=True)
    monkeypatch.setattr("har_core.readers._archives.MAX_DECOMPRESSED_BYTES", 1000)
    with raises_code("archive_too_large"):
        read_content(archive)


@ignore_warnings
@pytest.mark.parametrize("app", ["phyphox linear", "Centrepoint", "ActiLife without header"])
@given(
    st.lists(st.tuples(st.integers(0, 900), st.integers(0, 40), st.binary(max_size=5)), max_size=4)
)
def test_corrupt_table_gives_recording_or_one_line_error(read_content, app, edits):
    data = bytearray(APPS[app][0].encode()[:3000])
    for index, cut_count, inserted in edits:
        data[index : index + cut_count] = inserted
    try:
        assert len(read_content(data))
    except InputError as error:
        assert "\n" not in str(error)
