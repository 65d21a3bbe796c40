"""Continuous attention: each region's own Inception module scores its channels at every sample.

The module sees one channel and is linear up to its ReLU. So its bottleneck, its branches and its
batch norm fold into one small matrix per region, and all regions run as one batched product.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from region_pooling.nn.attention import uniform
from region_pooling.nn.inception import branch_lengths, padded, running_maximum
from region_pooling.nn.membership import Membership

FILTERS, BOTTLENECK, LENGTH = 2, 32, 40
_MAPS = 4 * FILTERS
_VALUES_AT_ONCE = 2**19
_MOMENTUM, _EPSILON = 0.1, 1e-5  # as torch's batch norm has them


class ContinuousAttention(nn.Module):
    """Attention at every sample, from one small Inception module for each region."""

    running_mean: Tensor
    running_var: Tensor

    def __init__(self, regions: int) -> None:
        super().__init__()
        self.bottleneck = uniform(regions, BOTTLENECK, fan_in=1)
        self.branches = nn.ParameterList(
            uniform(regions, FILTERS, BOTTLENECK, length, fan_in=BOTTLENECK * length)
            for length in branch_lengths(LENGTH)
        )
        self.after_pool = uniform(regions, FILTERS, fan_in=1)
        self.gain = nn.Parameter(torch.ones(regions, _MAPS))
        self.shift = nn.Parameter(torch.zeros(regions, _MAPS))
        self.register_buffer("running_mean", torch.zeros(regions, _MAPS))
        self.register_buffer("running_var", torch.ones(regions, _MAPS))

    def forward(self, signals: Tensor, membership: Membership) -> Tensor:
        """Compute the weights, shaped (channels, slots, examples × samples)."""
        scores = self._scores(signals, membership)
        with torch.no_grad():
            flat = scores.flatten(0, 1)
            regions = membership.slots.flatten()[:, None].expand_as(flat)
            highest = flat.new_zeros(len(membership.mask) + 1, flat.shape[1])
            highest = highest.scatter_reduce_(0, regions, flat, "amax")[membership.slots]
        powers = (scores - highest).exp()
        return powers / membership.by_slot(membership.summed(powers))

    def _scores(self, signals: Tensor, membership: Membership) -> Tensor:
        # A few channels at a time, since the maps of all would not fit the processor's cache.
        samples = len(signals) * signals.shape[2]
        size = max(1, _VALUES_AT_ONCE // (samples * max(LENGTH, _MAPS * membership.slots.shape[1])))
        inputs = [_seen(some) for some in torch.split(signals.transpose(0, 1), size)]
        taps = self._taps()
        mean, variance = self.running_mean, self.running_var
        if self.training:
            mean, variance = self._batch_statistics(taps, inputs, membership)
        factor = self.gain * (variance + _EPSILON).rsqrt()
        weights = membership.by_slot(taps * factor[..., None]).flatten(1, 2)
        biases = membership.by_slot(self.shift - mean * factor).flatten(1, 2)
        pieces = zip(
            torch.split(biases[..., None], size), torch.split(weights, size), inputs, strict=True
        )
        maps = (torch.unflatten(torch.baddbmm(*piece).relu_(), 1, (-1, _MAPS)) for piece in pieces)
        return torch.cat([each.sum(dim=2) for each in maps]) / _MAPS

    def _taps(self) -> Tensor:
        """Fold the bottleneck and the branches into filters shaped (regions, maps, taps).

        The taps weigh the surrounding samples, and last the running maximum.
        """
        rows = []
        for branch in self.branches:
            length = branch.shape[-1]
            before = (LENGTH - 1) // 2 - (length - 1) // 2
            kernel = torch.einsum("rfbl,rb->rfl", branch, self.bottleneck)
            rows.append(functional.pad(kernel, (before, LENGTH + 1 - before - length)))
        rows.append(functional.pad(self.after_pool[..., None], (LENGTH, 0)))
        return torch.cat(rows, dim=1)

    def _batch_statistics(
        self, taps: Tensor, inputs: list[Tensor], membership: Membership
    ) -> tuple[Tensor, Tensor]:
        """Compute each map's mean and variance over the region's channels.

        They come from the moments of the inputs, and also update the running statistics.
        """
        level, covariance = map(torch.cat, zip(*map(_moments, inputs), strict=True))
        own = membership.by_slot(taps)
        means = (own @ level[:, None])[..., 0]
        variances = ((own.flatten(1, 2) @ covariance).view_as(own) * own).sum(dim=-1).clamp(min=0)
        channels = membership.mask.sum(dim=1, keepdim=True)
        mean = membership.summed(means) / channels
        variance = membership.summed(variances + (means - membership.by_slot(mean)) ** 2) / channels
        with torch.no_grad():
            values = channels * inputs[0].shape[2]
            self.running_mean.lerp_(mean, _MOMENTUM)
            self.running_var.lerp_(variance * values / (values - 1).clamp(min=1), _MOMENTUM)
        return mean, variance


def _seen(signals: Tensor) -> Tensor:
    """Gather the values that the taps multiply.

    The input is shaped (channels, examples, samples) and the output
    (channels, taps, examples × samples).
    """
    around = padded(signals, LENGTH).unfold(-1, signals.shape[-1], 1).transpose(1, 2)
    return torch.cat([around, running_maximum(signals)[:, None]], dim=1).flatten(2)


def _moments(inputs: Tensor) -> tuple[Tensor, Tensor]:
    level = inputs.mean(dim=2, keepdim=True)
    centred = inputs - level
    return level, centred @ centred.mT / inputs.shape[2]
