"""What every loader offers: it lists the data, and then makes examples of any part of the list."""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from common.cache.index import FileIndex
from common.data.arrays import ArraySource
from common.data.conforming import Extent, conformed
from common.data.dataset import EVERYONE, Dataset
from common.data.source import Template
from common.errors import Faults, InputError, leave_out, some, suggest
from common.hashing import digest, digest_of_numbers
from common.pipeline import Pipeline
from common.problems.clues import Clues, Fit


@dataclass(frozen=True, eq=False)
class Item:
    """One entry in the list of some data: a recording, or a subject's clips of one kind.

    name: unique within the data.
    subject: empty where nothing says whose it is.
    is_labelled: whether its examples get labels. If not, they are to be predicted.
    entry: whatever its loader needs to find it again, such as a manifest's row.
    file: the name of the file that holds it, which may stand in for its subject.
    target: whom the model that serves it is for, as the splitter has decided.
    """

    name: str
    subject: str
    is_labelled: bool
    entry: Any
    file: str = ""
    target: str = EVERYONE


@dataclass(frozen=True)
class DataRequest:
    """The data that the user has named, and the means to read it."""

    data: Path | Dataset
    files: FileIndex
    explicit: Collection[str] = ()  # the settings that were given for this very command
    faults: Faults = field(default_factory=Faults)  # which are raised together, after a load
    listed: Sequence[Item] = ()  # all of the data, once it has been listed
    to_predict: Sequence[Item] = ()  # those of the same targets, which a loader may check meanwhile
    variant: Hashable = None  # as `Loader.variant` gave it

    @property
    def path(self) -> Path:
        """The data, for a loader that reads files."""
        if isinstance(self.data, Dataset):
            raise InputError(
                "A Dataset's problem is trials or labels. Name one, or leave problem= out."
            )
        return self.data

    def refuse_setting(self, name: str, reason: str) -> None:
        """Refuse a setting that has no effect, unless a file gives it, which serves other data."""
        if name in self.explicit:
            raise InputError(f"The setting '{name}' has no effect here: {reason}. Leave it out.")


class Cadence(NamedTuple):
    """When a loader's examples begin in a continuous signal. Times are in seconds.

    step_s: from one to the next; None if each begins at an event.
    offset_s: from that event, or from the start of an unbroken stretch.
    earliest_s: from the start of the recording.
    is_on_samples: whether each onset moves to its nearest sample.
    is_chosen: whether the step is the user's own, and not that of training.
    """

    step_s: float | None
    offset_s: float = 0.0
    earliest_s: float = 0.0
    is_on_samples: bool = False
    is_chosen: bool = False


class Loader(ABC):
    """The part of a problem that says what the examples are.

    It does the same for every command. With a `template`, its options are a model's, and its
    examples must be like that model's.
    """

    unlabelled_examples: ClassVar[str] = "examples without a label"  # what to add, to predict it
    takes_recordings: ClassVar[bool] = False  # whether an item's entry is a manifest's row
    aligns_to_events: ClassVar[bool] = False  # whether its examples can show evoked responses
    # Whether all targets are loaded at once, so that all models get the same classes and length.
    loads_targets_together: ClassVar[bool] = True

    def __init__(self, options: Any, template: Template | None = None) -> None:
        self.options, self.template = options, template

    @abstractmethod
    def items(self, request: DataRequest) -> list[Item]:
        """List the data, without reading signals. The list is empty if it is not of this kind."""

    @abstractmethod
    def load(self, items: Sequence[Item], request: DataRequest) -> dict[Item, list[Dataset]]:
        """Make the examples of some items, as tables of one source each.

        A label is an index into the `classes`, which all tables share, and which are texts even if
        they spell numbers. An item that proves to have no labels is left out, and can be predicted.
        A table's `options` are the settings that the data has settled, which a model must keep.
        """

    @classmethod
    def fit_for(cls, clues: Clues) -> Fit | None:
        """Say how well some data suits this loader, for a user who has named no problem."""
        return None

    def variant(self, pipeline: Pipeline) -> Hashable:
        """Return a key for the version of the data that a pipeline needs. Each is loaded once."""
        if pipeline.gen_ictal:
            raise InputError("gen_ is for the clips of the problem seizure. Leave it out.")
        return None

    def adapt(self, pipeline: Pipeline, dataset: Dataset, *, takes_signals: bool) -> Pipeline:
        """Add the steps that every pipeline needs for these examples, such as a first filter.

        `takes_signals` says that the classifier takes any channels, and not one table.
        """
        return pipeline

    def cadence(self) -> Cadence | None:
        """Say when a stream is to answer. None says that these examples cannot come from one."""
        return None

    def conformed(self, given: ArraySource) -> ArraySource:
        """Make trials that are already cut like the template's examples."""
        assert self.template is not None
        return conformed(given, self.template, Extent())

    def content(self, dataset: Dataset, parts: Sequence[Dataset]) -> str:
        """Digest a target's labelled signals, labels and groups. `parts` are its sources' tables.

        Runs are ranked together only if this is equal, so no change of code may alter it.
        """
        signals = [source.contents() for source in dataset.sources]
        rows = digest_of_numbers(dataset.labels, dataset.groups)
        return digest(repr((signals, rows, dataset.classes, dataset.group_names)))

    def lacking_labels(self, whose: str) -> str:
        """Say that a target has no labelled examples, and what to do. `whose` is like " of Ann"."""
        return (
            f"The data has no labelled trials{whose}. Give each a label, or choose the split "
            "subjects, whose one model serves everyone; or train on labelled data, and predict "
            "with --model (in Python, models=)."
        )

    def account_for_unlabelled(self, items: Sequence[Item]) -> None:  # noqa: B027
        """Tell the user of the items that have no labels, when a command makes no use of them."""


def select_subjects(items: Sequence[Item], wanted: Collection[str], data: object) -> list[Item]:
    """Keep the items of the subjects that --target asks for; by default all."""
    if not wanted:
        return list(items)
    names = list(dict.fromkeys(item.subject for item in items if item.subject))
    composed = {unicodedata.normalize("NFC", name): name for name in names}
    asked = {unicodedata.normalize("NFC", name) for name in wanted}
    if unknown := asked - composed.keys():
        raise InputError(
            f"There is no target '{min(unknown)}' in {data}. {suggest(min(unknown), names)}"
        )
    if others := [name for key, name in composed.items() if key not in asked]:
        leave_out(f"The subject{'s' if len(others) > 1 else ''} {some(others)}: not asked for.")
    return [item for item in items if item.subject and item.subject not in others]
