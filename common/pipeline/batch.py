"""The value that flows between steps."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from common.pipeline.places import Places
from common.pipeline.strip import Strip

Array: TypeAlias = NDArray[Any]

RATE_TOLERANCE = 0.01  # clocks drift: the competition's dogs were sampled at 399.61 Hz, not 400


@dataclass(frozen=True, eq=False)
class Batch:
    """Some examples in a read-only array, and what is known of the array's other axes.

    It is what a step's `process` gets and returns.

    Parameters
    ----------
    data : ndarray
        Examples along the first axis. A pipeline starts with (examples, channels, samples), in
        microvolts.
    rate_hz : float, optional
        The sampling rate, for as long as the last axis is time.
    channels : tuple of str, optional
        The names along the second axis, for as long as it holds channels.
    columns : tuple of str, optional
        The names along the last axis, where a step gave any.
    bins_hz : ndarray, optional
        The frequencies along the last axis, for as long as it is a spectrum.
    strip : optional
        The continuous signal, for as long as the examples are just windows of it.
    positions : ndarray, shape (channels, 3), optional
        Each electrode's direction from the centre of the head. A pipeline carries them past
        every step that keeps the channels' names.
    places : optional
        Where the examples lie. A pipeline carries them past every step.

    Attributes
    ----------
    subjects, recordings : ndarray of str, shape (examples,)
        Whose each example is, and from which recording. A name is empty where it is unknown.
    onsets_s : ndarray, shape (examples,)
        When each begins in its recording. The examples of an array follow each other from 0 on.
    metadata : mapping of str to ndarray
        Each example's value in the columns that the step lists as its `column_headings`.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Batch
    >>> batch = Batch(np.zeros((4, 2, 100)), 100, ("C3", "C4"))
    >>> batch.with_data(batch.data[..., :10], rate_hz=100).channels
    ('C3', 'C4')
    """

    data: Array
    rate_hz: float | None = None
    channels: tuple[str, ...] | None = None
    columns: tuple[str, ...] | None = None
    bins_hz: Array | None = None
    strip: Strip | None = None
    positions: Array | None = None
    places: Places | None = None

    @classmethod
    def concatenate(cls, parts: Sequence["Batch"]) -> "Batch":
        """Lay batches end to end. What is known of their other axes is taken from the first."""
        if len(parts) == 1:
            return parts[0]
        places = parts[0].places and Places.concatenate([part.placed for part in parts])
        data = np.concatenate([part.data for part in parts])
        return dataclasses.replace(parts[0], data=data, strip=None, places=places)

    @classmethod
    def of(cls, strip: Strip) -> "Batch":
        windows, channels = strip.windows()
        return cls(windows, strip.rate_hz, channels, strip=strip)

    def __post_init__(self) -> None:
        # Several steps may receive one batch, so none may write to it.
        view = np.asarray(self.data).view()
        view.flags.writeable = False
        object.__setattr__(self, "data", view)

    @property
    def placed(self) -> Places:
        """The places. Examples without any follow each other, and without a rate last 1 s."""
        length_s = self.data.shape[-1] / self.rate_hz if self.rate_hz else 1.0
        return self.places or Places.in_a_row(len(self.data), length_s)

    @property
    def subjects(self) -> Array:
        return self.placed.subjects

    @property
    def recordings(self) -> Array:
        return self.placed.recordings

    @property
    def onsets_s(self) -> Array:
        return self.placed.onsets_s

    @property
    def metadata(self) -> Mapping[str, Array]:
        return self.placed.metadata

    def at(self, places: Places | None) -> "Batch":
        return self if places is self.places else dataclasses.replace(self, places=places)

    def with_data(
        self, data: Array, *, rate_hz: float | None = None, columns: Sequence[str] | None = None
    ) -> "Batch":
        """Make a step's output. What is known of an axis carries over if it kept its length.

        Parameters
        ----------
        data : ndarray
            The new values, with the same examples along the first axis.
        rate_hz : float, optional
            Their sampling rate, if the last axis is time and has changed.
        columns : sequence of str, optional
            Names for the last axis.

        Returns
        -------
        Batch
        """
        data = np.asarray(data)
        same_samples = data.ndim == self.data.ndim and data.shape[-1] == self.data.shape[-1]
        same_channels = data.ndim > 2 and data.shape[1:2] == self.data.shape[1:2]
        channels = self.channels if same_channels else None
        if columns is None and same_samples:
            return Batch(data, rate_hz or self.rate_hz, channels, self.columns, self.bins_hz)
        return Batch(data, rate_hz, channels, None if columns is None else tuple(columns))

    def positioned_like(self, source: "Batch") -> "Batch":
        """Take over the source's positions, if this has none and only channels of the source."""
        if self.positions is not None or source.positions is None or not self.channels:
            return self
        rows = {name: row for row, name in enumerate(source.channels or ())}
        if not rows.keys() >= set(self.channels):
            return self
        return dataclasses.replace(
            self, positions=source.positions[[rows[n] for n in self.channels]]
        )

    def take(self, rows: slice | Array) -> "Batch":
        places = self.places and self.places.take(rows)
        return dataclasses.replace(self, data=self.data[rows], strip=None, places=places)

    def wanted(self) -> "Batch":
        """Drop the examples that were only there to be seen by a step."""
        flags = self.places.wanted if self.places else None
        return self if flags is None or flags.all() else self.take(flags)

    def cut(self, kept: slice) -> "Batch":
        """Keep a part of the last axis."""
        columns = self.columns and self.columns[kept]
        bins_hz = None if self.bins_hz is None else self.bins_hz[kept]
        return Batch(self.data[..., kept], self.rate_hz, self.channels, columns, bins_hz)

    def table(self) -> Array:
        """Flatten the data to (examples, features), in row-major order."""
        return self.data.reshape(len(self.data), math.prod(self.data.shape[1:]))

    def column_names(self) -> tuple[str, ...]:
        """Name each column of `table()`, as in `C3:12Hz`. Unnamed axes give indices."""
        axes: list[Sequence[str]] = [[str(i) for i in range(n)] for n in self.data.shape[1:]]
        if self.channels:
            axes[0] = self.channels
        if self.columns:
            axes[-1] = self.columns
        return tuple(map(":".join, itertools.product(*axes)))
