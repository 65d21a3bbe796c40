"""Which channels lie in which regions, in the forms that batched operations need."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from common.pipeline import Array


class Membership(NamedTuple):
    """Which channels lie in which regions, both as a mask and as each channel's list of regions.

    mask: (regions, channels).
    slots: (channels, most regions of any channel), each channel's regions. A channel has one in
        each split, and more if it is borrowed. Unused slots hold a spare region, one past the last.
    """

    mask: Tensor
    slots: Tensor

    @classmethod
    def of(cls, members: Array, device: torch.device) -> "Membership":
        slots = first_trues(members.T)
        return cls(torch.as_tensor(members, device=device), torch.as_tensor(slots, device=device))

    def by_slot(self, by_region: Tensor) -> Tensor:
        """Gather (regions, ...) into (channels, slots, ...). Unused slots get the last region."""
        regions = self.slots.flatten().clamp(max=len(by_region) - 1)
        return torch.unflatten(by_region.index_select(0, regions), 0, self.slots.shape)

    def summed(self, by_slot: Tensor) -> Tensor:
        """Sum (channels, slots, ...) over each region's channels, into (regions, ...)."""
        sums = by_slot.new_zeros(len(self.mask) + 1, *by_slot.shape[2:])
        return sums.index_add(0, self.slots.flatten(), by_slot.flatten(0, 1))[:-1]

    def spread(self, by_slot: Tensor, filler: float) -> Tensor:
        """Scatter (channels, slots, n) into (channels, regions, n); non-members get the filler."""
        channels, _, n = by_slot.shape
        filled = by_slot.new_full((channels, len(self.mask) + 1, n), filler)
        return filled.scatter(1, self.slots[..., None].expand_as(by_slot), by_slot)[:, :-1]


def first_trues(mask: Array) -> Array:
    """List each row's true columns, padded with the number of columns."""
    columns = np.where(mask, np.arange(mask.shape[1]), mask.shape[1])
    return np.sort(columns, axis=1)[:, : mask.sum(axis=1).max()]
