"""A problem: a named choice of a loader, a splitter, a scoring and a writer."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from common.data.source import Template
from common.errors import InputError
from common.options import Options
from common.problems.loaders.base import Loader
from common.problems.scorings.base import Scoring
from common.problems.splitters import Splitter
from common.problems.writers import Writer


class Demo(NamedTuple):
    """A demo. `simulate` writes its data, the same bytes each time, and returns its settings."""

    simulate: Callable[[Path], dict[str, Any] | None]
    is_explained: bool = True  # False where explaining the leader would about double its time


class Problem:
    """Four parts that work together, and the defaults that suit them.

    A subclass only names those, and has no methods. An instance holds the parts, set up with the
    user's settings. With a `template`, its loaders make examples like those of a trained model.
    """

    name: ClassVar[str]
    options_class: ClassVar[type[Options]] = Options

    loader_classes: ClassVar[tuple[type[Loader], ...]]  # the first that lists any data serves
    splitter_class: ClassVar[type[Splitter]]
    scoring_classes: ClassVar[tuple[type[Scoring], ...]]  # one for each kind of label
    writer_class: ClassVar[type[Writer]]

    citation: ClassVar[str | None] = None  # of the published method, for a paper's references
    default_pipeline: ClassVar[str]
    default_classifier: ClassVar[str]
    default_regressor: ClassVar[str] = "ridgeA100"
    default_grid: ClassVar[str | None] = None  # for a command that names no cell
    auto_cells: ClassVar[tuple[tuple[str, str], ...]] = ()  # if the general ones do not suit it
    demos: ClassVar[Mapping[str, Demo]] = {}  # each has a built-in grid, `demo-<name>`

    def __init__(
        self,
        options: Mapping[str, Any] | None = None,
        split: Any = None,
        template: Template | None = None,
    ) -> None:
        self._given = dict(options or {})
        scorings = {kind.label_kind: kind for kind in self.scoring_classes}
        defaults = {} if "classes" in scorings else {"label-kind": "numbers"}
        given = {name: value for name, value in self._given.items() if value is not None}
        self.options: Any = self.options_class.read(defaults | given, of=f"the problem {self.name}")
        self.loaders = [kind(self.options, template) for kind in self.loader_classes]
        self.splitter = self.splitter_class(self.options, split)
        if (label_kind := getattr(self.options, "label_kind", "classes")) not in scorings:
            raise InputError(
                f"The problem {self.name} cannot predict {label_kind}. Leave label-kind out."
            )
        self.scoring = scorings[label_kind](self.options)
        if getattr(self.options, "score", None) and not self.scoring.takes_scorers:
            raise InputError(f"The problem {self.name} has a score of its own. Leave score out.")
        self.writer = self.writer_class(self.options, self.scoring)

    def for_model(self, options: Mapping[str, Any], split: str, template: Template) -> Self:
        """Set the problem up as a model was trained, except in what no example depends on."""
        free = (*self.options_class.free_of_model, *self.options_class.of_scoring)
        kept = {name: value for name, value in self._given.items() if name in free}
        return type(self)({**options, **kept}, split, template)
