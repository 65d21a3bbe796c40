"""Read BrainVision's three files: a header, the samples and the markers.

MNE's reader ignores the byte order, drops channels without coordinates, and cannot open a set that
was renamed. A test compares the two on a file that both read.
"""

import contextlib
import datetime
import math
import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

from common.errors import InputError
from common.io.header import Annotation, Channel, Header
from common.io.readers.reader import Reader
from common.io.readers.through_mne import stretches_between
from common.io.text import read_limited
from common.pipeline import Array

_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_HEAD_RADIUS_M = 0.095  # for coordinates of radius 1, which are directions
_MOST_BYTES = 2**26
_MOST_TEXT_BYTES = 2**31


class BrainVisionReader(Reader):
    """A reader of BrainVision's sets."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        sections, self._notes = _sections(path), list[str]()
        if not (common := sections.get("common infos")):
            raise ValueError("it has no section [Common Infos]")
        if (kind := common.get("datatype", "").upper()) not in ("", "TIMEDOMAIN"):
            raise InputError(
                f"{path} has DataType={kind}, so it holds no signal over time. Export the data "
                "from before that transform."
            )
        self._data = self._companion(common["datafile"], "DataFile", (".eeg", ".dat"))
        markers = path.with_suffix(".vmrk")
        if common.get("markerfile"):
            markers = self._companion(common["markerfile"], "MarkerFile", (".vmrk",))
        self.companions = (
            self._data,
            markers,
            *(
                path.parent / PureWindowsPath(common.get(n) or markers).name
                for n in ("datafile", "markerfile")
            ),
        )
        count, self._text = int(common["numberofchannels"]), None
        self._is_vectorized = common.get("dataorientation", "").upper() == "VECTORIZED"
        if common.get("dataformat", "").upper() == "ASCII":
            self._text = self._parsed(sections.get("ascii infos", {}), count)
            samples = self._text.shape[1]
        else:
            binary = sections["binary infos"]
            order = ">" if binary.get("usebigendianorder", "").upper() == "YES" else "<"
            self._type = np.dtype(order + _TYPES[binary["binaryformat"].upper()])
            self.holds_floats = self._type.kind == "f"
            samples = self._count_samples(count, int(common.get("datapoints") or 0))
        rows = [_fields(sections["channel infos"][f"ch{n + 1}"], 4) for n in range(count)]
        self._resolutions = np.array([_number(row[2] or "1") for row in rows])
        rate_hz = round(1e6 / _number(common["samplinginterval"]), 9)
        places = sections.get("coordinates", {})
        annotations, start = read_markers(markers, rate_hz) if markers.exists() else ((), None)
        self.header = Header(
            tuple(
                Channel(
                    name, rate_hz, samples, unit or "µV", position=_position(places.get(f"ch{n}"))
                )
                for n, (name, _, _, unit) in enumerate(rows, start=1)
            ),
            stretches_between(annotations, samples, rate_hz),
            annotations,
            start,
            tuple(self._notes),
        )
        is_segmented = common.get("segmentationtype", "").upper() in ("FIXTIME", "MARKERBASED")
        if is_segmented and (length := int(common.get("segmentdatapoints") or 0)):
            self.header = self.header.broken_at(np.arange(length, samples, length) / rate_hz)

    def _parsed(self, layout: dict[str, str], channels: int) -> Array:
        """Read samples that are stored as text, with a line for each sample or for each channel."""
        text = read_limited(self._data, _MOST_TEXT_BYTES).decode("latin-1")
        lines = text.replace(layout.get("decimalsymbol") or ".", ".").splitlines()
        rows = (
            line.replace(",", " ").split() for line in lines[int(layout.get("skiplines") or 0) :]
        )
        table = np.array([row[int(layout.get("skipcolumns") or 0) :] for row in rows if row], float)
        table = table if self._is_vectorized else table.T
        if len(table) != channels:
            raise ValueError(f"{self._data.name} has {len(table)} channels, and not {channels}")
        return table

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Array:
        count, samples = len(self._resolutions), self.header.channels[0].samples
        if self._text is not None:
            stored = self._text[list(indices), start:stop]
        elif self._is_vectorized:
            stored = np.array(
                [self._values(index * samples + start, stop - start) for index in indices]
            )
        else:
            stored = (
                self._values(start * count, (stop - start) * count)
                .reshape(-1, count)
                .T[list(indices)]
            )
        return np.asarray(stored * self._resolutions[list(indices), np.newaxis])

    def _values(self, first: int, count: int) -> Array:
        return np.fromfile(self._data, self._type, count, offset=first * self._type.itemsize)

    def _companion(self, named: str, field: str, suffixes: Sequence[str]) -> Path:
        """Find the file that the header names or, if the set was renamed, the header's namesake."""
        wanted = self.path.parent / PureWindowsPath(named.replace("$b", self.path.stem)).name
        namesakes = map(self.path.with_suffix, (wanted.suffix, *suffixes))
        own = next((each for each in namesakes if each != self.path and each.is_file()), None)
        if own is None or own == wanted:
            if not wanted.is_file():
                raise InputError(
                    f"{self.path} has the line {field}={named}, but there is no such file beside "
                    "it. Restore it" + (", or remove that line." if field == "MarkerFile" else ".")
                )
            return wanted
        if wanted.is_file() and not wanted.samefile(own):
            raise InputError(
                f"{self.path} has the line {field}={named}, but {own.name} lies beside it too. "
                "Correct that line, or remove the file that does not belong to it."
            )
        self._notes.append(
            f"its line {field}= names {wanted.name}; {own.name} was read in its place"
        )
        return own

    def _count_samples(self, channels: int, claimed: int) -> int:
        held, spare = divmod(self._data.stat().st_size, channels * self._type.itemsize)
        if held < max(1, claimed) or (spare and self._is_vectorized):
            raise ValueError(f"{self._data.name} ends early")
        if spare:
            self._notes.append(
                f"{self._data.name} ends within a sample, and may be truncated; its {held:,} whole "
                "ones were read"
            )
        return held


