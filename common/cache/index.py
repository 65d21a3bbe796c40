"""Remember each input file's digest and facts, so that a warm run need not read the file."""

import contextlib
import dataclasses
import json
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from common.cache.keys import code_of
from common.errors import InputError
from common.hashing import digest, digest_of_files
from common.io.atomic import write_bytes
from common.io.files import Examine, InputFile
from common.pipeline.chunks import map_chunks

Stamp: TypeAlias = list[int]

_SMALL_FILE_BYTES = 2**19  # below this, threads would only queue for Python's lock
_LARGE_FILE_BYTES = 2**23
_MOST_LARGE_FILES_AT_ONCE = 4  # text is parsed whole

# A file that changes twice within one tick of its file system's clock keeps its times.
_TICK_NS = 50_000_000
_COARSE_TICK_NS = 2_000_000_000
_WRITTEN_BACK_NS = 600 * 10**9  # the system does that by itself long before


class FileIndex:
    """An index of input files, which reads a file only if its size, times or inode are new.

    It holds what it learns in memory until `save`, so that bad input leaves no trace.
    `on_read(done, total)` is told of progress whenever files have to be read.
    """

    def __init__(self, cache: Path, threads: int, on_read: Callable[[int, int], None]) -> None:
        self._folder = cache / "index"
        self._threads = threads
        self._on_read = on_read
        self._examiners: dict[object, str] = {}
        self._pages: dict[tuple[Path, str], dict[str, Any]] = {}
        self._changed: set[tuple[Path, str]] = set()

    def survey(self, requests: Sequence[tuple[Path, Examine]]) -> list[InputFile | InputError]:
        """Find each file's digest and facts, or its fault. Each has an examiner of its own."""
        known = {request: self._recall(*request) for request in requests}
        unknown = [request for request, file in known.items() if file is None]
        found = dict(zip(unknown, self._read_all(unknown), strict=True))
        return [known[request] or found[request] for request in requests]

    def save(self) -> None:
        while self._changed:
            page = self._changed.pop()
            text = json.dumps(self._pages[page])
            write_bytes(self._page_path(page), f"{digest(text)}\n{text}".encode())

    def _read_all(self, requests: list[tuple[Path, Examine]]) -> list[InputFile | InputError]:
        found: list[InputFile | InputError] = []
        if not requests:
            return found
        self._on_read(0, len(requests))
        largest = max(_stamp(path)[0] for path, _ in requests)
        threads = 1 if largest < _SMALL_FILE_BYTES else self._threads
        threads = (
            threads if largest < _LARGE_FILE_BYTES else min(threads, _MOST_LARGE_FILES_AT_ONCE)
        )
        for file in map_chunks(lambda request: self._read(*request), requests, threads):
            found.append(file)
            self._on_read(len(found), len(requests))
        return found

    def _read(self, path: Path, examine: Examine) -> InputFile | InputError:
        started_ns = time.time_ns()
        try:
            facts = examine(path)
        except InputError as error:
            return error
        for each in _files_of(path, facts):
            _write_back(each)
        content = facts.pop("digest", None) or digest_of_files(_files_of(path, facts))
        return self._remember(InputFile(path, content, facts), examine, started_ns)

    def _recall(self, path: Path, examine: object) -> InputFile | None:
        if (record := self._pages[self._page(path, examine)].get(path.name)) is None:
            return None
        stamps, content, facts = record
        is_unchanged = stamps == list(map(_stamp, _files_of(path, facts)))
        return InputFile(path, content, facts) if is_unchanged else None

    def _remember(self, file: InputFile, examine: object, started_ns: int) -> InputFile:
        stamps = list(map(_stamp, _files_of(file.path, file.facts)))
        if all(_was_settled(stamp, started_ns) for stamp in stamps):
            page = self._page(file.path, examine)
            self._pages[page][file.path.name] = [stamps, file.digest, file.facts]
            self._changed.add(page)
        return file

    def _page(self, path: Path, examine: object) -> tuple[Path, str]:
        """Load the page of one folder's files, as one version of one examiner saw them."""
        if examine not in self._examiners:
            settings = repr(examine) if dataclasses.is_dataclass(examine) else ""
            self._examiners[examine] = code_of(examine.__module__).key + settings
        if (page := (path.parent, self._examiners[examine])) not in self._pages:
            try:
                checksum, _, text = self._page_path(page).read_bytes().partition(b"\n")
            except OSError:
                checksum = text = b""
            self._pages[page] = json.loads(text) if checksum == digest(text).encode() else {}
        return page

    def _page_path(self, page: tuple[Path, str]) -> Path:
        return self._folder / f"{digest(repr(page))}.index"


class NoIndex(FileIndex):
    """A stand-in for the index outside a run. It examines each file, and hashes and keeps none."""

    def __init__(self) -> None:
        pass

    def survey(self, requests: Sequence[tuple[Path, Examine]]) -> list[InputFile | InputError]:
        return [InputFile(path, "", examine(path)) for path, examine in requests]


def _files_of(path: Path, facts: dict[str, Any]) -> list[Path]:
    return [path, *(path.parent / name for name in facts.get("companions", ()))]


def _stamp(path: Path) -> Stamp:
    try:
        status = os.stat(path)
    except OSError:
        return [0, 0, 0, 0]  # reading the file will say what is wrong
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def _write_back(path: Path) -> None:
    """Have a recent change reach the disk. Until then, one through a memory map moves no time."""
    if time.time_ns() - _stamp(path)[2] < _WRITTEN_BACK_NS:
        with contextlib.suppress(OSError), path.open("rb") as file:
            os.fsync(file.fileno())


def _was_settled(stamp: Stamp, started_ns: int) -> bool:
    """Whether the file's last change lay safely before the reading of it began."""
    changed_ns = stamp[2]
    return started_ns - changed_ns > (_TICK_NS if changed_ns % 10_000_000 else _COARSE_TICK_NS)
