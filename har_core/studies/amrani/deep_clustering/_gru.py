"""The recurrent encoder and decoders of Amrani (2021, equations 4.2 to 4.11).

The GRUs come in pairs (two directions, or two tasks), and each pair is batched along a leading axis
of length 2. PyTorch's GRU has no convolution, and applies its reset gate after the matrix product.
"""

from har_core.studies.nets.layers import Dropout

import torch
from torch import Tensor, nn


class BandedWeights(nn.Module):
    """A pair of zero-padded convolutions over ``n_positions``, expanded to banded matrices.

    Over a few sensor channels, a matrix product is far faster than a convolution at every time
    step. With one position and a kernel of 1, the matrices are dense.
    """

    def __init__(
        self, n_inputs: int, n_outputs: int, n_positions: int = 1, kernel: int = 1
    ) -> None:
        super().__init__()
        bound = (6 / (kernel * (n_inputs + n_outputs))) ** 0.5
        self.weight = nn.Parameter(torch.empty(2, kernel, n_inputs, n_outputs))
        nn.init.uniform_(self.weight, -bound, bound)
        self.n_positions, self.kernel = n_positions, kernel

    def forward(self) -> Tensor:
        """Return matrices of shape ``(2, n_positions * n_inputs, n_positions * n_outputs)``."""
        position = torch.arange(self.n_positions, device=self.weight.device)
        tap = position[:, None] - position + self.kernel // 2
        masks = torch.stack([tap == index for index in range(self.kernel)]).to(self.weight)
        return torch.einsum("kpq,dkio->dpiqo", masks, self.weight).flatten(3).flatten(1, 2)


class GruWeights(nn.Module):
    """The weights of a pair of GRUs: for the reset gate, update gate and candidate state."""

    def __init__(self, n_inputs: int, width: int, n_positions: int = 1, kernel: int = 1) -> None:
        super().__init__()
        shape = width, n_positions, kernel
        self.from_input = nn.ModuleList(BandedWeights(n_inputs, *shape) for _ in range(3))
        self.from_state = nn.ModuleList(BandedWeights(width, *shape) for _ in range(3))

    def forward(self) -> tuple[list[Tensor], list[Tensor]]:
        return [gate() for gate in self.from_input], [gate() for gate in self.from_state]


def _update_state(state: Tensor, inputs: list[Tensor], weights: list[Tensor]) -> Tensor:
    """Return the next state. ``inputs`` holds the input projections of the gates and candidate."""
    reset_gate = torch.baddbmm(inputs[0], state, weights[0]).sigmoid_()
    update_gate = torch.baddbmm(inputs[1], state, weights[1]).sigmoid_()
    candidate = torch.baddbmm(inputs[2], reset_gate * state, weights[2]).tanh_()
    return torch.lerp(candidate, state, update_gate)


class BidirectionalGru(nn.Module):
    """A bidirectional layer over ``(samples, windows, positions, features)``.

    It returns both directions' states at every sample, and each direction's last state.
    """

    def __init__(self, n_inputs: int, width: int, n_positions: int, kernel: int) -> None:
        super().__init__()
        self.cells = GruWeights(n_inputs, width, n_positions, kernel)
        self.bias = nn.Parameter(torch.zeros(3, 2, 1, width))
        nn.init.ones_(self.bias[1])  # the update gate initially retains most of the state

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        n_samples, n_windows, n_positions, _ = x.shape
        from_input, from_state = self.cells()
        directions = torch.stack([x, x.flip(0)]).view(2, n_samples * n_windows, -1)
        projections = [
            torch.baddbmm(bias, directions, weight).view(2, n_samples, n_windows, -1).unbind(1)
            for bias, weight in zip(self.bias.repeat(1, 1, 1, n_positions), from_input, strict=True)
        ]
        states = [torch.zeros_like(projections[0][0])]
        for inputs in zip(*projections, strict=True):
            states.append(_update_state(states[-1], list(inputs), from_state))
        forwards, backwards = torch.stack(states[1:], dim=1).unflatten(-1, (n_positions, -1))
        return torch.cat([forwards, backwards.flip(0)], dim=-1), torch.cat([*states[-1]], dim=-1)


class Encoder(nn.Module):
    """Maps ``(windows, samples, channels)`` to embeddings. Channels are split among positions."""

    def __init__(
        self,
        n_channels: int,
        *,
        width: int,
        n_positions: int,
        kernel: int,
        n_layers: int,
        embedding_size: int,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        sizes = [n_channels // n_positions] + [2 * width] * (n_layers - 1)
        self.layers = nn.ModuleList(BidirectionalGru(n, width, n_positions, kernel) for n in sizes)
        self.head = nn.Sequential(
            nn.Linear(2 * n_positions * width, embedding_size),
            nn.BatchNorm1d(embedding_size),
            nn.Tanh(),
        )
        self.n_positions, self.dropout = n_positions, Dropout(dropout)

    def forward(self, x: Tensor) -> Tensor:
        x = x.transpose(0, 1).unflatten(-1, (self.n_positions, -1))
        for index, layer in enumerate(self.layers):
            x, last_state = layer(self.dropout(x) if index else x)
        return self.head(last_state)


class DecoderPair(nn.Module):
    """Two GRUs that decode a window from its midpoint: the first half backwards, then the second.

    Both are autoregressive, without teacher forcing.
    """

    def __init__(self, embedding_size: int, width: int, n_samples: int, n_channels: int) -> None:
        super().__init__()
        self.context = nn.Linear(embedding_size, width)
        self.cells = GruWeights(n_channels, width)
        self.output = BandedWeights(width, n_channels)
        self.n_samples, self.n_channels = n_samples, n_channels

    def forward(self, z: Tensor) -> Tensor:
        (from_input, from_state), to_output = self.cells(), self.output()
        state = self.context(z).expand(2, -1, -1)
        outputs = [z.new_zeros(2, len(z), self.n_channels)]
        for _ in range(self.n_samples):
            inputs = [outputs[-1].bmm(weight) for weight in from_input]
            state = _update_state(state, inputs, from_state)
            outputs.append(state.bmm(to_output))
        past, future = torch.stack(outputs[1:], dim=2)
        return torch.cat([past.flip(1), future], dim=1)
