"""The parameters of scikit-learn's forests that eegrid's own can honour."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

from common.pipeline.estimators import SEED

KINDS = ("RandomForestClassifier", "ExtraTreesClassifier")
REGRESSORS = ("RandomForestRegressor", "ExtraTreesRegressor")  # which scikit-learn grows
_NO_LIMIT = 2**31 - 1


class Limits(NamedTuple):
    """What limits a tree's growth, as whole numbers for one table."""

    max_features: int
    max_depth: int
    min_samples_split: int
    min_samples_leaf: int


@dataclass(frozen=True)
class ForestParameters:
    """A forest with Gini's criterion. The parameters have scikit-learn's names and meanings."""

    is_extra: bool
    bootstrap: bool
    n_estimators: int = 100
    max_features: str | float | None = "sqrt"
    max_depth: int | None = None
    min_samples_split: float = 2
    min_samples_leaf: float = 1
    class_weight: str | None = None
    random_state: int = SEED

    @classmethod
    def of(cls, kind: str, given: Mapping[str, Any]) -> "ForestParameters | None":
        """Read what differs from a forest's defaults.

        None says that the forest is scikit-learn's to fit, or to refuse.
        """
        if kind not in KINDS or given.keys() - {
            field.name for field in dataclasses.fields(cls)[1:]
        }:
            return None
        is_extra = kind == KINDS[1]
        parameters = cls(is_extra, **{"bootstrap": not is_extra, **given})
        return parameters if parameters._is_valid() else None

    def limits(self, rows: int, features: int) -> Limits:
        def count(value: float) -> int:
            return int(value) if isinstance(value, Integral) else math.ceil(value * rows)

        match self.max_features:
            case "sqrt" | "log2" as name:
                drawn = int(getattr(math, name)(features))
            case share:
                drawn = int(share if isinstance(share, Integral) else (share or 1) * features)
        leaf = count(self.min_samples_leaf)
        split = max(2 * leaf, count(self.min_samples_split))
        values = max(1, drawn), int(self.max_depth or _NO_LIMIT), split, leaf
        return Limits(*(min(value, _NO_LIMIT) for value in values))

    def _is_valid(self) -> bool:
        def is_count(value: Any, least: int) -> bool:
            return isinstance(value, Integral) and least <= int(value) < 2**32

        def is_share(value: Any) -> bool:
            return (
                isinstance(value, Real)
                and not isinstance(value, Integral)
                and 0 < float(value) <= 1
            )

        drawn, split, leaf = self.max_features, self.min_samples_split, self.min_samples_leaf
        return (
            isinstance(self.bootstrap, bool)
            and is_count(self.n_estimators, 1)
            and is_count(self.random_state, 0)
            and self.class_weight in (None, "balanced")
            and (drawn in ("sqrt", "log2", None) or is_count(drawn, 1) or is_share(drawn))
            and (self.max_depth is None or is_count(self.max_depth, 1))
            and (is_count(split, 2) or is_share(split))
            and (is_count(leaf, 1) or (is_share(leaf) and leaf < 1))
        )
