"""Steps that see their example's recording: all of it, or its past."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from common.numerics.matrices import inverse_roots
from common.pipeline import Array, Batch, checks
from common.pipeline.recording_step import MOST_REMEMBERED, Follower, Normalising, RecordingStep
from common.pipeline.tail import Tail
from common.steps.covariance import Covariance, is_silent

_SHARES = (0.05, 0.5, 0.95)
_LEAST_SHRINKAGE = 1e-10  # so that signals with a common reference can be whitened too


class Recentre(Normalising):
    """Whiten covariance matrices, or signals, by their recording's mean covariance.

    Heads, caps and days differ, and this makes their recordings alike. With M the arithmetic mean
    of a recording's matrices, a matrix C becomes M^(−1/2) C M^(−1/2), and signals X become
    M^(−1/2) X. Each band of a `FilterBank` has its own mean. The shape stays, and an example
    without any signal stays as it is. Where a recording has one label, this removes much of what
    tells it.

    Parameters
    ----------
    past : bool, default False
        Take the mean of the examples so far, as a live model can, and not of all.

    References
    ----------
    Zanini, Congedo, Jutten, Said and Berthoumieu (2018); He and Wu (2020).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Covariance, Recentre
    >>> clips = np.random.default_rng(0).normal(0, 20, size=(30, 2, 100))
    >>> abs((Covariance() | Recentre()).transform(clips).mean(axis=0)).round(6)
    array([1., 0., 0., 1.])
    """

    def get_name(self) -> str:
        return "recentre-past" if self.past else "recentre"

    def statistics(self, batch: Batch) -> Array:
        matrices, is_live = self._matrices(batch)
        return _mean(np.sum(matrices, axis=0, where=is_live), is_live.sum(axis=0))

    def running_statistics(self) -> Callable[[Batch], Array]:
        total: Array | float = 0.0
        count: Array | int = 0

        def means(batch: Batch) -> Array:
            nonlocal total, count
            matrices, is_live = self._matrices(batch)
            totals, counts = total + (matrices * is_live).cumsum(0), count + is_live.cumsum(0)
            total, count = totals[-1], counts[-1]
            return _mean(totals, counts)

        return means

    def normalised(self, batch: Batch, statistics: Array) -> Array:
        whitening = inverse_roots(statistics)
        if not _holds_matrices(batch):
            return np.asarray(whitening @ batch.data)
        whitened = whitening @ batch.data @ whitening
        return np.where(self._matrices(batch)[1], (whitened + whitened.mT) / 2, batch.data)

    def _matrices(self, batch: Batch) -> tuple[Array, Array]:
        """Find each example's covariance matrices, and which of those have any signal."""
        if not _holds_matrices(batch):
            checks.real_signals(self, batch, needs_channels=True)
            batch = Covariance(_LEAST_SHRINKAGE).process(batch)
        return batch.data, ~is_silent(batch.data)[..., np.newaxis, np.newaxis]


class ScaleByRecording(Normalising):
    """Centre and scale each feature by its own recording.

    A feature x becomes (x − median) / (95th percentile − 5th percentile), where a range of 0 counts
    as 1. The shape stays. Where a recording has one label, this removes what tells it.

    Parameters
    ----------
    past : bool, default False
        Take the percentiles of the examples so far, as a live model can, and not of all. The last
        2,000 examples count.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import ScaleByRecording
    >>> ScaleByRecording().transform(np.arange(101).reshape(-1, 1, 1))[[5, 50, 95], 0]
    array([-0.5,  0. ,  0.5])
    """

    def get_name(self) -> str:
        return "by-recording-past" if self.past else "by-recording"

    def statistics(self, batch: Batch) -> Array:
        return np.quantile(checks.real_signals(self, batch), _SHARES, axis=0)

    def running_statistics(self) -> Callable[[Batch], Array]:
        seen, memory = 0, np.empty(0)

        def percentiles(batch: Batch) -> Array:
            from common.numerics.percentiles import running_percentiles

            nonlocal seen, memory
            shape, table = checks.real_signals(self, batch).shape, np.array(batch.table(), float)
            memory = memory if seen else np.empty((2, table.shape[1], MOST_REMEMBERED))
            found = np.empty((len(_SHARES), *table.shape))
            running_percentiles(table, seen, memory[0], memory[1], np.array(_SHARES), found)
            seen += len(table)
            return found.reshape(-1, *shape).swapaxes(0, 1)

        return percentiles

    def normalised(self, batch: Batch, statistics: Array) -> Array:
        low, median, high = statistics.swapaxes(0, 1)
        return np.asarray((batch.data - median) / np.where(high > low, high - low, 1))


