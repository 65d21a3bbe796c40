"""Region based pooling as a layer that stands in front of any network."""

from collections.abc import Sequence
from typing import TypeAlias

import torch
from torch import Tensor, nn

from common.errors import InputError, suggest
from region_pooling.channel_features import ChannelKernels
from region_pooling.design import POOLINGS, USE_FEATURES
from region_pooling.montage import Montage
from region_pooling.nn.attention import Average, HeadRegionAttention, RocketAttention
from region_pooling.nn.continuous import ContinuousAttention
from region_pooling.nn.membership import Membership
from region_pooling.regions import Regions, draw_regions
from region_pooling.steps import Filled, as_montages

Examples: TypeAlias = Tensor | Sequence[Tensor]

_EPSILON = 1e-8  # added to each standard deviation
_MOST_REMEMBERED = 4096  # montages


class MontageLayer(nn.Module):
    """A layer that maps any electrodes to `out_channels` signals.

    A subclass handles one montage at a time.
    """

    out_channels: int
    _usual: Montage | None = None

    def forward(
        self,
        signals: Examples,
        montage: Montage | Sequence[Montage] | None = None,
        features: Examples | None = None,
    ) -> Tensor:
        """Map each example's electrodes to the layer's `out_channels` signals.

        Parameters
        ----------
        signals : Tensor or sequence of Tensor
            A tensor shaped (examples, channels, samples), or a list of tensors shaped
            (channels, samples), which may differ in their channels.
        montage : Montage or sequence of Montage, optional
            One for all examples, or one for each; by default the first that was declared.
        features : Tensor or sequence of Tensor, optional
            Each example's result of `RegionPooling.features`, if that has been computed ahead.

        Returns
        -------
        Tensor, shaped (examples, out_channels, samples)
            The signals, with the examples in the order given.
        """
        montage = self._usual if montage is None else montage
        montages = [montage] * len(signals) if isinstance(montage, Montage) else montage or ()
        if not all(isinstance(each, Montage) for each in montages):
            raise InputError("The montage must be a Montage, such as Montage.of(names).")
        if [len(each) for each in signals] != [len(each) for each in montages]:
            raise InputError(
                f"Got examples with {sorted({len(each) for each in signals})} channels for "
                f"montages of {sorted({len(each) for each in montages})}. Pass each one's Montage."
            )
        rows: dict[Montage, list[int]] = {}
        for row, each in enumerate(montages):
            rows.setdefault(each, []).append(row)
        parts = [
            self._of_one(
                _stacked(signals, own), each, None if features is None else _stacked(features, own)
            )
            for each, own in rows.items()
        ]
        if len(parts) == 1:
            return parts[0]
        return torch.cat(parts)[
            torch.tensor([row for own in rows.values() for row in own]).argsort()
        ]

    def _of_one(self, signals: Tensor, montage: Montage, features: Tensor | None) -> Tensor:
        raise NotImplementedError


class Filling(MontageLayer):
    """A baseline layer that fills in absent electrodes, with zeros or by interpolation."""

    def __init__(self, filled: Filled) -> None:
        super().__init__()
        self.filled, self.out_channels = filled, len(filled.target)
        self._matrices: dict[Montage, Tensor] = {}

    def _of_one(self, signals: Tensor, montage: Montage, features: Tensor | None) -> Tensor:
        if montage not in self._matrices:
            self._matrices[montage] = torch.as_tensor(self.filled.matrix(montage))
        return self._matrices[montage].to(signals) @ signals


class Pooling(MontageLayer):
    """Region based pooling on regions and kernels that are drawn already, as in a model file."""

    def __init__(self, method: str, regions: Regions, kernels: ChannelKernels | None) -> None:
        super().__init__()
        self.regions, self.kernels, self.out_channels = regions, kernels, len(regions.leaves)
        self.attention: nn.Module
        if kernels is None:
            is_continuous = method == "continuous"
            self.attention = ContinuousAttention(self.out_channels) if is_continuous else Average()
        elif method == "head":
            self.attention = HeadRegionAttention(regions, kernels.width)
        else:
            self.attention = RocketAttention(self.out_channels, kernels.width)
        self._memberships: dict[tuple[Montage, torch.device], Membership] = {}

    def features(self, signals: Tensor) -> Tensor:
        """Compute each channel's ROCKET features, for the methods "rocket" and "head".

        The kernels are frozen, so the features can be computed once and passed to `forward`. They
        are computed on the CPU, and carry no gradient. Other methods raise an `InputError`.

        Parameters
        ----------
        signals : Tensor, shaped (examples, channels, samples)
            Signals of at least `field` samples, with a standard deviation near one.

        Returns
        -------
        Tensor, shaped (examples, channels, 2 × kernels)
            Each kernel's share of positive outputs and its maximum, side by side.
        """
        if self.kernels is None:
            raise InputError(f"Only the methods {' and '.join(USE_FEATURES)} use features.")
        return torch.as_tensor(self.kernels.features(signals.detach().cpu().numpy())).to(signals)

    def weights(self, signals: Tensor, montage: Montage, features: Tensor | None = None) -> Tensor:
        """Compute the weight of each channel in each region.

        Parameters
        ----------
        signals : Tensor, shaped (examples, channels, samples)
            Examples of one montage.
        montage : Montage
            Their electrodes.
        features : Tensor, optional
            The result of `features` for these signals, if it has been computed ahead.

        Returns
        -------
        Tensor, shaped (examples, regions, channels)
            A region's weights sum to one, and are zero for channels outside it. The method
            "continuous" adds a last axis of samples.

        Examples
        --------
        >>> import torch
        >>> from eegrid import Montage
        >>> from eegrid.nn import RegionPooling
        >>> cap = Montage.of(["F3", "F4", "T3", "C3", "Cz", "C4", "T4", "O1", "O2"])
        >>> RegionPooling(cap, "average", splits=2).weights(torch.randn(4, 9, 100), cap).shape
        torch.Size([4, 14, 9])
        """
        membership = self._membership(montage, signals.device)
        if isinstance(self.attention, ContinuousAttention):
            weights = membership.spread(self.attention(signals, membership), 0)
            return torch.unflatten(weights, 2, (len(signals), -1)).permute(2, 1, 0, 3)
        if self.kernels is not None and features is None:
            features = self.features(signals)
        steady: Tensor = self.attention(features, membership)
        return steady.to(signals.dtype).expand(len(signals), -1, -1)

    def _of_one(self, signals: Tensor, montage: Montage, features: Tensor | None) -> Tensor:
        if not isinstance(self.attention, ContinuousAttention):
            return _standardised_sums(self.weights(signals, montage, features), signals)
        membership = self._membership(montage, signals.device)
        by_channel = signals.transpose(0, 1).flatten(1)[:, None]
        pooled = membership.summed(self.attention(signals, membership) * by_channel)
        pooled = torch.unflatten(pooled, 1, (len(signals), -1)).transpose(0, 1)
        centred = pooled - pooled.mean(dim=-1, keepdim=True)
        return centred / _deviation(centred.square().mean(dim=-1, keepdim=True))

    def _membership(self, montage: Montage, device: torch.device) -> Membership:
        if (montage, device) not in self._memberships:
            if len(self._memberships) == _MOST_REMEMBERED:
                self._memberships.clear()
            self._memberships[montage, device] = Membership.of(
                self.regions.members(montage), device
            )
        return self._memberships[montage, device]


