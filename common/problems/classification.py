"""What `trials` and `labels` share: their splits, scores, figures and predictions."""

import itertools
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, PlainSerializer

from common.data.dataset import EVERYONE, Dataset
from common.data.folds import (
    MOST_FOLDS,
    Fold,
    declaring_shares,
    group_folds,
    grouped,
    grouped_widely,
    splitter_folds,
    without_overlap,
)
from common.data.given import listing
from common.data.timeline import RecordingInfo
from common.errors import InputError, warn
from common.io.atomic import stamped
from common.io.channels import parse
from common.io.csv_text import to_csv
from common.io.manifest import ManifestRow
from common.io.recording import stem_of, unique_names
from common.pipeline import Array
from common.problems.base import DataRequest, Leaderboard, Predictions, leader, leaders
from common.problems.choices import checked_score, checked_split, score_name, split_name
from common.problems.recordings import RecordingOptions, RecordingsProblem
from common.results.charts import (
    MOST_CURVES,
    Chart,
    ReportTable,
    confusion_table,
    draw_confusion,
    new_figure,
    roc_chart,
)
from common.results.held_out import HeldOut
from common.results.scorers import (
    MOST_WEIGHTED_GROUPS,
    OWN_METRICS,
    confusion,
    lowest_of,
    mean_over_folds,
    metric_for,
    weighted,
)

_WITHIN_SUBJECT = ("recordings", "blocks")


class ClassificationOptions(RecordingOptions):
    """The settings that `trials` and `labels` share.

    score: a scikit-learn scorer's name or, in Python, a function.
    class_weights: `balanced` makes each class weigh the same in training.
    """

    score: Annotated[Any, AfterValidator(checked_score), PlainSerializer(score_name)] = None
    class_weights: Literal["none", "balanced"] = "none"


class OutputRow(NamedTuple):
    """One row of the predictions file: its leading columns, and the ids that it may go by."""

    columns: dict[str, object]
    names: list[str]


