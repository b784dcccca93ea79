"""Amrani (2021): personalisation, merging of data sets, and unsupervised clustering.

- ``preprocessing``: augmentation by shifting, and the UCI HAR channels (A2, A13)
- ``incremental``, ``personalisation``: Learn++, and adaptation to one subject (A4, A7)
- ``networks``: ResNet, S-CNN and LSTM (A5, A6, A11)
- ``label_matching``: distances between the labels of different data sets (A9)
- ``transfer``: evaluation across data sets (A12)
- ``deep_clustering``: the autoencoders and the clustering loss (A13, A14)
- ``clustering``, ``plots``: baselines, scores and t-SNE plots (A15-A17)

Merging (A8, A10) is also a user feature, and is in :mod:`har_core.datasets.merging`.
"""

from har_core.windows import Preprocessing

__all__ = ["PREPROCESSING"]

PREPROCESSING = Preprocessing(3, 1.5, join_activities=True)
