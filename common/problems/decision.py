"""A model's answers for the examples of one source, and what it makes of a whole recording."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from common.data.dataset import Dataset
from common.pipeline import Array
from common.results.held_out import Rule


class Event(NamedTuple):
    """Something that a model found. Its confidence is the mean probability of its label.

    A model of numbers gives the number as the label, and no confidence.
    """

    onset_s: float
    duration_s: float
    label: Any
    confidence: Any


@dataclass(frozen=True, eq=False)
class Decision:
    """A recording's class or its events, with the probabilities that they were made from.

    Attributes
    ----------
    probabilities : ndarray, shape (examples, classes)
        Those of each window, trial or sequence. A model of numbers has no classes.
    onsets_s : ndarray, shape (examples,)
        When each begins, in seconds from the start of the recording.
    label : optional
        The recording's class or grade, for the problems `labels`, `montages` and `grading`; or
        the mean of its windows' numbers.
    confidence : float, optional
        The mean probability of that class, or the share of the votes for that grade.
    is_certain : bool
        False for a grade whose confidence is below the setting `confidence`.
    events : list of (onset_s, duration_s, label, confidence)
        The seizures, the bursts, or the trials with their classes.
    measures : dict
        For `bursts`, the clinical measures.
    numbers : ndarray, shape (examples,), optional
        For a model of numbers, that of each window or trial.
    rejected : ndarray of bool, shape (examples,)
        Which of them `bad-marks` or `reject-uv` would have dropped in training. They do not count
        towards a recording's label.
    """

    probabilities: Array = field(repr=False)
    onsets_s: Array = field(repr=False)
    label: Any = None
    confidence: float | None = None
    is_certain: bool = True
    events: list[Event] = field(default_factory=list)
    measures: dict[str, float | None] = field(default_factory=dict)
    numbers: Array | None = field(default=None, repr=False)
    rejected: Array | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Predictions:
    """One model's probabilities for the examples of one source."""

    examples: Dataset
    probabilities: Array  # (examples, classes); without classes, one column of predicted numbers
    classes: tuple[str, ...]
    rule: Rule = field(default_factory=dict)

    def answers(self, probabilities: Array) -> list[Any]:
        """Turn some rows of its kind into the likeliest classes, or into the numbers."""
        if not self.classes:
            return list(probabilities[:, 0].tolist())
        return [self.classes[number] for number in probabilities.argmax(axis=1)]

    def mean(self, rows: Array) -> Array:
        """Average some examples' probabilities, without the rejected ones unless all are."""
        kept = rows[~self.examples.rejected[rows]]
        return np.asarray(self.probabilities[kept if len(kept) else rows].mean(axis=0))

    def decision(self, **found: Any) -> Decision:
        onsets_s = self.examples.required_timeline.onset_s
        found["rejected"] = self.examples.rejected
        if self.classes:
            return Decision(self.probabilities, onsets_s, **found)
        no_classes = np.empty((len(onsets_s), 0))
        return Decision(no_classes, onsets_s, numbers=self.probabilities[:, 0], **found)
