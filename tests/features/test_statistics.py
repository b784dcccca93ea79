"""Every statistic and signal of the catalogue, against SciPy or a single-window reference."""

import numpy as np
import pytest
from scipy import signal, stats

from har_core.features import extract_features, list_features

RATE_HZ = 50.0


def compute_dft(v):
    return np.abs(np.fft.rfft(v))


def get_frequencies(v):
    return np.fft.rfftfreq(len(v), 1 / RATE_HZ)


def compute_spectral_moment(v, moment):
    spectrum = stats.rv_discrete(
        values=(range(1, len(compute_dft(v))), compute_dft(v)[1:] / compute_dft(v)[1:].sum())
    )
    return spectrum.stats(moments=moment) * (RATE_HZ / len(v)) ** {"m": 1, "v": 2}.get(moment, 0)


def compute_band_power(v, low, high):
    power, f = compute_dft(v)[1:] ** 2, get_frequencies(v)[1:].round(9)
    return power[(f >= low) & (f < high)].sum() / power.sum()


def find_dominant_bin(v, rank, peaks):
    magnitudes = np.r_[0, compute_dft(v)[1:], 0]
    bins = signal.find_peaks(magnitudes)[0] if peaks else np.arange(1, len(magnitudes) - 1)
    return bins[np.argsort(-magnitudes[bins])[rank]]


def compute_peak_intervals(v):
    return np.diff(signal.find_peaks(v, plateau_size=1)[1]["left_edges"]) / RATE_HZ


