"""Segmentation by true steps, tuning on held-out subjects, and scoring."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from har_core.errors import InputError
from har_core.evaluation import bootstrap, mean_absolute_percentage_error, rmse
from har_core.recording import Recording
from har_core.studies.filippou.counters import COUNTERS, ThresholdCounter
from har_core.studies.filippou.counters.comparison import (
    count_predicted,
    cut_rests,
    cut_walks,
    estimate_error_difference,
    estimate_rmse_contrast,
    label_walks,
    score_counts,
    score_events,
    sweep_settings,
    tabulate_counts,
)
from har_core.windows import make_windows


def make_walk(subject, cadence_spm, noise_g=0.2):
    """Return a 12 s recording with a crest at each true step."""
    cycles = np.arange(300) / 25 * cadence_spm / 60
    noise = np.random.default_rng(cadence_spm).normal(0, noise_g, 300)
    steps_s = np.arange(0.5, cadence_spm / 5) * 60 / cadence_spm
    values = 1 - 0.2 * np.cos(2 * np.pi * cycles) + noise
    return Recording(values, 25, subject=subject, true_step_times_s=steps_s)


GROUPS = {
    "brisk": [make_walk("a", 120), make_walk("a", 125), make_walk("b", 120), make_walk("c", 130)],
    "slow": [
        make_walk("d", 50),
        make_walk("e", 60),
        make_walk("f", 60),
        make_walk("g", 60),
        make_walk("h", 65),
    ],
}


@pytest.fixture(scope="module")
def results():
    return sweep_settings(GROUPS)


def test_walks_and_rests_are_cut_by_step_times():
    steps_s = [*np.arange(20, 30, 0.5), 40, 41, *np.arange(60, 70, 1.0)]
    recording = Recording(np.ones(2000), 20, true_step_times_s=steps_s)
    assert [(w.true_steps, w.duration_s) for w in cut_walks([recording])] == [(20, 10), (10, 10)]
    rests = cut_rests([recording])
    assert [(r.true_steps, r.duration_s) for r in rests] == [(0, 18), (0, 15), (0, 29)]


def test_total_count_determines_walk_or_rest():
    walking, resting, unknown = (Recording(np.ones(50), 25, true_steps=n) for n in (3, 0, None))
    assert cut_walks([walking, resting, unknown]) == [walking]
    assert [rest.true_steps for rest in cut_rests([walking, resting, unknown])] == [0]


def test_grids_have_equal_size(results):
    assert set(results.table.columns.get_level_values(0).value_counts()) == {24}
    assert results.select_settings("none").iloc[0][list(COUNTERS)].to_dict() == COUNTERS


@pytest.mark.parametrize("tuning", ["none", "published", "held-out", "held-out, pooled"])
def test_shared_stages_match_separate_runs(results, tuning):
    walks, settings = (
        [*GROUPS["brisk"], *GROUPS["slow"]],
        results.select_settings(tuning).to_numpy(),
    )
    separate = [
        [c.count(walk).count for c in row] for walk, row in zip(walks, settings, strict=True)
    ]
    assert results.select_counts(tuning).to_numpy().tolist() == separate


@pytest.mark.parametrize(
    ("tuning", "leaks"), [("in-sample", True), ("held-out", False), ("held-out, pooled", False)]
)
def test_only_in_sample_tuning_uses_test_subject(results, tuning, leaks):
    index_table = results.table.index.to_frame(index=False)
    index_table.loc[index_table["subject"] == "a", "true"] = 5
    altered = replace(results, table=results.table.set_axis(pd.MultiIndex.from_frame(index_table)))
    before, after = (
        case.select_settings(tuning).xs("a", level="subject").to_numpy()
        for case in (results, altered)
    )
    assert (before != after).any() == leaks


def test_pooled_tuning_uses_other_groups(results):
    per_group, pooled = (
        results.select_settings(t)["Metronome"] for t in ("held-out", "held-out, pooled")
    )
    assert [counter.cadence_spm for counter in per_group.iloc[[0, 4]]] == [120, 60]
    assert pooled.iloc[0].cadence_spm == 60


def test_published_tuning_minimizes_rmse_of_dtw_template_only(results):
    published, untuned = results.select_counts("published"), results.select_counts("none")
    assert published.drop(columns="DTW template").equals(untuned.drop(columns="DTW template"))
    true_steps, grid = [walk.true_steps for walk in GROUPS["slow"]], results.table.loc["slow"]
    best = min(rmse(true_steps, column) for _, column in grid["DTW template"].items())
    assert rmse(true_steps, published.loc["slow"]["DTW template"]) == best
    assert best < rmse(true_steps, untuned.loc["slow"]["DTW template"])


def test_single_subject_uses_defaults():
    single = sweep_settings({"one": GROUPS["slow"][:1]})
    assert single.select_settings("held-out").equals(single.select_settings("none"))


def test_ablations_count_all_windows_or_peaks():
    counts = sweep_settings(GROUPS, ablate=True).select_counts("none")
    matches = [COUNTERS["DTW template"].match(walk) for walks in GROUPS.values() for walk in walks]
    assert counts["Every window"].tolist() == [300 // len(match.template_g) for match in matches]
    clean = sweep_settings({"clean": [make_walk("a", 60, noise_g=0)]}, ablate=True).select_counts(
        "none"
    )
    assert clean["Its peaks alone"].item() == 12


def test_metronome_ignores_signal_and_placement():
    still = Recording(np.ones(1500), 25, placement="foot", true_steps=1)
    assert sweep_settings({"still": [still]}).select_counts("none").iloc[0].tolist() == [
        0,
        0,
        0,
        0,
        0,
        110,
    ]


def test_scores_match_reference_metrics(results):
    counts = results.select_counts("none").loc[["slow"], ["DTW template", "Metronome"]]
    true_steps, counts_dtw = [walk.true_steps for walk in GROUPS["slow"]], counts["DTW template"]
    score = {
        measure: score_counts(counts, measure).loc["DTW template", "slow"]
        for measure in ("rmse", "error_percent", "bias_percent", "steps_per_hour")
    }
    expected = bootstrap(rmse, true_steps, counts_dtw, subjects=list("defgh"))
    assert vars(score["rmse"]) == pytest.approx(vars(expected), rel=1e-3)
    assert score["error_percent"].value == pytest.approx(
        mean_absolute_percentage_error(true_steps, counts_dtw)
    )
    assert score["bias_percent"].value == pytest.approx(100 * np.mean(counts_dtw / true_steps - 1))
    assert score["steps_per_hour"].value == pytest.approx(counts_dtw.sum() * 60)


def test_contrasts_are_paired_and_skip_missing_counts(results):
    index = results.table.index
    true_steps = pd.Series(index.get_level_values("true"), index)
    noisy = true_steps + np.arange(9)
    paired = estimate_rmse_contrast(pd.DataFrame({"a": noisy, "b": noisy}), np.subtract)
    assert (paired.low, paired.high) == (0, 0)
    disjoint = pd.DataFrame({"a": true_steps.iloc[:4] + 5, "b": true_steps.iloc[4:] - 2})
    assert estimate_rmse_contrast(disjoint, np.subtract).value == 3
    assert estimate_error_difference(true_steps * 1.3, true_steps * 0.9).value == pytest.approx(20)


def test_events_are_scored_only_with_true_times():
    clean = make_walk("a", 60, noise_g=0)
    groups = {
        "half labelled": [replace(clean, true_step_times_s=clean.true_step_times_s[::2])],
        "totals": [replace(clean, true_step_times_s=None)],
    }
    index = tabulate_counts(groups, COUNTERS).index
    scores = score_events(groups, pd.DataFrame({"peaks": [ThresholdCounter()] * 2}, index))
    assert scores.map(float).T.to_dict() == {
        ("half labelled", "peaks"): {"Precision": 0.5, "Recall": 1.0}
    }


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sweep_settings({"mine": []}), "'mine' must have recordings"),
        (lambda: sweep_settings({"mine": [Recording(np.ones(9), 25)]}), "true step count"),
        (lambda: sweep_settings({"mine": [Recording(np.ones(9), 25, true_steps=0)]}), "cut_walks"),
        (
            lambda: sweep_settings({"mine": [make_walk("a", 90)]}).select_counts("heldout"),
            "Did you mean 'held-out'",
        ),
        (lambda: score_counts(pd.DataFrame(), "mape"), "Unknown measure"),
    ],
)
def test_invalid_input_raises(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_predicted_labels_select_counted_intervals():
    steps_s = np.arange(4.25, 12, 0.5)  # the first 4 s of the same rhythm are not steps
    labelled = label_walks(
        replace(make_walk("a", 120, 0), true_step_times_s=steps_s, true_steps=None)
    )
    assert list(labelled.labels).index("dynamic") == 100
    assert cut_walks([labelled], margin_s=1)[0].duration_s == pytest.approx(9)
    index, counters = make_windows([labelled], 2, labels="majority").index, {"": ThresholdCounter()}
    two_bouts = np.where(index["start_s"].isin([0, 8, 10]), "dynamic", "static")
    for predicted, expected in [
        (index["label"], 16),
        ("dynamic", 24),
        ("static", 0),
        (two_bouts, 12),
    ]:
        counts = count_predicted("one", [labelled], index.assign(predicted=predicted), counters)
        assert counts.reset_index()[["true", ""]].to_numpy().tolist() == [[16, expected]]
    with pytest.raises(InputError, match="no true step times"):
        label_walks(Recording(np.ones(9), 25))
