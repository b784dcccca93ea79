import numpy as np
import pytest

from har_core import Recording
from har_core.signals.homogenisation import homogenise


def make_sine(rate_hz, frequency_hz):
    wave = 0.3 * np.sin(2 * np.pi * frequency_hz * np.arange(60 * rate_hz) / rate_hz)
    return Recording(wave[:, None] + [0, 0.6, 0.8], rate_hz)


@pytest.mark.parametrize("rate_hz", [25, 87, 200])
@pytest.mark.parametrize("frequency_hz", [0.4, 0.5, 2])
def test_gain_matches_closed_form_at_any_rate(rate_hz, frequency_hz):
    result = homogenise(make_sine(rate_hz, frequency_hz))
    gain = 1 - 1 / (1 + (frequency_hz / 0.5) ** 10)
    expected = gain * make_sine(50, frequency_hz).acc_g[1000:2000, :1]
    assert np.abs(result.acc_g[1000:2000] - expected).max() < 0.002
    assert (result.rate_hz, result.meta["has_gravity"]) == (50, False)


def test_steps_are_optional():
    source = make_sine(25, 2)
    assert homogenise(source, rate_hz=None).rate_hz == 25
    with_gravity = homogenise(source, remove_gravity=False)
    assert with_gravity.acc_g.mean(axis=0) == pytest.approx([0, 0.6, 0.8], abs=1e-3)
