"""One network of InceptionTime (Ismail Fawaz et al., 2020).

Inside, signals are images one row high with their channels last in memory. On a CPU that trains
twice as fast as torch's one-dimensional layers.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

_MODULES_PER_SHORTCUT = 3


class Inception(nn.Module):
    """One InceptionTime network, as a torch module that maps signals to logits.

    Each module joins four branches: three convolutions behind a shared bottleneck, and a max-pool
    with a 1 × 1 convolution. Batch normalisation and a ReLU follow. After every third module, a
    shortcut from the network's input is added. The mean over time goes into one linear layer.

    The input is shaped (examples, channels, samples) and the output (examples, outputs).

    Parameters
    ----------
    channels : int
        The number of input channels.
    outputs : int, default 1
        The number of logits.
    depth : int, default 6
        The number of modules.
    filters : int, default 32
        The number of filters in each of a module's four branches, and in its bottleneck.
    length : int, default 40
        The length of the longest convolution, in samples. The other two have a half and a quarter
        of it.

    References
    ----------
    Ismail Fawaz et al. (2020), with the shortcuts of Tveitstøl et al. (2024).

    Examples
    --------
    >>> import torch
    >>> from eegrid.nn import Inception
    >>> Inception(9, outputs=3, depth=3, filters=8)(torch.randn(2, 9, 100)).shape
    torch.Size([2, 3])
    """

    def __init__(
        self,
        channels: int,
        outputs: int = 1,
        *,
        depth: int = 6,
        filters: int = 32,
        length: int = 40,
    ) -> None:
        super().__init__()
        width = 4 * filters
        self.stages = nn.ModuleList(
            InceptionModule(width if n else channels, filters, filters, length)
            for n in range(depth)
        )
        # Every shortcut starts from the network's input, as in Tveitstøl et al.'s experiments.
        self.shortcuts = nn.ModuleList(
            nn.Sequential(_convolution(channels, width), nn.BatchNorm2d(width))
            for _ in range(depth // _MODULES_PER_SHORTCUT)
        )
        self.output = nn.Linear(width, outputs)

    def forward(self, signals: Tensor) -> Tensor:
        maps = image = signals[:, :, None].contiguous(memory_format=torch.channels_last)
        for number, stage in enumerate(self.stages, start=1):
            maps = stage(maps)
            if not number % _MODULES_PER_SHORTCUT:
                shortcut = self.shortcuts[number // _MODULES_PER_SHORTCUT - 1]
                maps = torch.relu(maps + shortcut(image))
        logits: Tensor = self.output(maps.mean(dim=(2, 3)))
        return logits


class InceptionModule(nn.Module):
    """One Inception module: three convolutions and a max-pool side by side, batch norm and ReLU."""

    def __init__(self, channels: int, filters: int, bottleneck: int, length: int) -> None:
        super().__init__()
        self.lengths = branch_lengths(length)
        self.bottleneck = _convolution(channels, bottleneck)
        self.branches = nn.ModuleList(
            _convolution(bottleneck, filters, each) for each in self.lengths
        )
        self.after_pool = _convolution(channels, filters)
        self.norm = nn.BatchNorm2d(4 * filters)

    def forward(self, image: Tensor) -> Tensor:
        narrow = self.bottleneck(image)
        maps = [b(padded(narrow, n)) for b, n in zip(self.branches, self.lengths, strict=True)]
        maps.append(self.after_pool(running_maximum(image)))
        return torch.relu(self.norm(torch.cat(maps, dim=1)))


def branch_lengths(longest: int) -> tuple[int, ...]:
    return tuple(max(1, longest // divisor) for divisor in (1, 2, 4))


def padded(signals: Tensor, length: int) -> Tensor:
    """Pad with the zeros that let a convolution of this length keep the number of samples."""
    return functional.pad(signals, ((length - 1) // 2, length // 2))


def running_maximum(signals: Tensor) -> Tensor:
    return functional.max_pool2d(signals, (1, 3), stride=1, padding=(0, 1))


def _convolution(inputs: int, outputs: int, length: int = 1) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, (1, length), bias=False)
