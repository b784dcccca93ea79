"""The two convolutional networks of Amrani (2021, section 2.4), and the LSTM of Table 3.5.

Each also takes the parameters of :class:`~har_core.studies.nets.NetClassifier`.
"""

from dataclasses import dataclass

from har_core.studies.nets import NetClassifier
from har_core.studies.nets.layers import GlobalAveragePool, LastStateLstm, ToImage, make_convolution

from torch import Tensor, nn

__all__ = ["LstmClassifier", "ResNetClassifier", "SimpleCnnClassifier"]


@dataclass(kw_only=True, eq=False, repr=False)
class _ConvolutionalClassifier(NetClassifier):
    widths: tuple[int, ...] = (16, 32, 64)
    epochs: int = 80
    optimiser: str = "sgd"
    learning_rate: float = 0.1
    drop_every: int | None = 30


@dataclass(kw_only=True, eq=False, repr=False)
class ResNetClassifier(_ConvolutionalClassifier):
    """A residual network.

    The thesis gives the layout and the optimiser. It does not give the sizes, the stride of 2
    between stages, ``momentum`` or ``drop_every``.

    Parameters
    ----------
    widths, blocks, kernel
        Filter count of each stage, residual blocks per stage, and kernel length in samples.
    """

    blocks: int = 2
    kernel: int = 3

    def build_backbone(self, n_samples: int, n_channels: int) -> tuple[nn.Module, int]:
        width = self.widths[0]
        layers = [ToImage(), _make_conv_unit(n_channels, width, self.kernel)]
        for stage, filters in enumerate(self.widths):
            for block in range(self.blocks):
                stride = 2 if stage and not block else 1
                layers.append(_ResidualBlock(width, filters, self.kernel, stride))
                width = filters
        return nn.Sequential(*layers, GlobalAveragePool()), width


@dataclass(kw_only=True, eq=False, repr=False)
class SimpleCnnClassifier(_ConvolutionalClassifier):
    """The S-CNN of Table 2.5: one convolution, then two per stage.

    The thesis does not specify the padding or the global average pooling. Its merging study uses
    ``optimiser="adam"``, for which ``learning_rate=1e-3`` is our choice.

    Parameters
    ----------
    widths, kernel
        Filter count of each stage, and kernel length in samples.
    """

    kernel: int = 5

    def build_backbone(self, n_samples: int, n_channels: int) -> tuple[nn.Module, int]:
        width, kernel = self.widths[0], self.kernel
        layers = [ToImage(), make_convolution(n_channels, width, kernel), nn.BatchNorm2d(width)]
        for filters in self.widths:
            layers += [make_convolution(width, filters, kernel), nn.BatchNorm2d(filters)]
            layers += [make_convolution(filters, filters, kernel), nn.ReLU(inplace=True)]
            width = filters
        return nn.Sequential(*layers, GlobalAveragePool()), width


@dataclass(kw_only=True, eq=False, repr=False)
class LstmClassifier(NetClassifier):
    """One LSTM layer on raw samples. The thesis gives neither ``learning_rate`` nor ``drop_every``.

    Parameters
    ----------
    units
        Size of the hidden state.
    """

    units: int = 100
    epochs: int = 80
    drop_every: int | None = 30

    def build_backbone(self, n_samples: int, n_channels: int) -> tuple[nn.Module, int]:
        return LastStateLstm(n_channels, self.units), self.units


class _ResidualBlock(nn.Module):
    title = "Residual block"

    def __init__(self, n_inputs: int, filters: int, kernel: int, stride: int) -> None:
        super().__init__()
        self.units = nn.Sequential(
            _make_conv_unit(n_inputs, filters, kernel, stride),
            _make_conv_unit(filters, filters, kernel),
        )
        self.summary = f"twice {filters} filters of {kernel}, plus the input"
        keeps_shape = stride == 1 and n_inputs == filters
        self.shortcut = (
            nn.Identity() if keeps_shape else make_convolution(n_inputs, filters, 1, stride=stride)
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.units(x) + self.shortcut(x)


def _make_conv_unit(n_inputs: int, filters: int, kernel: int, stride: int = 1) -> nn.Module:
    convolution = make_convolution(n_inputs, filters, kernel, stride=stride)
    return nn.Sequential(convolution, nn.BatchNorm2d(filters), nn.ReLU(inplace=True))
