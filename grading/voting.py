"""From the votes of sequences to a recording's grade, and from grades to scores."""

from dataclasses import dataclass

import numpy as np

from common.pipeline import Array
from common.results.held_out import HeldOut

_ENOUGH_VOTES = 3


@dataclass(frozen=True, eq=False)
class Verdict:
    """A recording's grade, from the shares of its sequences' votes. A tie goes to the severer."""

    shares: Array
    votes: int

    @classmethod
    def of(cls, probabilities: Array) -> "Verdict":
        counts = np.bincount(severest_maximum(probabilities), minlength=probabilities.shape[1])
        return cls(counts / counts.sum(), len(probabilities))

    @property
    def grade(self) -> int:
        return int(severest_maximum(self.shares))

    @property
    def confidence(self) -> float:
        """The grade's share of the votes. One or two prove little, and give at most ½ and ⅔."""
        most = 1 if self.votes >= _ENOUGH_VOTES else self.votes / (self.votes + 1)
        return min(most, float(self.shares.max()))

    @property
    def second(self) -> int | None:
        others = np.where(np.arange(len(self.shares)) == self.grade, 0, self.shares)
        return int(severest_maximum(others)) if others.any() else None

    def is_certain(self, threshold: float) -> bool:
        return self.confidence >= threshold - 1e-9


def severest_maximum(values: Array) -> Array:
    return np.asarray(values.shape[-1] - 1 - values[..., ::-1].argmax(axis=-1))


def verdicts(held_out: HeldOut) -> list[tuple[int, int, Verdict]]:
    """List each recording's infant, true grade and verdict."""
    rows = held_out.rows
    return [
        (
            int(rows.groups[own[0]]),
            int(rows.labels[own[0]]),
            Verdict.of(held_out.probabilities[own]),
        )
        for _, own in held_out.timeline.by_recording()
    ]


def confusions(held_out: HeldOut, threshold: float = 0) -> Array:
    """Count the recordings that reach a confidence, shaped (infants, true grade, given grade)."""
    grades = len(held_out.rows.classes)
    counts = np.zeros((len(held_out.rows.group_names), grades, grades))
    for infant, truth, verdict in verdicts(held_out):
        counts[infant, truth, verdict.grade] += verdict.is_certain(threshold)
    return counts


def accuracy(confusion: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.trace(confusion, axis1=-2, axis2=-1) / confusion.sum(axis=(-2, -1)))


def kappa(confusion: Array) -> Array:
    """Compute Cohen's kappa, unweighted."""
    with np.errstate(invalid="ignore", divide="ignore"):
        chance = (confusion.sum(-1) * confusion.sum(-2)).sum(-1) / confusion.sum(axis=(-2, -1)) ** 2
        return np.asarray((accuracy(confusion) - chance) / (1 - chance))
