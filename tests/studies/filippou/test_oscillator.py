from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import find_peaks

from har_core.errors import InputError
from har_core.studies.filippou.oscillator import OSCILLATORS, Oscillator, fit_oscillator, imitate

UNFORCED = Oscillator((0, 0, 0, 0), (0, 90, 180, 270), (1, 1, 1, 0), start_g=0.5)


@pytest.mark.parametrize("case", OSCILLATORS)
def test_solution_matches_scipy(case):
    model, omega = OSCILLATORS[case], 2 * np.pi * 0.93

    def compute_derivative(_, state):
        x, y, z = state
        alpha = 1 - np.hypot(x, y)
        offset = np.fmod(np.arctan2(y, x) - np.radians(model.angles_deg), 2 * np.pi)
        forcing = model.amplitudes * offset * np.exp(-0.5 * (offset / model.widths_rad) ** 2)
        return alpha * x - omega * y, alpha * y + omega * x, -forcing.sum() - z

    times = np.arange(200) / 100
    expected = solve_ivp(
        compute_derivative, (0, 2), [1, 0, model.start_g], t_eval=times, rtol=1e-8
    ).y[2]
    # The forcing jumps once per cycle, which a fixed step resolves only to first order.
    np.testing.assert_allclose(model.solve(200, 0.93), expected, atol=0.03 * np.ptp(expected))


def test_unforced_signal_decays_exponentially():
    np.testing.assert_allclose(
        UNFORCED.solve(300, 1), 0.5 * np.exp(-np.arange(300) / 100), rtol=1e-8
    )


@pytest.mark.parametrize("case", ["N-A", "N-B", "N-C"])
def test_normal_parameter_set_has_two_peaks_per_cycle(case):
    assert len(find_peaks(OSCILLATORS[case].solve(1025, 1.0)[525:])[0]) == 10


def test_generated_walk_has_range_and_is_determined_by_seed():
    first, repeated, other = (
        OSCILLATORS["S-B"].generate(900, 0.8, range_g=(0.7, 1.3), seed=seed) for seed in (0, 0, 1)
    )
    assert (first.min(), first.max()) == pytest.approx((0.7, 1.3), abs=0.01)
    np.testing.assert_array_equal(first, repeated)
    assert np.abs(first - other).max() > 0.01


def test_amplitude_noise_is_only_randomness_without_jitter():
    def compute_seed_difference(model):
        a, b = (model.generate(500, 1, range_g=(0, 1), jitter_hz=0, seed=s) for s in (0, 1))
        return np.abs(a - b).max()

    assert compute_seed_difference(OSCILLATORS["N-A"]) == 0
    assert compute_seed_difference(replace(OSCILLATORS["N-A"], amplitude_noise=0.3)) > 0.005


@pytest.mark.parametrize("case", ["N-B", "S-B"])
def test_fit_recovers_model_curve(case):
    curve = OSCILLATORS[case].solve(110, 100 / 110)
    fitted = fit_oscillator(curve, 100 / 110).solve(110, 100 / 110)
    assert np.abs(fitted - curve).max() < 0.03 * np.ptp(curve)


@pytest.mark.parametrize("case", OSCILLATORS)
@pytest.mark.parametrize("fit_frequency_hz", [100 / 126, 1.4])
def test_fit_is_insensitive_to_rounding_errors(case, fit_frequency_hz):
    template = OSCILLATORS[case].solve(126, 100 / 126)
    perturbed = template * (1 + 1e-13 * np.random.default_rng(0).normal(size=126))
    expected, actual = (
        np.hstack(astuple(fit_oscillator(values, fit_frequency_hz, starts=1)))
        for values in (template, perturbed)
    )
    np.testing.assert_allclose(actual, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("level_g", [0.0, 0.3])
def test_fit_of_constant_template_is_constant(level_g):
    model = fit_oscillator(np.full(100, level_g), 1, starts=1)
    np.testing.assert_allclose(model.solve(100, 1), level_g, atol=0.005)


def test_imitations_reproduce_sinusoid():
    walk = 1 + 0.2 * np.cos(2 * np.pi * 2 * np.arange(830) / 100 + 2 * np.pi * 0.14)
    imitations = imitate(walk, 100, starts=3)
    np.testing.assert_allclose(imitations.signals_g["sinusoid"], walk, atol=1e-9)
    np.testing.assert_allclose(imitations.signals_g["repeated template"], walk, atol=1e-9)
    np.testing.assert_allclose(imitations.fitted_g, walk[:100], atol=0.01)
    assert np.corrcoef(imitations.signals_g["oscillator"], walk)[0, 1] > 0.95


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Oscillator((1, 2), (0, 0), (1, 1)), "four finite"),
        (lambda: UNFORCED.solve(100, 40), "frequency_hz"),
        (lambda: UNFORCED.generate(5, 1, range_g=(0, 1)), "at least 11"),
        (lambda: UNFORCED.generate(50, 1, range_g=(1, 0)), "range_g"),
        (lambda: fit_oscillator(np.ones(5), 1), "at least 13"),
        (lambda: imitate(np.ones((300, 3)), 100), "1-D"),
        (lambda: imitate(np.ones(50), 100), "at least 100"),
    ],
)
def test_invalid_input_raises(call, message):
    with pytest.raises(InputError, match=message):
        call()
