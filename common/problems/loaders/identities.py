"""Who is who: names and signals that stand for one thing twice, and so could leak across folds."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

from common.data.dataset import Dataset
from common.data.timeline import RecordingInfo
from common.errors import some, warn
from common.io.manifest import ManifestRow


def lookalikes(names: Iterable[str], *, are_people: bool) -> list[list[str]]:
    """Group the names that differ only in leading zeros or in the prefix `sub-`.

    The names of people may also differ in case, in the forms of their letters, or in a last dot.
    """
    by_meaning: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        plain = unicodedata.normalize("NFKC", name).strip(" .") if are_people else name
        plain = re.sub(r"(?<![\d.,])0+(?=\d)", "", re.sub(r"(?i)^sub[-_]", "", plain))
        by_meaning.setdefault(plain.casefold(), []).append(name)
    return [
        alike
        for alike in by_meaning.values()
        if len({name if are_people else name.casefold() for name in alike}) > 1
    ]


def warn_of_lookalikes(names: Iterable[str], what: str, consequence: str) -> dict[str, str]:
    """Name the lookalikes among some subjects or labels, and return each one's first spelling."""
    found = lookalikes(names, are_people=what == "subjects")
    if found:
        pairs = some([" and ".join(map(repr, alike)) for alike in found])
        warn(f"These {what} differ only in zeros, a prefix or the like: {pairs}. {consequence}")
    return {name: alike[0] for alike in found for name in alike}


def with_one_spelling(rows: Sequence[ManifestRow]) -> list[ManifestRow]:
    """Take lookalikes for one subject, or for one label, since spreadsheets drop zeros."""
    remedy = "Each set counts as one; if they differ, name them further apart."
    subjects = warn_of_lookalikes(filter(None, (r.subject for r in rows)), "subjects", remedy)
    labels = warn_of_lookalikes(filter(None, (r.label for r in rows)), "labels", remedy)
    return [
        replace(
            r,
            subject=subjects.get(r.subject or "", r.subject),
            label=labels.get(r.label or "", r.label),
        )
        for r in rows
    ]


def warn_of_copies(parts: Iterable[Dataset]) -> None:
    """Name the labelled recordings that hold the same signal, whatever their headers say."""
    firsts: dict[Hashable, tuple[RecordingInfo, int]] = {}
    for part in parts:
        for recording, rows in part.timeline.by_recording() if part.timeline else ():
            if (sketch := part.sources[0].sketch(rows)) is None:
                continue
            label = part.labels[rows[0]]
            first, first_label = firsts.setdefault(sketch, (recording, label))
            one, other = (each.origin.get("path", each.name) for each in (first, recording))
            how = "labels" if first_label != label else "names"
            how = "subjects" if first.subject != recording.subject else how
            if how == "subjects" and not recording.origin:
                one, other = first.subject, recording.subject
            if one != other:
                same = "are the same recording" if recording.origin else "have the same trials"
                warn(
                    f"{one} and {other} {same} under two {how}, which distorts every score. "
                    "Remove one of them."
                )
