"""The peer adapters: with correctly converted input, each peer counts a regular walk."""

from dataclasses import replace

import numpy as np
import pytest

from har_core.benchmarks import peers
from har_core.benchmarks.peers import PEERS, count_with_peer, installed_peers
from har_core.errors import InputError, MissingExtraError
from har_core.synthetic import make_walk


@pytest.mark.parametrize("peer", PEERS)
def test_peer_counts_a_regular_walk(peer):
    if peer not in installed_peers():
        pytest.skip(f"needs {peer}: run `make peers`")
    walk = make_walk(60, placement="trunk", rate_hz=50, orientation=(0, 70, 0))
    assert count_with_peer(peer, walk) == pytest.approx(walk.true_steps, rel=0.1)


def test_plain_peaks_counts_both_feet_at_the_foot():
    walk = make_walk(60, placement="foot")
    assert count_with_peer("plain peaks", walk) == pytest.approx(walk.true_steps, rel=0.05)


def test_cache_key_includes_the_signal_and_the_version(monkeypatch):
    walk = make_walk(10, seed=7)
    first = count_with_peer("plain peaks", walk, cached=True)
    failing_counter = peers._Counter("scipy", lambda segment: [][0])
    monkeypatch.setitem(peers._COUNTERS, "plain peaks", failing_counter)
    assert count_with_peer("plain peaks", walk, cached=True) == first > 0
    assert np.isnan(count_with_peer("plain peaks", replace(walk, rate_hz=99), cached=True))
    with monkeypatch.context() as patch:
        patch.setattr(peers, "peer_version", lambda peer: "another version")
        assert np.isnan(count_with_peer("plain peaks", walk, cached=True))
    monkeypatch.setenv("HAR_NO_CACHE", "1")
    assert np.isnan(count_with_peer("plain peaks", walk, cached=True))


def test_missing_or_unknown_peer_raises(monkeypatch):
    with pytest.raises(InputError, match="Did you mean 'Oak'"):
        count_with_peer("Oaks", make_walk(5))
    monkeypatch.setattr(peers, "peer_version", lambda peer: None)
    for function in (count_with_peer, peers.detect_walking_with_peer):
        with pytest.raises(MissingExtraError, match="make peers"):
            function("Oak", make_walk(5))
