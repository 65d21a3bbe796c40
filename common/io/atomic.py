"""Write a file so that it appears whole or not at all, under a name that is safe anywhere."""

import contextlib
import errno
import io
import itertools
import os
import re
import time
import unicodedata
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from common.errors import StorageError

PARTIAL_SUFFIX = ".partial"
_LONGEST_NAME_BYTES = 120  # leaves room for a prefix, a digest and a suffix within 255
_DEVICE = re.compile(r"(?i)^(con|prn|aux|nul|(com|lpt)\d)(?=\.|$)")
_MOST_UNWRITTEN_BYTES = 2**27
_SMALL_BYTES = 2**16
_TRIES_WHILE_IN_USE = 50


def safe_name(name: str) -> str:
    """Turn a name into one safe component of a path.

    The result cannot be empty, hidden or too long, lead to another folder, or be a device's name
    on Windows.
    """
    plain = "".join(
        c if c.isalnum() or c in "_.+()=-" or unicodedata.category(c).startswith("M") else "-"
        for c in unicodedata.normalize("NFC", name)
    )
    plain = plain.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore").strip(".") or "-"
    return _DEVICE.sub(r"\g<0>-", plain)


def distinct_names(names: Iterable[str]) -> list[str]:
    """Make names safe, and number those that would then be one on any file system."""
    safe = list(map(safe_name, names))
    taken, distinct = {name.casefold() for name in safe}, dict[str, str]()
    for name in safe:
        if name.casefold() in distinct:
            numbered = (f"{name}-{number}" for number in itertools.count(2))
            name = next(each for each in numbered if each.casefold() not in taken)
        taken.add(name.casefold())
        distinct[name.casefold()] = name
    return list(distinct.values())


def stamped(kind: str, cell: str) -> str:
    """A name for one run's output, with the time in milliseconds, as Hills named a submission."""
    return f"{kind}{time.time_ns() // 10**6}-{safe_name(cell)}"


class PartialFile(io.FileIO):
    """A file being written, which keeps the error of a failed write until `check` raises it.

    HDF5 can crash when a write fails under it, or when it reads back what was never written. So
    what the disk does not take stays in memory; of a large file, only the small pieces do.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "x+")
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        self._unwritten_bytes = 0

    def write(self, content: Any, /) -> int:
        rest = memoryview(content).cast("B")
        size = len(rest)
        try:
            while rest and self._failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error
        if rest and (len(rest) <= _SMALL_BYTES or self._unwritten_bytes < _MOST_UNWRITTEN_BYTES):
            self._unwritten.append((self.tell(), bytes(rest)))
            self._unwritten_bytes += len(rest)
        self.seek(len(rest), os.SEEK_CUR)
        return size

    def readinto(self, buffer: Any, /) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        if self._failure is None:
            return count
        view[count:] = bytes(len(view) - count)
        for at, piece in self._unwritten:
            first, last = max(at, start), min(at + len(piece), start + len(view))
            if first < last:
                view[first - start : last - start] = piece[first - at : last - at]
        self.seek(start + len(view))
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure


@contextlib.contextmanager
def writing(path: Path) -> Iterator[PartialFile]:
    """A new file, which takes its name once the block has ended and the disk holds all of it."""
    partial = path.with_name(f"{_partial_prefix(path)}{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    with explaining_failure(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = PartialFile(partial)
    try:
        with file:
            try:
                yield file
            finally:
                with explaining_failure(path):
                    file.check()
            with explaining_failure(path):
                os.fsync(file.fileno())
        with explaining_failure(path):
            _replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _replace(partial: Path, path: Path) -> None:
    for tries_left in reversed(range(_TRIES_WHILE_IN_USE)):
        try:
            partial.replace(path)
            return
        except PermissionError as error:
            if not (tries_left and is_in_use(error)):
                raise
            time.sleep(0.1)


def is_in_use(error: OSError) -> bool:
    """Whether Windows may have refused to replace or remove a file because it is open."""
    return getattr(error, "winerror", None) in (5, 32)


def write_bytes(path: Path, content: bytes) -> None:
    with writing(path) as file:
        file.write(content)


def remove_leftovers(path: Path) -> None:
    """Remove what killed writers of this file left behind. The caller holds the file's lock."""
    with contextlib.suppress(OSError):
        prefix = _partial_prefix(path)
        for name in os.listdir(path.parent):
            if name.startswith(prefix) and name.endswith(PARTIAL_SUFFIX):
                (path.parent / name).unlink()


def _partial_prefix(path: Path) -> str:
    return f".{path.stem[-16:]}."  # the digest, where the name ends in one


@contextlib.contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cause, remedy = "the disk is full", "Free some space, as `eegrid cache prune` does,"
        elif error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            cause, remedy = "its file system has no locks", "Mount it with flock, or use another,"
        else:
            cause, remedy = error.strerror or str(error), "Choose a folder that you can write to,"
        raise StorageError(
            f"Cannot write {path}: {cause}. {remedy} and run the same command again: "
            "finished work is kept."
        ) from None
