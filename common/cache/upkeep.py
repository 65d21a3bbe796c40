"""List, verify and prune a cache, while any number of runs use it."""

import contextlib
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from common.cache.store import DIGEST_LENGTH, FORMAT, KIND, Cache, unnoticed
from common.io import sealed
from common.io.atomic import PARTIAL_SUFFIX, explaining_failure, is_in_use

SECTIONS = (
    "features",
    "fold-features",
    "folds",
    "rules",
    "importances",
    "predictions",
    "checkpoints",
)

_DIGEST = f"(?P<digest>[0-9a-f]{{{DIGEST_LENGTH}}})"
_ENTRY = re.compile(rf"(?P<name>.+)-{_DIGEST}\.h5")
_PARTIAL = re.compile(rf"\.{_DIGEST}\.[0-9a-f]+{re.escape(PARTIAL_SUFFIX)}")
_LOCK = re.compile(rf"{_DIGEST}\.lock")


@dataclass(frozen=True)
class StoredEntry:
    """One file of a cache."""

    path: Path
    section: str
    subject: str
    name: str
    digest: str
    size: int
    last_used: float  # seconds since 1970


def stored_entries(root: Path) -> list[StoredEntry]:
    """List what eegrid wrote. Other files in the folder are neither listed nor pruned."""
    entries = []
    for path, match in _files(root, _ENTRY):
        with contextlib.suppress(FileNotFoundError):
            status = path.stat()
            section, subject = path.parts[-3:-1]
            used = max(status.st_atime, status.st_mtime)
            entries.append(
                StoredEntry(
                    path, section, subject, match["name"], match["digest"], status.st_size, used
                )
            )
    return entries


def is_damaged(entry: StoredEntry) -> bool:
    try:
        with unnoticed(entry.path), sealed.verified(entry.path, KIND, FORMAT) as (_, note):
            return not note["key"].startswith(entry.digest)
    except (FileNotFoundError, sealed.NewerFormatError):
        return False
    except (OSError, sealed.DamagedFileError):
        return True


def prune(
    root: Path, *, most_bytes: int | None, older_than_s: float | None, dry_run: bool = False
) -> list[StoredEntry]:
    """Remove the entries that have gone unused the longest, except those being written."""
    cache = Cache(root)
    entries = sorted(stored_entries(root), key=lambda entry: entry.last_used)
    total = sum(entry.size for entry in entries)
    removed = []
    for entry in entries:
        is_old = older_than_s is not None and entry.last_used < time.time() - older_than_s
        is_over = most_bytes is not None and total > most_bytes
        if (is_old or is_over) and (dry_run or _remove(cache, entry.digest, entry.path)):
            removed.append(entry)
            total -= entry.size
    if not dry_run:
        remove_abandoned(cache)
    return removed


def remove_abandoned(cache: Cache) -> None:
    """Remove what killed processes left behind: scratch files, partial entries and lock files."""
    cache.remove_abandoned_scratch()
    for path, match in _files(cache.root, _PARTIAL):
        _remove(cache, match["digest"], path)
    for path in cache.root.glob("locks/*"):
        if lock := _LOCK.fullmatch(path.name):
            with cache.try_lock(lock["digest"]):
                pass  # a lock's file goes with its release


def _remove(cache: Cache, digest: str, path: Path) -> bool:
    """Remove a file if its lock is free, and if the system lets a file that is being read go."""
    with cache.try_lock(digest) as is_ours, explaining_failure(path):
        try:
            if is_ours:
                path.unlink(missing_ok=True)
        except PermissionError as error:
            if not is_in_use(error):
                raise
            return False
        return is_ours


def _files(root: Path, pattern: re.Pattern[str]) -> Iterator[tuple[Path, re.Match[str]]]:
    for section in SECTIONS:
        for path in sorted(root.glob(f"{section}/*/*")):
            if match := pattern.fullmatch(path.name):
                yield path, match
