"""Input files, known by their content."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

Examine: TypeAlias = Callable[[Path], dict[str, Any]]
"""A function that checks a file, and returns what planning must know of it, in JSON's types.

Other files that belong to it go under `companions`, by name. A function that has read the whole
file anyway may give its `digest`, which saves a second reading.
"""


@dataclass(frozen=True)
class InputFile:
    """A file that has been examined."""

    path: Path
    digest: str
    facts: dict[str, Any]
