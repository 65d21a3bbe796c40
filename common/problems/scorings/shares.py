"""The scoring of predicted shares of votes."""

import numpy as np

from common.data.dataset import Dataset
from common.errors import InputError
from common.io.votes import class_of, leading_classes, no_votes, vote_headings
from common.pipeline import Array
from common.problems.scorings.classes import Classes
from common.results.held_out import HeldOut, ScoredRows

_LEAST = 1e-15  # probability, as contests clip it


class Shares(Classes):
    """A scoring by Kullback and Leibler's divergence from each class's share of the votes.

    The class with the most votes is a row's label, by which folds are made and tables counted.
    """

    label_kind = "shares"
    takes_scorers = False

    def __init__(self, options: object) -> None:
        super().__init__(options)
        self.score_range = (-np.inf, 0.0)

    def labelled(self, dataset: Dataset) -> Dataset:
        if len(votes := vote_headings(self.options.votes, dataset.columns)) < 2:
            raise no_votes(dataset.columns)
        classes, leading = (
            tuple(map(class_of, votes)),
            leading_classes(dataset.ids, dataset.columns, votes),
        )
        if None in leading:
            raise InputError(f"{dataset.place_of(leading.index(None))} has no votes. Fill them in.")
        labels = [classes.index(each or "") for each in leading]
        options = dataset.options | {"votes": list(votes)}
        voted = dataset.replace(
            labels=np.array(labels), classes=classes, votes=votes, options=options
        )
        return super().labelled(voted)

    def check_score(self, dataset: Dataset) -> None:
        pass

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        units = self.answers(held_out)
        truth, groups, count = _shares(units.rows), units.rows.groups, weights.shape[1]
        given = units.probabilities.clip(min=_LEAST)
        each = (truth * np.log(truth.clip(min=_LEAST) / given)).sum(axis=1)
        with np.errstate(invalid="ignore"):
            mean = (
                weights
                @ np.bincount(groups, each, count)
                / (weights @ np.bincount(groups, None, count))
            )
        is_right = given.argmax(axis=1) == units.rows.labels
        return {"score": -mean, "kl_divergence": mean[:1], "accuracy": is_right.mean(keepdims=True)}

    def scores_by_group(self, held_out: HeldOut) -> Array:
        return super(Classes, self).scores_by_group(held_out)

    def blind_answers(self, rows: ScoredRows) -> list[Array]:
        return [_shares(self.answers(HeldOut(rows, _shares(rows))).rows).mean(axis=0)]

    def describe(self, rows: ScoredRows) -> str:
        return f"negated Kullback-Leibler divergence of all held-out {self.unit} from their votes"

    def positive(self, rows: ScoredRows) -> None:
        return None


class SharesByRecording(Shares):
    """The scoring of one set of shares for each recording, which is the mean of its windows'."""

    by_recording = True


def _shares(rows: ScoredRows) -> Array:
    assert rows.shares is not None
    return rows.shares
