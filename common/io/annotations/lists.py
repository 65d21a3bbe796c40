"""Lists of seizures in words, with a block for each file, as CHB-MIT and Siena have them."""

import re
from pathlib import Path

from common.errors import InputError
from common.io.annotations.origins import AnnotationFile
from common.io.header import Annotation
from common.io.numbers import DAY_S

_FILE_NAME = re.compile(r"^[ \t]*File\sName:", re.MULTILINE | re.IGNORECASE)
_COUNT = re.compile(r"Number\sof\sSeizures(?: in File)?:\s*(\d{1,6})", re.IGNORECASE)
_EDGE = r"(?im)^[ \t]*(?:Seizure[ \t]*\d*[ \t]*)?{} Time:[ \t]*(.*)"
_BEGINNING = re.compile(r"(?i)(?:Registration|Recording|File) Start Time:[ \t]*(.*)")
_CLOCK = re.compile(r"(\d\d?)[.:](\d\d)[.:](\d\d)\s*")
_SECONDS = re.compile(r"(?i)(\d{1,9}\.?\d*)\s*sec")


def is_list(text: str) -> bool:
    return bool(
        _FILE_NAME.search(text) and (_COUNT.search(text) or re.search(_EDGE.format("Start"), text))
    )


def read_list(path: Path, text: str) -> AnnotationFile:
    """Read the seizures, in seconds or by the clock, which counts from the block's stated start."""
    text = text.replace("\u00a0", " ")
    found: dict[str | None, list[Annotation]] = {}
    for block in _FILE_NAME.split(text)[1:]:
        name, beginning = block.partition("\n")[0].strip(), _BEGINNING.search(block)
        starts, ends = (
            [
                _seconds(path, time, beginning and beginning[1])
                for time in re.findall(_EDGE.format(edge), block)
            ]
            for edge in ("Start", "End")
        )
        claimed = int(count[1]) if (count := _COUNT.search(block)) else max(1, len(starts))
        if not claimed == len(starts) == len(ends) or any(map(float.__gt__, starts, ends)):
            raise InputError(
                f"{path} does not give a start and a later end for each seizure that it counts "
                f"in {name}. Restore it from its source."
            )
        pairs = zip(starts, ends, strict=True)
        found.setdefault(name, []).extend(Annotation(a, b - a, "seizure") for a, b in pairs)
    return AnnotationFile(path, found, lists_every_recording=bool(_COUNT.search(text)))


def _seconds(path: Path, time: str, beginning: str | None) -> float:
    if seconds := _SECONDS.match(time):
        return float(seconds[1])
    clocks = [_CLOCK.fullmatch(each) for each in (time, beginning or "")]
    if not (clocks[0] and clocks[1]):
        raise InputError(
            f"{path} has the time '{time.strip()[:60]}'. Write it as 120 seconds, or as one "
            "hh:mm:ss under a line 'Registration start time: hh:mm:ss'."
        )
    own_s, zero_s = (3600 * int(m[1]) + 60 * int(m[2]) + int(m[3]) for m in clocks if m)
    return float((own_s - zero_s) % DAY_S)
