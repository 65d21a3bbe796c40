"""What every format's reader offers."""

import contextlib
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

from common.errors import InputError
from common.io.header import Header
from common.pipeline import Array

_BLOCK_VALUES = 2**21
_IMPOSTORS = {
    rb"version https://git-lfs": "is only a pointer of Git LFS. Fetch it with `git lfs pull`.",
    rb"\S*/annex/objects/": "is only a pointer of git-annex. Fetch it with `datalad get`.",
    rb"(?i)\s*<(!doctype )?html": "is a web page, left by a failed download. Download it again.",
    rb"PK\x03\x04|\x1f\x8b|7z\xbc|Rar!": "is a packed archive. Unpack it first.",
}


def looks_like(path: Path) -> str | None:
    """Say what an unreadable file is instead, and what to do, if its start shows that."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        start = file.read(200)
        if path.suffix.lower() not in (".npz", ".gz", ".xz", ".xlsx", ".xlsm"):
            return next((what for sign, what in _IMPOSTORS.items() if re.match(sign, start)), None)
    return None


class Reader(ABC):
    """An open recording. Several threads may read from it at once."""

    header: Header
    holds_floats = True  # and so might hold NaN
    companions: tuple[Path, ...] = ()  # the recording's other files, and those that it would read

    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self, indices: Sequence[int], start: int, stop: int) -> Array:
        """Read samples of channels of one rate, shaped (channels, samples), in the header's units.

        Samples are counted as stored, without the gaps between stretches.
        """
        with self.explaining_damage(self.path):
            return self._read(indices, start, stop)

    def blocks(self, indices: Sequence[int]) -> Iterator[tuple[int, Array]]:
        """Yield all of some channels a block at a time, each with its first sample's number."""
        samples = self.header.channels[indices[0]].samples
        size = max(1, _BLOCK_VALUES // len(self.header.channels))
        for start in range(0, samples, size):
            yield start, self.read(indices, start, min(start + size, samples))

    @abstractmethod
    def _read(self, indices: Sequence[int], start: int, stop: int) -> Array: ...

    @staticmethod
    @contextlib.contextmanager
    def explaining_damage(path: Path) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except MemoryError:
            raise InputError(
                f"There is not enough memory to read {path}. Split it, or save it as EDF or FIF, "
                "which are read in pieces."
            ) from None
        except ImportError as error:
            raise InputError(f"Reading {path} needs a further library. {error}") from None
        except (PermissionError, FileNotFoundError) as error:
            raise InputError(f"Cannot read {path}: {error}. Restore what is missing.") from None
        except Exception as error:  # a damaged file can upset its parser in any way
            if looks := looks_like(path):
                raise InputError(f"{path} {looks}") from None
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise InputError(
                f"{path} could not be read ({cause}). If it is truncated or damaged, restore it "
                "from its source; otherwise check that its ending says what it is."
            ) from None
