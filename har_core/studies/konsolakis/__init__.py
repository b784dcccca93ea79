"""Konsolakis (2018): a random forest on selected features, in the laboratory and in daily life.

- ``sites``: alignment of simultaneously worn sensors (K1, K6)
- ``forest``: feature selection, the classifiers, and the development and validation groups
  (K3, K4, K6, K10 to K12)
- ``daily_life``: labels from photographs, and an office day's class distribution (K8, K10)
- ``imbalance``: SMOTE and prior correction (K9)
"""

from har_core.windows import Preprocessing

__all__ = ["PREPROCESSING"]

PREPROCESSING = Preprocessing(5, 1, rate_hz=32)