class Classification(RecordingsProblem):
    """A problem with any number of classes, any scikit-learn splitter and any scorer."""

    default_pipeline = "bandpower_fill-silence+cov_tangent"
    default_classifier = "lrC0.1"
    scored_by: ClassVar[str]  # what each prediction is for, in the plural

    def __init__(self, options: Mapping[str, Any] | None = None, split: Any = None) -> None:
        split = checked_split(split)
        name = split_name(split)
        is_of_splitter = name is not None and "(" in name  # as a model's card may name one
        super().__init__(options, None if is_of_splitter else name)
        self.split = name or self.split
        self._splitter = None if isinstance(split, str) else split
        self._is_default_split, self._has_model_per_subject = split is None, False
        score = self.options.score
        self.lowest_score = 0.0 if score is None else lowest_of(score)

    @abstractmethod
    def output_rows(self, examples: Dataset) -> list[OutputRow]:
        """List the rows of the predictions file for the examples of one source."""

    def scored_predictions(self, held_out: HeldOut) -> HeldOut:
        """Turn the examples' predictions into those that are scored."""
        return held_out

    def output_probabilities(self, predictions: Predictions) -> Array:
        """Turn one source's probabilities into one row for each of its `output_rows`."""
        return predictions.probabilities

    @property
    def objects(self) -> dict[str, Any]:
        """The `split` and the `score`, where they are objects that their names cannot restore."""
        given = {"split": self._splitter, "score": self.options.score}
        return {name: v for name, v in given.items() if not isinstance(v, str | None)}

    # Loading

    def choose(self, rows: list[ManifestRow], request: DataRequest) -> list[ManifestRow]:
        """Keep the rows that were asked for, give them subjects, and settle the split by them."""
        if request.for_model:
            self._has_model_per_subject = request.for_model != EVERYONE
            return super().choose(rows, request)
        labelled = [row for row in rows if self.is_labelled(row)]
        if self.takes_files_for_subjects([row.subject for row in labelled]):
            names = unique_names(rows)
            rows = [replace(row, subject=name) for row, name in zip(rows, names, strict=True)]
        rows = super().choose(rows, request)
        subjects = [row.subject or "" for row in rows if self.is_labelled(row)]
        self.settle_split(subjects, {row.subject or "" for row in rows})
        return rows

    def takes_files_for_subjects(self, subjects: Sequence[object]) -> bool:
        """Say whether each labelled file must count as its own subject, and warn if so."""
        if any(subjects) or len(subjects) < 2 or self.split in _WITHIN_SUBJECT:
            return False
        warn(
            f"No subjects are given, so each of the {len(subjects)} labelled files counts as its "
            "own subject. If a person has several files, scores will be too good: add a column "
            "'subject' to a manifest."
        )
        return True

    def settle_split(self, labelled: Sequence[str], everyone: Collection[str]) -> None:
        """Set the default split, and whether each subject gets a model.

        `labelled` has the subject of each labelled recording.
        """
        subjects = set(labelled)
        if self._is_default_split:
            within = "recordings" if len(labelled) > 1 else self.splits[-1]
            self.split = "subjects" if len(subjects) > 1 else within
        # A lone labelled subject's model serves any others, who could have none of their own.
        are_known = "" not in subjects and (len(subjects) > 1 or subjects == set(everyone))
        self._has_model_per_subject = self.split in _WITHIN_SUBJECT and are_known

    def target_of(self, subject: str | None) -> str:
        return subject if subject and self._has_model_per_subject else EVERYONE

    def channels(self, offered: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
        """Choose the channels that all recordings have, if those are most of the usual ones."""
        usual, sets = super().channels(offered), [set(map(parse, names)) for names in set(offered)]
        shared = tuple(name for name in usual if all(parse(name) in own for own in sets))
        if 2 * len(shared) <= len(usual):
            return usual  # the recordings that lack them will be named
        kept, every = set(map(parse, shared)), itertools.chain.from_iterable(offered)
        if others := dict.fromkeys(name for name in every if parse(name) not in kept):
            warn(
                f"Left out {listing(others)}, which not every recording has. The other "
                f"{len(shared)} channels are used."
            )
        return shared

    def with_groups(self, dataset: Dataset) -> Dataset:
        present = np.unique(dataset.labels[dataset.trained])
        if len(present) < 2 and not self.is_only_scoring:
            whose = "" if dataset.target == EVERYONE else f" of {dataset.target}"
            raise InputError(
                f"All labelled examples{whose} have the class '{dataset.classes[present[0]]}', but "
                "a classifier needs at least two classes. Add examples of another."
            )
        dataset = dataset.replace(fit_params={**dataset.fit_params, "class_names": dataset.classes})
        if self.split in self.splits:
            return grouped(dataset, self.split)
        return grouped_widely(dataset, ("subjects", "recordings", "blocks"))

    def model_options(self, settled: Mapping[str, Any]) -> dict[str, Any]:
        return super().model_options(settled) | {"score": None}  # a model is the same under any

    # Folding and scoring

    def folds(self, dataset: Dataset) -> list[Fold]:
        self._check_score(dataset.classes)
        whole = self._whole_folds(dataset)
        folds = [declaring_shares(without_overlap(fold, dataset), dataset) for fold in whole]
        if any(len(a.train) < len(b.train) for a, b in zip(folds, whole, strict=True)):
            warn("Examples that overlap a held-out one in time are not trained on in its fold.")
        if any(fold.shares == "recordings" for fold in folds):
            warn(
                f"The split {self.split} puts examples of one recording on both sides of a fold. "
                "They are alike, so the result is marked as open to leaks. Hold out whole "
                "recordings or subjects if you have several."
            )
        return folds

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        units, classes = self.scored_predictions(held_out), held_out.rows.classes
        others = [name for name in OWN_METRICS if name != "roc_auc" or len(classes) == 2]
        return {
            "score": mean_over_folds(metric_for(self._score(classes), classes), units, weights),
            **{name: mean_over_folds(OWN_METRICS[name], units, weights[:1]) for name in others},
        }

    def scores_by_group(self, held_out: HeldOut) -> Array:
        """Score all groups at once, where the score is one of the usual ones."""
        units = self.scored_predictions(held_out)
        rows, score = units.rows, self._score(held_out.rows.classes)
        count = len(rows.group_names)
        is_divided = len(np.unique(rows.groups * len(rows.folds) + rows.folds)) > count
        if (
            not (isinstance(score, str) and score in OWN_METRICS)
            or is_divided
            or count > MOST_WEIGHTED_GROUPS
        ):
            return super().scores_by_group(held_out)
        classes = np.bincount(np.unique([rows.groups, rows.labels], axis=1)[0], minlength=count)
        scores = weighted(OWN_METRICS[score], units, [np.arange(len(rows.labels))], np.eye(count))
        return np.where(classes > 1, scores, np.nan)

    def describe_score(self, classes: Sequence[str]) -> str:
        name = str(score_name(self._score(classes))).partition("#")[0]
        return f"mean {name} of each fold's held-out {self.scored_by}"

    def tables(self, leaderboard: Leaderboard) -> Iterator[ReportTable]:
        units = self.scored_predictions(leader(leaderboard)[1])
        title = f"The leader's {self.scored_by}, class by class"
        yield confusion_table(title, confusion(units), units.rows.classes, "class")

    def charts(self, leaderboard: Leaderboard) -> Iterator[Chart]:
        best = {
            cell: self.scored_predictions(each)
            for cell, each in leaders(leaderboard, MOST_CURVES).items()
        }
        cell, units = next(iter(best.items()))
        classes = units.rows.classes
        figure = new_figure(min(9, 2.6 + 0.3 * len(classes)))
        panel = figure.subplots()
        draw_confusion(panel, confusion(units), classes)
        panel.set(xlabel="Predicted class", ylabel="True class")
        caption = f"Held-out {self.scored_by} of {cell}, shaded by their share of the true class."
        yield Chart("Confusion matrix", caption, figure)
        if len(classes) == 2:
            question = f"{classes[1]} against {classes[0]}"
            curves = {c: (u.rows.labels == 1, u.probabilities[:, 1]) for c, u in best.items()}
            yield roc_chart({cell: {question: curve} for cell, curve in curves.items()})

    # Predicting

    def outputs(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        classes = predictions[0].classes
        answers = [answer for each in predictions for answer in self.output_rows(each.examples)]
        probabilities = np.vstack(list(map(self.output_probabilities, predictions)))
        shown = [c for c in answers[0].columns if any(a.columns[c] != "" for a in answers)]
        rows = [
            [*(answer.columns[c] for c in shown), classes[own.argmax()], *own.tolist()]
            for answer, own in zip(answers, probabilities, strict=True)
        ]
        if all(str(row[0]).isdecimal() for row in rows):  # an array's, from each subject's model
            rows.sort(key=lambda row: int(str(row[0])))
        headings = [*shown, "prediction", *(f"probability_{name}" for name in classes)]
        return {f"{stamped('predictions', cell)}.csv": to_csv([headings, *rows])}

    def _whole_folds(self, dataset: Dataset) -> list[Fold]:
        if self._splitter is not None:
            return splitter_folds(self._splitter, dataset)
        if self.split not in self.splits:
            raise InputError(
                f"The splitter {self.split} can be given only in Python or in a grid file, as "
                f"`split`. By name there are: {', '.join(self.splits)}."
            )
        if len(dataset.group_names) < 2:
            whose = "the data" if dataset.target == EVERYONE else dataset.target
            others = " or ".join(self.splits[self.splits.index(self.split) + 1 :])
            raise InputError(
                f"The split {self.split} needs at least two labelled {self.split}, but {whose} has "
                f"one. Say which examples belong to which {self.split[:-1]}, add more"
                + (f", or choose the split {others}." if others else ", or only train.")
            )
        return group_folds(dataset, MOST_FOLDS)

    def _score(self, classes: Sequence[str]) -> Any:
        return self.options.score or ("roc_auc" if len(classes) == 2 else "balanced_accuracy")

    def _check_score(self, classes: Sequence[str]) -> None:
        """Try the score on made-up predictions, so that it cannot fail after hours of work."""
        labels = np.arange(4 * len(classes)) % len(classes)
        made_up = np.random.default_rng(0).dirichlet(np.ones(len(classes)), len(labels))
        try:
            metric_for(self._score(classes), classes)(labels, made_up)
        except Exception as error:
            name = str(score_name(self.options.score)).partition("#")[0]
            raise InputError(
                f"The score {name} fails on the {len(classes)} classes {listing(classes)}: "
                f"{str(error).rstrip('.')}. Choose another, such as balanced_accuracy."
            ) from error


def names_of(recording: RecordingInfo) -> list[str]:
    """List the ids by which a competition may know a recording: its name, or ends of its path."""
    path = Path(recording.origin["path"])
    ends = [path.name, stem_of(path)]
    return [recording.name, *ends, *(f"{path.parent.name}/{end}" for end in ends)]
