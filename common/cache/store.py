"""Find, read, write and lock the entries of a cache."""

import contextlib
import itertools
import json
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import h5py
from filelock import FileLock, Timeout

from common.cache.keys import Recipe
from common.errors import StorageError, warn
from common.io import sealed
from common.io.atomic import explaining_failure, remove_leftovers, safe_name
from common.own_code import check_imported_code

KIND = "cache"
FORMAT = 1
DIGEST_LENGTH = 16
SCRATCH = "scratch"


class MissingEntryError(Exception):
    """The entry was never written, has been pruned, or is damaged."""


@dataclass(frozen=True)
class Entry:
    """Where a result belongs: `<section>/<folder>/<name>-<digest>.h5`."""

    section: str
    folder: str  # named after a source or a target
    name: str
    recipe: Recipe

    @property
    def ending(self) -> str:
        return f"-{self.recipe.key[:DIGEST_LENGTH]}.h5"


class Cache:
    """One view of a cache folder. It lists a subfolder at most once, so make one for each use."""

    def __init__(self, root: Path, *, is_only_looking: bool = False) -> None:
        self.root = root
        self._is_only_looking = is_only_looking
        self._listings: dict[Path, dict[str, str]] = {}

    def folder(self, entry: Entry) -> Path:
        return self.root / entry.section / safe_name(entry.folder)

    def path(self, entry: Entry) -> Path:
        """Find the entry's file. Equal work under another name, such as an alias, counts too."""
        folder = self.folder(entry)
        own = folder / (safe_name(entry.name) + entry.ending)
        if own.exists() or not folder.is_dir():
            return own
        if folder not in self._listings:
            ending = len(entry.ending)
            self._listings[folder] = {name[-ending:]: name for name in os.listdir(folder)}
        return folder / self._listings[folder].get(entry.ending, own.name)

    @contextlib.contextmanager
    def reading(self, entry: Entry) -> Iterator[h5py.File]:
        with self.verified(entry) as (file, _), h5py.File(file, "r") as hdf5:
            yield hdf5

    @contextlib.contextmanager
    def verified(self, entry: Entry) -> Iterator[tuple[IO[bytes], dict[str, Any]]]:
        """Open an entry and give the file with its note, or raise `MissingEntryError`."""
        with contextlib.ExitStack() as stack:
            try:
                path = self.path(entry)
                if self._is_only_looking:
                    stack.enter_context(unnoticed(path))
                file, note = stack.enter_context(sealed.verified(path, KIND, FORMAT))
                if note["key"] != entry.recipe.key:
                    raise sealed.DamagedFileError
            except (FileNotFoundError, NotADirectoryError, sealed.NewerFormatError):
                raise MissingEntryError(entry.name) from None
            except OSError as error:
                raise StorageError(
                    f"Cannot read {error.filename or self.root}: {error.strerror}. Mend its "
                    "permissions, or set another 'data-cache-dir'."
                ) from None
            except sealed.DamagedFileError:
                warn(f"The cache entry {path} is damaged, and will be computed again.")
                raise MissingEntryError(entry.name) from None
            with contextlib.suppress(OSError):  # pruning goes by last use; others may own the file
                os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
            yield file, note

    @contextlib.contextmanager
    def writing(self, entry: Entry, note: dict[str, Any] | None = None) -> Iterator[h5py.File]:
        """Write an entry. The caller holds the entry's lock around this."""
        path, note = self.path(entry), {} if note is None else note
        note["key"] = entry.recipe.key
        remove_leftovers(path)
        with sealed.writing(path, KIND, FORMAT, note) as hdf5:
            hdf5.attrs["name"] = sealed.storable(entry.name)
            hdf5.attrs["key"] = entry.recipe.key
            hdf5.attrs["recipe"] = json.dumps(entry.recipe.flat(), indent=0)
            yield hdf5
            check_imported_code()

    @contextlib.contextmanager
    def scratch(self) -> Iterator[Callable[[], Path]]:
        """Give a function that names new files, which all workers can read until the block ends."""
        name, numbers = uuid.uuid4().hex[:DIGEST_LENGTH], itertools.count()
        with contextlib.ExitStack() as stack:

            def new_file() -> Path:
                folder = self.root / SCRATCH / name
                if not folder.exists():
                    self.remove_abandoned_scratch()
                    stack.enter_context(self.try_lock(name))
                    stack.callback(shutil.rmtree, folder, ignore_errors=True)
                    with explaining_failure(folder):
                        folder.mkdir(parents=True)
                return folder / str(next(numbers))

            yield new_file

    def remove_abandoned_scratch(self) -> None:
        """Remove the scratch files of runs that were killed. A living run holds their lock."""
        for folder in self.root.glob(f"{SCRATCH}/{'[0-9a-f]' * DIGEST_LENGTH}"):
            with self.try_lock(folder.name) as is_abandoned:
                if is_abandoned:
                    shutil.rmtree(folder, ignore_errors=True)

    @contextlib.contextmanager
    def try_lock(self, key: str, *, waits: bool = False) -> Iterator[bool]:
        """Hold an entry's lock if it is free, and say whether it was.

        The system releases a lock when its process ends in any way. Its file is removed while it is
        held, which filelock allows for; on Windows, filelock removes the file itself.
        """
        path = self.root / "locks" / f"{key[:DIGEST_LENGTH]}.lock"
        lock = FileLock(path, fallback_to_soft=False)  # a dead process would keep a soft lock
        with explaining_failure(path), contextlib.suppress(Timeout):
            path.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(blocking=waits)
        try:
            yield lock.is_locked
        finally:
            if lock.is_locked and os.name != "nt":
                with contextlib.suppress(OSError):
                    path.unlink()
            lock.release()

    def lock(self, key: str) -> contextlib.AbstractContextManager[bool]:
        """Wait for an entry's lock, and hold it."""
        return self.try_lock(key, waits=True)


@contextlib.contextmanager
def unnoticed(path: Path) -> Iterator[None]:
    """Look into an entry without using it, so that the look does not count against pruning."""
    before = path.stat()
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            if path.stat().st_mtime_ns == before.st_mtime_ns:
                os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
