"""Subjects and activity episodes: the ground truth, fixed before any signal is generated.

The keys passed to ``make_rng`` seed its generator, so renaming one changes the signals.
"""

from dataclasses import dataclass, field, replace
from zlib import crc32

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from har_core.errors import Option

PLACEMENT, SEED = Option("placement", "--placement"), Option("seed", "--seed")

NOT_WORN = "not worn"
REFERENCE_CADENCE_SPM = 110.0
# The activities that have steps, and their cadence relative to level walking.
_RELATIVE_CADENCE = {"walking": 1.0, "upstairs": 0.86, "downstairs": 0.97, "jogging": 1.42}


def make_rng(seed: int, *keys: object) -> np.random.Generator:
    """Return a generator that depends only on ``seed`` and ``keys``, not on the order of calls."""
    return np.random.default_rng([seed, *(crc32(str(key).encode()) for key in keys)])


def derive_seed(seed: int, *keys: object) -> int:
    return int(make_rng(seed, *keys).integers(2**62))


@dataclass(frozen=True)
class Gait:
    """Gait parameters, as defined in ``make_walk``."""

    cadence_spm: float = REFERENCE_CADENCE_SPM
    variability: float = 0.02
    asymmetry: float = 0.0
    shuffling: float = 0.0


@dataclass(frozen=True)
class Subject:
    """A gait, a tremor amplitude, and the seed of all other individual traits."""

    seed: int
    gait: Gait = Gait()
    tremor_g: float = 0.0

    def make_trait_rng(self, *keys: object) -> np.random.Generator:
        """Return a generator that repeats for this subject and the trait named by ``keys``."""
        return make_rng(self.seed, "habit", *keys)

    def derive_gait(self, activity: str, pace: float = 1.0) -> Gait:
        """Return the gait during ``activity``, with the cadence multiplied by ``pace``."""
        factor = 1.0
        if activity != "walking":
            factor = self.make_trait_rng("pace", activity).uniform(0.93, 1.07)
        cadence_spm = self.gait.cadence_spm * _RELATIVE_CADENCE[activity] * factor * pace
        if activity == "jogging":  # a flight phase requires a minimum cadence
            cadence_spm = max(cadence_spm, 132.0 * factor)
        return replace(self.gait, cadence_spm=cadence_spm)


@dataclass(frozen=True, eq=False)
class Episode:
    """An interval of one activity. Steps alternate between feet, starting with the left."""

    activity: str
    start_s: float
    stop_s: float
    seed: int
    gait: Gait | None = None
    step_times_s: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))


def sample_subject(seed: int, *, impaired: bool) -> Subject:
    """Draw a subject with a normal gait or, if ``impaired``, a slow, asymmetric, shuffling one."""
    uniform = make_rng(seed, "person").uniform
    if not impaired:
        return Subject(seed, Gait(uniform(96, 124), uniform(0.015, 0.03), uniform(-0.03, 0.03)))
    asymmetry = uniform(0.04, 0.2) * np.sign(uniform(-1, 1))
    gait = Gait(uniform(58, 90), uniform(0.04, 0.08), float(asymmetry), uniform(0.15, 0.6))
    return Subject(seed, gait, tremor_g=max(0.0, uniform(-0.05, 0.05)))


def plan_episode(
    subject: Subject, activity: str, start_s: float, stop_s: float, seed: int, *, pace: float = 1.0
) -> Episode:
    """Create an episode, with heel strike times if ``activity`` has steps."""
    if activity not in _RELATIVE_CADENCE:
        return Episode(activity, start_s, stop_s, seed)
    gait = subject.derive_gait(activity, pace)
    strikes_s = _sample_heel_strikes(gait, stop_s - start_s, make_rng(seed, "steps"))
    return Episode(activity, start_s, stop_s, seed, gait, start_s + strikes_s)


def _sample_heel_strikes(
    gait: Gait, duration_s: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Draw step times, with margins for gait initiation and termination."""
    step_s = 60.0 / gait.cadence_spm
    count = int(2 * duration_s / step_s) + 4
    # Log step durations follow an AR(1) process, scaled so that a stride (two steps) has the
    # coefficient of variation gait.variability.
    correlation = 0.4
    noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.standard_normal(count))
    sigma = gait.variability * np.sqrt(2 / (1 + correlation))
    side_factors = 1 + gait.asymmetry * (-1.0) ** np.arange(count)
    times_s = np.cumsum(step_s * side_factors * np.exp(sigma * noise - sigma**2 / 2))
    return times_s[times_s <= duration_s - step_s / 2]
