"""Three ways to weigh a region's channels that hold for a whole example.

Each takes the channels' features z, shaped (examples, channels, features), and gives weights shaped
(examples, regions, channels). Every region has parameters of its own.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from region_pooling.nn.membership import Membership, first_trues
from region_pooling.regions import Regions

_EMBEDDING = 64


def uniform(*shape: int, fan_in: int) -> nn.Parameter:
    """Make a parameter, initialised as torch initialises a linear layer or a convolution."""
    return nn.Parameter(torch.empty(shape).uniform_(-1, 1) / math.sqrt(fan_in))


class Average(nn.Module):
    """Equal weights for all channels of a region."""

    def forward(self, z: Tensor | None, membership: Membership) -> Tensor:
        return (membership.mask / membership.mask.sum(dim=1, keepdim=True))[None]


class _Scoring(nn.Module):
    """The layer that scores electrodes for attention, with a vector w for each region.

    What is learnt is w √features. Adam moves every entry alike, so wᵀz would otherwise grow with
    the number of features. Attention would soon rest on single electrodes, which a sparser montage
    lacks.
    """

    def __init__(self, regions: int, features: int) -> None:
        super().__init__()
        self.unscaled = uniform(regions, features, fan_in=features)

    @property
    def w(self) -> Tensor:
        return self.unscaled / math.sqrt(self.unscaled.shape[1])


class RocketAttention(_Scoring):
    """Attention from ROCKET features z: the softmax of wᵀz over a region's channels."""

    def forward(self, z: Tensor, membership: Membership) -> Tensor:
        # Each channel meets only the w of its own regions, one in each split.
        logits = membership.by_slot(self.w) @ z.permute(1, 2, 0)
        return membership.spread(logits, -math.inf).permute(2, 1, 0).softmax(dim=-1)


class HeadRegionAttention(_Scoring):
    """Attention in which each split's head region tells the other regions what to seek.

    The head region itself is pooled by ROCKET attention.
    """

    def __init__(self, regions: Regions, features: int) -> None:
        super().__init__(len(regions.heads), features)
        self.heads = regions.heads.tolist()
        self.others = [
            np.setdiff1d(np.flatnonzero(regions.splits == split), head).tolist()
            for split, head in enumerate(self.heads)
        ]
        self.w1, self.w2 = (
            nn.ParameterList(
                uniform(len(others), _EMBEDDING, features, fan_in=features)
                for others in self.others
            )
            for _ in range(2)
        )

    def forward(self, z: Tensor, membership: Membership) -> Tensor:
        """Compute the weights, shaped (examples, regions, channels).

        It takes a split at a time, since the features of all regions' members would fill memory.
        """
        mask, channels = membership.mask, z.shape[1]
        logits = z.new_zeros(len(z), len(mask), channels + 1)
        logits[:, self.heads, :-1] = self.w @ z.mT
        for head, others, w1, w2 in zip(self.heads, self.others, self.w1, self.w2, strict=True):
            if others:
                members = torch.as_tensor(first_trues(mask[others].cpu().numpy()), device=z.device)
                z_members = z[:, members.clamp(max=channels - 1)]
                rows = torch.as_tensor(others, device=z.device)[:, None]
                logits[:, rows, members] = _similarities(z[:, mask[head]], z_members, w1, w2)
        return logits[..., :-1].masked_fill(~mask, -math.inf).softmax(dim=-1)


def _similarities(z_head: Tensor, z_members: Tensor, w1: Tensor, w2: Tensor) -> Tensor:
    """Compute each channel's cosine similarity to the head region's search vector s.

    That is cos(W1 z, s), where s = Σ over the head's channels h of (W1 z_h) ⊙ softmax(W2 z_h).
    """
    values, gates = (torch.einsum("jef,bhf->bjhe", w, z_head) for w in (w1, w2))
    search = (values * gates.softmax(dim=2)).sum(dim=2, keepdim=True)
    keys = torch.einsum("jef,bjkf->bjke", w1, z_members)
    return functional.cosine_similarity(keys, search, dim=-1)
