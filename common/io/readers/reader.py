"""What every format's reader offers."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

from common.errors import InputError
from common.io.header import Header
from common.pipeline import Array

_BLOCK_VALUES = 2**21


class Reader(ABC):
    """An open recording. Several threads may read from it at once."""

    header: Header
    holds_floats = True  # and so might hold NaN
    companions: tuple[Path, ...] = ()  # the recording's other files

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
        except (InputError, MemoryError):
            raise
        except (PermissionError, FileNotFoundError) as error:
            raise InputError(f"Cannot read {path}: {error}. Restore what is missing.") from None
        except Exception as error:  # a damaged file can upset its parser in any way
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise InputError(
                f"{path} is truncated or damaged, or not what its ending says ({cause}). "
                "Restore it from its source."
            ) from None
