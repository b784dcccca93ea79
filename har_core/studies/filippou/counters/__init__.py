"""The five step counters that Filippou (2021) compares, with one interface.

Each is a frozen set of parameters with a method ``count(recording)``, and assumes that the
recording contains only walking. They are for study; for daily life, use
:func:`har_core.count_steps`.

>>> for name, counter in COUNTERS.items():
...     print(name, counter.count(recording).count)  # doctest: +SKIP
"""

from har_core.studies.filippou.counters._base import Counter, Detection
from har_core.studies.filippou.counters._templates import (
    CorrelationTemplateCounter,
    DtwTemplateCounter,
    TemplateMatch,
)
from har_core.studies.filippou.counters._thresholds import (
    DominantFrequencyCounter,
    PeakScoreCounter,
    ThresholdCounter,
)
from har_core.studies.filippou.counters._tuning import COUNTERS

__all__ = [
    "COUNTERS",
    "CorrelationTemplateCounter",
    "Counter",
    "Detection",
    "DominantFrequencyCounter",
    "DtwTemplateCounter",
    "PeakScoreCounter",
    "TemplateMatch",
    "ThresholdCounter",
]
