"""Fasciglione (2024): a personal model for each subject, and activities unseen in training.

- ``design``: the windows, "other" class, splits and scores that the experiments share
- ``personal_models``: a support vector machine for each subject, and its purged folds (F5)
- ``voting``: five classifiers, the mode filter and the majority vote (F6-F8, F10)
- ``open_set``: evaluation on withheld activities (F6)
- ``feature_selection``: principal components, the Lasso and noise augmentation (F11, F13, F14)
- ``networks``: two convolutional recurrent networks (F15)
- ``denoising``: causal filters of the raw signal, and their effect on scores (F16, F17)
- ``dictionaries``: sparse dictionary learning (F18, F19)
- ``review``: the review of reproducibility (F20)
"""

from har_core.windows import Preprocessing

__all__ = ["PREPROCESSING"]

PREPROCESSING = Preprocessing(2, 0.1)
