import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_blobs
from sklearn.metrics import silhouette_score

from har_core.errors import InputError
from har_core.studies.amrani.plots import (
    compute_tsne,
    draw_autoencoder,
    plot_candidates,
    plot_embeddings,
)
from har_core.windows import Windows

pytestmark = pytest.mark.usefixtures("figures")


def test_tsne_keeps_blobs_separate():
    X, groups = make_blobs(60, n_features=70, centers=3, random_state=0)
    points = compute_tsne(X)
    assert points.shape == (60, 2)
    assert silhouette_score(points, groups) > 0.5
    with pytest.raises(InputError, check=lambda error: error.fields["parameter"] == "X.shape"):
        compute_tsne(X[:3])


def test_disc_diagram_shows_the_networks_shapes():
    torch = pytest.importorskip("torch", reason="needs the deep extra")
    deep = pytest.importorskip("har_core.studies.amrani.deep_clustering")
    model = deep.RecurrentAutoencoder(convolutional=False, units=5, layers=3, embedding_size=7)
    network, x = model.build(12, 4), torch.zeros(2, 12, 4)
    states, last = network.encoder.layers[0](torch.zeros(6, 2, 1, 4))
    texts = [text.get_text() for text in draw_autoencoder(model, 12, 4, n_clusters=3).axes[0].texts]
    assert texts.count(f"{len(states)} × {states.shape[-1]}") == len(network.encoder.layers) - 1
    assert {str(last.shape[1]), f"the embedding: {network(x).shape[1]}", "3 shares"} <= set(texts)
    assert texts.count("6 × 4") == 3  # the input, and each decoder's half


def test_each_label_has_its_points_and_a_legend_entry():
    pyplot = pytest.importorskip("matplotlib.pyplot", reason="needs the book extra")
    points, labels = np.arange(6).reshape(3, 2), ["walk", "sit", "walk"]
    figure = plot_embeddings({"Before": points, "After": -points}, labels)
    pyplot.close(figure)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["sit", "walk"]
    assert figure.axes[1].collections[0].get_offsets().tolist() == [[-2, -3]]
    with pytest.raises(InputError, check=lambda error: error.fields["parameter"] == "maps"):
        plot_embeddings({"Before": points}, labels[:2])


def test_every_panel_shows_the_same_query_window():
    def make_constant_windows(*acc_g):
        return Windows(np.tile(acc_g, (2, 10, 1)), 5, pd.DataFrame({"label": ["a", "a"]}))

    figure = plot_candidates(
        make_constant_windows(3, 4, 0),
        {"near": make_constant_windows(0, 0, 4), "far": make_constant_windows(1, 0, 0)},
    )
    ends = [[tuple(line.get_xydata()[-1]) for line in ax.lines] for ax in figure.axes]
    assert ends == [[(1.8, 5), (1.8, 4)], [(1.8, 5), (1.8, 1)]]
    with pytest.raises(InputError, check=lambda error: error.code == "no_windows"):
        plot_candidates(make_constant_windows(1, 0, 0), {})
