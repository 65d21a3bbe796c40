"""Say how an entry's recipe differs from the nearest one in the cache."""

import contextlib
import json
import re
from pathlib import Path

from common.cache.store import FORMAT, KIND, Cache, Entry, unnoticed
from common.cache.upkeep import StoredEntry, stored_entries
from common.io import sealed
from common.io.atomic import safe_name

_MOST_CHANGES = 6
_DIGEST = re.compile(r"[0-9a-f]{32}")


class Explainer:
    """A view of the cache that explains why an entry is missing or was computed again."""

    def __init__(self, root: Path) -> None:
        self._cache = Cache(root)
        self._stored: dict[Path, list[StoredEntry]] = {}
        self._recipes: dict[Path, dict[str, str]] = {}
        for stored in sorted(stored_entries(root), key=lambda stored: -stored.last_used):
            self._stored.setdefault(stored.path.parent, []).append(stored)

    def why_missing(self, entry: Entry) -> list[str]:
        if self._cache.path(entry).exists():
            return ["its entry is damaged"]
        siblings = self._stored.get(self._cache.folder(entry), [])
        namesakes = [stored for stored in siblings if stored.name == safe_name(entry.name)]
        wanted = entry.recipe.flat()
        relatives = namesakes or [s for s in siblings if _are_akin(self._recipe(s), wanted)]
        return self._changes(relatives, wanted) or ["it has not been computed, or has been pruned"]

    def why_recomputed(self, entry: Entry) -> list[str]:
        """Say how an existing entry differs from the earlier ones of its name, if any."""
        path = self._cache.path(entry)
        siblings = self._stored.get(path.parent, [])
        earlier = []
        with contextlib.suppress(FileNotFoundError):
            written = path.stat().st_mtime_ns
            namesakes = [stored for stored in siblings if stored.name == safe_name(entry.name)]
            earlier = [stored for stored in namesakes if stored.path.stat().st_mtime_ns < written]
        return self._changes(earlier, entry.recipe.flat())

    def _changes(self, candidates: list[StoredEntry], wanted: dict[str, str]) -> list[str]:
        recipes = filter(None, map(self._recipe, candidates))
        changes = min((_differences(old, wanted) for old in recipes), key=len, default=[])
        if len(changes) > _MOST_CHANGES:
            changes[_MOST_CHANGES - 1 :] = [f"and {len(changes) - _MOST_CHANGES + 1} more changes"]
        return changes

    def _recipe(self, stored: StoredEntry) -> dict[str, str]:
        if stored.path not in self._recipes:
            self._recipes[stored.path] = {}
            with (
                contextlib.suppress(OSError, sealed.DamagedFileError, sealed.NewerFormatError),
                unnoticed(stored.path),
                sealed.reading(stored.path, KIND, FORMAT) as hdf5,
            ):
                self._recipes[stored.path] = json.loads(hdf5.attrs["recipe"])
        return self._recipes[stored.path]


def _are_akin(old: dict[str, str], new: dict[str, str]) -> bool:
    """Tell whether two recipes have the same classes in the same places, on the same rows.

    If they do, a parameter has renamed the entry.
    """

    def skeleton(recipe: dict[str, str]) -> dict[str, str]:
        kinds = ("class", "rows", "features", "members")
        return {name: part for name, part in recipe.items() if name.rpartition("› ")[2] in kinds}

    return skeleton(old) == skeleton(new)


def _differences(old: dict[str, str], new: dict[str, str]) -> list[str]:
    changes = []
    for name in dict.fromkeys([*new, *old]):
        before, now = old.get(name), new.get(name)
        if before == now:
            continue
        if before is None:
            changes.append(f"{name} is new" + ("" if _DIGEST.search(str(now)) else f": {now}"))
        elif now is None:
            changes.append(f"{name} is gone")
        elif _DIGEST.search(before + now):
            changes.append(f"{name} changed")
        else:
            changes.append(f"{name} changed from {before} to {now}")
    return changes
