"""What a grid ranks: a pipeline with a classifier, or an ensemble of such pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from common.models.blend import Blending
from common.models.classifier import Classifier
from common.pipeline import Pipeline
from common.pipeline.graph import widest

_MOST_NAMED = 3  # members


@dataclass(frozen=True, eq=False)
class Member:
    """One pipeline with one classifier. `name` is the pipeline's, made unique within its grid."""

    name: str
    pipeline: Pipeline
    classifier: Classifier

    @property
    def names(self) -> tuple[str, str]:
        return self.name, self.classifier.name


@dataclass(frozen=True, eq=False)
class Cell:
    """One row of a ranking. A plain cell has one member, and no blending of its probabilities."""

    names: tuple[str, str]  # for the columns `pipeline` and `classifier`
    members: tuple[Member, ...]
    blending: Blending | None = None

    @classmethod
    def plain(cls, member: Member) -> "Cell":
        return cls(member.names, (member,))

    @classmethod
    def ensemble(cls, members: Sequence[Member], blending: Blending) -> "Cell":
        kind, pipelines = blending.name, dict.fromkeys(m.name for m in members)
        classifiers = "+".join(member.classifier.name for member in members)
        names = (
            "&".join(pipelines) if len(pipelines) <= _MOST_NAMED else f"{len(pipelines)}-pipelines",
            f"{kind}({classifiers})"
            if len(members) <= _MOST_NAMED
            else f"{kind}-of-{len(members)}",
        )
        return cls(names, tuple(members), blending)

    @property
    def pipeline(self) -> Pipeline:
        """The first member's pipeline, which decides which examples are scored and predicted."""
        return self.members[0].pipeline

    @property
    def scope(self) -> str:
        """What it sees of a recording when it answers for one example."""
        return widest(member.pipeline.scope for member in self.members)

    @property
    def expressions(self) -> tuple[str, str]:
        """The pipelines and the classifiers, as one would write them in Python."""
        pipelines = "; ".join(repr(member.pipeline) for member in self.members)
        return pipelines, "; ".join(member.classifier.expression for member in self.members)

    def calibrated(self) -> "Cell":
        blending = self.blending or Blending()
        if blending.calibrates:
            return self
        names = self.names[0], f"{self.names[1]}-calibrated"
        return Cell(names, self.members, replace(blending, calibrates=True))

    def as_stored(self) -> tuple[Any, Any]:
        """Return the two values that a result file keeps: the pipelines and the classifiers."""
        pipelines = tuple(member.pipeline for member in self.members)
        classifiers = tuple(member.classifier.prototype for member in self.members)
        if self.blending is None:
            return pipelines[0], classifiers[0]
        names = [member.names for member in self.members]
        return pipelines, {"classifiers": classifiers, "names": names, **vars(self.blending)}

    @classmethod
    def from_stored(cls, names: tuple[str, str], pipeline: Any, classifier: Any) -> "Cell":
        if not isinstance(classifier, dict):
            return cls.plain(Member(names[0], pipeline, Classifier(names[1], classifier)))
        each = zip(classifier["names"], pipeline, classifier["classifiers"], strict=True)
        members = tuple(cls.from_stored(*stored).members[0] for stored in each)
        return cls(
            names,
            members,
            Blending(**{n: classifier[n] for n in vars(Blending()) if n in classifier}),
        )


def file_label(names: tuple[str, str]) -> str:
    """Join a cell's two names for a file name, with the classifier first, as Hills did."""
    return "_".join(reversed(names))
