"""Data sets that need no download: synthetic cohorts, and the recordings packaged in seglearn."""

import hashlib
import io
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from har_core.datasets._cards import Card
from har_core.errors import MissingDataError, MissingExtraError
from har_core.recording import STANDARD_GRAVITY, Recording
lazy from har_core.synthetic import make_cohort

# The seed of each cohort, and the resolution of its simulated device in g.
_COHORTS = {
    "synthetic": (0, None),
    "synthetic_pocket": (1, 0.01 / STANDARD_GRAVITY),
    "synthetic_watch": (2, 0.001),
}
_WATCH_SHA256 = "eb122f23cdf06ef6bd6c6c5312958ec5cf9d038e2e6d457b8081662c75a42537"


def load_embedded(card: Card) -> list[Recording]:
    """Return the recordings of an embedded data set."""
    return _generate_cohort(card) if card.name in _COHORTS else _load_watch_exercises(card)


def is_installed(name: str) -> bool:
    """Return whether the dependencies of an embedded data set are installed."""
    return name in _COHORTS or _find_watch_file() is not None


def _generate_cohort(card: Card) -> list[Recording]:
    seed, resolution_g = _COHORTS[card.name]
    recordings = make_cohort(
        card.n_subjects, placements=card.placements, rate_hz=card.rate_hz, seed=seed
    )
    if resolution_g is None:
        return recordings
    return [
        replace(recording, acc_g=np.rint(recording.acc_g / resolution_g) * resolution_g)
        for recording in recordings
    ]


def _load_watch_exercises(card: Card) -> list[Recording]:
    data = np.load(io.BytesIO(_read_verified_pickle()), allow_pickle=True).item()
    label_names = {label.code: label.name for label in card.labels}
    trials = zip(data["subject"], data["y"], data["side"], data["X"], strict=True)
    recordings = []
    for subject, exercise, is_right, signals in sorted(trials, key=lambda trial: trial[:3]):
        code, side = data["y_labels"][exercise], "right" if is_right else "left"
        name = f"{subject}/{code}/{side}"
        recordings.append(
            Recording(
                signals[:, :3].copy(),
                card.rate_hz,
                labels=label_names[code],
                subject=subject,
                name=name,
                placement="wrist",
                channels={"gyro_rad_s": signals[:, 3:].copy()},
                meta={"site": f"{side}_wrist", "trial": name},
            )
        )
    return recordings


def _find_watch_file() -> Path | None:
    """Locate seglearn's data file without importing seglearn."""
    spec = find_spec("seglearn")
    return Path(spec.origin).parent / "data" / "watch_dataset.npy" if spec and spec.origin else None


def _read_verified_pickle() -> bytes:
    """Return the data file's bytes if they match the checksum: unpickling executes code."""
    path = _find_watch_file()
    if path is None:
        raise MissingExtraError(
            "watch_exercises is part of seglearn, which comes with har-core's 'book' extra. "
            'In a clone of har-core, run: pip install ".[book]"',
            module="seglearn",
            extra="book",
        )
    content = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(content).hexdigest() != _WATCH_SHA256:
        raise MissingDataError(
            t"{path} is missing or does not match its checksum, so it was not loaded. "
            t"Run: pip install --force-reinstall --no-deps seglearn==1.2.5",
            code="checksum_mismatch",
            path=path,
        )
    return content
