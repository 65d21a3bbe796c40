"""The columns of a Dataset that say where each example lies: its recording and its onset."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from common.pipeline import Array

_LEAST_SHARE = 0.6


@dataclass(frozen=True)
class RecordingInfo:
    """What scores, figures and outputs need to know of one recording. Times are in seconds."""

    name: str
    duration_s: float = 0.0
    start: str | None = None  # the date and time, in ISO 8601
    recorded: list[list[float]] = field(default_factory=list)  # (start, end) of each stretch
    events: list[list[float]] = field(default_factory=list)  # the same of each annotated event
    origin: dict[str, Any] = field(default_factory=dict)  # how a figure can read the signal again
    places: dict[str, list[float]] = field(default_factory=dict)  # of the electrodes, where known
    subject: str = ""
    clock: str = ""  # equal for recordings whose onsets count from the same moment


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each example's recording, onset and view. A view is a choice of the recording's channels."""

    recordings: tuple[RecordingInfo, ...]
    views: tuple[str, ...]
    window_s: float
    recording: Array  # for each example, an index into `recordings`
    view: Array  # the same, into `views`
    onset_s: Array  # NaN where it is unknown

    @property
    def centre_s(self) -> Array:
        return self.onset_s + self.window_s / 2

    def column(self, about: Callable[[RecordingInfo], str]) -> Array:
        """Give each example a text about its recording, such as the subject."""
        return np.asarray(np.array(list(map(about, self.recordings)))[self.recording])

    def take(self, rows: Array | slice) -> "Timeline":
        """Keep these rows, and the recordings that they lie in."""
        kept, recording = np.unique(self.recording[rows], return_inverse=True)
        recordings = tuple(self.recordings[number] for number in kept)
        return Timeline(
            recordings, self.views, self.window_s, recording, self.view[rows], self.onset_s[rows]
        )

    def by_recording(self) -> Iterator[tuple[RecordingInfo, Array]]:
        """Yield each recording that has rows, with those rows."""
        for number, rows in rows_by_value(self.recording):
            yield self.recordings[number], rows

    def follow_each_other(self) -> bool:
        """Return whether most examples are known to begin where the one before them ends."""
        steps_s = np.diff(self.onset_s[np.lexsort((self.onset_s, self.recording))])
        follows = np.abs(steps_s - self.window_s) < 0.01 * self.window_s
        return bool(
            follows.sum() >= _LEAST_SHARE * max(1, len(self.onset_s) - len(self.recordings))
        )

    @classmethod
    def concatenate(cls, parts: Sequence["Timeline"]) -> "Timeline":
        """Lay timelines end to end. Parts that share a recording's name share the recording."""
        recordings = {each.name: each for part in parts for each in part.recordings}
        numbers = {name: number for number, name in enumerate(recordings)}
        views = list(dict.fromkeys(view for part in parts for view in part.views))
        return cls(
            tuple(recordings.values()),
            tuple(views),
            parts[0].window_s,
            np.concatenate(
                [np.array([numbers[r.name] for r in p.recordings])[p.recording] for p in parts]
            ),
            np.concatenate([np.array([views.index(v) for v in p.views])[p.view] for p in parts]),
            np.concatenate([part.onset_s for part in parts]),
        )


def rows_by_value(column: Array) -> Iterator[tuple[Any, Array]]:
    """Yield each value of a column, in ascending order, with the rows that have it."""
    order = np.argsort(column, kind="stable")
    values, firsts = np.unique(column[order], return_index=True)
    return zip(values.tolist(), np.split(order, firsts[1:]), strict=False)
