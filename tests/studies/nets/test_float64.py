"""Training in float64 is reproducible across instruction sets, and reveals a changed layer."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import clone

torch = pytest.importorskip("torch", reason="needs the deep extra")

from har_core.studies.amrani import networks as amrani  # noqa: E402
from har_core.studies.amrani.deep_clustering import make_published_method  # noqa: E402
from har_core.studies.fasciglione import networks as fasciglione  # noqa: E402
from har_core.studies.fridriksdottir.networks import CnnLstmClassifier  # noqa: E402
from har_core.studies.nets.training import Training, summarise_networks  # noqa: E402

X, Y = np.random.default_rng(0).normal(size=(48, 32, 3)), np.arange(48) % 3
SETTINGS = {"epochs": 3, "batch_size": 16, "learning_rate": 0.02, "dtype": "float64"}
CNN_LSTM = CnnLstmClassifier(kernels=(9, 4, 3), pools=(2, 2, 2), **SETTINGS)
BASELINE_INSTRUCTIONS = {
    "ATEN_CPU_CAPABILITY": "default",
    "MKL_ENABLE_INSTRUCTIONS": "SSE4_2",
    "ONEDNN_MAX_CPU_ISA": "SSE41",
}


def make_clustering(name, **sizes):
    method = make_published_method(name, n_clusters=3, **SETTINGS)
    method.autoencoder.set_params(embedding_size=4, **sizes, **SETTINGS)
    return method


def compute_probabilities():
    models = [
        CNN_LSTM,
        amrani.ResNetClassifier(widths=(4, 8), blocks=1, **SETTINGS),
        amrani.SimpleCnnClassifier(widths=(4,), **SETTINGS),
        amrani.LstmClassifier(units=4, **SETTINGS),
        fasciglione.SubsequenceLstmClassifier(filters=4, units=4, **SETTINGS),
        fasciglione.ConvLstmClassifier(filters=4, dense=8, mixed_precision=True, **SETTINGS),
        make_clustering("IDEC", widths=(8,)),
        make_clustering("DCEC", widths=(4, 4, 4)),
        make_clustering("DISC", units=6, dropout=0.2),
    ]
    return [clone(model).fit(X, Y).predict_proba(X).tolist() for model in models]


def start_subprocess(variables):
    inherited = {name: os.environ[name] for name in os.environ.keys() - BASELINE_INSTRUCTIONS}
    command = [sys.executable, __file__]
    return subprocess.Popen(command, env=inherited | variables, stdout=subprocess.PIPE)


def test_training_agrees_between_native_and_baseline_instructions():
    processes = start_subprocess({}), start_subprocess(BASELINE_INSTRUCTIONS)
    native, baseline = (json.loads(process.communicate()[0]) for process in processes)
    assert baseline["capability"] == "DEFAULT"
    tolerance = np.finfo(np.float64).eps ** 0.5  # below the rounding of one float32 operation
    np.testing.assert_allclose(
        native["probabilities"], baseline["probabilities"], atol=tolerance, rtol=0
    )


def test_summary_changes_with_a_layers_size_or_activation(monkeypatch):
    networks = {
        "original": clone(CNN_LSTM).fit(X, Y),
        "wider": clone(CNN_LSTM).set_params(units=7).fit(X, Y),
    }
    monkeypatch.setattr(torch.nn, "ReLU", torch.nn.LeakyReLU)
    networks["leaky"] = clone(CNN_LSTM).fit(X, Y)
    summary = summarise_networks(networks)
    change = (summary - summary.loc["original"]).abs()
    assert summary.loc["original", "parameter_count"] == CNN_LSTM.count_weights(32, 3, 3)
    assert change.loc["wider", "parameter_count"] > 0
    assert change.loc["leaky", "loss_x1000"] > 0.02  # the audit's widest tolerance


def test_fine_tuning_keeps_the_networks_dtype():
    adapted = clone(CNN_LSTM).fit(X, Y).retrain_last_layer(X, Y, training=Training(epochs=1))
    assert {parameter.dtype for parameter in adapted.module_.parameters()} == {torch.float64}
    assert adapted.embed(X).dtype == np.float64


if __name__ == "__main__":
    capability = torch.backends.cpu.get_cpu_capability()
    print(json.dumps({"capability": capability, "probabilities": compute_probabilities()}))
