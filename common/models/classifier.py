"""A classifier as a value that can be named, keyed and sent to a worker."""

import copy
import importlib
import inspect
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from common.cache.keys import Recipe, fingerprint
from common.cache.libraries import library_parts, owner
from common.errors import InputError
from common.models import least_squares
from common.models.context import FitContext
from common.models.fitting import balancing, fit_estimator, table_of
from common.models.forest.parameters import KINDS, REGRESSORS, ForestParameters
from common.models.forest.trees import Forest
from common.pipeline import Array, Batch, Step
from common.pipeline.estimators import (
    SEED,
    expression,
    fresh_copy,
    given_parameters,
    short_name,
    takes_arrays,
)

_DEFAULT_TREES = 100
_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class EstimatorSpec:
    """The name and the parameters of an estimator that is not built or imported yet.

    It is one of scikit-learn's or of eegrid's. `parameters` holds only what differs from the
    defaults and can change a result.
    """

    module: str
    kind: str
    parameters: dict[str, Any]

    @property
    def is_own(self) -> bool:
        return owner(self.module) == "project"

    def estimator_class(self) -> Any:
        """Import the class. A file may name no function, and no folder to load pickles from."""
        is_known = self.is_own or re.fullmatch(
            r"sklearn(\.(?!__|test|conftest|extern)\w+)+", self.module
        )
        kind = getattr(importlib.import_module(self.module), self.kind, None) if is_known else None
        if not (isinstance(kind, type) and hasattr(kind, "fit")) or self.parameters.get("memory"):
            raise ValueError(f"it names {self.module}.{self.kind}, which is no classifier")
        return kind

    def build(self) -> Any:
        kind, given = self.estimator_class(), dict(self.parameters)
        is_logistic = self.kind == "LogisticRegression" and given.get("C")
        if is_logistic and "alpha" in inspect.signature(kind).parameters:
            given["alpha"] = 1 / given.pop("C")  # as scikit-learn has it from 1.10 on
        return kind(**given)


