"""Choose an ensemble's members by greedy selection with replacement (Caruana et al., 2004)."""

import numpy as np

from common.data.timeline import rows_by_value
from common.pipeline import Array

_PICKS, _BAGS = 20, 100
_LEAST_SHARE = 0.1  # of the commonest member's; a member with less is not worth training
_MOST_GAIN = 3  # by which a timid member is amplified, beside the boldest


def greedy_weights(
    members: Array, labels: Array, units: Array, counts: Array | None = None
) -> tuple[float, ...]:
    """Weigh members by their predictions, shaped (members, examples, classes).

    A selection adds, twenty times, the member with which the mean errs least. It would follow the
    luck of few examples, so the weights are the mean of selections on bootstrap samples of `units`,
    which number the sets of examples that are independent of each other. `counts` says, by a
    unit's number, how often it counts.

    Numbers go by their squared error. Classes weigh the same, and go by the squared error of the
    probabilities once those are scaled to fit best, so that a member's confidence does not count.
    """
    are_numbers, gains = labels.dtype.kind == "f", np.ones(len(members))
    weights, truth = np.ones(len(labels)), labels[:, np.newaxis]
    if not are_numbers:
        weights, truth = 1 / np.bincount(labels)[labels], np.eye(members.shape[-1])[labels]
        members = members - np.average(members, 1, weights, keepdims=True)
        spreads = np.sqrt(np.average((members**2).sum(axis=-1), 1, weights)).clip(min=1e-12)
        gains = 1 / np.maximum(spreads, spreads.max() / _MOST_GAIN)
        members = members * gains[:, np.newaxis, np.newaxis]
    level = np.average(truth, 0, weights)
    both = np.concatenate([members - (level if are_numbers else 0), [truth - level]])
    both *= np.sqrt(weights)[:, np.newaxis]
    parts = (both[:, rows].reshape(len(both), -1) for _, rows in rows_by_value(units))
    by_unit = np.array([part @ part.T for part in parts])
    draws = np.random.default_rng(0).dirichlet(np.ones(len(by_unit)), _BAGS)
    draws *= 1 if counts is None else counts[np.unique(units)]
    products = np.tensordot(draws, by_unit, 1)
    shares = _selected(products[:, :-1, :-1], products[:, -1, :-1], rescales=not are_numbers).mean(
        axis=0
    )
    shares *= gains * (shares >= _LEAST_SHARE * shares.max())
    return tuple((shares / shares.sum()).tolist())


def _selected(mutual: Array, with_truth: Array, *, rescales: bool) -> Array:
    """Count each member's picks in each bag, from their products with each other and the truth."""
    copies, bags = np.zeros(with_truth.shape), np.arange(len(mutual))
    for count in range(1, _PICKS + 1):
        with_sum = (mutual @ copies[..., np.newaxis])[..., 0]
        # These are for the sum of the picks so far, with each member added in turn.
        squares = (
            (with_sum * copies).sum(1, keepdims=True) + 2 * with_sum + mutual.diagonal(0, 1, 2)
        )
        fits = (with_truth * copies).sum(axis=1, keepdims=True) + with_truth
        merits = fits / np.sqrt(squares.clip(min=1e-24)) if rescales else 2 * fits - squares / count
        copies[bags, merits.argmax(axis=1)] += 1
    return copies
