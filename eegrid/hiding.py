"""Notice a file of the user's that Python would import in place of one of eegrid's packages."""

import importlib.util
from pathlib import Path

_PACKAGES = ("common", "seizure", "ms_rocket", "grading", "region_pooling")


def check_nothing_hides(*packages: str) -> None:
    """Raise an `ImportError` that names the file. Without arguments, all packages are checked."""
    for package in packages or _PACKAGES:
        spec = importlib.util.find_spec(package)
        place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if place and Path(place).resolve().parents[1] != Path(__file__).resolve().parents[1]:
            raise ImportError(
                f"{place.removesuffix('__init__.py')} hides eegrid's package '{package}', since "
                "Python finds it first. Rename it."
            )