class RegionPooling(Pooling):
    """A torch layer that pools any montage into the same signals, one for each region of the head.

    The head is split at random into regions, several times over. A region's signal is Σ a x over
    its channels x, with weights a that sum to one, and is then standardised over time. The input is
    shaped (examples, channels, samples) and the output (examples, out_channels, samples).

    Parameters
    ----------
    montages : Montage or sequence of Montage
        All that it must serve. The splits are drawn on the sparsest, and regions that any of them
        leaves empty are removed. The first is the default montage of `forward`.
    method : {"average", "rocket", "continuous", "head"}, default "rocket"
        How a region weighs its channels. "average" gives them equal weights. The others learn a
        softmax over the channels: "rocket" from each channel's ROCKET features; "continuous" at
        each sample, from a small Inception module; and "head" from the similarity of a channel's
        ROCKET features to those of one head region in each split.
    splits : int, default 25
        The number of independent splits of the head, at least 1.
    min_nodes : int, default 1
        The fewest electrodes that a region has on the sparsest montage, at least 1.
    kernels : int, default 1000
        For "rocket" and "head", the number of frozen ROCKET kernels, at least 1. They expect
        signals that are scaled to a standard deviation near one.
    field : int, default 250
        For "rocket" and "head", the most samples that a kernel spans; less than 11 counts as 11.
        Examples must be at least this long.
    seed : int, default 0
        The seed of the regions and the kernels. A state dict holds neither, so load it into a layer
        that was made with the same arguments.

    Attributes
    ----------
    out_channels : int
        The number of regions in all splits together.

    References
    ----------
    Tveitstøl et al. (2024).

    Examples
    --------
    >>> import torch
    >>> from eegrid import Montage
    >>> from eegrid.nn import RegionPooling
    >>> lab = Montage.standard("biosemi32")
    >>> clinic = lab.pick(["F3", "F4", "T7", "C3", "Cz", "C4", "T8", "O1", "O2"])
    >>> pooling = RegionPooling([lab, clinic], "average", splits=3)
    >>> pooling([torch.randn(32, 100), torch.randn(9, 100)], [lab, clinic]).shape
    torch.Size([2, 23, 100])
    """

    def __init__(
        self,
        montages: Montage | Sequence[Montage],
        method: str = "rocket",
        *,
        splits: int = 25,
        min_nodes: int = 1,
        kernels: int = 1000,
        field: int = 250,
        seed: int = 0,
    ) -> None:
        if method not in POOLINGS:
            raise InputError(f"There is no pooling '{method}'. {suggest(method, POOLINGS)}")
        declared = as_montages(montages, "RegionPooling")
        if not declared or min(splits, min_nodes, kernels) < 1:
            raise InputError(
                "RegionPooling needs a montage, and splits, min_nodes and kernels ≥ 1."
            )
        drawn = ChannelKernels.draw(kernels, field, seed) if method in USE_FEATURES else None
        super().__init__(method, draw_regions(declared, splits, min_nodes, seed), drawn)
        self._usual = declared[0]


def _standardised_sums(weights: Tensor, signals: Tensor) -> Tensor:
    """Return each region's weighted sum of the signals, standardised over time.

    A region's variance is aᵀΣa, so the weights are scaled, and not the far larger output.
    """
    centred = signals - signals.mean(dim=-1, keepdim=True)
    covariance = centred @ centred.mT / signals.shape[-1]
    variance = ((weights @ covariance) * weights).sum(dim=-1, keepdim=True)
    return (weights / _deviation(variance)) @ centred


def _deviation(variance: Tensor) -> Tensor:
    return variance.clamp(min=_EPSILON**2).sqrt() + _EPSILON  # a root of zero has no gradient


def _stacked(examples: Examples, rows: list[int]) -> Tensor:
    if isinstance(examples, Tensor):
        return examples if len(rows) == len(examples) else examples[rows]
    return torch.stack([examples[row] for row in rows])
