"""Manifests, and the tables of intervals and step times that they name."""

import numpy as np
import pandas as pd
import pytest

from har_core import read_recording
from har_core.datasets import load_dataset, read_manifest
from har_core.errors import HarWarning, InputError
from har_core.windows import make_windows

HEADER = "file,subject,placement,labels,steps\n"
INTERVALS = "start_s,stop_s,label\n"
STUDY = "file,subject,placement,labels,steps,clinic\na.csv,007,wrist,walking,35,Zürich\n"
STUDY += "b.csv,JB,trunk,truth.csv,,Leeds\n"


def write_signal(path, rate_hz=50, times=None, start=None):
    times = np.arange(10 * rate_hz) / rate_hz if times is None else times
    timestamps = times if start is None else pd.Timestamp(start) + pd.to_timedelta(times, "s")
    table = {"time": timestamps, "x": 0.2 * np.sin(2 * np.pi * times), "y": 0.0, "z": 1.0}
    pd.DataFrame(table).to_csv(path, index=False)


@pytest.fixture
def load_study(tmp_path):
    """Return a function that writes a manifest and annotations for two recordings, and loads it."""
    write_signal(tmp_path / "a.csv")
    write_signal(tmp_path / "b.csv")

    def write_and_load(
        manifest=STUDY, truth=INTERVALS + "0,4.5,sitting\n6,10,Walking\n", encoding="utf-8"
    ):
        (tmp_path / "truth.csv").write_text(truth, encoding="utf-8")
        (tmp_path / "study.csv").write_text(manifest, encoding=encoding)
        return load_dataset(str(tmp_path / "study.csv"))

    return write_and_load


def test_a_manifest_loads_as_a_dataset(load_study):
    dataset = load_study()
    first, second = dataset.recordings
    assert (dataset.name, dataset.subjects) == ("study", ("007", "JB"))
    assert dataset.card.main_activities == dataset.activities == ("sitting", "walking")
    assert (first.true_steps, first.placement, first.meta["clinic"]) == (35, "wrist", "Zürich")
    assert second.labels.codes.tolist() == [0] * 225 + [-1] * 75 + [1] * 200
    assert len(make_windows(dataset.recordings, 2, labels="pure")) == 5 + 2 + 2


@pytest.mark.parametrize(
    ("manifest", "encoding"),
    [
        (STUDY, "utf-8-sig"),
        (STUDY.replace(",", "\t"), "utf-16"),
        (STUDY.replace(",", ";").replace("\n", "\r\n;;;;;\r\n"), "utf-8"),
        (STUDY.replace("file,subject", " File , SUBJECT").replace("wrist", "Wrist "), "utf-8"),
        (STUDY.replace("labels,steps", "label,True Steps").replace(",35,", ",35.0,"), "utf-8"),
    ],
    ids=["bom", "utf-16", "semicolons and blank rows", "case", "alternative names"],
)
def test_spreadsheet_dialects_have_one_fingerprint(load_study, manifest, encoding):
    assert load_study(manifest, encoding=encoding).fingerprint == load_study().fingerprint


def test_the_fingerprint_depends_on_content_and_not_on_location(load_study, tmp_path):
    before = load_study().fingerprint
    moved = tmp_path.rename(tmp_path.with_name(f"{tmp_path.name}-moved"))
    assert load_dataset(moved / "study.csv").fingerprint == before
    write_signal(moved / "a.csv", times=np.arange(400) / 50)
    assert load_dataset(moved / "study.csv").fingerprint != before


def test_rows_can_be_read_without_truth_or_files(tmp_path):
    path = tmp_path / "cohort.csv"
    path.write_text("file;rate_hz;day_first;arm;format_version\n\nraw\\a.cwa;12,5;Yes;02;1\n")
    (row,) = read_manifest(path)
    assert (row.line, row.file, row.subject) == (3, tmp_path / "raw" / "a.cwa", "")
    assert (row.options, row.meta) == ({"rate_hz": 12.5, "day_first": True}, {"arm": "02"})


