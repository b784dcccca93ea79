"""Simple wrist signals, in which sleep, wake and non-wear are known by construction."""

import numpy as np

from har_core import Recording

RATE_HZ = 15


def _draw_directions(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def make_wrist_recording(*intervals, noise_g=0.003, seed=0, **fields):
    """Join ("awake", minutes) and ("still", minutes, ...), with a new posture for each still."""
    rng, parts = np.random.default_rng(seed), []
    for state, *minutes in intervals:
        if state == "awake":
            parts.append(_draw_directions(rng, 20 * minutes[0]).repeat(3 * RATE_HZ, axis=0))
        else:
            lengths = np.array(minutes) * 60 * RATE_HZ
            parts.append(_draw_directions(rng, len(minutes)).repeat(lengths, axis=0))
    acc = np.vstack(parts)
    acc += rng.normal(0, noise_g, acc.shape)
    return Recording(acc, RATE_HZ, **{"placement": "wrist"} | fields)


def make_sleep_interval(hours):
    return "still", *[20] * round(3 * hours)
