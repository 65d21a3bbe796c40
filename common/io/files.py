"""Input files, known by their content."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from common.errors import InputError
from common.hashing import digest

Describe: TypeAlias = Callable[[Path, bytes], dict[str, Any]]
"""Checks a file's content, and returns what planning must know of it, in JSON's types."""

Examine: TypeAlias = Callable[[Path], dict[str, Any]]
"""As `Describe`, reading what it needs. Other files that count go under `companions`, by name."""


@dataclass(frozen=True)
class InputFile:
    path: Path
    digest: str
    facts: dict[str, Any]


class Surveyor(Protocol):
    def survey(self, paths: Sequence[Path], describe: Describe) -> list[InputFile]:
        """Many small files with their digests and facts, in the order given."""
        ...

    def survey_large(
        self, requests: Sequence[tuple[Path, Examine]]
    ) -> list[InputFile | InputError]:
        """Files that are never held whole. Each has its own examiner, and perhaps a fault."""
        ...


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Restore the file or its permissions."
        ) from None


def read_unchanged(path: Path, expected_digest: str) -> bytes:
    """The content, provided that it is still the content that the keys were made from."""
    content = read_file(path)
    if digest(content) != expected_digest:
        raise InputError(f"{path} changed during the run. Run the command again.")
    return content
