"""The gait generator of Filippou (2021, chapter 6), its fit, and two baselines.

It imitates one axis of one real walk. For three axes and known step times, use
:func:`har_core.synthetic.make_walk`.
"""

from har_core.studies.filippou.oscillator._fitting import fit_oscillator
from har_core.studies.filippou.oscillator._imitation import Imitations, imitate
from har_core.studies.filippou.oscillator._model import OSCILLATORS, Oscillator

__all__ = ["OSCILLATORS", "Imitations", "Oscillator", "fit_oscillator", "imitate"]
