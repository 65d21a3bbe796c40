"""Complete the cells that were dropped after their first folds, so that a choice can pay for them.

A bootstrap can correct a choice only among the cells that it sees. So each dropped cell borrows
its missing folds from one that got further. Such a stand-in is never ranked or shown.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from common.pipeline import Array
from common.results.held_out import HeldOut

ByTarget: TypeAlias = Mapping[str, HeldOut]


class StandIns:
    """Dropped cells whose missing folds are borrowed from cells that got further.

    `cells` holds their predictions, beginning with those that had finished the most folds.
    """

    def __init__(self, whole: Sequence[ByTarget], dropped: Sequence[ByTarget]) -> None:
        rng, every = np.random.default_rng(0), list(whole)
        done = list(map(folds_done, whole)) if dropped else []
        self._donors: list[tuple[int, float]] = []
        for cell in sorted(dropped, key=folds_done, reverse=True):
            own, folds = folds_done(cell), done[0]
            able = [
                at for at, its in enumerate(done) if its > own and _sizes(every[at]) == _sizes(cell)
            ]
            if able:
                donor = able[rng.integers(len(able))]
                every.append({t: _filled(each, every[donor][t]) for t, each in cell.items()})
                done.append(own)
                self._donors.append(
                    (donor, (folds - own) / max(1, folds + own - 2) * (len(cell) == 1))
                )
        self.cells = every[len(whole) :]

    def beside(self, of_whole: Array, own: Array, shared_luck: float) -> Array:
        """Stack the draws of the whole cells and of the stand-ins, shaped (cells, draws).

        A donor went on for its luck in the first folds, and its later folds share in that luck.
        After j of k folds, a difference in the first ones comes again (k − j) / (k + j − 2) times.
        Half of that is added here, since in simulations the widening of the draws gives the rest.
        """
        plain, rows = [*of_whole, *own], list(of_whole)
        for draws, (donor, again) in zip(own, self._donors, strict=True):
            rows.append(rows[donor] + (1 + shared_luck * again / 2) * (draws - plain[donor]))
        return np.array(rows)


def folds_done(cell: ByTarget) -> int:
    """Count the folds that a cell has predicted, over all its targets."""
    return sum(
        len(np.unique(h.rows.folds[~np.isnan(h.probabilities[:, 0])])) for h in cell.values()
    )


def _sizes(cell: ByTarget) -> dict[str, int]:
    return {target: len(each.probabilities) for target, each in cell.items()}


def _filled(own: HeldOut, donor: HeldOut) -> HeldOut:
    values = np.where(np.isnan(own.probabilities), donor.probabilities, own.probabilities)
    rules = tuple(mine or theirs for mine, theirs in zip(own.rules, donor.rules, strict=False))
    return HeldOut(own.rows, values, rules)
