"""Where the examples of a batch lie, and whose they are."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

_ARRAYS = ("subjects", "recordings", "onsets_s", "series", "runs")


@dataclass(frozen=True, eq=False)
class Places:
    """What is known of each example beside its signal. It never holds a label.

    series: a number that is equal for the examples that a step sees together. They are those of one
        recording, on one choice of its channels.
    runs: a number that is equal for the examples of a series that have no gap between them.
    metadata: the cells of the columns that steps have asked for.
    wanted: which examples the caller is after, if the others are only there to be seen by a step.
    """

    subjects: NDArray[Any]
    recordings: NDArray[Any]
    onsets_s: NDArray[Any]
    series: NDArray[Any]
    runs: NDArray[Any]
    metadata: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    wanted: NDArray[Any] | None = None

    @classmethod
    def in_a_row(cls, count: int, length_s: float) -> Self:
        """Place examples one after the other, in one recording without a name."""
        names, zeros = np.full(count, ""), np.zeros(count, dtype=int)
        return cls(names, names, length_s * np.arange(count), zeros, zeros)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Lay places end to end. Their series keep their numbers."""

        def joined(arrays: Iterator[Any]) -> Any:
            return np.concatenate(list(arrays))

        first = parts[0]
        return cls(
            **{name: joined(getattr(part, name) for part in parts) for name in _ARRAYS},
            metadata={h: joined(part.metadata[h] for part in parts) for h in first.metadata},
            wanted=None if first.wanted is None else joined(part.wanted for part in parts),
        )

    def take(self, rows: slice | NDArray[Any]) -> Self:
        return type(self)(
            **{name: getattr(self, name)[rows] for name in _ARRAYS},
            metadata={heading: cells[rows] for heading, cells in self.metadata.items()},
            wanted=None if self.wanted is None else self.wanted[rows],
        )

    def wanting(self, rows: NDArray[Any]) -> Self:
        wanted = np.zeros(len(self.series), dtype=bool)
        wanted[rows] = True
        return replace(self, wanted=wanted)

    def with_only(self, headings: Collection[str]) -> Self:
        """Keep only some of the columns."""
        return replace(self, metadata={heading: self.metadata[heading] for heading in headings})

    def by_series(self) -> list[NDArray[Any]]:
        """List the rows of each series, in order of time."""
        order = np.lexsort((self.onsets_s, self.series))
        return np.split(order, np.flatnonzero(np.diff(self.series[order])) + 1)

    def blocks(self) -> list[slice]:
        """Divide the rows into the shortest slices that each hold whole series."""
        lasts = np.zeros(self.series.max() + 1, dtype=int)
        lasts[self.series] = rows = np.arange(len(self.series))  # the last assignment counts
        stops = (np.flatnonzero(np.maximum.accumulate(lasts[self.series]) == rows) + 1).tolist()
        return list(map(slice, [0, *stops], stops))


def are_apart(steps_s: Any, length_s: float) -> Any:
    """Tell for steps from one onset to the next whether there is a gap: room for an example."""
    return steps_s > 2 * length_s - 1e-6
