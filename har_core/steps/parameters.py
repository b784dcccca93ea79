"""The step counter's constants for each placement. All were tuned on development subjects only."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from har_core._utils.validation import validate_choice
from har_core.errors import Option
from har_core.recording import PLACEMENTS, Recording

METHODS = ("rhythm", "template")

_PLACEMENT = Option("placement", "--placement")
_LOW_RATE_HZ = 14.0


@dataclass(frozen=True)
class CounterParameters:
    """The constants of every stage. Users set only ``method``; the ablations change others."""

    placement: str
    method: str = "template"

    # A frame's emission score is a weighted sum of the two networks' log-odds.
    context_weight: float = 0.4
    periodic_weight: float = 0.6  # of the best pace's log-odds, where they are positive
    aperiodic_weight: float = 0.6  # and where they are not
    sustained_weight: float = 0.0  # of their moving mean, which is low in a brief exercise set
    min_context_log_odds: float = -5.0  # no pace is scored where the context stays below this
    min_movement_g: float = 0.0  # less movement is a coarse sensor's quantization noise
    slow_gait_bonus: float = 0.0  # added for a very slow rhythm of low amplitude

    # Viterbi decoding, in log-odds
    walking_bias: float = 2.5  # added to each frame, so that a bout spans turns and stumbles
    min_bout_score: float = 4.0  # for the best contiguous part of a bout, without the bias
    min_periodic_fraction: float = 0.0  # of the frames of a long bout
    transition_cost: float = 3.0  # for starting or stopping
    asymmetry_cost: float = 0.0  # for a stride with one vertical peak, where two are expected

    # Step acceptance
    min_relative_amplitude: float = 0.1  # as a fraction of the bout's median
    margin_strides: float = 2.0  # how far beyond a tracked bout to search for steps
    max_tilt_deg: float | None = None  # from the bout's posture; more at its ends is a transfer
    min_confidence: tuple[float, float] = (0.0, 0.0)  # of a short bout, and of a long one

    # Template matching
    dba_iterations: int = 2
    warp_cost: float = 0.7


# The context network has daily-life training data only at the wrist, so it dominates only there.
_WRIST = CounterParameters(
    "wrist",
    context_weight=1.0,
    periodic_weight=0.2,
    aperiodic_weight=0.03,
    sustained_weight=2.5,
    min_context_log_odds=-5.5,
    slow_gait_bonus=3.0,
    min_movement_g=0.025,
    walking_bias=1.15,
    min_bout_score=3.0,
    min_periodic_fraction=0.1,
    transition_cost=1.0,
    min_relative_amplitude=0.33,
    min_confidence=(0.3, 0.5),
)
# Below _LOW_RATE_HZ, a vehicle's vibration is aliased into what resembles heel strikes.
_WRIST_LOW_RATE = replace(
    _WRIST,
    periodic_weight=0.6,
    aperiodic_weight=0.15,
    min_bout_score=5.0,
    min_confidence=(0.4, 0.5),
)
# A magnitude lacks the arm's orientation, which is a main input of the context network.
_WRIST_MAGNITUDE = CounterParameters(
    "wrist",
    context_weight=0.45,
    periodic_weight=0.7,
    aperiodic_weight=0.5,
    min_context_log_odds=-7.0,
    min_movement_g=0.025,
    walking_bias=0.8,
    min_bout_score=10.0,
    transition_cost=4.0,
    min_relative_amplitude=0.25,
)
_PARAMETERS_BY_PLACEMENT = {
    "wrist": _WRIST,
    "trunk": CounterParameters(
        "trunk", walking_bias=1.2, min_bout_score=3.0, asymmetry_cost=3.0, min_confidence=(0.4, 0.4)
    ),
    "pocket": CounterParameters(
        "pocket",
        context_weight=0.15,
        sustained_weight=1.0,
        min_context_log_odds=-6.0,
        min_bout_score=6.0,
        transition_cost=2.0,
        min_relative_amplitude=0.28,
        max_tilt_deg=30.0,
        min_confidence=(0.55, 0.47),
    ),
    "foot": CounterParameters("foot", walking_bias=2.0),
    "unknown": CounterParameters(
        "unknown",
        sustained_weight=1.0,
        walking_bias=1.5,
        min_bout_score=8.0,
        min_relative_amplitude=0.2,
        max_tilt_deg=30.0,
        min_confidence=(0.3, 0.3),
    ),
}


class PaceOnlyParameters(NamedTuple):
    """The decoding constants for a detector that has no context network."""

    walking_bias: float
    min_bout_score: float
    transition_cost: float


PACE_ONLY_PARAMETERS = {
    "wrist": PaceOnlyParameters(1.5, 12.0, 6.0),
    "trunk": PaceOnlyParameters(3.0, 4.0, 3.0),
    "pocket": PaceOnlyParameters(4.0, 8.0, 3.0),
    "foot": PaceOnlyParameters(3.0, 4.0, 3.0),
    "unknown": PaceOnlyParameters(2.0, 10.0, 5.0),
}


def get_parameters(recording: Recording, placement: str | None = None) -> CounterParameters:
    """Return the constants for ``placement``, which defaults to the recording's own."""
    placement = recording.placement if placement is None else placement
    validate_choice(_PLACEMENT, placement, PLACEMENTS)
    if placement == "wrist" and recording.acc_g.shape[1] == 1:
        return _WRIST_MAGNITUDE
    if placement == "wrist" and recording.rate_hz < _LOW_RATE_HZ:
        return _WRIST_LOW_RATE
    return _PARAMETERS_BY_PLACEMENT[placement]
