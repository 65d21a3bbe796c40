"""Some channels of a recording, in microvolts, read a piece at a time."""

import dataclasses
import math
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common.errors import InputError
from common.io.channels import combined
from common.io.header import Stretch
from common.io.readers import open_recording
from common.io.readers.reader import Reader
from common.pipeline.strip import Strip

_opening_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Signal:
    """Some channels of a recording, in microvolts.

    terms: for each name, the stored channels that add up to it, each with its factor.
    stamp: the file's size and time when it was keyed.
    firsts: each stretch's first stored sample. Without them, the stretches lie end to end.
    """

    path: Path
    digest: str
    names: tuple[str, ...]
    terms: tuple[tuple[tuple[int, float], ...], ...]
    rate_hz: float
    stretches: tuple[Stretch, ...]
    stamp: tuple[int, int]
    firsts: tuple[int, ...] = ()

    def strip(self, stretch: int, start_s: float, stop_s: float) -> Strip:
        """Read as much of that time, counted from the stretch's start, as the stretch holds."""
        length, before = (
            round(self.stretches[stretch].duration_s * self.rate_hz),
            self.first(stretch),
        )
        start = max(0, math.floor(start_s * self.rate_hz))
        stop = min(length, math.ceil(stop_s * self.rate_hz) + 1)
        indices = sorted({index for terms in self.terms for index, _ in terms})
        stored = self._reader().read(indices, before + start, before + stop)
        check_unchanged(self.path, self.stamp)
        rows = {index: row for row, index in enumerate(indices)}
        signals = combined([tuple((rows[i], f) for i, f in own) for own in self.terms], stored)
        return Strip(signals, self.rate_hz, self.rate_hz, self.names, start)

    def first(self, stretch: int) -> int:
        if self.firsts:
            return self.firsts[stretch]
        return sum(round(each.duration_s * self.rate_hz) for each in self.stretches[:stretch])

    def described(self) -> dict[str, Any]:
        return dataclasses.asdict(self) | {"path": str(self.path)}

    @classmethod
    def from_description(cls, fields: dict[str, Any]) -> "Signal":
        stretches = tuple(Stretch(*stretch) for stretch in fields["stretches"])
        changes: dict[str, Any] = {
            "path": Path(fields["path"]),
            "stretches": stretches,
            "stamp": tuple(fields["stamp"]),
        }
        return cls(**fields | changes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Signal, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def _reader(self) -> Reader:
        with _opening_lock:
            if "_open" not in vars(self):
                vars(self)["_open"] = open_recording(self.path)
        reader: Reader = vars(self)["_open"]
        return reader


def stamp_of(path: Path) -> tuple[int, int]:
    with Reader.explaining_damage(path):
        status = path.stat()
    return status.st_size, status.st_mtime_ns


def check_unchanged(path: Path, stamp: tuple[int, int]) -> None:
    """Refuse what was read from a file that is no longer the one that the keys were made from."""
    if stamp_of(path) != stamp:
        raise InputError(f"{path} changed during the run. Run the command again.")
