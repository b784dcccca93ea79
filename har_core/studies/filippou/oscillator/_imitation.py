"""Imitate one real walk with the oscillator, and with baselines that have the same information."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from har_core._utils.validation import validate_integer
from har_core.studies.filippou.oscillator._fitting import fit_oscillator, validate_signal
from har_core.studies.filippou.oscillator._model import Array, Oscillator, rescale_signal


@dataclass(frozen=True, eq=False)
class Imitations:
    """The result of :func:`imitate`.

    Parameters
    ----------
    template_g, fitted_g
        The walk's mean stride, and the oscillator's fit to it.
    oscillator
        The fitted model.
    signals_g
        ``oscillator``, ``sinusoid`` and ``repeated template``, each with the walk's length and
        range.
    """

    template_g: Array
    fitted_g: Array
    oscillator: Oscillator
    signals_g: Mapping[str, Array]


def imitate(
    walk_g: ArrayLike,
    stride_samples: int,
    *,
    rate_hz: float = 100.0,
    fit_frequency_hz: float | None = None,
    amplitude_noise: float = 0.0,
    starts: int = 12,
    seed: int = 0,
) -> Imitations:
    """Fit the oscillator to a walk's mean stride, and return :class:`Imitations` of the walk.

    The fit excludes the template's mean: z decays towards zero, so an offset would take one of the
    four events, and rescaling restores it.

    Parameters
    ----------
    walk_g, rate_hz
        One filtered axis of steady walking, and its sampling rate.
    stride_samples
        Duration of two steps, at least 13. The template is the mean of consecutive windows of this
        length.
    fit_frequency_hz
        The oscillator's frequency during the fit. The default is one cycle per stride, which
        generation always uses. The author's script has 1.4.
    amplitude_noise
        0 for the thesis's normal walks, and 0.05 to 0.3 for its impaired ones.
    starts, seed
        As in :func:`fit_oscillator`. ``seed`` also seeds the noise.

    Raises
    ------
    InputError
        If ``walk_g`` is not a finite 1-D signal of one stride or more, or a parameter is invalid.
    """
    stride = validate_integer("stride_samples", stride_samples, 13)
    walk = validate_signal("walk_g", walk_g, stride)
    length, range_g, stride_hz = len(walk), (walk.min(), walk.max()), rate_hz / stride
    template = walk[: length // stride * stride].reshape(-1, stride).mean(axis=0)
    fit_hz = stride_hz if fit_frequency_hz is None else fit_frequency_hz
    centred = template - template.mean()
    model = fit_oscillator(centred, fit_hz, rate_hz=rate_hz, starts=starts, seed=seed)
    model = replace(model, amplitude_noise=amplitude_noise)
    generated = model.generate(length, stride_hz, range_g=range_g, rate_hz=rate_hz, seed=seed)
    signals = {
        "oscillator": generated,
        "sinusoid": rescale_signal(_make_step_sinusoid(template, length), range_g),
        "repeated template": rescale_signal(np.resize(template, length), range_g),
    }
    fitted = model.solve(stride, fit_hz, rate_hz=rate_hz) + template.mean()
    return Imitations(template, fitted, model, signals)


def _make_step_sinusoid(template: Array, sample_count: int) -> Array:
    """Return a sinusoid with two cycles per stride, in phase with ``template``."""
    phase = np.angle(np.fft.rfft(template)[2])
    return np.cos(4 * np.pi * np.arange(sample_count) / len(template) + phase)
