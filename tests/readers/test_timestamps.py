"""Each timestamp format gives the correct rate and start, or a warning or an error."""

import re

import numpy as np
import pandas as pd
import pytest
from table_writers import (
    ACC,
    ACTILIFE_HEADER,
    EPOCH_MS,
    START,
    TIMESTAMPS,
    T,
    assert_samples,
    format_table,
    raises_code,
)

from har_core.errors import HarWarning, InputError

pytestmark = pytest.mark.filterwarnings(
    "ignore::har_core.errors.HarWarning", "error::RuntimeWarning"
)

ROWS = np.arange(500)
UNIX_S, UTC_START = EPOCH_MS / 1000, f"{START}+00:00"
LATE = TIMESTAMPS + pd.Timedelta("59min 55s")  # crosses a minute and an hour


def format_timed_table(times, header="time", acc=ACC):
    return format_table(f"{header},x,y,z", times, acc)


def join_warnings(recording):
    return " ".join(recording.meta["warnings"])


@pytest.mark.parametrize("per_s", [1e3, 1e4, 1e5, 1e7, 1024, 32_768, 25_600, 1 / 60, 1 / 3600])
@pytest.mark.parametrize(
    "title",
    ["// Update Rate: 50.0Hz", "SampleRate,50,Hz", "# fs = 50", "Sampling frequency (Hz): 50", ""],
)
def test_stated_rate_determines_tick(read_content, per_s, title):
    ticks = (T + 512) * per_s
    text = f"{title}\n" + format_timed_table(np.rint(ticks).astype(int) if per_s > 1 else ticks)
    assert_samples(read_content(text, rate_hz=None if title else 50))


@pytest.mark.parametrize(
    "title", ["Heart rate: 70", "Gyro sample rate: 200 Hz", "Baud rate 9600", "Sample rate: 20 ms"]
)
def test_unrelated_header_rates_are_ignored(read_content, title):
    assert_samples(read_content(f"{title}\n" + format_timed_table(T)))


def test_unknown_tick_is_scaled_to_stated_rate_with_warning(read_content):
    assert_samples(
        read_content(format_timed_table(ROWS * 1800, "ticks"), rate_hz=50), has_warnings=True
    )


@pytest.mark.parametrize(
    ("header", "per_s"),
    [
        ("t (100 ns)", 1e7),
        ("time [0.1 ms]", 1e4),
        ("ticks (32768 Hz)", 32_768),
        ("time (min)", 1 / 60),
    ],
)
def test_column_name_determines_tick(read_content, header, per_s):
    assert_samples(read_content(format_timed_table(T * per_s, header)))


@pytest.mark.parametrize(
    ("times", "rates_pattern"),
    [
        (ROWS * 200, "5 Hz.* 50 Hz"),
        (np.rint(T * 32_768), "1.526 Hz.* 50 Hz"),
        (ROWS * 200_000, "5 Hz.* 50 Hz"),
        (T / 60, "3000 Hz.*minutes it is 50 Hz"),
    ],
)
def test_ambiguous_tick_lists_both_rates_and_rate_option_resolves_it(
    read_content, times, rates_pattern
):
    with raises_code("ambiguous_time_unit", "rate_hz", match=rates_pattern):
        read_content(format_timed_table(times))
    assert_samples(read_content(format_timed_table(times), rate_hz=50))


def test_movement_frequency_disambiguates_tick(read_content):
    def make_walk_table(rate_hz):
        return format_timed_table(
            np.arange(1000) * 100,
            acc=[[0, 0.1, 1 + 0.3 * np.sin(12 * n / rate_hz)] for n in range(1000)],
        )

    assert (
        read_content(make_walk_table(10)).rate_hz,
        join_warnings(read_content(make_walk_table(10))),
    ) == (10, "")
    with pytest.raises(InputError, match=r"10 Hz.* 100 Hz"):
        read_content(make_walk_table(100))
    assert read_content(make_walk_table(100), rate_hz=100).rate_hz == 100
    assert re.search(
        "10 Hz.* 100 Hz",
        join_warnings(read_content(format_timed_table(ROWS * 100, acc=0 * ACC + [0, 0.1, 1]))),
    )


