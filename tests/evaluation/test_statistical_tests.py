import numpy as np
import pandas as pd
import pytest
from scipy import stats

from har_core.errors import InputError
from har_core.evaluation import Estimate, bootstrap_mean, mixed_model, paired_test


def test_the_interval_of_a_mean_is_near_its_closed_form():
    values = np.random.default_rng(0).normal(size=200)
    estimate = bootstrap_mean(values)
    expected = stats.norm.interval(0.95, values.mean(), stats.sem(values))
    assert (estimate.low, estimate.high) == pytest.approx(expected, abs=0.01)


def test_more_windows_of_the_same_subjects_do_not_narrow_the_interval():
    values = np.random.default_rng(0).normal(size=8)
    single = bootstrap_mean(values)
    repeated = bootstrap_mean(np.repeat(values, 100), np.repeat(np.arange(8), 100))
    assert (repeated.low, repeated.high) == pytest.approx((single.low, single.high))


def test_one_subject_gives_no_interval():
    assert f"{bootstrap_mean([1, 2], ['p', 'p']):.1f}" == "1.5"
    assert str(Estimate(0.5, 0.25, 0.75)) == "0.50 (0.25 to 0.75)"
    with pytest.raises(InputError, match="missing"):
        bootstrap_mean([1, np.nan])


@pytest.mark.parametrize(
    ("before", "after", "printed"),
    [
        ([0.719, 0.659, 0.765, 0.602, 0.377], [0.766, 0.761, 0.814, 0.660, 0.393], 0.054),
        ([0.103, 0.162, 0.125, 0.084, 0.023], [0.093, 0.139, 0.118, 0.079, 0.018], -0.010),
        ([0.848, 0.760, 0.836, 0.817, 0.771], [0.890, 0.832, 0.871, 0.864, 0.812], 0.047),
    ],
)
def test_fascigliones_gains_from_smoothing(before, after, printed):
    actual, expected = paired_test(after, before), stats.ttest_rel(after, before)
    assert actual.difference.value == pytest.approx(printed, abs=0.0005)
    assert actual.t_test_p == pytest.approx(expected.pvalue)
    assert (actual.difference.low, actual.difference.high) == pytest.approx(
        expected.confidence_interval()
    )


def test_fascigliones_pooled_sample_count():
    assert round(bootstrap_mean([561_537] * 16 + [592_699] * 22).value) == 579_578


def test_eight_subjects_must_all_improve_for_p_under_one_per_cent():
    gains = np.arange(1.0, 9)
    assert paired_test(gains, np.zeros(8)).wilcoxon_p == 2 / 256
    gains[0] = -1
    assert paired_test(gains, np.zeros(8)).wilcoxon_p == 4 / 256


def test_series_are_aligned_by_subject():
    scores = pd.Series([1.0, 2, 4], index=list("pqr"))
    assert paired_test(scores, scores[::-1]).t_test_p == 1
    with pytest.raises(InputError, match="one finite score"):
        paired_test(scores, scores[:2])


def test_a_mixed_model_of_two_levels_is_the_paired_comparison():
    rng = np.random.default_rng(0)
    before = rng.normal(0.7, 0.1, 20)
    after = before + rng.normal(0.05, 0.02, 20)
    table = pd.DataFrame({"old": before, "new's": after}).rename_axis("subject").reset_index()
    table = table.melt("subject", var_name="the method", value_name="f1")
    row = mixed_model(table, outcome="f1", factor="the method", baseline="old").loc["new's"]
    assert row["effect"] == pytest.approx(np.mean(after - before))
    assert row["high"] - row["effect"] == pytest.approx(1.96 * stats.sem(after - before), rel=0.01)
