"""Step counting: walking bouts, step times and cadence from a whole recording.

``pipeline`` runs the stages in order: ``preprocessing``, ``features``, ``networks``,
``bout_detection`` and ``step_localization``, with the constants in ``parameters``. The ablations
import these modules, but they are not API. ``training`` refits the walking detector.
"""

from har_core.steps._result import GaitAnalysis, StepCount
from har_core.steps.networks import WalkingDetector, load_shipped_detector
from har_core.steps.pipeline import analyze_gait, count_steps

__all__ = [
    "GaitAnalysis",
    "StepCount",
    "WalkingDetector",
    "analyze_gait",
    "count_steps",
    "load_shipped_detector",
]