@pytest.mark.parametrize("times", [T, ROWS * 20, EPOCH_MS, TIMESTAMPS])
def test_rate_mismatch_is_rejected_and_both_remedies_work(read_content, times):
    for title, options in (("Sample rate: 100 Hz\n", {}), ("", {"rate_hz": 100})):
        text = title + format_timed_table(times)
        with pytest.raises(InputError, match=r"give 50 Hz, but .* says 100 Hz.* to 2,3,4"):
            read_content(text, **options)
        assert read_content(text, columns="2,3,4", **options).rate_hz == 100
        assert_samples(read_content(text, rate_hz=50 if title else None))


@pytest.mark.parametrize(
    ("header", "times", "start"),
    [
        ("time", (EPOCH_MS + 62_135_596_800_000) * 10_000, START),
        ("time", (EPOCH_MS + 11_644_473_600_000) * 10_000, UTC_START),
        ("time", (EPOCH_MS + 11_644_473_600_000) * 1000, UTC_START),
        ("time", EPOCH_MS // 10, UTC_START),
        ("time", EPOCH_MS * 10_000, UTC_START),
        ("time", UNIX_S / 86_400 + 719_529, START),
        ("time", UNIX_S / 86_400 + 2_440_587.5, UTC_START),
        ("time", UNIX_S / 86_400 + 40_587, UTC_START),
        ("time", UNIX_S / 86_400, UTC_START),
        ("time", T / 86_400 + 0.4, None),
        ("time since 2001", UNIX_S - 978_307_200, UTC_START),
        ("LabVIEW time", UNIX_S + 2_082_844_800, UTC_START),
    ],
)
def test_known_time_bases(read_content, header, times, start):
    recording = read_content(format_timed_table(times, header))
    assert_samples(recording)
    assert str(recording.start) == str(start)


@pytest.mark.parametrize("origin_s", [978_307_200, -2_082_844_800])
def test_unknown_origin_gives_no_start(read_content, origin_s):
    recording = read_content(format_timed_table(UNIX_S - origin_s))
    assert_samples(recording, has_warnings=True)
    assert recording.start is None


def test_epochs_in_day_numbers_are_rejected(read_content):
    with pytest.raises(InputError, match=r"0\.0167 Hz.*epochs"):
        read_content(format_timed_table(45_000 + ROWS / 1440))


@pytest.mark.parametrize(
    ("pattern", "cut_count", "has_date"),
    [
        ("%Y%m%d%H%M%S%f", 3, True),
        ("%Y%m%d%H%M%S%f", 0, True),
        ("%Y%m%d%H%M%S.%f", 3, True),
        ("%Y%m%d%H%M%S", 0, True),
        ("%Y%m%dT%H%M%S.%f", 0, True),
        ("%Y%m%d_%H%M%S_%f", 3, True),
        ("%y%m%d%H%M%S%f", 3, True),
        ("%Y-%m-%d_%H-%M-%S.%f", 0, True),
        ("%a %b %d %H:%M:%S.%f %Y", 0, True),
        ("%Y-%m-%d %H:%M:%S:%f", 4, True),
        ("%H%M%S.%f", 3, False),
        ("%H%M%S%f", 3, False),
        ("%M:%S.%f", 5, False),
        ("%M:%S.%f", 3, False),
        ("%M:%S:%f", 3, False),
        ("%M:%S", 0, False),
        ("%S.%f", 3, False),
    ],
)
def test_compact_and_partial_timestamps(read_content, pattern, cut_count, has_date):
    recording = read_content(format_timed_table(LATE.strftime(pattern).str[: -cut_count or None]))
    assert_samples(recording, has_warnings=pattern in ("%y%m%d%H%M%S%f", "%S.%f"))
    assert recording.start == (LATE[0] if has_date else None)


@pytest.mark.parametrize(
    ("per_s", "period", "minimum"),
    [
        (1e6, 2**32, 0),
        (1e6, 2**32, -(2**31)),
        (1e6, 2**24, 0),
        (1e6, 2**16, 0),
        (1000, 2**16, 0),
        (1000, 2**32, 0),
        (1000, 2**32 / 1000, 0),
        (1, 2**32 / 1e6, 0),
        (1000, 86_400_000, 0),
        (32_768, 2**16, 0),
        (50, 256, 0),
    ],
)
def test_counter_rollover(read_content, per_s, period, minimum):
    ticks = (period + (T - 4.01) * per_s) % period + minimum
    assert_samples(
        read_content(
            format_timed_table(np.floor(ticks) if per_s > 1 else ticks),
            rate_hz=50 if per_s in (50, 32_768) else None,
        )
    )


def test_counter_rollover_inside_gap(read_content):
    recording = read_content(format_timed_table(np.rint((T - 8 + 20 * (T >= 5)) * 1e6) % 2**32))
    assert (recording.duration_s, "roll over" in join_warnings(recording)) == (30, True)


@pytest.mark.parametrize(
    ("suffix", "timezone", "start", "zone"),
    [
        ("+0100 [Europe/Paris]", None, "14:00:00+01:00", "Europe/Paris"),
        ("Z[UTC]", None, "14:00:00+00:00", "UTC"),
        (" America/New_York", None, "14:00:00-04:00", "America/New_York"),
        ("[America/Port-au-Prince]", None, "14:00:00-04:00", "America/Port-au-Prince"),
        (" CET", None, "14:00:00+01:00", "UTC+01:00"),
        (" (PDT)", None, "14:00:00-07:00", "UTC-07:00"),
        (" +0530 IST", None, "14:00:00+05:30", "UTC+05:30"),
        (" GMT+0100 (Central European Standard Time)", None, "14:00:00+01:00", "UTC+01:00"),
        (" IST", "Asia/Kolkata", "14:00:00+05:30", "Asia/Kolkata"),
        (" CST", "Asia/Shanghai", "14:00:00+08:00", "Asia/Shanghai"),
    ],
)
def test_zone_names_and_abbreviations(read_content, suffix, timezone, start, zone):
    recording = read_content(
        format_timed_table(TIMESTAMPS.strftime("%Y-%m-%d %H:%M:%S.%f") + suffix), timezone=timezone
    )
    assert_samples(recording)
    assert (str(recording.start), str(recording.start.tz)) == (f"2024-03-25 {start}", zone)


def test_ambiguous_abbreviation_warns(read_content):
    recording = read_content(format_timed_table(TIMESTAMPS.strftime("%Y-%m-%d %H:%M:%S.%f IST")))
    assert (recording.start, "Set timezone" in join_warnings(recording)) == (START, True)


@pytest.mark.parametrize("suffix", ["%Z", "%z [America/Chicago]", "America/Chicago"])
def test_zone_suffixes_across_dst_transition(read_content, suffix):
    instants = (TIMESTAMPS - START + pd.Timestamp("2024-03-10 07:59:55Z")).tz_convert(
        "America/Chicago"
    )
    recording = read_content(
        format_timed_table(instants.strftime(f"%Y-%m-%d %H:%M:%S.%f {suffix}"))
    )
    assert (recording.start, recording.duration_s) == (instants[0], 10)


@pytest.mark.parametrize(
    ("pattern", "date_text"),
    [
        ("yy/MM/dd", "19/03/04"),
        ("yy-M-d", "19-3-4"),
        ("dd.MM.yy", "04.03.19"),
        ("d. M. yyyy", "4. 3. 2019"),
        ("yyyy. MM. dd.", "2019. 03. 04."),
        ("yyyy/dd/MM", "2019/04/03"),
        ("MM-dd-yy", "03-04-19"),
        ("DD/MM/YYYY", "04/03/2019"),
        ("dd-MMM-yy", "04-Mar-19"),
        ("yy-MMM-dd", "19-Mar-04"),
        ("dd MMM yyyy", "04 Mär 2019"),
        ("ddMMyyyy", "04032019"),
        ("yyMMdd", "190304"),
        ("%m/%d/%y", "03/04/19"),
        ("TT.MM.JJJJ", "04.03.2019"),
        ("jj/mm/aaaa", "04/03/2019"),
        ("yyyy'年'M'月'd'日'", "2019年3月4日"),
    ],
)
def test_stated_date_formats(read_content, pattern, date_text):
    times = date_text + TIMESTAMPS.strftime(" %H:%M:%S.%f")
    for text in (
        ACTILIFE_HEADER.format(pattern, date_text, "00:00:00") + format_table("", ACC),
        f"Date format: {pattern}\n" + format_timed_table(times),
        format_timed_table(times, f"Time ({pattern} HH:mm:ss)"),
    ):
        assert str(read_content(text).start) == "2019-03-04 14:00:00"


def test_possible_year_first_date_warns(read_content):
    text = format_timed_table(TIMESTAMPS.strftime("%y/%m/%d %H:%M:%S.%f"))
    assert re.search("2025-03-24, but may be 2024-03-25", join_warnings(read_content(text)))
    assert read_content("date format yy/MM/dd\n" + text).start == START


@pytest.mark.parametrize("per_s", [1000, 1_000_000])
@pytest.mark.parametrize("prefix_pattern", ["%Y-%m-%d %H:%M:%S.", "%H:%M:%S:", "%s."])
def test_fractions_without_their_leading_zeros(read_content, prefix_pattern, per_s):
    assert_samples(
        read_content(
            format_timed_table(
                TIMESTAMPS.strftime(prefix_pattern) + (ROWS * per_s // 50 % per_s).astype(str)
            )
        )
    )


@pytest.mark.parametrize("pattern", ["{:.1f}", "{:g}", "14:00:{:04.1f}"])
@pytest.mark.parametrize("rate_hz", [10, 20, 400])
def test_short_fractions_are_not_treated_as_unpadded(read_content, pattern, rate_hz):
    recording = read_content(
        format_timed_table([pattern.format(time_s + 1e-9) for time_s in ROWS / rate_hz + 1])
    )
    assert (recording.rate_hz, join_warnings(recording)) == (pytest.approx(rate_hz, rel=0.002), "")


def test_lost_rows_with_coarse_clock_warn(read_content):
    rows = np.r_[:210, 230:500]
    assert "lost or repeated" in join_warnings(
        read_content(format_timed_table(EPOCH_MS[rows] // 1000, acc=ACC[rows]))
    )


@pytest.mark.parametrize("size", [4, 20, 73])
@pytest.mark.parametrize(("origin_s", "per_s"), [(UNIX_S[0], 1), (UNIX_S[0], 1000), (50, 1e6)])
@pytest.mark.parametrize("spacing_s", [0, 5e-5])
def test_packet_arrival_times(read_content, size, origin_s, per_s, spacing_s):
    rows, acc = np.arange(3000), np.tile(ACC, (6, 1))
    latencies_s = np.random.default_rng(size).uniform(0, 0.03, 3000)[rows // size]
    arrivals_s = origin_s + (rows // size + 1) * size / 50 + latencies_s + rows % size * spacing_s
    recording = read_content(
        format_timed_table(arrivals_s * per_s, acc=acc), rate_hz=50 if origin_s == 50 else None
    )
    assert recording.rate_hz == pytest.approx(50, abs=0.03)
    np.testing.assert_allclose(recording.acc_g, acc, atol=1e-5)


def test_ambiguous_bursts_are_rejected(read_content):
    text = format_timed_table(ROWS // 50 * 1_000_000 + ROWS % 50 * 50)
    with raises_code("ambiguous_time_unit", "time_unit", match="20 Hz with pauses.* 50 Hz"):
        read_content(text)
    assert (
        read_content(text, time_unit="us").rate_hz,
        read_content(text, time_unit="ms").rate_hz,
    ) == (50, 20)


def test_ambiguous_two_field_times_warn(read_content):
    text = format_timed_table(TIMESTAMPS.strftime("%M:%S"))
    assert "minutes and seconds" in join_warnings(read_content(text))
    assert_samples(read_content(text, rate_hz=50))


def test_lost_packets_leave_a_gap(read_content):
    rows = np.r_[:200, 300:500]
    recording = read_content(
        format_timed_table(UNIX_S[0] + rows // 20 * 0.4 + rows % 20 * 1e-4, acc=ACC[rows])
    )
    assert (recording.rate_hz, len(recording)) == (50, 400)
    assert (recording.duration_s, "lost" in join_warnings(recording)) == (
        pytest.approx(10, abs=0.01),
        True,
    )


@pytest.mark.parametrize(
    "rows", [np.r_[:100, 250:400, 100:250, 400:500], np.r_[:60, 360:420, 120:360, 60:120, 420:500]]
)
def test_blocks_out_of_order(read_content, rows):
    assert_samples(read_content(format_timed_table(T[rows], acc=ACC[rows])), has_warnings=True)


@pytest.mark.parametrize(
    "wrong_rows", [[0], [250], [499], [7, 300], range(200, 300), range(30), range(470, 500)]
)
@pytest.mark.parametrize("days", [63, -63, 1])
def test_wrong_date_does_not_change_duration(read_content, wrong_rows, days):
    recording = read_content(
        format_timed_table(TIMESTAMPS + pd.to_timedelta(days * np.isin(ROWS, wrong_rows), "D"))
    )
    assert recording.duration_s == pytest.approx(10, abs=0.03)
    assert abs(recording.start - START) < pd.Timedelta("30ms")
    assert "out of sequence" in join_warnings(recording)


def test_outlier_date_does_not_determine_date_order(read_content):
    text = format_timed_table(TIMESTAMPS.strftime("03/04/2024 %H:%M:%S.%f")).replace(
        "03/04", "03/14", 1
    )
    with raises_code("ambiguous_date_order", "day_first"):
        read_content(text)
    recording = read_content(text, day_first=True)
    assert (recording.start.month, "invalid or missing date" in join_warnings(recording)) == (
        4,
        True,
    )


@pytest.mark.parametrize("times", [5_000_400 + 20 * ROWS, EPOCH_MS, TIMESTAMPS, T.round(2) + 1])
def test_last_row_truncated_at_any_character(read_content, times):
    text = format_table("x,y,z,time", ACC, times).rstrip()
    for cut_count in range(1, len(text.rpartition("\n")[2])):
        recording = read_content(text[:-cut_count])
        assert recording.duration_s == pytest.approx(10, abs=0.03)
        assert recording.meta["warnings"] or len(recording) == 500


def test_long_gap_warns(read_content):
    with pytest.warns(HarWarning, match="no samples for 5 min, in 1 gap.* 2024-03-25 14:00:05"):
        read_content(format_timed_table(EPOCH_MS + 300_000 * (T >= 5)))


@pytest.mark.parametrize(("on_s", "off_s"), [(2, 2), (2, 50), (1, 600)])
def test_duty_cycle_warns(read_content, on_s, off_s):
    recording = read_content(format_timed_table(UNIX_S + T // on_s * off_s))
    assert f"cycles, about {on_s} s on" in join_warnings(recording)
    assert (recording.rate_hz, len(recording.meta["warnings"])) == (50, 1)


@pytest.mark.parametrize(
    ("device_time", "clock_timezone", "expected", "is_overridden"),
    [
        ("2024-03-04 12:00", "Europe/London", "2024-03-04 07:00", False),
        ("2024-03-20 02:00", "Europe/London", "2024-03-19 22:00", False),  # only New York is on DST
        ("2024-11-04 12:00", "+01:00", "2024-11-04 06:00", False),
        ("2024-03-04 12:00+01:00", "Europe/Rome", "2024-03-04 06:00", False),
        ("2024-03-04 12:00+01:00", "Asia/Tokyo", "2024-03-04 06:00", True),
    ],
)
def test_clock_timezone(read_content, device_time, clock_timezone, expected, is_overridden):
    text = format_timed_table(pd.Timestamp(device_time) + (TIMESTAMPS - TIMESTAMPS[0]))
    recording = read_content(text, timezone="America/New_York", clock_timezone=clock_timezone)
    assert recording.start.tz_localize(None) == pd.Timestamp(expected)
    assert str(recording.start.tz) == "America/New_York"
    assert ("clock_timezone" in join_warnings(recording)) == is_overridden
    with raises_code("missing_timezone", "timezone"):
        read_content(text, clock_timezone=clock_timezone)
