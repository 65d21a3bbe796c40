"""Ensembles of the cells that an experiment has scored already. Nothing is fitted for them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from common.cache.libraries import version
from common.engine.cells import Cell
from common.errors import InputError, warn
from common.hashing import digest
from common.models.blend import Blend
from common.models.greedy import greedy_weights
from common.pipeline import Array
from common.pipeline.chunks import library_threads
from common.problems.scorings.base import Scoring
from common.quantities import as_of
from common.results.held_out import HeldOut
from common.results.ranking import draws_of, observed_score, shared_luck
from common.results.resampling import DRAWS, ENOUGH_TARGETS, resampling_for
from common.results.result_file import CellRecord, RunRecord
from common.results.stand_ins import ByTarget, StandIns
from eegrid.experiments.best import stored_cell
from eegrid.experiments.experiment import dropped_cells, latest_cells
from eegrid.grids.ensembles import Selection

_MOST_FOR_GREEDY = 20  # of the best cells, among which it chooses
_DRAWS_FOR_PRICE = 60


class TooFewCellsError(InputError):
    """The error for a selection that has no two cells to choose from."""


class Selector:
    """One way to choose among an experiment's plain cells, with its model's cell and its score."""

    def __init__(self, selection: Selection, scoring: Scoring, runs: list[RunRecord]) -> None:
        self._selection, self._scoring = selection, scoring
        self._runs = dict(latest_cells(runs))
        usable = (
            cell
            for cell, run in self._runs.items()
            if not cell.members
            and (
                run.versions["python"] == version("python")
                or not cell.stored_pipeline.pickle + cell.stored_classifier.pickle
            )
        )
        by_rows: dict[object, list[CellRecord]] = {}
        for cell in sorted(usable, key=lambda cell: (cell.pipeline, cell.classifier, cell.key)):
            rows = tuple(each.rows.folds.tobytes() for each in cell.held_out.values())
            by_rows.setdefault(rows, []).append(cell)
        self._records = max(by_rows.values(), key=len, default=[])
        if len(self._records) < 2:
            raise TooFewCellsError(
                f"{selection.name} chooses among the cells that have been scored on this data with "
                f"these settings, but there are {len(self._records)}, ensembles aside. Run `eegrid "
                "cv` on some more first."
            )
        if len(self._records) < (selection.count or 0):
            warn(f"{selection.name} has only {len(self._records)} cells to choose from so far.")
        self._cells = [record.held_out for record in self._records]
        whole = {record.key for record in self._records}
        self._dropped = [cell.held_out for cell in dropped_cells(runs, whole)]
        self.key = digest(repr((selection.name, sorted(whole))))

    @property
    def seconds(self) -> float:
        return sum(self._records[at].seconds for at in self._weights)

    def cell(self) -> Cell:
        """Make the ensemble that all held-out rows choose, as a model gets it."""
        chosen = (self._records[at] for at in self._weights)
        members = [stored_cell(record, self._runs[record]).members[0] for record in chosen]
        blending = replace(self._selection.blending, weights=tuple(self._weights.values()))
        cell = Cell.ensemble(members, blending)
        return replace(cell, names=(cell.names[0], self._selection.name))

    def table(self) -> dict[str, Any]:
        """List the members. One that has been scored in several versions is given its date."""
        rows, names = [], Counter((each.pipeline, each.classifier) for each in self._records)
        for at, weight in self._weights.items():
            each = self._records[at]
            date = as_of(self._runs[each].finished) * (names[each.pipeline, each.classifier] > 1)
            rows.append([each.pipeline + date, each.classifier, f"{weight:.2f}"])
        title = f"The members of {self._selection.name}"
        return {"title": title, "headers": ["pipeline", "classifier", "weight"], "rows": rows}

    def scored(self) -> tuple[dict[str, HeldOut], float]:
        """Predict each part of the rows by the others' choice, and find what the score must pay."""
        first = self._cells[0]
        values = {target: np.empty(each.probabilities.shape) for target, each in first.items()}
        with library_threads(1):
            for is_out in self._parts():
                seen = [
                    _taken(cell, {t: ~own for t, own in is_out.items()}) for cell in self._cells
                ]
                weights = self._chosen(seen)
                blend = self._blend(seen, weights)
                for target, own in is_out.items():
                    members = [self._cells[at][target].probabilities[own] for at in weights]
                    values[target][own] = blend.apply(np.array(members))
            held_out = {t: self._with_rules(HeldOut(first[t].rows, v)) for t, v in values.items()}
            return held_out, self._price(held_out)

    @cached_property
    def _weights(self) -> dict[int, float]:
        return self._chosen(self._cells)

    def _parts(self) -> Iterator[dict[str, Array]]:
        """Mark the rows of each target in turn if there are enough, and else those of each fold."""
        folds = {target: each.rows.folds for target, each in self._cells[0].items()}
        count = 1 + max(map(max, folds.values()))
        if len(folds) >= ENOUGH_TARGETS or (count == 1 and len(folds) > 1):
            return ({t: np.full(len(own), t == out) for t, own in folds.items()} for out in folds)
        if count == 1:
            raise InputError(
                f"{self._selection.name} needs a second fold to be scored. Choose another split."
            )
        return ({t: own == out for t, own in folds.items()} for out in range(count))

    def _chosen(
        self, cells: Sequence[ByTarget], scores: Array | None = None, counts: Array | None = None
    ) -> dict[int, float]:
        """Weigh the members, by their numbers. A draw gives `scores` and its groups' `counts`."""
        if scores is None:
            scores = np.array([observed_score(self._scoring, cell) for cell in cells])
        best = np.argsort(-scores, kind="stable")[: self._selection.count or _MOST_FOR_GREEDY]
        if self._selection.count:
            return dict.fromkeys(best.tolist(), 1 / len(best))
        answers = [self._scoring.answers(HeldOut.pooled(cells[at].values())) for at in best]
        rows = answers[0].rows
        known = (rows.labels >= 0) | rows.has_numbers
        members = np.array([each.probabilities[known] for each in answers])
        weights = greedy_weights(members, rows.labels[known], rows.groups[known], counts)
        return {at: weight for at, weight in zip(best.tolist(), weights, strict=True) if weight}

    def _blend(self, cells: Sequence[ByTarget], weights: Mapping[int, float]) -> Blend:
        members = [np.vstack([each.probabilities for each in cells[at].values()]) for at in weights]
        blending = replace(self._selection.blending, weights=tuple(weights.values()))
        return blending.learn(np.array(members), np.zeros(len(members[0])))

    def _with_rules(self, held_out: HeldOut) -> HeldOut:
        """Fit each fold's decision rule on the other folds, if the problem has such rules."""
        folds, fit = held_out.rows.folds, self._scoring.postprocessor
        if fit is None or not np.ptp(folds):
            return held_out
        others = (held_out.take(np.flatnonzero(folds != n)) for n in range(1 + folds.max()))
        return replace(held_out, rules=tuple(map(fit, others)))

    def _price(self, held_out: ByTarget) -> float:
        """Find by how much a choice on the other folds flatters, through the luck that folds share.

        As for `chosen`, some widened draws each make their own choice, which is scored on the
        groups that they have left out. Dropped cells take part through their stand-ins.
        """
        scoring, first = self._scoring, self._cells[0]
        resampling = resampling_for(
            [h.rows for h in first.values()], by_class=scoring.goes_by_labels
        )
        if resampling.unit != "groups" or not (
            shared := shared_luck(scoring, resampling, held_out)
        ):
            return 0.0
        cells = [*self._cells, *StandIns(self._cells, self._dropped).cells]
        draws = draws_of(scoring, resampling, cells)
        wider, honest = resampling.widening(draws, shared), []
        for draw in range(1, 1 + _DRAWS_FOR_PRICE):
            counts = np.concatenate([each[draw] for each in resampling.group_weights])
            scores = draws[:, 0] + wider * (draws[:, draw] - draws[:, 0])
            weights = self._chosen(cells, scores, 1 + wider * (counts - 1))
            blend = self._blend(cells, weights)
            blended = {
                t: replace(
                    own,
                    probabilities=blend.apply(
                        np.array([cells[at][t].probabilities for at in weights])
                    ),
                )
                for t, own in held_out.items()
            }
            own = draws_of(scoring, resampling, [blended])[0]
            left_out = np.ma.masked_invalid(own[1 + DRAWS :])
            honest.append(own[0] + wider * (own[draw + DRAWS] - left_out.mean()))
        estimate = np.ma.masked_invalid(np.array(honest, float)).mean()
        return shared * max(
            0.0, float(np.ma.filled(observed_score(scoring, held_out) - estimate, 0))
        )


def _taken(cell: ByTarget, kept: Mapping[str, Array]) -> dict[str, HeldOut]:
    return {t: each.take(np.flatnonzero(kept[t])) for t, each in cell.items() if kept[t].any()}
