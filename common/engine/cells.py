"""What a grid ranks: a pipeline with a classifier, or an ensemble of such cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from common.models.blend import Blending
from common.models.classifier import Classifier
from common.pipeline import Pipeline

_MOST_NAMED = 3  # members


@dataclass(frozen=True, eq=False)
class Cell:
    """One pipeline with one classifier. `name` is the pipeline's, made unique within its grid."""

    name: str
    pipeline: Pipeline
    classifier: Classifier

    @property
    def names(self) -> tuple[str, str]:
        return self.name, self.classifier.name

    @property
    def expressions(self) -> tuple[str, str]:
        return repr(self.pipeline), self.classifier.expression

    @property
    def members(self) -> "tuple[Cell, ...]":
        return (self,)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A blend of its members' probabilities. A calibrated cell is an ensemble of one."""

    names: tuple[str, str]
    members: tuple[Cell, ...]
    blending: Blending

    @classmethod
    def of(cls, members: Sequence[Cell], *, stacks: bool) -> "Ensemble":
        kind, pipelines = "stack" if stacks else "mean", dict.fromkeys(m.name for m in members)
        classifiers = "+".join(member.classifier.name for member in members)
        names = (
            "&".join(pipelines) if len(pipelines) <= _MOST_NAMED else f"{len(pipelines)}-pipelines",
            f"{kind}({classifiers})"
            if len(members) <= _MOST_NAMED
            else f"{kind}-of-{len(members)}",
        )
        return cls(names, tuple(members), Blending(stacks=stacks))

    @property
    def pipeline(self) -> Pipeline:
        """The one that decides which examples are scored and predicted."""
        return self.members[0].pipeline

    @property
    def expressions(self) -> tuple[str, str]:
        pipelines, classifiers = zip(*(member.expressions for member in self.members), strict=True)
        return "; ".join(pipelines), "; ".join(classifiers)


AnyCell: TypeAlias = Cell | Ensemble


def label(cell: AnyCell) -> str:
    return "_".join(reversed(cell.names))


def calibrated(cell: AnyCell) -> Ensemble:
    if isinstance(cell, Cell):
        cell = Ensemble(cell.names, (cell,), Blending())
    if cell.blending.calibrates:
        return cell
    names = cell.names[0], f"{cell.names[1]}-calibrated"
    return Ensemble(names, cell.members, replace(cell.blending, calibrates=True))


def as_stored(cell: AnyCell) -> tuple[Any, Any]:
    """What a result keeps of a cell: its pipeline and its classifier, or those of its members."""
    if isinstance(cell, Cell):
        return cell.pipeline, cell.classifier.prototype
    pipelines, classifiers = zip(*map(as_stored, cell.members), strict=True)
    names = [member.names for member in cell.members]
    return pipelines, {"classifiers": classifiers, "names": names, **vars(cell.blending)}


def from_stored(names: tuple[str, str], pipeline: Any, classifier: Any) -> AnyCell:
    if not isinstance(classifier, dict):
        return Cell(names[0], pipeline, Classifier(names[1], classifier))
    each = zip(classifier["names"], pipeline, classifier["classifiers"], strict=True)
    members = tuple(member for stored in each for member in from_stored(*stored).members)
    return Ensemble(names, members, Blending(classifier["stacks"], classifier["calibrates"]))
