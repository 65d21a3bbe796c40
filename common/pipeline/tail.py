"""The latest part of a sequence that keeps growing."""

import numpy as np

from common.pipeline.batch import Array


class Tail:
    """An array that grows at the end of its last axis, and is cut at the start of it.

    Both take constant time on average. `first` is the number of the first entry that it still has.
    """

    def __init__(self, first: int = 0) -> None:
        self.first = first
        self._room: Array = np.empty(0)
        self._start = self._stop = 0

    def __len__(self) -> int:
        return self._stop - self._start

    @property
    def values(self) -> Array:
        return self._room[..., self._start : self._stop]

    def extend(self, new: Array) -> None:
        count = new.shape[-1]
        if self._stop + count > self._room.shape[-1] or not self._stop:
            room = np.empty((*new.shape[:-1], 2 * len(self) + count))
            room[..., : len(self)] = self.values
            self._room, self._start, self._stop = room, 0, len(self)
        self._room[..., self._stop : self._stop + count] = new
        self._stop += count

    def drop_before(self, number: int) -> None:
        dropped = min(max(0, number - self.first), len(self))
        self.first += dropped
        self._start += dropped
