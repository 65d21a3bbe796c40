"""What a stream says about each example, and how it comes to say it."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from common.data.given import as_values
from common.live.following import following
from common.model_files.model_file import ModelFile
from common.pipeline import Array, Batch
from common.pipeline.graph import Node
from common.pipeline.places import Places, are_apart
from common.problems.decision import Event
from common.problems.loaders.events import PRESENT
from common.problems.scorings.alarm import Alarm
from common.problems.scorings.base import Scoring

_MOST_EVENTS = 1000


@dataclass(frozen=True, eq=False)
class Answer:
    """A stream's answer for one window or trial.

    Attributes
    ----------
    onset_s, duration_s : float
        When the example begins, in seconds from the stream's first sample, and how long it is.
    label
        The likeliest class, or the number.
    probabilities : ndarray, shape (classes,)
        In the order of the model's `classes_`. A model of numbers has none.
    in_event : bool or None
        For seizures and bursts: whether one is under way at the end of this window.
    event : {"begins", "ends", None}
        Whether that has changed with this window. A gap also ends an event.
    """

    onset_s: float
    duration_s: float
    label: Any
    probabilities: Array
    in_event: bool | None = None
    event: Literal["begins", "ends"] | None = None


class Answerer:
    """A model that is given one recording's examples in order of time, and remembers their past."""

    def __init__(
        self,
        model: ModelFile,
        scoring: Scoring,
        placed: Places,
        window_s: float,
        *,
        minds_pauses: bool,
    ) -> None:
        """`placed` is any one example of the recording, with its subject and its columns.

        Unless it `minds_pauses`, only a new stretch is a gap, however far apart the examples lie.
        """
        self._length_s = window_s if minds_pauses else 1e300
        card = model.card
        self._model, self._scoring, self._placed = following(model), scoring, placed
        self._window_s, self._rule = window_s, card.rule
        self._classes = as_values(card.classes, card.classes_are_texts).tolist()
        self._last_s, self._run = -np.inf, 0
        self._alarm: Alarm | None = None
        self._step_s = 0.0
        self._event_windows = 0  # of the event under way
        self._was_in_event = False
        self.events: deque[Event] = deque(maxlen=_MOST_EVENTS)

    def begin_stretch(self, step_s: float) -> None:
        self._last_s, self._step_s, self._event_windows = -np.inf, step_s, 0
        self._alarm = self._scoring.alarm(self._rule, step_s)

    def answers(self, given: Mapping[Node, Batch], onsets_s: Array) -> list[Answer]:
        """Answer for the next examples, which are given as the outputs of some first nodes."""
        runs = self._run + np.cumsum(
            are_apart(np.diff(onsets_s, prepend=self._last_s), self._length_s)
        )
        self._last_s, self._run = onsets_s[-1], runs[-1]
        same = self._placed.take(np.zeros(len(onsets_s), dtype=int))
        places = Places(same.subjects, same.recordings, onsets_s, same.series, runs, same.metadata)
        features = self._model.features(
            {node: batch.at(places) for node, batch in given.items()},
            lambda row: f"the example at {onsets_s[row]:g} s",
        )
        values = self._model.predict_one_block(features)
        states = (
            self._alarm.follow(values[:, PRESENT]).tolist() if self._alarm else [None] * len(values)
        )
        return list(map(self._answer, onsets_s.tolist(), values, states))

    def _answer(self, onset_s: float, values: Array, in_event: bool | None) -> Answer:
        if not self._classes:
            return Answer(onset_s, self._window_s, float(values[0]), values[:0])
        change: Any = None
        if in_event:
            change = None if self._event_windows else "begins"
            self._extend_event(onset_s + self._window_s, float(values[PRESENT]))
        elif self._was_in_event:
            change, self._event_windows = "ends", 0
        self._was_in_event = bool(in_event)
        label = self._classes[values.argmax()]
        return Answer(onset_s, self._window_s, label, values, in_event, change)

    def _extend_event(self, time_s: float, probability: float) -> None:
        count = self._event_windows = self._event_windows + 1
        began = Event(round(time_s, 6), 0, self._classes[PRESENT], 0)
        event = self.events.pop() if count > 1 else began
        mean = event.confidence + (probability - event.confidence) / count
        duration_s = round(time_s + self._step_s, 6) - event.onset_s
        self.events.append(event._replace(duration_s=duration_s, confidence=mean))