def test_rate_and_unit_columns_are_passed_to_the_reader(load_study, tmp_path):
    (tmp_path / "a.csv").write_text("x,y,z\n" + "0,0,9.80665\n" * 100)
    (recording,) = load_study("file,subject,steps,rate_hz,unit\na.csv,1,0,25,m/s2\n").recordings
    assert (recording.duration_s, recording.true_steps, recording.placement) == (4, 0, "unknown")
    np.testing.assert_allclose(recording.acc_g[:, 2], 1, rtol=1e-6)


def test_a_reader_error_names_the_manifest_column_and_keeps_its_code(load_study, tmp_path):
    (tmp_path / "a.csv").write_text("x,y,z\n" + "0,0,1\n" * 100)
    with pytest.raises(InputError) as reader_error:
        read_recording(tmp_path / "a.csv")
    with pytest.raises(InputError) as error:
        load_study("file,subject,steps\na.csv,1,0\n")
    text = error.value.message.render()
    assert "the manifest's rate_hz column" in text and "--" not in text
    assert (error.value.code, error.value.fields["line"]) == (reader_error.value.code, 2)


def test_a_reader_warning_names_the_manifest_column(load_study):
    with pytest.warns(HarWarning) as records:
        load_study("file,subject,steps,unit\na.csv,1,0,m/s2\n")
    text = " ".join(record.message.message.render() for record in records)
    assert "the manifest's unit column" in text and "--" not in text


def test_files_are_resampled_to_the_lowest_rate(load_study, tmp_path):
    write_signal(tmp_path / "a.csv", times=np.arange(247) / 24.7)
    with pytest.warns(HarWarning, match="from 24.7 to 50 Hz. All files are resampled to 25 Hz"):
        recordings = load_study().recordings
    for recording in recordings:
        expected = 0.2 * np.sin(2 * np.pi * np.arange(len(recording)) / 25)
        np.testing.assert_allclose(recording.acc_g[5:-5, 0], expected[5:-5], atol=0.005)
    assert recordings[1].labels[[112, 113, 150]].codes.tolist() == [0, -1, 1]


def test_interval_times_include_gaps(load_study, tmp_path):
    write_signal(tmp_path / "b.csv", times=np.r_[0:100, 400:500] / 50)
    labels = load_study(truth="Start (s),End,Activity\n1,9,lying\n").recordings[1].labels
    assert labels.codes.tolist() == [-1] * 50 + [0] * 100 + [-1] * 50


def test_intervals_may_be_timestamps(load_study, tmp_path):
    write_signal(tmp_path / "b.csv", start="2024-03-04 09:30:00")
    truth = INTERVALS + "2024-03-04 09:30:02,2024-03-04T09:30:03.5,lying\n"
    assert np.flatnonzero(load_study(truth=truth).recordings[1].labels.codes == 0).tolist() == [
        *range(100, 175)
    ]


def test_step_times_set_the_count(load_study):
    (recording,) = load_study(
        HEADER + "a.csv,1,foot,,truth.csv\n", "time_s\n2.5\n1.25\n"
    ).recordings
    assert (recording.true_steps, recording.true_step_times_s.tolist()) == (2, [1.25, 2.5])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a.csv,1,wrist,x,\n\nc.csv,1,wrist,x,", r"line 4: There is no file .*c\.csv"),
        ("a.csv,,wrist,x,", "line 2: The subject is missing"),
        (",1,wrist,x,", "line 2: The file cell is empty"),
        ("a.csv,1,wirst,x,", "line 2: Unknown placement 'wirst'. Did you mean 'wrist'"),
        ("a.csv,1,wrist,absent.csv,", r"line 2: There is no file .*absent\.csv"),
        ("a.csv,1,wrist,,1.000", "line 2: steps must be an integer.*not '1.000'"),
        ("a.csv,1,wrist,,-3", "line 2: steps must be .*not '-3'"),
        ("a.csv,1,wrist,x,\n./a.csv,2,wrist,x,", "line 3: ./a.csv is already on line 2"),
        ("truth.csv,1,wrist,x,", r"line 2: truth\.csv: "),
        ("a.csv,1,wrist,,", "has no ground truth"),
        ("", "lists no files"),
    ],
)
def test_a_row_error_names_the_line(load_study, rows, message):
    with pytest.raises(InputError, match=message):
        load_study(HEADER + rows)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        ("file,format_version\na.csv,2", "line 2: format_version is '2'.*Upgrade"),
        ("file,rate_hz\na.csv,fast", "line 2: rate_hz must be .*not 'fast'"),
        ("file,label,labels\na.csv,x,y", "line 2: Both labels and label"),
        ("path,subject\na.csv,1", "no column 'file'"),
    ],
)
def test_a_column_error_names_the_column(load_study, manifest, message):
    with pytest.raises(InputError, match=message):
        load_study(manifest)


