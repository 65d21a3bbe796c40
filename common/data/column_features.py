"""Give the step `Columns` its cells from a Dataset, and refuse those that it cannot use."""

import math
from collections.abc import Collection

import numpy as np

from common.data.dataset import Dataset
from common.data.given import listing
from common.errors import InputError, warn
from common.io.columns import find_heading
from common.pipeline import Array, Pipeline
from common.pipeline.graph import SIGNAL, Node, column_headings, in_order
from common.steps.columns import EncodedColumns, with_encoded_columns

_PURPOSE = "to make a feature of"


def with_columns_of(dataset: Dataset, pipeline: Pipeline) -> Pipeline:
    """Settle the kinds of a pipeline's columns by some labelled examples."""

    def cells_of(heading: str) -> Array:
        cells = dataset.column(heading, _PURPOSE)
        if find_heading(heading, [dataset.label_column or ""]) or _equal_the_labels(cells, dataset):
            raise InputError(
                f"The column '{heading}' holds the labels themselves, so as a feature it would "
                "give the answer away. Leave it out of Columns, or choose another label."
            )
        return cells

    cells = {heading: cells_of(heading) for heading in column_headings([pipeline.attach(SIGNAL)])}
    return with_encoded_columns(pipeline, cells.__getitem__) if cells else pipeline


def metadata_for(ends: Collection[Node], dataset: Dataset) -> dict[str, Array]:
    """Gather the cells that the steps before some nodes read, by their headings."""
    metadata = {heading: dataset.column(heading, _PURPOSE) for heading in column_headings(ends)}
    for step in (node.step for node in in_order(ends)):
        if isinstance(step, EncodedColumns):
            for heading, categories in zip(step.headings, step.categories, strict=True):
                cells = metadata[heading]
                if categories is None:
                    check_numbers(
                        cells, dataset, f"The column '{heading}'", _as_categories(heading)
                    )
                elif new := sorted(set(map(str, cells)) - set(categories)):
                    warn(
                        f"The column '{heading}' has {listing(new)}, but the model knows only "
                        f"{listing(categories)}. Those examples count as none of these."
                    )
    return metadata


def check_numbers(cells: Array, dataset: Dataset, what: str, otherwise: str) -> None:
    """Refuse a text among cells that must be numbers. `otherwise` is a second remedy."""
    for row, cell in enumerate(cells):
        if isinstance(cell, str) or cell is None or not math.isfinite(cell):
            found = "no value" if cell is None else repr(cell)
            raise InputError(
                f"{what} must hold numbers, but has {found} for {dataset.place_of(row)}. Write a "
                f"plain number there, or leave that example out. {otherwise}"
            )


def _as_categories(heading: str) -> str:
    return f"If its values are categories, train with Columns({heading!r}, as_categories=True)."


def _equal_the_labels(cells: Array, dataset: Dataset) -> bool:
    if dataset.has_numbers:
        return bool(cells.tolist() == dataset.labels.tolist())
    return bool(np.array_equal(cells.astype(str), np.array(dataset.classes)[dataset.labels]))