def find_autocorrelation_peak(v):
    covariance = signal.correlate(v - v.mean(), v - v.mean())[len(v) - 1 :][: len(v) // 2 + 1]
    lag = max(signal.find_peaks(covariance)[0], key=lambda k: covariance[k])
    return lag / RATE_HZ, covariance[lag] / covariance[0]


STATISTICS = {
    "mean": np.mean,
    "abs_mean": lambda v: np.mean(np.abs(v)),
    "rms": lambda v: np.linalg.norm(v) / np.sqrt(len(v)),
    "sum": np.sum,
    "abs_sum": lambda v: np.linalg.norm(v, 1),
    "energy": lambda v: np.sum(np.abs(np.fft.fft(v)) ** 2) / len(v),
    "min": np.min,
    "max": np.max,
    "median": np.median,
    **{f"p{p}": lambda v, p=p: np.percentile(v, p) for p in (10, 25, 75, 90)},
    "variance": np.var,
    "std": np.std,
    "sample_variance": stats.tvar,
    "sample_std": stats.tstd,
    "range": np.ptp,
    "iqr": stats.iqr,
    "mean_abs_deviation": lambda v: np.mean(np.abs(v - v.mean())),
    "median_abs_deviation": stats.median_abs_deviation,
    "skewness": stats.skew,
    "kurtosis": lambda v: stats.kurtosis(v, fisher=False),
    "excess_kurtosis": stats.kurtosis,
    "sample_skewness": lambda v: stats.moment(v, 3) / stats.tstd(v) ** 3,
    "sample_kurtosis": lambda v: stats.moment(v, 4) / stats.tstd(v) ** 4,
    "moment4": lambda v: stats.moment(v, 4),
    "moment5": lambda v: stats.moment(v, 5),
    "histogram_entropy": lambda v: stats.entropy(np.histogram(v, 10)[0], base=2),
    "sdnn": lambda v: np.std(compute_peak_intervals(v), ddof=1),
    "rmssd": lambda v: np.sqrt(np.mean(np.diff(compute_peak_intervals(v)) ** 2)),
    "pnn50": lambda v: np.mean(np.abs(np.diff(compute_peak_intervals(v))) > 0.05),
    "period": lambda v: find_autocorrelation_peak(v)[0],
    "periodicity": lambda v: find_autocorrelation_peak(v)[1],
    "total_power": lambda v: np.sum(compute_dft(v) ** 2) / len(v),
    "mean_power": lambda v: np.mean(compute_dft(v) ** 2) / len(v),
    "dft_mean": lambda v: compute_dft(v).mean(),
    "dft_median": lambda v: np.median(compute_dft(v)),
    "dft_variance": lambda v: compute_dft(v).var(),
    "dft_skewness": lambda v: stats.skew(compute_dft(v)),
    "dft_kurtosis": lambda v: stats.kurtosis(compute_dft(v), fisher=False),
    "spectral_entropy": lambda v: stats.entropy(compute_dft(v)[1:] ** 2, base=2),
    "spectral_centroid": lambda v: compute_spectral_moment(v, "m"),
    "spectral_variance": lambda v: compute_spectral_moment(v, "v"),
    "spectral_skewness": lambda v: compute_spectral_moment(v, "s"),
    "spectral_kurtosis": lambda v: compute_spectral_moment(v, "k") + 3,
    "slow_band_share": lambda v: compute_band_power(v, 0, 0.7),
    "stride_band_share": lambda v: compute_band_power(v, 0.7, 1.4),
    "step_band_share": lambda v: compute_band_power(v, 1.4, 2.4),
    "run_band_share": lambda v: compute_band_power(v, 2.4, 4),
    **{
        f"{kind}{rank + 1}_{quantity}": lambda v, f=f, r=rank, k=kind: f(v)[
            find_dominant_bin(v, r, k == "peak")
        ]
        for kind in ("bin", "peak")
        for rank in (0, 1)
        for quantity, f in (("frequency", get_frequencies), ("amplitude", compute_dft))
    },
}
PAIRS = {
    "correlation": lambda a, b: stats.pearsonr(a, b).statistic,
    "mean_difference": lambda a, b: np.mean(a - b),
}


def derive_signals(window):
    norm = np.linalg.norm(window, axis=1)
    jerk = (window[1:] - window[:-1]) * RATE_HZ
    vertical = window @ window.mean(axis=0) / np.linalg.norm(window.mean(axis=0))
    left, singular_values, _ = np.linalg.svd(window - window.mean(axis=0), full_matrices=False)
    return {
        **dict(zip("xyz", window.T, strict=True)),
        "magnitude": norm,
        **{f"jerk_{axis}": jerk[:, i] for i, axis in enumerate("xyz")},
        "jerk_magnitude": np.linalg.norm(jerk, axis=1),
        **{f"inclination_{axis}": np.arccos(window[:, i] / norm) for i, axis in enumerate("xyz")},
        "turn": np.arccos((window[1:] * window[:-1]).sum(axis=1) / norm[1:] / norm[:-1]),
        "vertical": vertical,
        "horizontal": np.sqrt(norm**2 - vertical**2),
        **{f"principal{i + 1}": left[:, i] * singular_values[i] for i in range(3)},
    }


def make_noise(samples):
    return np.random.default_rng(samples).gamma(2, 0.2, (4, samples, 3)) + np.array([0, -1, 0.5])


@pytest.mark.parametrize("samples", [100, 151])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_statistic_matches_reference(statistic, samples):
    windows = make_noise(samples)
    actual = extract_features(windows, RATE_HZ, [f"{statistic}_y"]).iloc[:, 0]
    assert actual.tolist() == pytest.approx([STATISTICS[statistic](w[:, 1]) for w in windows])


@pytest.mark.parametrize("name", derive_signals(make_noise(60)[0]))
def test_signal_matches_reference(name):
    windows = make_noise(60)
    actual = extract_features(windows, RATE_HZ, [f"rms_{name}", f"kurtosis_{name}"]).to_numpy()
    expected = [
        [STATISTICS[s](derive_signals(w)[name]) for s in ("rms", "kurtosis")] for w in windows
    ]
    assert actual == pytest.approx(np.array(expected))


@pytest.mark.parametrize("statistic", PAIRS)
def test_pair_statistic_matches_reference(statistic):
    windows = make_noise(60)
    actual = extract_features(windows, RATE_HZ, [f"{statistic}_x_z"]).iloc[:, 0]
    assert actual.tolist() == pytest.approx([PAIRS[statistic](w[:, 0], w[:, 2]) for w in windows])


def test_references_cover_catalogue():
    covered = {
        f"{statistic}_{name}"
        for statistic in STATISTICS
        for name in derive_signals(make_noise(9)[0])
    }
    assert {name for name in list_features() if not name.startswith(tuple(PAIRS))} == covered


def test_plateau_counts_as_one_peak():
    windows = make_noise(150).round(1)
    assert extract_features(windows, RATE_HZ, ["sdnn_x"])["sdnn_x"].tolist() == pytest.approx(
        [STATISTICS["sdnn"](w[:, 0]) for w in windows]
    )


def test_sine_matches_closed_forms():
    sine = 0.5 * np.sin(2 * np.pi * 2 * np.arange(200) / RATE_HZ)
    expected = {
        "std": 0.5 / np.sqrt(2),
        "kurtosis": 1.5,
        "peak1_frequency": 2,
        "peak1_amplitude": 0.5 * 200 / 2,
        "peak2_frequency": 0,
        "spectral_entropy": 0,
        "spectral_kurtosis": 0,
        "step_band_share": 1,
        "period": 0.5,
        "sdnn": 0,
    }
    row = extract_features(sine[None, :, None], RATE_HZ, [f"{name}_magnitude" for name in expected])
    assert row.iloc[0].tolist() == pytest.approx(list(expected.values()), abs=1e-9)
