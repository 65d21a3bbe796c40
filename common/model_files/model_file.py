"""A model file: a zip archive of a readable card and its members' features and estimators.

A model has one member, unless it is an ensemble's.
"""

import contextlib
import copy
import dataclasses
import json
import math
import platform
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from common.cache.libraries import version
from common.data.given import as_values
from common.data.source import Layout, Preparation, Source, Template
from common.errors import InputError, blaming, warn
from common.io import atomic
from common.io.projectors import Projectors
from common.io.stored import Stored
from common.io.typed import check_types
from common.model_files import format_1, pickles
from common.model_files.older_trees import OlderTreesUnpickler, lack_categories
from common.model_files.plain import plain_estimator, plain_features
from common.model_files.tagging import UnknownTagError, restore, store
from common.models.blend import Blend
from common.models.probabilities import predict_batches
from common.pipeline import Array, Batch, Pipeline
from common.pipeline.graph import SCOPES, Node, evaluate
from common.pipeline.outputs import non_finite, stored_type
from common.pipeline.step import Fitted, in_sequence
from common.results.held_out import Rule

FORMAT = 3
SUFFIX = ".eegrid"
_ALWAYS_NAMED = ("eegrid", "scikit-learn", "scipy", "numpy")
_PICKLED_LIBRARIES = ("scikit-learn", "scikit-learn-intelex")
_MOST_EXPANSION = 200  # eegrid packs nothing, but a user may have
_MOST_VALUES = 2**31  # in one example
_ROUNDING = 1e-4
_PARTS = ("features", "estimators")


@dataclass(frozen=True)
class ModelCard:
    """What a model is, readable without running any of its code."""

    key: str
    problem: str
    split: str
    options: dict[str, Any]
    target: str
    pipeline: str
    classifier: str
    pipeline_expression: str
    classifier_expression: str
    layout: Layout
    classes: tuple[str, ...]  # none, if it predicts numbers
    trained_classes: tuple[int, ...]
    libraries: tuple[str, ...]  # that the classifiers use
    rule: Rule = dataclasses.field(default_factory=dict)
    blend: Blend = dataclasses.field(default_factory=Blend)
    classes_are_texts: bool = False  # even if they look like numbers
    trained_on: str | None = None  # a short digest of each file or trial, with spaces between
    amplitude_uv: float | None = None  # a typical channel's standard deviation in training
    preparation: Preparation = dataclasses.field(default_factory=Preparation)
    label_column: str | None = None
    best_params: tuple[dict[str, Any], ...] = ()  # for each member, what a search has chosen
    scope: str = "example"  # what it sees of a recording: the example, the past or the recording
    members: tuple[int, ...] = ()  # the numbers of those of its cell's members that it holds
    examples_follow: bool = False  # whether those of its training followed each other in time

    @property
    def template(self) -> Template:
        return Template(self.layout, self.preparation, self.label_column)

    def check(self) -> None:
        """Raise an error if its fields, as a file has given them, do not agree."""
        check_types(self, ModelCard)
        layout, weights, trained = self.layout, np.array(self.blend.weights), self.trained_classes
        agrees = (
            min(layout.channels, layout.samples) > 0 < layout.rate_hz < np.inf
            and layout.channels * layout.samples < _MOST_VALUES
            and len(layout.channel_names or range(layout.channels)) == layout.channels
            and len(set(self.classes)) == len(self.classes)
            and (
                not self.classes
                or 1 < len(trained) == len({*trained} & {*range(len(self.classes))})
            )
            and weights.min() >= 0
            and abs(weights.sum() - 1) < _ROUNDING
            and self.scope in SCOPES
        )
        if not agrees:
            raise ValueError("its card contradicts itself")

    def check_suits(self, source: Source) -> None:
        if mismatch := source.mismatch(self.layout):
            raise InputError(
                f"{source.name} has {mismatch[0]}, but the model for {self.target} was trained on "
                f"{mismatch[1]}. Use a model that was trained on such data."
            )


class FittedMember(NamedTuple):
    """A fitted pipeline and the fitted estimator behind it."""

    fitted: Fitted
    estimator: Any


