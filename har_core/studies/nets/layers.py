"""Layers that the architectures share.

Convolutions run on ``(windows, channels, 1, samples)`` in channels-last memory format. Windows
arrive in that layout, and PyTorch's CPU kernels are much faster on it than on 1-D input.
"""

from har_core.errors import InputError

import torch
from torch import Tensor, nn

_SIMD_LANES = 16  # float32 values in a 512-bit register
_MAX_LSTM_STATES = 500_000  # per call; a larger workspace is memory-mapped again on every call


class ToImage(nn.Module):
    """View ``(windows, samples, channels)`` as ``(windows, channels, 1, samples)``."""

    def forward(self, x: Tensor) -> Tensor:
        return x.unsqueeze(1).permute(0, 3, 1, 2)


class ToSequence(nn.Module):
    """The inverse of :class:`ToImage`."""

    def forward(self, x: Tensor) -> Tensor:
        return x.permute(0, 2, 3, 1).squeeze(1)


class GlobalAveragePool(nn.Module):
    """The mean over time of ``(windows, channels, 1, samples)``.

    Its gradient stays channels-last. That of PyTorch's pooling does not, which slows the backward
    pass of every earlier layer.
    """

    title = "Mean over time"

    def forward(self, x: Tensor) -> Tensor:
        return x.permute(0, 2, 3, 1).mean(dim=(1, 2))


class LastStateLstm(nn.Module):
    """An LSTM that returns its last hidden state.

    As in Keras and MATLAB, it has one bias vector, initialised to 1 for the forget gate. PyTorch's
    second bias is frozen at zero.
    """

    title = "LSTM, last state"

    def __init__(self, n_inputs: int, units: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(n_inputs, units, batch_first=True)
        input_weight, recurrent_weight, bias, unused_bias = self.lstm.parameters()
        nn.init.xavier_uniform_(input_weight)
        nn.init.orthogonal_(recurrent_weight)
        nn.init.zeros_(unused_bias).requires_grad_(False)
        with torch.no_grad():
            bias.zero_()[units : 2 * units] = 1

    def forward(self, x: Tensor) -> Tensor:
        states_per_window = x.shape[1] * self.lstm.hidden_size
        chunk_size = max(_MAX_LSTM_STATES // states_per_window, 1) if x.is_cpu else len(x)
        return torch.cat([self.lstm(chunk)[1][0][0] for chunk in x.split(chunk_size)])


class Dropout(nn.Dropout):
    """Dropout that splits each 64-bit random number into four, since sampling dominates its cost.

    The mask comes from PyTorch's own generator, so it is the same with and without MKL.
    """

    def forward(self, x: Tensor) -> Tensor:
        if not (self.training and x.is_cpu and 0 < self.p < 1):
            return super().forward(x)
        bits = torch.empty((x.numel() + 3) // 4, dtype=torch.int64).random_(-(2**63), None)
        is_retained = bits.view(torch.int16) >= min(round(self.p * 2**16), 2**16 - 1) - 2**15
        mask = is_retained.view(torch.uint8).to(x.dtype).div_(1 - self.p)
        return x * mask.as_strided(x.shape, torch.empty_like(x).stride())


class _PolyphaseConv(nn.Conv2d):
    """A convolution with few filters that computes two outputs at once, to fill the SIMD lanes.

    Each pair of samples becomes one sample with twice the channels. A second copy of the filters,
    delayed by one sample, gives the odd outputs. The result equals that of ``nn.Conv2d``.
    """

    def forward(self, x: Tensor) -> Tensor:
        n_windows, n_channels, _, n_samples = x.shape
        kernel, left_padding = self.kernel_size[1], int(self.padding[1])
        n_outputs = n_samples + 2 * left_padding - kernel + 1
        if self.bias is None or n_outputs < 1:
            return super().forward(x)
        n_pairs, n_taps = (n_outputs + 1) // 2, kernel // 2 + 1
        right_padding = 2 * (n_pairs + n_taps - 1) - n_samples - left_padding
        x = nn.functional.pad(x.permute(0, 2, 3, 1), (0, 0, left_padding, right_padding))
        paddings = [(delay, 2 * n_taps - kernel - delay) for delay in (0, 1)]
        weight = torch.cat([nn.functional.pad(self.weight, padding) for padding in paddings])
        weight = weight.permute(0, 2, 3, 1).reshape(-1, 1, n_taps, 2 * n_channels)
        x = x.reshape(n_windows, 1, -1, 2 * n_channels).permute(0, 3, 1, 2)
        y = nn.functional.conv2d(x, weight.permute(0, 3, 1, 2), self.bias.repeat(2))
        y = y.permute(0, 2, 3, 1).reshape(n_windows, 1, 2 * n_pairs, -1)
        return (y[:, :, :n_outputs] if n_outputs % 2 else y).permute(0, 3, 1, 2)


def make_convolution(
    n_inputs: int, filters: int, kernel: int, *, stride: int = 1, padded: bool = True
) -> nn.Module:
    """Return a convolution along time. If ``padded``, it has one output per ``stride`` samples."""
    padding = (kernel - 1) // 2 if padded else 0
    is_narrow = 2 * filters <= _SIMD_LANES and stride == 1 and kernel > 8
    layer_type = _PolyphaseConv if is_narrow else nn.Conv2d
    layer = layer_type(n_inputs, filters, (1, kernel), (1, stride), (0, padding))
    return nn.Sequential(nn.ZeroPad2d((0, 1, 0, 0)), layer) if padded and kernel % 2 == 0 else layer


def count_parameters(module: nn.Module) -> int:
    """Return the number of trainable parameters of ``module``."""
    return sum(parameter.numel() for parameter in module.parameters() if parameter.requires_grad)


def validate_output_length(output_length: int, n_samples: int) -> None:
    """Raise ``InputError`` if convolution and pooling reduce ``n_samples`` to no output."""
    if output_length < 1:
        raise InputError(
            f"Windows of {n_samples} samples are too short for this network's kernels and pooling. "
            "Use longer windows or a higher sampling rate.",
            code="window_too_short",
        )
