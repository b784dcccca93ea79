import matplotlib.pyplot as plt
import pytest

torch = pytest.importorskip("torch", reason="needs the deep extra")
layers = pytest.importorskip("har_core.studies.nets.layers")
drawing = pytest.importorskip("har_core.studies.nets.drawing")
amrani = pytest.importorskip("har_core.studies.amrani.networks")
fridriksdottir = pytest.importorskip("har_core.studies.fridriksdottir.networks")


@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize("padded", [True, False])
@pytest.mark.parametrize(("kernel", "samples"), [(23, 60), (23, 61), (10, 40), (10, 15), (9, 9)])
def test_polyphase_convolution_and_gradients_match_conv2d(kernel, samples, padded):
    layer = layers.make_convolution(3, 8, kernel, padded=padded)
    x = torch.randn(2, 3, 1, samples, requires_grad=True)
    reference = torch.nn.functional.conv2d(x, *layer.parameters(), padding="same" if padded else 0)
    inputs = x, *layer.parameters()
    actual, expected = (
        (y, *torch.autograd.grad(y.sin().sum(), inputs)) for y in (layer(x), reference)
    )
    torch.testing.assert_close(actual, expected, atol=1e-4, rtol=1e-4)


def test_dropout_is_independent_and_preserves_the_mean():
    layer, x = layers.Dropout(0.3), torch.ones(100, 1, 101, 9).permute(0, 3, 1, 2)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        y = layer(x)
    assert y.unique().tolist() == pytest.approx([0, 1 / 0.7])
    assert y.mean().item() == pytest.approx(1, abs=0.01)
    assert (y[:, 1:] + y[:, :-1] == 0).float().mean().item() == pytest.approx(0.09, abs=0.005)
    assert torch.equal(layer.eval()(x), x)


def test_chunked_lstm_matches_the_unchunked_last_state():
    layer, x = layers.LastStateLstm(2, 100), torch.randn(40, 150, 2)
    with torch.no_grad():
        torch.testing.assert_close(layer(x), layer.lstm(x)[0][:, -1])


def test_traced_layers_match_the_thesis():
    module = fridriksdottir.CnnLstmClassifier().build(600, 3, 7)
    traced = drawing.trace_layers(module, (600, 3))
    shapes = [(600, 3), (600, 8), (60, 8), (60, 8), (15, 8), (15, 16), (7, 16), (6,), (7,)]
    assert [layer.shape for layer in traced] == shapes
    assert [layer.weights for layer in traced] == [0, 560, 16, 648, 16, 912, 32, 552, 49]
    assert module.training


def test_diagram_labels_each_block_and_counts_parameters():
    model = amrani.ResNetClassifier()
    figure = drawing.draw_network(model.build(150, 4, 6), (150, 4))
    texts = [text.get_text() for text in figure.axes[0].texts]
    plt.close(figure)
    assert texts.count("Residual block") == 6
    assert {f"{model.count_weights(150, 4, 6):,} weights", "38 × 64"} <= set(texts)
