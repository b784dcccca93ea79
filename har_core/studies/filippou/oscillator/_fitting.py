"""Regularized least-squares fit of the oscillator to a stride template.

The model is not identifiable: events that coincide, cancel or have no amplitude leave directions
in which the squared error is flat. An unregularized optimizer stops at an arbitrary point along
them, which depends on rounding and hence on the processor. A ridge penalty isolates each minimum,
and Newton's method with exact derivatives converges to it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.signal import lfilter

from har_core._utils.validation import make_parameter_error, validate_integer
from har_core.studies.filippou.oscillator._model import (
    EVENT_COUNT,
    Array,
    Oscillator,
    integrate_phase,
    validate_frequency,
)

_RIDGE_PENALTY = 1e-6  # relative to the mean square of the target
_MAX_BRANCHES = 10
_NEWTON_STEPS = 3
_TRUST_REGION_OPTIONS = {"gtol": 1e-10, "initial_trust_radius": 0.25, "max_trust_radius": 1.0}
_MAX_NEWTON_STEP = 1e-2  # in radians and log widths; the trust region ends far closer than this
_TIE_TOLERANCE = 1e-9  # relative; rounding changes a cost by about 1e-13


def fit_oscillator(
    template: ArrayLike,
    frequency_hz: float,
    *,
    rate_hz: float = 100.0,
    starts: int = 12,
    seed: int = 0,
) -> Oscillator:
    """Fit the twelve parameters by least squares, so that ``solve`` follows one gait cycle.

    The fit is unbounded, as published, with two departures. The thesis chose initial values by
    eye; this returns the best of several random starts, and the earliest on a tie. And a ridge
    penalty of 1e-6 on the scaled amplitudes, the angles and the log widths makes the minimum
    well defined, so that the result does not depend on the processor.

    Parameters
    ----------
    template, rate_hz
        One gait cycle of one axis in g, with at least 13 samples, and its sampling rate.
    frequency_hz
        Cycles per second, at most ``rate_hz / 6``. The author's script fixes it at 1.4.
    starts, seed
        Number of random initial values, and their seed.

    Returns
    -------
    Oscillator
        The events in order of angle, with positive widths.

    Raises
    ------
    InputError
        If ``template`` is not a finite 1-D signal, or a parameter is out of range.
    """
    template = validate_signal("template", template, 3 * EVENT_COUNT + 1)
    objective = _Objective(template, validate_frequency(frequency_hz, rate_hz), rate_hz)
    rng = np.random.default_rng(validate_integer("seed", seed))
    candidates = [
        *_find_minima(objective, _draw_initial_shape(rng))
        for _ in range(validate_integer("starts", starts, 1))
    ]
    evaluations = [objective.evaluate(shape, objective.wrap_phase(shape)) for shape in candidates]
    costs = np.array([evaluation.cost for evaluation in evaluations])
    best = int(np.argmax(costs <= costs.min() * (1 + _TIE_TOLERANCE)))
    angles_rad, log_widths = candidates[best].reshape(2, EVENT_COUNT)
    amplitudes = evaluations[best].amplitudes * objective.amplitude_scale
    events = np.array([amplitudes, np.degrees(angles_rad), np.exp(log_widths)])
    amplitudes, angles_deg, widths_rad = map(tuple, events[:, np.argsort(angles_rad)].tolist())
    return Oscillator(amplitudes, angles_deg, widths_rad, float(template[0]))


def validate_signal(parameter: str, values: ArrayLike, min_samples: int) -> Array:
    """Return ``values`` as float64. Raise ``InputError`` unless it is a finite 1-D signal."""
    signal = np.asarray(values, dtype=np.float64)
    if signal.ndim != 1 or len(signal) < min_samples or not np.isfinite(signal).all():
        constraint = f"finite and 1-D, with at least {min_samples} samples"
        raise make_parameter_error(parameter, constraint, signal.shape)
    return signal


class _Evaluation(NamedTuple):
    cost: float
    gradient: Array
    hessian: Array
    amplitudes: Array


class _Objective:
    """The penalized squared error as a function of ``shape``: four angles, then four log widths.

    z is linear in the amplitudes, so each evaluation solves for them (variable projection).
    """

    def __init__(self, template: Array, frequency_hz: float, rate_hz: float) -> None:
        dt = 1 / rate_hz
        self.phase = integrate_phase(np.full((len(template) - 1, 4), frequency_hz), dt)
        # One Runge-Kutta step of dz/dt = f - z is z ← decay * z + stage_weights @ f.
        self.decay = 1 - dt + dt**2 / 2 - dt**3 / 6 + dt**4 / 24
        weights = [1 - dt + dt**2 / 2 - dt**3 / 4, 2 - dt + dt**2 / 2, 2 - dt, 1]
        forced_response = template[1:] - template[0] * self.decay ** np.arange(1, len(template))
        norm = float(np.linalg.norm(forced_response)) or 1.0
        # An event of amplitude ω and unit width has a response of about unit height.
        gain = 2 * np.pi * frequency_hz / np.sqrt(len(forced_response))
        self.target = forced_response / norm
        self.stage_weights = gain * dt / 6 * np.array(weights)
        self.amplitude_scale = gain * norm

    def wrap_phase(self, shape: Array) -> Array:
        """Return θ for each event, less the whole turns that the model's fmod removes."""
        turns = np.trunc((self.phase - shape[:EVENT_COUNT, None, None]) / (2 * np.pi))
        return self.phase - 2 * np.pi * turns

    def evaluate(self, shape: Array, wrapped_phase: Array) -> _Evaluation:
        """Return the cost at the optimal amplitudes, with its exact derivatives by ``shape``."""
        responses = self._compute_responses(shape, wrapped_phase)
        basis = responses[0]
        gram = basis @ basis.T + _RIDGE_PENALTY * np.eye(EVENT_COUNT)
        amplitudes = np.linalg.solve(gram, basis @ self.target)
        residual = amplitudes @ basis - self.target
        jacobian = (responses[1:3] * amplitudes[:, None]).reshape(len(shape), -1)
        projections = responses @ residual
        by_angles, mixed, by_widths = map(np.diag, amplitudes * projections[3:])
        hessian = jacobian @ jacobian.T + np.block([[by_angles, mixed], [mixed, by_widths]])
        coupling = basis @ jacobian.T + np.hstack([np.diag(row) for row in projections[1:3]])
        hessian -= coupling.T @ np.linalg.solve(gram, coupling)
        return _Evaluation(
            (residual @ residual + _RIDGE_PENALTY * (amplitudes @ amplitudes + shape @ shape)) / 2,
            jacobian @ residual + _RIDGE_PENALTY * shape,
            hessian + _RIDGE_PENALTY * np.eye(len(shape)),
            amplitudes,
        )

    def _compute_responses(self, shape: Array, wrapped_phase: Array) -> Array:
        """Return the unit-amplitude responses and their derivatives, of shape (6, 4, n)."""
        angles_rad, log_widths = shape.reshape(2, EVENT_COUNT, 1, 1)
        offset, precision = wrapped_phase - angles_rad, np.exp(-2 * log_widths)
        square = offset**2 * precision
        gaussian = np.exp(-np.minimum(square / 2, 300))
        forcing = -offset * gaussian
        derivatives = [
            forcing,
            gaussian * (1 - square),  # by angle
            forcing * square,  # by log width
            forcing * precision * (square - 3),  # by angle twice
            gaussian * square * (3 - square),  # by angle and log width
            forcing * square * (square - 2),  # by log width twice
        ]
        return lfilter([1], [1, -self.decay], np.array(derivatives) @ self.stage_weights)


