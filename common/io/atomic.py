"""Write a file so that it appears whole or not at all, under a name that is safe anywhere."""

import contextlib
import errno
import io
import os
import re
import time
import unicodedata
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common.errors import StorageError

PARTIAL_SUFFIX = ".partial"
_LONGEST_NAME_BYTES = 120  # leaves room for a prefix, a digest and a suffix within 255


def safe_name(name: str) -> str:
    """Turn a name into one safe component of a path.

    The result cannot be empty, hidden or too long, or lead to another folder.
    """
    plain = re.sub(r"[^\w.+()=-]", "-", unicodedata.normalize("NFC", name))
    return plain.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore").strip(".") or "-"


def stamped(kind: str, cell: str) -> str:
    """A name for one run's output, with the time in milliseconds, as Hills named a submission."""
    return f"{kind}{time.time_ns() // 10**6}-{safe_name(cell)}"


class PartialFile(io.FileIO):
    """A file being written, which keeps the error of a failed write until `check` raises it.

    HDF5 can crash when a write fails under it.
    """

    _failure: OSError | None = None

    def write(self, content: Any, /) -> int:
        rest = memoryview(content).cast("B")
        size = len(rest)
        try:
            while rest and self._failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error
        self.seek(len(rest), os.SEEK_CUR)
        return size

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
        file = PartialFile(partial, "x+")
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
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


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
