"""Fridriksdottir (2019): a network on raw signals against feature-based classifiers.

- ``feature_classifiers``: naive Bayes, the balanced random forest and the SVM (H3-H5)
- ``networks``: the CNN-LSTM and its greedy architecture search (H1, H6, H7)
- ``plots``: errors by sub-activity, and predictions along a recording (H9, H10)
"""

from har_core.windows import Preprocessing

__all__ = ["PREPROCESSING"]

PREPROCESSING = Preprocessing(6, 3, labels="majority", rate_hz=100)