def _draw_initial_shape(rng: np.random.Generator) -> Array:
    """Draw one event in each quarter of the cycle."""
    quarters = np.arange(EVENT_COUNT) + rng.uniform(size=EVENT_COUNT)
    angles_rad = quarters * 2 * np.pi / EVENT_COUNT - np.pi
    return np.concatenate([angles_rad, np.log(rng.uniform(0.3, 1.2, EVENT_COUNT))])


def _find_minima(objective: _Objective, shape: Array) -> list[Array]:
    """Return the minimum on each branch of fmod that is reached from the initial ``shape``.

    The cost is not smooth where an angle beyond ±π changes which samples fmod wraps, and an
    optimizer stalls there. So each minimization holds the wrapping fixed, and the next one updates
    it, until a branch repeats.
    """
    minima: dict[bytes, Array] = {}
    for _ in range(_MAX_BRANCHES):
        wrapped_phase = objective.wrap_phase(shape)
        if (branch := wrapped_phase.tobytes()) in minima:
            break
        shape = minima[branch] = _minimize_branch(objective, shape, wrapped_phase)
    return list(minima.values())


def _minimize_branch(objective: _Objective, shape: Array, wrapped_phase: Array) -> Array:
    @lru_cache(maxsize=2)
    def evaluate(*values: float) -> _Evaluation:
        return objective.evaluate(np.array(values), wrapped_phase)

    shape = minimize(
        lambda values: evaluate(*values).cost,
        shape,
        jac=lambda values: evaluate(*values).gradient,
        hess=lambda values: evaluate(*values).hessian,
        method="trust-exact",
        options=_TRUST_REGION_OPTIONS,
    ).x
    # The trust region stops once rounding hides the change in cost, with half the digits of
    # shape correct. Undamped Newton steps need only the gradient, and supply the rest.
    for _ in range(_NEWTON_STEPS):
        evaluation = evaluate(*shape)
        step = np.linalg.lstsq(evaluation.hessian, evaluation.gradient)[0]
        if np.abs(step).max() > _MAX_NEWTON_STEP:
            break
        shape = shape - step
    return shape
