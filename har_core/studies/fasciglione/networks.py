"""The two networks of Fasciglione (2024, section 8.7), which split a window into subsequences.

Each also takes the parameters of :class:`~har_core.studies.nets.NetClassifier`. The thesis gives
neither the training settings nor ``n_subsequences``.
"""

from dataclasses import dataclass

from har_core.studies.nets import NetClassifier
from har_core.studies.nets.layers import Dropout, LastStateLstm, validate_output_length

import torch
from torch import Tensor, nn

__all__ = ["ConvLstmClassifier", "SubsequenceLstmClassifier"]


@dataclass(kw_only=True, eq=False, repr=False)
class _SubsequenceClassifier(NetClassifier):
    n_subsequences: int = 4
    filters: int = 64
    kernel: int = 3
    dropout: float = 0.5


@dataclass(kw_only=True, eq=False, repr=False)
class SubsequenceLstmClassifier(_SubsequenceClassifier):
    """The first network: two convolutions shared by the subsequences, then an LSTM across them.

    Parameters
    ----------
    n_subsequences
        Number of equal subsequences per window.
    filters, kernel
        Filter count and kernel length in samples, of both convolutions.
    dropout
        Dropout rate after the convolutions and after the LSTM.
    units, dense
        Sizes of the LSTM and of the hidden dense layer.
    """

    units: int = 128
    dense: int = 36

    def build_backbone(self, n_samples: int, n_channels: int) -> tuple[nn.Module, int]:
        length = (n_samples // self.n_subsequences - 2 * (self.kernel - 1)) // 2
        validate_output_length(length, n_samples)
        return nn.Sequential(
            _SplitSubsequences(self.n_subsequences),
            nn.Conv2d(n_channels, self.filters, (1, self.kernel)),
            nn.ReLU(inplace=True),
            nn.Conv2d(self.filters, self.filters, (1, self.kernel)),
            nn.ReLU(inplace=True),
            Dropout(self.dropout),
            nn.MaxPool2d((1, 2)),
            _FlattenSubsequences(),
            LastStateLstm(self.filters * length, self.units),
            Dropout(self.dropout),
            nn.Linear(self.units, self.dense),
            nn.ReLU(),
        ), self.dense


@dataclass(kw_only=True, eq=False, repr=False)
class ConvLstmClassifier(_SubsequenceClassifier):
    """The second network: an LSTM with convolutional gates across the subsequences.

    Parameters
    ----------
    n_subsequences
        Number of equal subsequences per window.
    filters, kernel
        Filter count and kernel length in samples, of each gate.
    dropout
        Dropout rate after the LSTM.
    dense
        Size of the hidden dense layer.
    """

    dense: int = 100

    def build_backbone(self, n_samples: int, n_channels: int) -> tuple[nn.Module, int]:
        length = n_samples // self.n_subsequences - (self.kernel - 1)
        validate_output_length(length, n_samples)
        return nn.Sequential(
            _SplitSubsequences(self.n_subsequences),
            _ConvLstm(n_channels, self.filters, self.kernel),
            Dropout(self.dropout),
            nn.Flatten(),
            nn.Linear(self.filters * length, self.dense),
            nn.ReLU(),
        ), self.dense


class _SplitSubsequences(nn.Module):
    """Reshape to ``(windows, channels, subsequences, samples)``, dropping the remainder."""

    title = "Cut into parts"

    def __init__(self, count: int) -> None:
        super().__init__()
        self.count = count

    def forward(self, x: Tensor) -> Tensor:
        truncated = x[:, : x.shape[1] // self.count * self.count]
        return truncated.unflatten(1, (self.count, -1)).permute(0, 3, 1, 2)


class _FlattenSubsequences(nn.Module):
    title = "Flatten each part"

    def forward(self, x: Tensor) -> Tensor:
        return x.permute(0, 2, 3, 1).flatten(2)


class _ConvLstm(nn.Module):
    """A convolutional LSTM with ReLU for tanh and a forget bias of 1. Returns its last state."""

    title = "ConvLSTM, last state"

    def __init__(self, n_inputs: int, filters: int, kernel: int) -> None:
        super().__init__()
        self.summary = f"{filters} filters of {kernel}"
        self.from_input = nn.Conv2d(n_inputs, 4 * filters, (1, kernel))
        self.from_state = nn.Conv2d(filters, 4 * filters, (1, kernel), padding="same", bias=False)

    def forward(self, x: Tensor) -> Tensor:
        state, cell = None, x.new_zeros(())
        for subsequence in x.split(1, dim=2):
            gates = self.from_input(subsequence.contiguous(memory_format=torch.channels_last))
            gates = gates if state is None else gates + self.from_state(state)
            input_gate, forget_gate, candidate, output_gate = gates.chunk(4, dim=1)
            cell = (forget_gate + 1).sigmoid() * cell + input_gate.sigmoid() * candidate.relu()
            state = output_gate.sigmoid() * cell.relu()
        return torch.as_tensor(state)
