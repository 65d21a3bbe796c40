"""List, verify and prune the cache."""

import datetime
from typing import Any

from common.cache import upkeep
from common.errors import InputError
from common.quantities import read_seconds, read_size
from eegrid.settings import SettingsSource, load_settings

__all__ = ["ls", "prune", "verify"]


def ls(settings: SettingsSource = None) -> list[dict[str, Any]]:
    """List the entries of the cache.

    Parameters
    ----------
    settings : path or mapping, optional
        The settings, or their file, whose `data-cache-dir` is the cache. By default they come from
        `SETTINGS.json` in the current folder, if there is one.

    Returns
    -------
    list of dict
        Each entry's `section`, `subject`, `name`, `bytes`, `last_used` (in ISO 8601) and `path`.

    Examples
    --------
    >>> from eegrid import cache
    >>> cache.ls({"data-cache-dir": "an-unused-folder"})
    []
    """
    return list(map(_row, upkeep.stored_entries(load_settings(settings).data_cache_dir)))


def verify(settings: SettingsSource = None) -> list[dict[str, Any]]:
    """Check every entry of the cache against its checksum.

    Nothing is removed: a run that needs a damaged entry replaces it.

    Parameters
    ----------
    settings : path or mapping, optional
        The settings that name the cache, as for `ls`.

    Returns
    -------
    list of dict
        Every entry as `ls` gives it, and whether it is `damaged`.
    """
    entries = upkeep.stored_entries(load_settings(settings).data_cache_dir)
    return [_row(entry) | {"damaged": upkeep.is_damaged(entry)} for entry in entries]


def prune(
    settings: SettingsSource = None,
    *,
    max_size: int | str | None = None,
    older_than: float | str | None = None,
    dry_run: bool = False,
) -> list[dict[str, Any]]:
    """Remove entries from the cache, beginning with those that have gone unused the longest.

    It needs a limit on the size or the age, and applies both if it has both. It is safe beside a
    running grid.

    Parameters
    ----------
    settings : path or mapping, optional
        The settings that name the cache, as for `ls`.
    max_size : int or str, optional
        The size to shrink the cache to: bytes, or a text such as "20GB". A bare number from 1 to
        999 is refused, as it probably lacks its unit. By default it is the setting
        `cache-max-size`.
    older_than : float or str, optional
        Remove the entries that have gone unused for longer: days, or a text such as "12h".
    dry_run : bool, default False
        If true, only list what would be removed.

    Returns
    -------
    list of dict
        The removed entries, as `ls` gives them.

    Examples
    --------
    >>> from eegrid import cache
    >>> cache.prune({"data-cache-dir": "an-unused-folder"}, max_size="20GB", dry_run=True)
    []
    """
    loaded = load_settings(settings)
    most_bytes = loaded.cache_max_size if max_size is None else read_size(max_size)
    older_than_s = None if older_than is None else read_seconds(older_than, bare_unit="d")
    if most_bytes is None and older_than_s is None:
        raise InputError("Say what to prune: --max-size 20GB, --older-than 30d, or both.")
    removed = upkeep.prune(
        loaded.data_cache_dir, most_bytes=most_bytes, older_than_s=older_than_s, dry_run=dry_run
    )
    return list(map(_row, removed))


def _row(entry: upkeep.StoredEntry) -> dict[str, Any]:
    last_used = datetime.datetime.fromtimestamp(entry.last_used).astimezone()
    return {
        "section": entry.section,
        "subject": entry.subject,
        "name": entry.name,
        "bytes": entry.size,
        "last_used": last_used.isoformat(timespec="seconds"),
        "path": entry.path,
    }