class Context(RecordingStep):
    """Append each feature's means over the time before its example, and around it.

    A state such as sleep or anaesthesia changes slowly, so the neighbours tell much about it. For a
    span of s seconds, the past mean is over the examples that begin less than s before this one,
    and the mean around it over those that begin within s / 2 of it. Both include the example
    itself.

    A mean stops at a gap, which is a break in the recording or a pause in which another example
    would fit. The last axis grows: first come the features, then the past means of each span, then
    those around.

    Parameters
    ----------
    spans_s : float or sequence of float, default (20, 60, 180)
        The spans, in seconds.
    past : bool, default False
        Append the past means alone, as a live model can.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Context
    >>> seconds = np.array([1, 3, 8]).reshape(-1, 1, 1)
    >>> Context(2, past=True).transform(seconds, rate=1)
    array([[1. , 1. ],
           [3. , 2. ],
           [8. , 5.5]])
    """

    spans_s: tuple[float, ...] = (20, 60, 180)
    past: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive_numbers(self, "spans_s", least=1)

    @property
    def context_s(self) -> float:  # type: ignore[override]
        return max(self.spans_s) * (1 if self.past else 1.5)

    def get_name(self) -> str:
        spans = "" if self.spans_s == Context().spans_s else "-".join(map(str, self.spans_s))
        return f"context{'-past' if self.past else ''}{spans}"

    def extra_bytes(self, input_bytes: int) -> int:
        return input_bytes * len(self.spans_s) * (1 if self.past else 2)

    def follower(self) -> Follower:
        run, onsets_s, totals = None, Tail(), Tail()  # totals of the features before each example

        def of_one_run(batch: Batch) -> Array:
            nonlocal run, onsets_s, totals
            values = np.moveaxis(batch.data.reshape(*batch.data.shape[:2], -1), 0, -1)
            if run != (run := batch.placed.runs[0]):
                onsets_s, totals = Tail(), Tail()
                totals.extend(0 * values[..., :1])
            onsets_s.extend(batch.onsets_s)
            totals.extend(totals.values[..., -1:] + values.cumsum(axis=-1, dtype=float))
            parts = [batch.data]
            for firsts, stops in self._bounds(onsets_s.values, len(batch.data)):
                means = (totals.values[..., stops] - totals.values[..., firsts]) / (stops - firsts)
                parts.append(np.moveaxis(means, -1, 0).reshape(batch.data.shape))
            needed = np.searchsorted(onsets_s.values, batch.onsets_s[-1] - self.context_s)
            for tail in (totals, onsets_s):
                tail.drop_before(tail.first + int(needed))
            return np.concatenate(parts, axis=-1)

        def follow(batch: Batch) -> Batch:
            data = checks.real_signals(self, batch)
            batch = replace(
                batch, data=data if data.ndim > 1 else batch.table(), places=batch.placed
            )
            edges = [0, *np.flatnonzero(np.diff(batch.placed.runs)) + 1, len(data)]
            runs = [of_one_run(batch.take(slice(*each))) for each in itertools.pairwise(edges)]
            own = batch.columns or [str(number) for number in range(batch.data.shape[-1])]
            kinds = ["past"] if self.past else ["past", "around"]
            added = (f"{n}:{kind}{s:g}s" for kind in kinds for s in self.spans_s for n in own)
            return batch.with_data(np.concatenate(runs), columns=[*own, *added])

        return follow

    def _bounds(self, onsets_s: Array, count: int) -> list[tuple[Array, Array]]:
        """Find the first example and the stop of each mean, for the last `count` examples."""
        rows = np.arange(len(onsets_s) - count, len(onsets_s))

        def first_after(shift_s: float) -> Array:
            return np.searchsorted(onsets_s, onsets_s[rows] + shift_s, "right")

        bounds = [(np.minimum(rows, first_after(1e-6 - s)), rows + 1) for s in self.spans_s]
        around = [(first_after(-s / 2 - 1e-6), first_after(s / 2 + 1e-6)) for s in self.spans_s]
        return bounds if self.past else bounds + around


def _holds_matrices(batch: Batch) -> bool:
    data = batch.data
    is_square = data.ndim in (3, 4) and data.shape[-2] == data.shape[-1]
    return is_square and batch.rate_hz is None and np.allclose(data[:1], data[:1].mT)


def _mean(totals: Array, counts: Array) -> Array:
    """Divide sums of matrices by their counts. The mean of none is the identity."""
    return np.where(counts > 0, totals / np.maximum(counts, 1), np.eye(totals.shape[-1]))