class ModelFile:
    """A file whose checksums and format have been checked. Its parts are read when asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._members: list[FittedMember] | None = None
        with self._opened() as archive:
            unpacked = sum(each.file_size for each in archive.infolist())
            if unpacked > _MOST_EXPANSION * max(path.stat().st_size, 2**18):
                raise zipfile.BadZipFile
            header = json.loads(archive.read("card.json"))
            self.format: int = header["format"]
            if self.format > FORMAT:
                raise InputError(
                    f"{path} is a model of format {self.format}, but this eegrid reads up to "
                    f"format {FORMAT}. Upgrade eegrid."
                )
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
            self.checksums = [each.CRC for each in archive.infolist()]
            self._pickles = [name for name in archive.namelist() if name.endswith(".pkl")]
            self._versions: dict[str, str] = dict(header["versions"])
            self._holds_code: bool = header["holds_code"]
            self._pickled: list[str] = header.get("pickled", [])
            card = _with_tuples(header["card"])
            card["layout"] = Layout(**_with_tuples(card["layout"]))
            card["blend"] = Blend(**_with_tuples(card["blend"]))
            card["preparation"] = _preparation(card)
            self.card = ModelCard(**card)
            self.card.check()
            check_types((self._versions, self._pickled), tuple[dict[str, str], list[str]])
            if not {"python", "scikit-learn"} <= self._versions.keys() or self.format < 1:
                raise zipfile.BadZipFile

    def blamed(self) -> contextlib.AbstractContextManager[None]:
        """Call the file damaged if its use fails, unless it has foreign code that could."""
        if self._pickles:
            return contextlib.nullcontext()
        return blaming(str(self.path), "Restore it, or train again.")

    def check_pickles(self) -> None:
        """Refuse pickles that cannot work here. Warn of those that may not, or that run code."""
        if not self._pickles:
            return
        then, now = self._versions, _versions()
        if self._holds_code and _minor(then["python"]) != _minor(now["python"]):
            raise InputError(
                f"{self.path} holds your own code as compiled by Python {then['python']}, which "
                f"Python {now['python']} cannot run. Use Python {_minor(then['python'])}, "
                "or train again."
            )
        with self._opened() as archive:
            contents = [archive.read(name) for name in self._pickles]
            foreign = self._pickled or ["something that its card does not name"]
            if self.format == 1:
                foreign = list(filter(None, map(format_1.first_foreign, contents)))
        if foreign:
            pickles.warn_of_pickle(self.path, foreign)
        elif format_1.has_only_forests(contents):
            return
        for library in (name for name in _PICKLED_LIBRARIES if name in then):
            if then[library] != (found := version(library)) and found != "unknown":
                warn(
                    f"{self.path} was trained with {library} {then[library]}, but this is {found}, "
                    f"so its predictions may differ. To be sure, install "
                    f"{library}=={then[library]} or train again."
                )

    @cached_property
    def fitted(self) -> list[Fitted]:
        return self._load("features")

    @property
    def pipelines(self) -> list[Pipeline]:
        return [in_sequence(each.pipeline) for each in self.fitted]

    @cached_property
    def ends(self) -> dict[Node, None]:
        """The nodes that any member stores by example."""
        return dict.fromkeys(node for own in self._stored for node in own)

    @cached_property
    def _stored(self) -> list[tuple[Node, ...]]:
        return [each.end.stored(by_example=True) for each in self.fitted]

    def members(self) -> list[FittedMember]:
        """Read the members, once. After that, the file is needed no more."""
        if self._members is None:
            self._members = list(map(FittedMember, self.fitted, self._load("estimators")))
        return self._members

    def with_members(self, members: list[FittedMember]) -> "ModelFile":
        other = copy.copy(self)
        other._members = members
        return other

    def features(
        self, given: Mapping[Node, Batch], name_of: Callable[[int], str]
    ) -> dict[Node, Batch]:
        """Compute in memory what a run would store by example, from the outputs of earlier nodes.

        `name_of` names one of these examples, for an error.
        """
        found = {}
        for node, batch in evaluate(self.ends, given, Node.compute):
            if fault := non_finite(batch.data, name_of):
                raise InputError(f"{node.name} {fault}")
            data: Array = np.asarray(batch.data, stored_type(batch.data))
            found[node] = dataclasses.replace(batch, data=data, strip=None)
        return found

    def predict_one_block(self, features: Mapping[Node, Batch]) -> Array:
        return self.predict([[[features[node] for node in own]] for own in self._stored])

    def predict(self, features: Sequence[Iterable[Sequence[Batch]]]) -> Array:
        """Compute the probabilities, or the numbers, of some examples. Every route comes here.

        `features` has, for each member, what its pipeline stores by example, in blocks of rows. For
        a step that sees its recording, each block holds whole ones.
        """
        with self.blamed():
            answers = self._answers(features)
            are_shares = (answers >= 0).all() and (abs(answers.sum(axis=1) - 1) < _ROUNDING).all()
            if not (
                self._pickles or (are_shares if self.card.classes else np.isfinite(answers).all())
            ):
                raise ValueError(
                    "it gives no probabilities" if self.card.classes else "it gives NaN"
                )
        return answers

    def _answers(self, features: Sequence[Iterable[Sequence[Batch]]]) -> Array:
        card, answers = self.card, []
        classes = np.array(card.trained_classes), len(card.classes)
        for (fitted, estimator), blocks in zip(self.members(), features, strict=True):
            batches = (fitted.finish(block, by_example=True) for block in blocks)
            answers.append(predict_batches(estimator, batches, *classes))
        return card.blend.apply(np.array(answers))

    def _load(self, part: str) -> list[Any]:
        with self._opened() as archive:
            pickle = archive.read(f"{part}.pkl") if f"{part}.pkl" in self._pickles else b""
            if self.format > 1:
                count = sum(name.startswith(f"{part}/") for name in archive.namelist())
                arrays = [_read_array(archive, f"{part}/{number}.npy") for number in range(count)]
                stored = Stored(archive.read(f"{part}.json").decode(), arrays, pickle)
        is_older = pickle and lack_categories(
            self._versions["scikit-learn"], version("scikit-learn")
        )
        unpickler = OlderTreesUnpickler if is_older else pickles.Unpickler
        try:
            if self.format > 1:
                members = list(restore(stored, unpickler))
                is_whole = len(members) == len(self.card.blend.weights)
                if not is_whole or (part == "features" and set(map(type, members)) != {Fitted}):
                    raise ValueError("its members are not those of its card")
                return members
            if part == "estimators":
                return format_1.read_estimators(pickle, unpickler)
            return list(pickles.loads(pickle, unpickler))
        except UnknownTagError as error:
            raise InputError(
                f"{self.path} has a part, {error}, that needs a later eegrid. Upgrade it."
            ) from None
        except Exception as error:
            needed = ", ".join(f"{name} {v}" for name, v in self._versions.items())
            remedy = (
                f"It was trained with {needed}. Install those"
                if pickle
                else "If it is damaged, restore it"
            )
            raise InputError(
                f"Cannot load {self.path}: {str(error).rstrip('.')}. {remedy}, or train again."
            ) from None

    @contextlib.contextmanager
    def _opened(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self.path) as archive:
                yield archive
        except (InputError, MemoryError):
            raise
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            raise InputError(
                f"There is no model file {self.path}. `eegrid train` writes them and prints their "
                "paths."
            ) from None
        except PermissionError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None
        except Exception:  # a damaged archive can upset its parser in any way
            raise InputError(
                f"{self.path} is damaged, or is not an eegrid model. Restore it, or train again."
            ) from None


def write_model(path: Path, card: ModelCard, members: Sequence[FittedMember]) -> None:
    features = store([plain_features(member.fitted) for member in members])
    estimators = store([plain_estimator(member.estimator) for member in members])
    header = {
        "format": FORMAT,
        "card": dataclasses.asdict(card),
        "versions": _versions() | {n: version(n) for n in card.libraries if n != "python"},
        "pickled": list(dict.fromkeys(features.pickled + estimators.pickled)),
        "holds_code": features.holds_code or estimators.holds_code,
    }
    with atomic.writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("card.json", json.dumps(header, indent=2))
        for part, stored in zip(_PARTS, (features, estimators), strict=True):
            archive.writestr(f"{part}.json", stored.text)
            for number, array in enumerate(stored.arrays):
                with archive.open(
                    f"{part}/{number}.npy", "w", force_zip64=array.nbytes > 2**30
                ) as own:
                    np.lib.format.write_array(own, array, allow_pickle=False)
            if stored.pickle:
                archive.writestr(f"{part}.pkl", stored.pickle)


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    """Read an array of numbers, once it is known to be as large as it declares."""
    npy = np.lib.format
    with archive.open(name) as file:
        is_first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(
            file
        )
        size = archive.getinfo(name).file_size - file.tell()
        if dtype.kind not in "biufc" or math.prod(shape) * dtype.itemsize != size:
            raise zipfile.BadZipFile
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _preparation(card: dict[str, Any]) -> Preparation:
    """Read how a model's examples were made. Formats 1 and 2 show at most their origin."""
    if "preparation" in card:
        fields = _with_tuples(card["preparation"])
        fields["projectors"] = Projectors.from_json(fields["projectors"])
        return Preparation(**fields)
    has_words = as_values(card["classes"]).dtype.kind == "U"
    may_be_of_epochs = card["problem"] == "trials" and (
        card.get("classes_are_texts") or not has_words
    )
    return Preparation(None if may_be_of_epochs or card["problem"] == "seizure" else "recordings")


def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _ALWAYS_NAMED}


def _minor(version: str) -> str:
    return version.rpartition(".")[0]


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: _as_tuple(value) for name, value in fields.items()}


def _as_tuple(value: Any) -> Any:
    return tuple(map(_as_tuple, value)) if isinstance(value, list) else value
