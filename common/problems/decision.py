"""What a model makes of one whole recording."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from common.pipeline import Array


class Event(NamedTuple):
    """Something that a model found. Its confidence is the mean probability of its label."""

    onset_s: float
    duration_s: float
    label: Any
    confidence: float


@dataclass(frozen=True, eq=False)
class Decision:
    """A recording's class or its events, with the probabilities that they were made from.

    Attributes
    ----------
    probabilities : ndarray, shape (examples, classes)
        Those of each window, trial or sequence.
    onsets_s : ndarray, shape (examples,)
        When each begins, in seconds from the start of the recording.
    label : optional
        The recording's class or grade, for the problems `labels`, `montages` and `grading`.
    confidence : float, optional
        The mean probability of that class, or the share of the votes for that grade.
    is_certain : bool
        False for a grade whose confidence is below the setting `confidence`.
    events : list of (onset_s, duration_s, label, confidence)
        The seizures, the bursts, or the trials with their classes.
    measures : dict
        For `bursts`, the clinical measures.
    """

    probabilities: Array = field(repr=False)
    onsets_s: Array = field(repr=False)
    label: Any = None
    confidence: float | None = None
    is_certain: bool = True
    events: list[Event] = field(default_factory=list)
    measures: dict[str, float | None] = field(default_factory=dict)