@dataclass(frozen=True, eq=False)
class Classifier:
    """A named, unfitted estimator: an `EstimatorSpec`, or any object with `fit` and `predict`.

    Where the labels are numbers, a regressor takes the classifier's place, and goes by that word
    too.
    """

    name: str
    prototype: Any
    forests: Literal["eegrid", "scikit-learn"] = "eegrid"  # whose code grows a forest that both can

    @classmethod
    def of(
        cls, estimator: Any, name: str | None = None, *, for_numbers: bool = False
    ) -> "Classifier":
        kind = type(estimator)
        bare = estimator if isinstance(estimator, type) else kind
        if hasattr(bare, "state_dict") and not hasattr(bare, "fit"):
            raise InputError(
                f"{bare.__name__} is a torch module, which cannot train itself. Give its class to "
                f"eegrid.nn.Network, as in Network({bare.__name__})."
            )
        if isinstance(estimator, type):
            raise InputError(f"{estimator.__name__} is a class. Write {estimator.__name__}().")
        can_predict = any(hasattr(estimator, m) for m in ("predict_proba", "predict"))
        wanted = "regressor" if for_numbers else "classifier"
        if not (hasattr(estimator, "fit") and can_predict):
            raise InputError(
                f"{estimator!r} is not a {wanted}. Give a name from `eegrid list`, a "
                f"scikit-learn {wanted}, or a pair ({wanted}, name)."
            )
        if _kind_of(estimator) == ("classifier" if for_numbers else "regressor"):
            raise wrong_kind(expression(estimator), for_numbers=for_numbers)
        if not name and hasattr(estimator, "steps") and takes_arrays(estimator):
            steps = [step for _, step in estimator.steps if hasattr(step, "fit")]
            name = "_".join(s.get_name() if isinstance(s, Step) else short_name(s) for s in steps)
        name = name or getattr(estimator, "cell_name", None) or short_name(estimator)
        is_own = owner(kind.__module__) == "project"
        if not (is_own or kind.__module__.startswith("sklearn.")):
            return cls(name, estimator)
        parameters = given_parameters(estimator)
        if parameters.get("random_state") == SEED:
            del parameters["random_state"]  # every estimator without a seed gets this one
        module = kind.__module__.partition("._")[0]
        return cls(name, EstimatorSpec(module, kind.__name__, parameters))

    @property
    def expression(self) -> str:
        if not isinstance(self.prototype, EstimatorSpec):
            return expression(self.prototype)
        arguments = (f"{name}={expression(v)}" for name, v in self.prototype.parameters.items())
        return f"{self.prototype.kind}({', '.join(arguments)})"

    @property
    def module(self) -> str:
        """What a worker must load to fit this classifier: a module, or `module:function`."""
        if self.forest:
            kind = "extra_trees" if self.forest.is_extra else "random_forest"
            return f"common.models.forest.fitting:warm_up_{kind}"
        if self.is_least_squares:
            return "scipy.linalg"
        own = self.prototype.module if isinstance(self.prototype, EstimatorSpec) else "sklearn.base"
        return getattr(self._own, "slow_import", own)

    @cached_property
    def recipe(self) -> Recipe:
        if not isinstance(self.prototype, EstimatorSpec):
            return fingerprint({"estimator": _unfitted(self.prototype)}, of=self.name)
        given = self.prototype.parameters
        if any(map(_holds_estimator, given.values())):  # a fit may keep what those have learnt
            copy = fresh_copy(self.prototype.build())
            given = {name: getattr(copy, name) for name in given}
        values = {f"parameter {name}": value for name, value in given.items()}
        if self._own is not None:
            return fingerprint({"class": type(self._own), **values}, of=self.name)
        module = "numpy" if self.forest else self.prototype.module  # the engine's key has our trees
        own = fingerprint(values, of=self.name)
        return Recipe(
            {"class": self.prototype.kind, **own.parts, **library_parts(module)}, own.borrowed
        )

    @property
    def trees(self) -> int | None:
        """The number of trees, or None if it is no forest whose first trees make smaller ones."""
        spec = self.prototype
        if not isinstance(spec, EstimatorSpec) or spec.kind not in (*KINDS, *REGRESSORS):
            return None
        trees = spec.parameters.get("n_estimators", _DEFAULT_TREES)
        return trees if isinstance(trees, int) and trees > 0 else None

    @cached_property
    def forest(self) -> ForestParameters | None:
        """The parameters, if this is a forest that eegrid grows itself."""
        if self.trees is None or self.forests != "eegrid":
            return None
        return ForestParameters.of(self.prototype.kind, self.prototype.parameters)

    @property
    def is_least_squares(self) -> bool:
        """Whether this is a ridge or a discriminant that eegrid fits itself."""
        spec = self.prototype
        is_named = isinstance(spec, EstimatorSpec) and spec.module.startswith("sklearn.")
        return is_named and least_squares.is_covered(spec.kind, spec.parameters)

    @property
    def is_threaded(self) -> bool:
        """Whether more threads help. They do for forests, and by default for eegrid's own."""
        return self.trees is not None or getattr(self._own, "is_threaded", self._own is not None)

    @property
    def takes_signals(self) -> bool:
        """Whether it is given a list of batches, whose channels may differ, and not a table."""
        return getattr(self._declaring, "takes_signals", False)

    @property
    def takes_shares(self) -> bool:
        """Whether its fit takes the `shares` of votes as they are."""
        fit = getattr(self._declaring, "fit", None)
        return fit is not None and "shares" in inspect.signature(fit).parameters

    @property
    def epochs(self) -> int:
        return getattr(self._declaring, "epochs", 0) if self.takes_signals else 0

    @property
    def _declaring(self) -> Any:
        """The object to ask for an attribute, without importing a library's estimator."""
        return self.prototype if self._own is None else self._own

    @cached_property
    def _own(self) -> Any:
        """The estimator, if it is one of eegrid's."""
        is_own = isinstance(self.prototype, EstimatorSpec) and self.prototype.is_own
        return self.prototype.build() if is_own else None

    @cached_property
    def family(self) -> str:
        """A key that is equal for all classifiers that one fit can serve."""
        if self.trees is None and not self.is_least_squares:
            return self.recipe.key
        free = "parameter n_estimators", "parameter alpha"
        return Recipe({n: part for n, part in self.recipe.parts.items() if n not in free}).key


def wrong_kind(name: str, *, for_numbers: bool) -> InputError:
    """Make the error for a classifier that is given numbers, or a regressor given classes."""
    if for_numbers:
        return InputError(
            f"{name} is a classifier, but with label-kind=numbers the labels are numbers. Choose a "
            "regressor: ridge, rf100, et100, gb, svm, or one of scikit-learn's."
        )
    return InputError(
        f"{name} is not a classifier but a regressor, and the labels are classes. Choose a "
        "classifier or, to predict numbers, set label-kind=numbers."
    )


