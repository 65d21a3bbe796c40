"""What a run uses of its data, and what it leaves out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from common.data.cleaning import dropped_by_subject
from common.data.dataset import Dataset
from common.errors import Remarks, headed


@dataclass(frozen=True)
class DataSummary:
    """The counts of what a run uses.

    Clips lie in no recording, so they have None for that. Subjects are None where all examples are
    to be predicted, and nothing says whose they are.
    """

    recordings: int | None
    subjects: int | None
    examples: int
    to_predict: int  # of those examples
    channels: Sequence[int]  # the fewest and the most of any recording
    left_out: Sequence[str] = field(default_factory=list)
    warnings: Sequence[str] = field(default_factory=list)
    dropped: Sequence[Mapping[str, Any]] = field(default_factory=list)  # by subject and class
    rate_hz: float | None = None  # of the examples, if all have the same
    length_s: float | None = None

    @classmethod
    def of(cls, datasets: Collection[Dataset], remarks: Remarks) -> "DataSummary":
        used = [each for each in datasets if each.sources]
        recordings = [(d.target, r) for d in used if d.timeline for r in d.timeline.recordings]
        subjects = {r.subject for _, r in recordings} or {each.target for each in used}
        has_labels = not all(each.predicted.all() for each in used)
        channels = [len(r.origin["names"]) for _, r in recordings if r.origin] or [
            source.layout.channels for each in used for source in each.sources
        ]
        layouts = [source.layout for each in used for source in each.sources]
        shapes = {(each.rate_hz, each.samples / each.rate_hz) for each in layouts}
        rate_hz, length_s = shapes.pop() if len(shapes) == 1 else (None, None)
        return cls(
            recordings=len({(target, r.name) for target, r in recordings}) or None,
            subjects=len(subjects - {""}) or (1 if has_labels else None),
            examples=sum(map(len, used)),
            to_predict=sum(int(each.predicted.sum()) for each in used),
            channels=[min(channels, default=0), max(channels, default=0)],
            left_out=list(dict.fromkeys(remarks.left_out)),
            warnings=list(dict.fromkeys(remarks.warnings)),
            dropped=dropped_by_subject([each for each in used if not each.predicted.all()]),
            rate_hz=rate_hz,
            length_s=length_s,
        )

    def headline(self) -> str:
        fewest, most = self.channels
        parts = [
            *([_counted(self.recordings, "recording")] if self.recordings else []),
            *([_counted(self.subjects, "subject")] if self.subjects else []),
            _counted(self.examples, "example")
            + (f" ({self.to_predict:,} to predict)" if self.to_predict else ""),
            _counted(most, "channel") if fewest == most else f"{fewest} to {most} channels",
        ]
        return f"Data: {', '.join(parts)}."

    def lines(self) -> list[str]:
        """Say it in a few lines, without the warnings, which have been given as such."""
        return [self.headline(), *map(headed, self.left_out)]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