@pytest.mark.parametrize(
    ("cells", "truth", "message"),
    [
        ("truth.csv,", INTERVALS + "0,5,a\n4,6,b", "line 3: The interval overlaps that of line 2"),
        ("truth.csv,", INTERVALS + "5,2,a", "line 2: .*not a duration"),
        ("truth.csv,", INTERVALS + "2000,5000,a", "line 2: .*outside a.csv, which lasts 10 s"),
        ("truth.csv,", INTERVALS + "0,soon,a", "line 2: 'soon' is not a time"),
        ("truth.csv,", INTERVALS + "0,2024-03-04 09:30,a", "line 2: a.csv has no dates"),
        ("truth.csv,", INTERVALS, "has no labelled intervals"),
        ("truth.csv,", INTERVALS + "0,5,", "has no labelled intervals"),
        ("truth.csv,", "from,to,what\n0,1,a", "It needs: start_s, stop_s, label"),
        (",truth.csv", "time_s\n1\n1500", "line 3: The step at 1500 s is outside"),
        (",truth.csv", "time_s\n1\n1", "line 3: A step at 1 s is already listed"),
        (",truth.csv", "1.5\n2.5", "It needs: time_s"),
    ],
)
def test_an_annotation_error_names_both_lines(load_study, cells, truth, message):
    with pytest.raises(InputError, match=rf"study\.csv, line 2: truth\.csv.*{message}"):
        load_study(f"{HEADER}a.csv,1,wrist,{cells}\n", truth)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a.csv,7,,x,\nb.csv,007,,x,", "'7' and '007' count as two subjects"),
        ("a.csv,1,,x,\nb.csv,2,,,", "no labels or steps; see line 3"),
        ("a.csv,1,,120,\nb.csv,2,,95,", "If they are step counts"),
        ("a.csv,1,,truth.csv,", "exceed a.csv"),
    ],
)
def test_a_probable_mistake_warns(load_study, rows, message):
    with pytest.warns(HarWarning, match=message):
        load_study(HEADER + rows, INTERVALS + "0,60,walking\n")


def test_a_misspelt_column_warns(load_study):
    with pytest.warns(
        HarWarning, match="'placment' is kept only as metadata. Did you mean 'placement'"
    ):
        load_study(STUDY.replace("placement", "placment"))


def test_one_file_can_contain_two_sensors(load_study, tmp_path):
    rows = "".join(f"{i / 50},0,0,1,0,1,0\n" for i in range(100))
    (tmp_path / "a.csv").write_text("t,ax,ay,az,bx,by,bz\n" + rows)
    manifest = "file,subject,placement,label,columns,trial,format\n"
    manifest += 'a.csv,1,wrist,x,"t,ax,ay,az",v1,new\na.csv,1,foot,x,"t,bx,by,bz",v1,new\n'
    wrist, foot = load_study(manifest).recordings
    assert (wrist.acc_g[0].tolist(), foot.acc_g[0].tolist()) == ([0, 0, 1], [0, 1, 0])
    assert wrist.name != foot.name and wrist.meta["trial"] == foot.meta["trial"] == "v1"
    assert wrist.meta["manifest_format"] == "new" != wrist.meta["format"]


def test_a_missing_manifest_is_named(tmp_path):
    with pytest.raises(InputError, match="There is no manifest file at"):
        load_dataset(str(tmp_path / "study.csv"))


