"""A recording that is in memory, under a path of its own, so that it passes for a file."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from common.io.readers.reader import Reader

# Before Python 3.12, only the system's own class of path can be inherited from.
_Path = Path if TYPE_CHECKING else type(Path())


class HeldPath(_Path):  # type: ignore[misc,valid-type]
    """A path that leads to no file, but to an open `reader`."""

    reader: Reader

    def stat(self, **_: Any) -> os.stat_result:
        return os.stat_result([0] * 10, {"st_mtime_ns": 0})
