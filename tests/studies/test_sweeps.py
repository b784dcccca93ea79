import numpy as np
import pytest
from sklearn.dummy import DummyClassifier

from har_core import Recording
from har_core.studies.sweeps import compute_subject_accuracy, count_predictions
from har_core.windows import Preprocessing


def test_counts_and_accuracy_match_activity_durations():
    seconds = {("a", "sit"): 31, ("a", "walk"): 11, ("b", "sit"): 11, ("b", "walk"): 41}
    recordings = [
        Recording(np.tile([0.0, 0.0, 1.0], (10 * length_s, 1)), 10, subject=subject, labels=label)
        for (subject, label), length_s in seconds.items()
    ]
    model = DummyClassifier(strategy="constant", constant="sit")
    splits = ["purged", "subject"]
    counts = count_predictions(recordings, Preprocessing(2, 1), "fasciglione", model, splits)
    for split in splits:
        split_counts = counts[counts["split"] == split].set_index(["subject", "label"])
        assert split_counts["windows"].to_dict() == {
            key: length_s - 1 for key, length_s in seconds.items()
        }
        assert compute_subject_accuracy(counts)[split].to_dict() == pytest.approx(
            {"a": 0.75, "b": 0.2}
        )
