"""A cell's worst errors, as a report shows them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from common.pipeline import Array
from common.results.held_out import HeldOut


@dataclass(frozen=True)
class Mistake:
    """One error, and the held-out row that shows it best.

    gravity: by which errors of one kind are ordered, the worst first.
    watched: the class whose probability is to be drawn.
    span_s: for an event, its start and end in the row's recording.
    """

    kind: str
    description: str
    gravity: float
    row: int
    watched: int
    span_s: tuple[float, float] | None = None


def confident_mistakes(
    held_out: HeldOut, units: Iterable[Array], *, are_averaged: bool
) -> Iterator[Mistake]:
    """Find the worst error among each unit's rows, such as a recording's.

    If a unit's rows `are_averaged` into one answer, only a wrong answer is an error.
    """
    classes, labels = held_out.rows.classes, held_out.rows.labels
    for rows in (known for each in units if len(known := each[labels[each] >= 0])):
        probabilities = held_out.probabilities[rows]
        margins = probabilities.max(axis=1) - probabilities[np.arange(len(rows)), labels[rows]]
        row = int(rows[margins.argmax()])
        answer = probabilities.mean(axis=0) if are_averaged else held_out.probabilities[row]
        truth, given = int(labels[row]), int(answer.argmax())
        if answer[given] > answer[truth]:
            text = f"{classes[truth]}, taken for {classes[given]} at {answer[given]:.0%}"
            yield Mistake(f"of {classes[truth]}", text, answer[given] - answer[truth], row, truth)
