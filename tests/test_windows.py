from collections import Counter

import numpy as np
import pytest
from hypothesis import given, strategies as st

from har_core import Recording
from har_core.errors import InputError
from har_core.windows import join_by_activity, limit_activities, make_windows

TRIAXIAL = Recording(np.ones((50, 3)), 10)
RUNS = st.lists(
    st.tuples(st.sampled_from(["a", "b", ""]), st.integers(1, 12), st.booleans()),
    min_size=1,
    max_size=8,
)


def make_recording(runs, subject="p"):
    """Create a 1 Hz recording from (label, length, gap before) runs, with time as the signal."""
    times, labels, segment_rows = [], [], [0]
    for label, length, has_gap in runs:
        if has_gap and times:
            segment_rows.append(len(times))
        start = (times[-1] + 1 + 100 * has_gap) if times else 0
        times += range(start, start + length)
        labels += [label] * length
    segment_times_s = [times[row] for row in segment_rows]
    return Recording(
        times,
        1,
        labels=labels,
        subject=subject,
        segment_rows=segment_rows,
        segment_times_s=segment_times_s,
    )


@given(RUNS, st.integers(1, 6), st.integers(1, 4), st.sampled_from(["pure", "majority", "ignore"]))
def test_windows_never_cross_gaps_or_subjects(runs, length, step, rule):
    windows = make_windows(
        [make_recording(runs, "p"), make_recording(runs, "q")], length, step, labels=rule
    )
    times = windows.acc_g[..., 0]
    assert (np.diff(times, axis=1) == 1).all()
    assert times[:, 0].tolist() == windows.index["start_s"].tolist()
    assert (windows.subjects == "p").sum() == (windows.subjects == "q").sum()


@given(RUNS, st.integers(1, 6), st.integers(1, 4))
def test_labels_match_reference_implementation(runs, length, step):
    recording = make_recording(runs)
    names = [label for label, size, _ in runs for _ in range(size)]
    pure = make_windows(recording, length, step, labels="pure").index
    assert all(set(names[w.row : w.row + length]) == {w.label} != {""} for w in pure.itertuples())
    all_windows = make_windows(recording, length, step)
    for window in all_windows.index.itertuples():
        window_labels = [name for name in names[window.row : window.row + length] if name]
        expected = (
            Counter(window_labels).most_common(1)[0][0] if 2 * len(window_labels) >= length else ""
        )
        assert window.label == expected
    majority = make_windows(recording, length, step, labels="majority")
    assert majority.index.equals(all_windows.select(all_windows.labels != "").index)


def test_window_counts_match_theses():
    recording = Recording(np.zeros((45_000, 3)), 50, labels="walking")
    assert 70 * len(make_windows(recording, 3, 1.5)) == 41_930  # Amrani's table 2.1, SAD
    assert make_windows(Recording(np.zeros((600, 3)), 256), 2).acc_g.shape == (1, 512, 3)
    recording = Recording(np.zeros((42_240, 3)), 32)
    assert recording.duration_s == 22 * 60


def test_join_concatenates_per_subject_and_activity():
    runs = [("a", 3, False), ("b", 2, False), ("a", 2, True)]
    joined = join_by_activity([make_recording(runs, "p"), make_recording(runs, "q")])
    assert [(r.subject, r.labels[0], len(r)) for r in joined] == [
        ("p", "a", 5),
        ("p", "b", 2),
        ("q", "a", 5),
        ("q", "b", 2),
    ]
    assert joined[0].acc_g[:, 0].tolist() == [0, 1, 2, 105, 106]


def test_limit_keeps_first_seconds_per_subject_and_activity():
    runs = [("a", 2, False), ("b", 1, False), ("a", 3, True)]
    limited = limit_activities(
        [make_recording(runs, "p"), make_recording(runs, "p"), make_recording(runs, "q")], 3
    )
    labels = ["".join(r.labels.add_categories("-").fillna("-")) for r in limited]
    assert labels == ["aaba--", "--b---", "aaba--"]


def test_hapt_matches_amrani_count_only_when_joined(public):
    data = public("hapt")
    recordings = data.select(labels=data.card.main_activities).recordings
    assert len(make_windows(recordings, 3, 1.5, labels="pure")) == 8_703
    assert len(make_windows(join_by_activity(recordings), 3, 1.5, labels="pure")) == 9_712


def test_short_recording_gives_no_windows():
    assert make_windows(Recording(np.ones((5, 3)), 10), 1).acc_g.shape == (0, 10, 3)


@pytest.mark.parametrize(
    ("recordings", "options", "code", "parameter"),
    [
        ([TRIAXIAL, Recording(np.ones((50, 3)), 20)], {}, "mixed_rates", None),
        ([], {}, "no_recordings", None),
        (TRIAXIAL, {"step_s": 0.01}, "invalid_parameter", "step_s"),
        (TRIAXIAL, {"length_s": -1}, "invalid_parameter", "length_s"),
        (TRIAXIAL, {"labels": "pure"}, "missing_labels", None),
        ([TRIAXIAL, Recording(np.ones(50), 10)], {}, "mixed_axes", None),
    ],
)
def test_invalid_input_raises(recordings, options, code, parameter):
    with pytest.raises(InputError) as error:
        make_windows(recordings, **{"length_s": 1} | options)
    assert (error.value.code, error.value.fields.get("parameter")) == (code, parameter)
