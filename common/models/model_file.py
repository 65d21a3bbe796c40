"""A model file: a zip archive of a readable card and its members' features and estimators.

A model has one member, unless it is an ensemble's.
"""

import dataclasses
import json
import platform
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from common.cache.libraries import version, versions
from common.data.source import Layout
from common.errors import InputError, warn
from common.io import atomic
from common.models import pickles
from common.models.blend import Blend
from common.models.older_trees import OlderTreesUnpickler, lack_categories
from common.pipeline import Pipeline
from common.pipeline.step import Fitted, in_sequence
from common.results.held_out import Rule

FORMAT = 1
SUFFIX = ".eegrid"
_PICKLED_LIBRARIES = ("scikit-learn", "scikit-learn-intelex")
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
    classes: tuple[str, ...]
    trained_classes: tuple[int, ...]
    libraries: tuple[str, ...]  # that the classifiers use
    rule: Rule = dataclasses.field(default_factory=dict)
    blend: Blend = dataclasses.field(default_factory=Blend)


class FittedMember(NamedTuple):
    """A fitted pipeline and the fitted estimator behind it."""

    fitted: Fitted
    estimator: Any


class ModelFile:
    """A file whose checksums and format have been checked. Nothing is unpickled until asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with zipfile.ZipFile(path) as archive:
                self._header = json.loads(archive.read("card.json"))
                if self._header["format"] > FORMAT:
                    raise InputError(
                        f"{path} is a model of format {self._header['format']}, but this "
                        f"eegrid reads up to format {FORMAT}. Upgrade eegrid."
                    )
                if archive.testzip() is not None:
                    raise zipfile.BadZipFile
                self.checksums = [archive.getinfo(f"{p}.pkl").CRC for p in _PARTS]
        except InputError:
            raise
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            raise InputError(
                f"There is no model file {path}. `eegrid train` writes them and prints their paths."
            ) from None
        except Exception:  # a damaged archive can upset its parser in any way
            raise InputError(
                f"{path} is damaged, or is not an eegrid model. Restore it, or train again."
            ) from None
        card = _with_tuples(self._header["card"])
        card["layout"] = Layout(**_with_tuples(card["layout"]))
        card["blend"] = Blend(**_with_tuples(card["blend"]))
        self.card = ModelCard(**card)

    def check_versions(self) -> None:
        """Refuse what cannot work, and warn of what may not."""
        then, now = self._header["versions"], _versions()
        if self._header["holds_code"] and _minor(then["python"]) != _minor(now["python"]):
            raise InputError(
                f"{self.path} holds your own code as compiled by Python {then['python']}, which "
                f"Python {now['python']} cannot run. Use Python {_minor(then['python'])}, "
                "or train again."
            )
        for library in (name for name in _PICKLED_LIBRARIES if name in then):
            if then[library] != (found := version(library)) and found != "unknown":
                warn(
                    f"{self.path} was trained with {library} {then[library]}, but this is {found}, "
                    f"so its predictions may differ. To be sure, install "
                    f"{library}=={then[library]} or train again."
                )

    @cached_property
    def fitted(self) -> list[Fitted]:
        return list(self._load("features"))

    @property
    def pipelines(self) -> list[Pipeline]:
        return [in_sequence(each.pipeline) for each in self.fitted]

    def members(self) -> list[FittedMember]:
        return list(map(FittedMember, self.fitted, self._load("estimators")))

    def _load(self, part: str) -> Any:
        with zipfile.ZipFile(self.path) as archive:
            content = archive.read(f"{part}.pkl")
        then, now = self._header["versions"]["scikit-learn"], version("scikit-learn")
        reader = OlderTreesUnpickler if lack_categories(then, now) else pickles.Unpickler
        try:
            return pickles.loads(content, reader)
        except Exception as error:
            needed = ", ".join(f"{name} {v}" for name, v in self._header["versions"].items())
            raise InputError(
                f"Cannot load {self.path}: {error}. It was trained with {needed}. "
                "Install those, or train again."
            ) from None


def write_model(path: Path, card: ModelCard, members: Sequence[FittedMember]) -> None:
    parts = dict(zip(_PARTS, map(pickles.dump, zip(*members, strict=True)), strict=True))
    header = {
        "format": FORMAT,
        "card": dataclasses.asdict(card),
        "versions": _versions() | {n: version(n) for n in card.libraries if n != "python"},
        "holds_code": any(part.holds_code for part in parts.values()),
    }
    with atomic.writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("card.json", json.dumps(header, indent=2))
        for name, part in parts.items():
            archive.writestr(f"{name}.pkl", part.content)


def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), **versions("eegrid"), **versions("sklearn")}


def _minor(version: str) -> str:
    return version.rpartition(".")[0]


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: _as_tuple(value) for name, value in fields.items()}


def _as_tuple(value: Any) -> Any:
    return tuple(map(_as_tuple, value)) if isinstance(value, list) else value