def read_markers(path: Path, rate_hz: float) -> tuple[tuple[Annotation, ...], str | None]:
    """Read a marker file, with labels as MNE has them, and the recording's start if it is there."""
    rows = [_fields(text, 6) for text in _sections(path).get("marker infos", {}).values()]
    start = None
    if rows and rows[0][0] == "New Segment" and int(rows[0][2]) <= 1:
        with contextlib.suppress(ValueError):
            start = datetime.datetime.strptime(rows[0][5], "%Y%m%d%H%M%S%f").isoformat()
        del rows[0]
    return tuple(
        Annotation(
            (int(at) - 1) / rate_hz, (int(n) if n.isdigit() else 0) / rate_hz, f"{kind}/{text}"
        )
        for kind, text, at, n, *_ in rows
    ), start


def _sections(path: Path) -> dict[str, dict[str, str]]:
    content = read_limited(path, _MOST_BYTES)
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    parts = re.split(r"(?m)^\[(.*)\][ \t\r]*$", text)[1:]
    return {
        name.lower(): {k.lower(): v for k, v in re.findall(r"(?m)^(\w+) *= *(.*?)[ \t\r]*$", body)}
        for name, body in zip(parts[::2], parts[1::2], strict=True)
    }


def _fields(text: str, count: int) -> list[str]:
    return [*(each.replace("\\1", ",") for each in text.split(",")), *[""] * count][:count]


def _number(text: str) -> float:
    if not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError(f"{text} is no number")
    return value


def _position(text: str | None) -> tuple[float, ...] | None:
    radius, theta, phi = map(float, _fields(text or "0,0,0", 3))
    polar, azimuth = math.radians(theta), math.radians(phi)
    direction = (
        math.sin(polar) * math.cos(azimuth),
        math.sin(polar) * math.sin(azimuth),
        math.cos(polar),
    )
    metres = _HEAD_RADIUS_M if radius == 1 else radius / 1000
    return tuple(metres * each for each in direction) if radius else None
