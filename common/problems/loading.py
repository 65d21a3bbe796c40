"""One problem's view of some data, from which each command selects its rows."""

import contextlib
import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from common.data.balancing import balanced
from common.data.cleaning import account_for_cleaning, cleaned, warn_of_channels
from common.data.column_features import with_columns_of
from common.data.context import check_context
from common.data.dataset import EVERYONE, Dataset
from common.data.folds import Fold
from common.data.source import Template
from common.errors import InputError, Remarks, gathering_remarks
from common.hashing import digest, digest_of_numbers
from common.pipeline import Pipeline
from common.problems.loaders.base import DataRequest, Item, Loader, select_subjects
from common.problems.loaders.identities import warn_of_copies
from common.problems.problem import Problem
from common.problems.splitters import Splitter
from common.steps.causal import causal
from common.steps.cut_off import cut_off


class _Listing(NamedTuple):
    """All items of the data, and the number of the problem's loader that has listed them."""

    loader: int
    items: list[Item]


class ProblemData:
    """The examples that a problem makes of some data. Each part is loaded when it is first needed.

    Training, scoring and predicting all get their examples here. Those for a trained model come
    from the same loader, set up with what the model has recorded.
    """

    def __init__(
        self, problem: Problem, request: DataRequest, subjects: Collection[str] = ()
    ) -> None:
        self.problem, self.request = problem, request
        self.remarks = Remarks()  # of all that has been loaded, for its models too
        self.has_balanced_folds = False  # whether that has left any training rows out
        self._subjects = subjects
        self._listings: dict[Hashable, _Listing] = {}
        self._labelled: dict[tuple[Hashable, str], Dataset] = {}
        self._unlabelled: dict[Dataset, list[Dataset]] = {}  # by the target's labelled examples
        self._checked: set[Dataset] = set()
        self._without_labels: set[Item] = set()  # though they were listed as labelled

    def for_model(
        self, options: Mapping[str, Any], split: str, template: Template
    ) -> "ProblemData":
        """View the same data as a model does, which has these settings and this template."""
        data = ProblemData(
            self.problem.for_model(options, split, template), self.request, self._subjects
        )
        data.remarks, data._listings = self.remarks, self._listings
        return data

    @property
    def loader(self) -> Loader:
        return self.problem.loaders[self._listing.loader]

    @property
    def splitter(self) -> Splitter:
        """The problem's splitter, with its split settled for this data."""
        return self._divided[0]

    @property
    def targets(self) -> list[str]:
        """The names of the models that training makes: some subjects, or one name for all."""
        return list(dict.fromkeys(item.target for item in self._divided[1]))

    # Labelled examples

    def labelled(self, pipeline: Pipeline, target: str) -> Dataset:
        """Load a target's labelled examples, for a pipeline. Most pipelines share the same."""
        if not (dataset := self._labelled_or_empty(pipeline, target)).sources:
            whose = "" if target == EVERYONE else f" of {target}"
            raise InputError(dataset.training_fault or self.loader.lacking_labels(whose))
        return dataset

    def all_labelled(self, pipeline: Pipeline) -> dict[str, Dataset]:
        """Load the labelled examples of every target that has any. At least one must."""
        loaded = {target: self._labelled_or_empty(pipeline, target) for target in self.targets}
        found = {target: dataset for target, dataset in loaded.items() if dataset.sources}
        return found or {target: self.labelled(pipeline, target) for target in self.targets}

    def trainable(self, pipeline: Pipeline, target: str) -> Dataset:
        """Load a target's labelled examples, and refuse them if no model can be trained on them."""
        if (dataset := self.labelled(pipeline, target)) not in self._checked:
            if dataset.training_fault:
                raise InputError(dataset.training_fault)
            with self._remarking():
                self.problem.scoring.check_training(dataset)
            self._checked.add(dataset)
        return dataset

    def folds(self, dataset: Dataset) -> list[Fold]:
        """Divide a target's examples, and balance the folds if they will be scored together."""
        self.problem.scoring.check_score(dataset)
        whole = self.splitter.folds(dataset)
        folds = balanced(whole, dataset) if self.problem.scoring.goes_by_labels else whole
        if any(len(a.train) < len(b.train) for a, b in zip(folds, whole, strict=True)):
            self.has_balanced_folds = True
        return folds

    def adapted(self, pipeline: Pipeline, dataset: Dataset, *, takes_signals: bool) -> Pipeline:
        """Settle a pipeline's columns, and add the steps that the loader or a setting needs."""
        is_causal = getattr(self.problem.options, "causal", False)
        check_context(pipeline, dataset, is_causal=is_causal)
        settled = with_columns_of(dataset, pipeline)
        adapted = self.loader.adapt(settled, dataset, takes_signals=takes_signals)
        if 2 * (top_hz := self.top_hz([dataset])) < min(s.layout.rate_hz for s in dataset.sources):
            adapted = cut_off(adapted, top_hz)
        return causal(adapted) if is_causal else adapted

    def top_hz(self, datasets: Collection[Dataset]) -> float:
        """Find the highest frequency that a cell can see in all of some examples."""
        half_hz = min(source.layout.rate_hz for each in datasets for source in each.sources) / 2
        return min(half_hz, getattr(self.problem.options, "highest_hz", None) or math.inf)

    # Examples to predict

    def has_unlabelled(self, pipeline: Pipeline, target: str) -> bool:
        """Return whether a target has anything to predict."""
        if self.loader.loads_targets_together:
            self._labelled_or_empty(pipeline, target)  # an item may prove to have no labels
        return bool(self._unlabelled_items(target))

    def unlabelled(self, pipeline: Pipeline, target: str) -> list[Dataset]:
        """Make a target's examples to predict, as a model of its labelled ones will have them."""
        dataset = self.labelled(pipeline, target)
        if dataset not in self._unlabelled:
            data = self.for_model(dataset.options, self.splitter.name, dataset.template)
            data._listing = self._listing
            self._unlabelled[dataset] = data.examples(pipeline, self._unlabelled_items(target))
        return self._unlabelled[dataset]

    def items_by_subject(self) -> dict[str, list[Item]]:
        """List the items of the subjects that were asked for. Those of nobody go by `EVERYONE`."""
        with self._remarking():
            items = select_subjects(self._listing.items, self._subjects, self.request.data)
        by_subject: dict[str, list[Item]] = {}
        for item in items:
            by_subject.setdefault(item.subject or EVERYONE, []).append(item)
        return by_subject

    def examples(self, pipeline: Pipeline, items: Sequence[Item]) -> list[Dataset]:
        """Make some items' examples without their labels, as tables of one source each."""
        loaded = self._load(
            [replace(item, is_labelled=False) for item in items], self.loader.variant(pipeline)
        )
        return [
            part.replace(target=item.target) for item, parts in loaded.items() for part in parts
        ]

    def account_for_unlabelled(self) -> None:
        with self._remarking():
            self.loader.account_for_unlabelled(self._divided[1])

    # Loading

    @cached_property
    def _listing(self) -> _Listing:
        template = self.problem.loaders[0].template
        if (key := template and template.label_column) not in self._listings:
            with self._remarking():
                listings = (
                    _Listing(n, each.items(self.request))
                    for n, each in enumerate(self.problem.loaders)
                )
                listing = next((each for each in listings if each.items), None)
            if listing is None:
                self.request.faults.check()
                raise InputError(
                    f"{self.request.data} holds no data of the problem {self.problem.name}."
                )
            self._listings[key] = listing
        return self._listings[key]

    @cached_property
    def _divided(self) -> tuple[Splitter, list[Item]]:
        items = self._listing.items
        with self._remarking():
            return self.problem.splitter.divide(items, self._subjects, self.request.data)

    def _labelled_or_empty(self, pipeline: Pipeline, target: str) -> Dataset:
        variant = self.loader.variant(pipeline)
        if (variant, target) not in self._labelled:
            # A model needs only its own target, and brings the classes and the extent along.
            is_alone = self.loader.template or not self.loader.loads_targets_together
            self._load_labelled(variant, [target] if is_alone else self.targets)
        return self._labelled[variant, target]

    def _unlabelled_items(self, target: str) -> list[Item]:
        own = (item for item in self._divided[1] if item.target == target)
        return [item for item in own if not item.is_labelled or item in self._without_labels]

    def _load(
        self, items: Sequence[Item], variant: Hashable, to_predict: Sequence[Item] = ()
    ) -> dict[Item, list[Dataset]]:
        request = replace(
            self.request, listed=self._listing.items, to_predict=to_predict, variant=variant
        )
        with self._remarking():
            loaded = self.loader.load(items, request) if items else {}
            request.faults.check()
            options = self.problem.options
            return {item: [cleaned(p, options) for p in parts] for item, parts in loaded.items()}

    def _load_labelled(self, variant: Hashable, targets: Sequence[str]) -> None:
        own = [item for item in self._divided[1] if item.target in targets]
        items = [item for item in own if item.is_labelled]
        loaded = self._load(items, variant, [item for item in own if not item.is_labelled])
        self._without_labels |= {item for item in items if item not in loaded}
        by_target: dict[str, list[Dataset]] = {target: [] for target in targets}
        for item in items:
            by_target[item.target] += loaded.get(item, [])
        with self._remarking():
            warn_of_copies(part for parts in by_target.values() for part in parts if part.sources)
            for target, parts in by_target.items():
                self._labelled[variant, target] = self._joined(parts, target)
            joined = [self._labelled[variant, target] for target in targets]
            account_for_cleaning(joined, self.problem.options)
            warn_of_channels(part for parts in by_target.values() for part in parts)

    def _joined(self, parts: Sequence[Dataset], target: str) -> Dataset:
        """Join one target's labelled tables, and let the scoring and the splitter complete them."""
        dataset = Dataset.concatenate(parts).replace(target=target)
        if not dataset.sources:
            return dataset
        dataset = self.splitter.grouped(self.problem.scoring.labelled(dataset))
        options = self.problem.options
        # A model keeps all settings but those that describe these files, or only how it is scored.
        forgotten = dict.fromkeys((*options.of_files, *options.of_scoring))
        kept = {**options.described(), **forgotten, **dataset.options}
        content = self.loader.content(dataset, parts)
        if dataset.shares is not None:
            content = digest(content + digest_of_numbers(dataset.shares.ravel()))
        return dataset.replace(content=content, options=kept)

    @contextlib.contextmanager
    def _remarking(self) -> Iterator[None]:
        with gathering_remarks() as remarks:
            yield
        self.remarks.left_out += remarks.left_out
        self.remarks.warnings += remarks.warnings