def fit_family(
    family: Sequence[Classifier],
    batches: list[Batch],
    labels: Array,
    context: FitContext,
    threads: int,
) -> Iterator[Any]:
    """Yield each classifier's fitted estimator: ridges from one path, forests from the largest."""
    if "shares" in context.params and not family[0].takes_shares:
        batches, labels, context = _for_each_vote(batches, context)
    if family[0].is_least_squares:
        yield from _least_squares(family, batches, labels, context, threads)
        return
    largest = max(family, key=lambda classifier: classifier.trees or 0)
    estimator = _own_forest(largest.forest, batches, labels, context, threads)
    if estimator is None:
        prototype = largest.prototype
        unfitted = prototype.build() if isinstance(prototype, EstimatorSpec) else prototype
        estimator = fit_estimator(unfitted, batches, labels, context, threads)
    for classifier in family:
        if classifier.trees == largest.trees:
            yield estimator
        elif isinstance(estimator, Forest):
            yield estimator.first(classifier.trees or 0)
        else:
            # A seeded forest draws its trees' seeds in order, whatever their number.
            smaller = copy.copy(estimator)
            smaller.n_estimators = classifier.trees
            smaller.estimators_ = estimator.estimators_[: classifier.trees]
            yield smaller


def _for_each_vote(
    batches: list[Batch], context: FitContext
) -> tuple[list[Batch], Array, FitContext]:
    """Repeat each row for each class that has any of its votes, with that share as its weight."""
    params = dict(context.params)
    rows, labels = np.nonzero(shares := params.pop("shares"))
    weighed = FitContext(params | {"groups": params["groups"][rows]}, weights=shares[rows, labels])
    edges = itertools.pairwise(np.cumsum([0, *(len(batch.data) for batch in batches)]))
    own = (rows[(start <= rows) & (rows < stop)] - start for start, stop in edges)
    return list(map(Batch.take, batches, own)), labels, weighed


def _least_squares(
    family: Sequence[Classifier],
    batches: list[Batch],
    labels: Array,
    context: FitContext,
    threads: int,
) -> Iterable[Any]:
    """Fit ridges or a discriminant, unless NaN or the like needs scikit-learn's, or its errors."""
    specs, table = [classifier.prototype for classifier in family], table_of(batches)
    groups = context.params.get("groups", np.zeros(len(labels)))
    is_balanced = context.is_balanced or "class_weight" in specs[0].parameters
    if table.dtype.kind == "f" and np.isfinite(table.sum()) and context.weights is None:
        if specs[0].kind in least_squares.RIDGES:
            alphas = [spec.parameters.get("alpha", 1.0) for spec in specs]
            return least_squares.fit_ridges(table, labels, groups, alphas, is_balanced=is_balanced)
        if model := least_squares.fit_discriminant(table, labels, groups, is_balanced=is_balanced):
            return [model] * len(family)
    return [fit_estimator(spec.build(), batches, labels, context, threads) for spec in specs]


def _own_forest(
    parameters: ForestParameters | None,
    batches: list[Batch],
    labels: Array,
    context: FitContext,
    threads: int,
) -> Forest | None:
    """Grow a forest, unless NaN or the like among the features needs scikit-learn's."""
    if parameters is None:
        return None
    table = table_of(batches)
    if (
        table.dtype.kind == "c"
        or not -_LARGEST <= float(table.min()) <= float(table.max()) <= _LARGEST
    ):
        return None
    from common.models.forest.fitting import fit_forest

    weights = balancing(labels) if context.is_balanced else context.weights
    return fit_forest(parameters, table, labels, threads, weights)


def _kind_of(estimator: Any) -> str | None:
    try:
        return str(estimator.__sklearn_tags__().estimator_type)
    except AttributeError:
        return None


def _unfitted(value: Any) -> Any:
    """Copy an estimator without what an earlier fit left in it, which the next fit ignores."""
    return fresh_copy(value) if hasattr(value, "get_params") else value


def _holds_estimator(value: Any) -> bool:
    is_several = isinstance(value, list | tuple)
    return any(map(_holds_estimator, value)) if is_several else hasattr(value, "fit")
