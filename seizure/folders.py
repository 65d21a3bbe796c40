"""Find subjects and their clips: `<data>/<subject>/<subject>_<kind>_segment_<n>.mat`."""

import os
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from common.errors import InputError, warn
from common.io.numbers import natural_order

_CLIP = re.compile(r"([^.].*)_(ictal|interictal|test)_segment_(\d+)\.mat", re.IGNORECASE | re.ASCII)
_OTHER_PROBLEMS = "For recordings or a manifest, choose a --problem; `eegrid list` shows them."
_LAYOUT = "<subject>/<subject>_<ictal|interictal|test>_segment_<n>.mat"


@dataclass(frozen=True)
class SubjectFolder:
    """One subject's folder, and the clips in it."""

    path: Path
    numbered: list[tuple[str, int, str]]  # kind, number and file name

    def clips(self, kind: str) -> list[Path]:
        """List the clips of one kind in the order of their numbers, which may have no gap."""
        by_number: dict[int, str] = {}
        for clip_kind, number, name in sorted(self.numbered):
            if clip_kind == kind and by_number.setdefault(number, name) != name:
                raise InputError(
                    f"{self.path / by_number[number]} and {name} have the same number. "
                    "Remove or renumber one of them."
                )
        for expected, number in enumerate(by_number, start=0 if 0 in by_number else 1):
            if number != expected:
                missing = self.path / f"{self.path.name}_{kind}_segment_{expected}.mat"
                raise InputError(
                    f"{missing} is missing, though {by_number[number]} follows. Restore it, or "
                    "renumber the clips so that there is no gap."
                )
        return [self.path / name for name in by_number.values()]


def find_subjects(data: Path) -> list[SubjectFolder]:
    """Find the subjects' folders within `data`, or else take `data` itself if it is one."""
    if data.is_file():
        raise InputError(f"{data} is not a folder of clips. {_OTHER_PROBLEMS}")
    if not data.is_dir():
        raise InputError(
            f"The data folder {data} does not exist. Set 'competition-data-dir' in the settings "
            "or pass --data; `eegrid demo` needs no data."
        )
    if any(data.glob("*_preictal_segment_*")) or any(data.glob("*/*_preictal_segment_*")):
        raise InputError(
            f"{data} holds preictal clips of the seizure prediction contest, which the problem "
            "seizure does not cover. Pass --problem labels --unit uV, which takes each clip's "
            "label from its name. Clips shorter than 4 s also need --set window-s=1."
        )
    folders = [data / name for name in _listing(data) if not name.startswith(".")]
    strays: list[str] = []
    subjects = [s for path in folders if path.is_dir() and (s := _subject(path, strays))]
    if not subjects and (itself := _subject(data, strays)):
        subjects = [itself]
    if not subjects:
        raise InputError(
            " ".join(
                [
                    f"{data} holds no clips laid out as {_LAYOUT}.",
                    *(strays[:1] or [_OTHER_PROBLEMS]),
                ]
            )
        )
    for stray in strays:
        warn(stray)
    return sorted(subjects, key=lambda subject: natural_order(subject.path.name))


def _subject(path: Path, strays: list[str]) -> SubjectFolder | None:
    numbered, others = [], Counter[str]()
    own_name = _comparable(path.name)
    for name in _listing(path):
        if match := _CLIP.fullmatch(name):
            if _comparable(match[1]) == own_name:
                numbered.append((match[2].lower(), int(match[3]), name))
            else:
                others[match[1]] += 1
    strays += [
        f"Left out {count} clip(s) of {other} in {path}: to use them, put them in a folder "
        f"named {other}."
        for other, count in others.items()
    ]
    return SubjectFolder(path, numbered) if numbered else None


def _listing(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError as error:
        if folder.name == "lost+found":
            return []
        raise InputError(
            f"Cannot list {folder}: {error.strerror}. Check its permissions."
        ) from None


def _comparable(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()  # macOS stores accents decomposed
