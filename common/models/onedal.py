"""oneDAL's forests. They split on binned features, so their trees are not scikit-learn's."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from common.extras import require
from common.pipeline import Array
from common.pipeline.chunks import thread_budget


class _OneDalForest(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """The base of the scikit-learn classifiers that wrap one of oneDAL's forests."""

    slow_import = "sklearnex.ensemble"
    _kind: ClassVar[str]

    def __init__(
        self, n_estimators: int, min_samples_split: int, bootstrap: bool, random_state: int
    ) -> None:
        require("sklearnex", "A oneDAL forest", "It runs on x86-64 only.")
        self.n_estimators, self.min_samples_split = n_estimators, min_samples_split
        self.bootstrap, self.random_state = bootstrap, random_state

    def fit(self, features: Array, labels: Array, sample_weight: Array | None = None) -> Self:
        from sklearnex import ensemble

        forest: Any = getattr(ensemble, self._kind)(**self.get_params(), n_jobs=thread_budget())
        self.forest_ = forest.fit(np.array(features, dtype=float), labels, sample_weight)
        self.classes_ = self.forest_.classes_
        return self

    def predict_proba(self, features: Array) -> Array:
        self.forest_.n_jobs = 1  # threads would add up the trees' votes in another order
        return np.asarray(self.forest_.predict_proba(np.array(features, dtype=float)))

    def predict(self, features: Array) -> Array:
        return np.asarray(self.classes_[self.predict_proba(features).argmax(axis=1)])


class OneDalRandomForest(_OneDalForest):
    """oneDAL's random forest, which needs the extra `onedal`."""

    _kind = "RandomForestClassifier"

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        min_samples_split: int = 2,
        bootstrap: bool = True,
        random_state: int = 0,
    ) -> None:
        super().__init__(n_estimators, min_samples_split, bootstrap, random_state)


class OneDalExtraTrees(_OneDalForest):
    """oneDAL's extra trees, which need the extra `onedal`."""

    _kind = "ExtraTreesClassifier"

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        min_samples_split: int = 2,
        bootstrap: bool = False,
        random_state: int = 0,
    ) -> None:
        super().__init__(n_estimators, min_samples_split, bootstrap, random_state)