@pytest.mark.parametrize("marker", ["NA", "N/A", "#N/A", "NaN", "nan", "<NA>", "."])
@pytest.mark.filterwarnings("error")
def test_an_na_marker_is_an_empty_cell(load_study, marker):
    manifest = "file,subject,placement,labels,steps,rate_hz,unit,day_first,age\n"
    manifest += "a.csv,1,@,@,35,@,@,@,@\nb.csv,2,wrist,truth.csv,@,@,@,@,71\n"
    truth = INTERVALS + "0,4,sitting\n4,6,@\n"
    marked, plain = (
        load_study(manifest.replace("@", x), truth.replace("@", x)) for x in (marker, "")
    )
    assert marked.fingerprint == plain.fingerprint and marked.activities == ("sitting",)


def test_none_and_null_can_be_activities(load_study):
    assert load_study(HEADER + "a.csv,1,,None,\nb.csv,2,,NULL,\n").activities == ("none", "null")


def test_a_subject_named_na_is_preserved_with_a_warning(load_study):
    with pytest.warns(HarWarning, match="subject 'NA' on line 3 is read as an identifier"):
        assert load_study(STUDY.replace("JB", "NA")).subjects == ("007", "NA")
    with pytest.raises(InputError, match="line 3: The subject is missing"):
        load_study(STUDY.replace("JB", "#N/A"))


def test_na_in_a_text_column_is_cleared_with_a_warning(load_study):
    with pytest.warns(HarWarning, match="'NA' in the column 'clinic' is read as an empty cell"):
        assert load_study(STUDY.replace("Leeds", "NA")).recordings[1].meta["clinic"] == ""


@pytest.mark.parametrize(
    "summary",
    [
        "Total,,,,35,",
        "TOTAL:,2,,,35,",
        ",Grand Total,,,35,",
        "2,,,Sum,35,",
        "Total (2 files),NA,NA,NA,35,NA",
        "Total,,,,35,\nMean,,,,17.5,",
        "NA,NA,NA,NA,NA,NA",
    ],
)
def test_a_summary_row_is_skipped_with_a_warning(load_study, summary):
    with pytest.warns(HarWarning, match="(?i)line [45]"):
        assert load_study(STUDY + summary).fingerprint == load_study().fingerprint


@pytest.mark.parametrize("name", ["Total", "NA"])
@pytest.mark.filterwarnings("error")
def test_an_existing_file_is_never_a_marker(load_study, tmp_path, name):
    write_signal(tmp_path / name)
    last = load_study(STUDY + f"{name},Total,wrist,total,,").recordings[-1]
    assert (last.name, last.subject, last.labels[0]) == (name, "Total", "total")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a.csv,1,,x,\nabsent.csv,Total,,x,", "line 3: There is no file"),
        ("Total,1,,x,\na.csv,1,,x,", "line 2: There is no file"),
        ("NA,1,,x,", "line 2: The file cell is empty"),
    ],
)
def test_a_row_that_only_resembles_a_summary_is_an_error(load_study, rows, message):
    with pytest.raises(InputError, match=message):
        load_study(HEADER + rows)


@pytest.mark.parametrize("summary", ["Total,,", "Total,8,", ",8,Total", "NA,NA,NA"])
def test_intervals_may_end_with_a_summary_row(load_study, summary):
    with pytest.warns(HarWarning, match=r"(?i)truth\.csv: .*line 4"):
        dataset = load_study(truth=INTERVALS + "0,4,sitting\n6,10,total\n" + summary)
    assert dataset.activities == ("sitting", "total", "walking")


@pytest.mark.parametrize(
    "truth", ["foot,time_s\nL,1\nR,1.5\nTotal,2", "time_s\n1\n1.5\nTotal: 2", "time_s\n1\n1.5\nNA"]
)
def test_a_step_total_is_not_a_step(load_study, truth):
    with pytest.warns(HarWarning, match=r"(?i)truth\.csv: .*line 4"):
        (recording,) = load_study(HEADER + "a.csv,1,foot,,truth.csv\n", truth).recordings
    assert recording.true_step_times_s.tolist() == [1, 1.5]


def test_an_interval_with_a_missing_time_is_an_error(load_study):
    with pytest.raises(InputError, match=r"truth\.csv, line 2: A time is missing"):
        load_study(truth=INTERVALS + "0,NA,sitting\n")
