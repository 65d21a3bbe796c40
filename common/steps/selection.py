"""A step that keeps the features which tell the most about the labels."""

import numpy as np

from common.errors import InputError
from common.pipeline import Array, Batch, LearningStep, Step, checks


class SelectFeatures(LearningStep):
    """Keep the features of which the labels explain the largest share of the variance.

    For classes that is the order of the F-test of a one-way analysis of variance, and for numbers
    that of the squared correlation. The step must be fitted with labels. Its output is flat, and
    keeps the features' order and names.

    Parameters
    ----------
    count : int, default 12
        How many to keep, if there are that many.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import SelectFeatures
    >>> features = np.array([[[5, 0]], [[1, 1]], [[4, 8]], [[2, 9]]])
    >>> SelectFeatures(1).fit_transform(features, [0, 0, 1, 1]).ravel()
    array([0., 1., 8., 9.])
    """

    count: int = 12

    def __post_init__(self) -> None:
        checks.whole_number(self, "count", least=1)

    def get_name(self) -> str:
        return f"select{self.count}"

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        if labels is None:
            raise InputError(f"{self!r} learns from labels. Fit it with them.")
        checks.real_signals(self, batch)
        centred = batch.table() - batch.table().mean(axis=0)
        if labels.dtype.kind == "f":
            explained = ((labels - labels.mean()) @ centred) ** 2
        else:
            is_of_class = np.unique(labels)[:, np.newaxis] == labels
            explained = (1 / is_of_class.sum(axis=1)) @ (is_of_class @ centred) ** 2
        merits = explained / np.einsum("ij,ij->j", centred, centred).clip(min=1e-300)
        kept = np.sort(np.argsort(-merits, kind="stable")[: self.count])
        return Selected(kept, batch.data.shape[1:])


class Selected(Step):
    """A fitted SelectFeatures, which holds the numbers of the features that it keeps."""

    kept: Array
    shape: tuple[int, ...]

    def process(self, batch: Batch) -> Batch:
        checks.shaped_as_fitted("SelectFeatures", batch, self.shape)
        names = batch.column_names()
        return Batch(batch.table()[:, self.kept], columns=tuple(names[at] for at in self.kept))
