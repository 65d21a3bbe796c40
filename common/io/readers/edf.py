"""Read EDF, EDF+ and BDF files.

edfio decodes the signals. It is handed a few data records at a time, because it would load all
of a BDF file, and the records' own clock is read here, because it would close the gaps of EDF+D.
"""

import contextlib
import datetime
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import InputError
from common.io.header import Annotation, Channel, Header, Stretch
from common.io.readers.reader import Reader
from common.pipeline import Array

_FIXED_BYTES = 256
_RECORD_COUNT = slice(236, 244)
_BYTES_BEFORE_SAMPLE_COUNTS = 216  # of each signal's 256 in the header
_BLOCK_BYTES = 2**23
_TIMING = rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?"
# Nihon Kohden leaves out the NUL behind the empty annotation that keeps time.
_ANNOTATION_LIST = re.compile(_TIMING + rb"\x14(\x14(?=[+-]\d)|[^\x00]*)")


class EdfReader(Reader):
    """A reader of EDF, EDF+ and BDF files."""

    holds_floats = False

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            fixed = file.read(_FIXED_BYTES)
            if len(fixed) < _FIXED_BYTES or not fixed.startswith((b"0", b"\xffBIOSEMI")):
                raise ValueError("it has no EDF or BDF header")
            n_signals = int(fixed[252:])
            self._head = fixed + file.read(_FIXED_BYTES * max(0, n_signals))
        if len(self._head) != _FIXED_BYTES * (1 + n_signals):
            raise ValueError(f"it ends within the header of its {n_signals} signals")
        self._is_bdf = fixed[0] == 0xFF
        labels = self._field(0, 16, n_signals)
        counts = [int(n) for n in self._field(_BYTES_BEFORE_SAMPLE_COUNTS, 8, n_signals)]
        if min(counts) < 1:
            raise ValueError("a signal has no samples")
        ends = np.cumsum([0, *counts]) * (3 if self._is_bdf else 2)
        self._record_bytes = int(ends[-1])
        self._annotation_spans = [
            slice(ends[i], ends[i + 1])
            for i, label in enumerate(labels)
            if label[1:] == b"DF Annotations"
        ]
        self._records, self._notes = self._count_records(int(fixed[_RECORD_COUNT]))
        self._first = self._decode(0, 1)

    @cached_property
    def header(self) -> Header:  # type: ignore[override]
        with self.explaining_damage(self.path):
            clock_s, annotations = self._read_annotations()
            zero_s = float(np.nan_to_num(clock_s[0])) if clock_s and self._first.signals else 0.0
            return Header(
                tuple(_channel(signal, self._records) for signal in self._first.signals),
                self._stretches(np.array(clock_s) - zero_s),
                tuple(
                    sorted(a._replace(onset_s=round(a.onset_s - zero_s, 9)) for a in annotations)
                ),
                _start(self._head, zero_s),
                self._notes,
            )

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Array:
        per_record = self._first.signals[indices[0]].samples_per_data_record
        first = start // per_record
        signals = self._decode(first, -(-stop // per_record)).signals
        wanted = slice(start - first * per_record, stop - first * per_record)
        return np.array([signals[index].data[wanted] for index in indices], dtype=float)

    def _field(self, offset: int, width: int, n_signals: int) -> list[bytes]:
        at = _FIXED_BYTES + offset * n_signals
        return [self._head[at + i * width :][:width].strip(b" \0") for i in range(n_signals)]

    def _count_records(self, claimed: int) -> tuple[int, tuple[str, ...]]:
        held = (self.path.stat().st_size - len(self._head)) // self._record_bytes
        if held < max(1, claimed):
            raise InputError(
                f"{self.path} is truncated: its header claims {claimed:,} data records, but it "
                f"holds {held:,}. Restore it from its source."
            )
        if claimed == held:
            return held, ()
        # A recorder that is cut off leaves −1, or the count as of its last update.
        return held, (f"its header says {claimed} data records; all {held:,} in it were read",)

    def _bytes(self, first: int, stop: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(len(self._head) + first * self._record_bytes)
            return file.read((stop - first) * self._record_bytes)

    def _decode(self, first: int, stop: int) -> Any:
        import edfio

        head = bytearray(self._head)
        head[184:192] = str(len(head)).ljust(8).encode()
        head[_RECORD_COUNT] = str(stop - first).ljust(8).encode()
        read = edfio.read_bdf if self._is_bdf else edfio.read_edf
        return read(bytes(head) + self._bytes(first, stop), header_encoding="latin-1")

    def _read_annotations(self) -> tuple[list[float], list[Annotation]]:
        """Each record's onset, and all annotations."""
        clock_s: list[float] = []
        annotations = []
        for record in self._each_record() if self._annotation_spans else ():
            lists = [
                m for span in self._annotation_spans for m in _ANNOTATION_LIST.findall(record[span])
            ]
            clock_s.append(float(lists[0][0]) if lists else np.nan)
            for onset, duration, texts in lists:
                labels = (_text(text) for text in texts.split(b"\x14") if text)
                annotations += [Annotation(float(onset), float(duration or 0), t) for t in labels]
        return clock_s, annotations

    def _each_record(self) -> Iterator[bytes]:
        step = max(1, _BLOCK_BYTES // self._record_bytes)
        for first in range(0, self._records, step):
            block = self._bytes(first, min(first + step, self._records))
            yield from (
                block[at : at + self._record_bytes]
                for at in range(0, len(block), self._record_bytes)
            )

    def _stretches(self, clock_s: Array) -> tuple[Stretch, ...]:
        if not self._first.signals or self._head[193:197] != b"DF+D":
            return ()
        record_s = self._first.data_record_duration
        half_a_sample_s = 0.5 / max(signal.sampling_frequency for signal in self._first.signals)
        gaps_s = np.diff(clock_s) - record_s
        if len(clock_s) < self._records or not (gaps_s > -half_a_sample_s).all():
            raise ValueError("the times of its data records are missing or run backwards")
        firsts = np.flatnonzero(np.r_[True, gaps_s > half_a_sample_s])
        counts = np.diff([*firsts, self._records])
        return tuple(
            Stretch(float(clock_s[f]), float(n * record_s))
            for f, n in zip(firsts, counts, strict=True)
        )


def _channel(signal: Any, records: int) -> Channel:
    is_calibrated = False
    with contextlib.suppress(ValueError):
        is_calibrated = (
            signal.digital_min != signal.digital_max and signal.physical_min != signal.physical_max
        )
    return Channel(
        _text(signal.label.encode("latin-1")),
        signal.sampling_frequency,
        signal.samples_per_data_record * records,
        _text(signal.physical_dimension.encode("latin-1")),
        flaw="" if is_calibrated else "has no usable physical or digital range in the header",
    )


def _text(content: bytes) -> str:
    """Decode text as UTF-8 or, failing that, as Latin-1.

    The standard asks for ASCII in the header and UTF-8 in annotations; not all writers obey.
    """
    try:
        return content.decode().strip(" \0")
    except UnicodeDecodeError:
        return content.decode("latin-1").strip(" \0")


def _start(head: bytes, zero_s: float) -> str | None:
    if head[88:100] == b"Startdate X ":  # anonymised
        return None
    with contextlib.suppress(ValueError):
        day, month, year, hour, minute, second = map(int, re.findall(rb"\d\d", head[168:184]))
        year += 1900 if year >= 85 else 2000
        start = datetime.datetime(year, month, day, hour, minute, second)
        return (start + datetime.timedelta(seconds=zero_s)).isoformat()
    return None
