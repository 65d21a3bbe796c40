"""Features from the columns of the data's table, such as a subject's age."""

import re
from collections.abc import Callable

import numpy as np

from common.errors import InputError
from common.pipeline import Array, Batch, Pipeline, Step, checks
from common.pipeline.graph import SIGNAL, Node
from common.pipeline.step import with_steps

_MOST_CATEGORIES = 200


class Columns(Step):
    """Make features of the data's own columns, such as an age or a site.

    A column of numbers is one feature. A column of texts gives a feature for each category, which
    is 1 or 0. The step does not look at the signals, so lay it beside other features with `+`. It
    works in a `Grid`, whose data has the columns, and a model asks for them again.

    Parameters
    ----------
    headings : str or sequence of str
        The columns. Case does not count, nor whether spaces, hyphens or underscores join the words.
    as_categories : bool, default False
        Take numbers for categories too, as for sites that are numbered.

    Examples
    --------
    >>> from eegrid import BandPower, Columns
    >>> (BandPower() + Columns(["age", "sex"])).get_name()
    'bandpower+columns-age.sex'
    """

    headings: tuple[str, ...]
    as_categories: bool = False

    def __post_init__(self) -> None:
        checks.names(self, "headings", least=1)
        if not isinstance(self.as_categories, bool):
            raise InputError(
                "Columns takes several headings as one list: "
                f"Columns({[*self.headings, self.as_categories]})."
            )

    @property
    def column_headings(self) -> tuple[str, ...]:
        return self.headings

    def get_name(self) -> str:
        words = ".".join(re.sub(r"[\s_]+", "-", heading) for heading in self.headings)
        return f"{'categories' if self.as_categories else 'columns'}-{words}"

    def attach(self, node: Node) -> Node:
        return Node(self, (SIGNAL,))  # the same features, whatever has been done to the signals

    def process(self, batch: Batch) -> Batch:
        raise InputError(
            f"{self!r} reads the columns of a grid's data. Use it in a Grid, whose Dataset has "
            "columns=."
        )


class EncodedColumns(Columns):
    """Columns whose kinds are settled. Each has its `categories`, or None if it holds numbers."""

    categories: tuple[tuple[str, ...] | None, ...] = ()

    def process(self, batch: Batch) -> Batch:
        if not batch.metadata.keys() >= set(self.headings):
            return super().process(batch)
        features, names = [], []
        for heading, categories in zip(self.headings, self.categories, strict=True):
            cells = batch.metadata[heading]
            if categories is None:
                features.append(cells.astype(float))
                names.append(heading)
            else:
                features += [cells.astype(str) == category for category in categories]
                names += [f"{heading}={category}" for category in categories]
        return Batch(np.column_stack(features).astype(float), columns=tuple(names))


def with_encoded_columns(pipeline: Pipeline, cells_of: Callable[[str], Array]) -> Pipeline:
    """Settle which columns of a pipeline hold numbers, and the categories of the others."""

    def encoded(step: Step, place: int) -> Step:
        if type(step) is not Columns:
            return step
        if place:
            raise InputError(
                f"{step.get_name()} does not look at the signals, so the steps before it would "
                f"have no effect. Lay it beside them, as in bandpower+{step.get_name()}."
            )
        kinds = (_categories(h, cells_of(h), step.as_categories) for h in step.headings)
        return EncodedColumns(step.headings, step.as_categories, tuple(kinds))

    return with_steps(pipeline, encoded)


def _categories(heading: str, cells: Array, as_categories: bool) -> tuple[str, ...] | None:
    """List a column's categories, unless it holds any number."""
    if not (as_categories or all(isinstance(cell, str) for cell in cells)):
        return None
    categories = tuple(sorted(set(map(str, cells))))
    if len(categories) > _MOST_CATEGORIES:
        raise InputError(
            f"The column '{heading}' has {len(categories):,} different values, such as "
            f"'{categories[0]}', which are too many for categories. Make them numbers, or merge "
            "them."
        )
    return categories
