"""Tell whether a module belongs to a library, to eegrid or to its user.

A library is keyed by its version; eegrid and its user by their code.
"""

import importlib.metadata
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Literal

from common.hashing import digest

PROJECT = ("common", "eegrid", "seizure", "ms_rocket", "grading", "region_pooling")

# Searching all installed distributions for a module takes a good part of a second.
_DISTRIBUTIONS = {
    "sklearn": "scikit-learn",
    "sklearnex": "scikit-learn-intelex",
    "pywt": "PyWavelets",
}
_DECIDE_NOTHING = ("h5py", "xxhash", "threadpoolctl")
_BUILT_ON = {
    "sklearn": ("scipy", "numpy"),
    "scipy": ("numpy",),
    "pywt": ("numpy",),
    "pyriemann": ("scipy", "numpy"),
}


def owner(module: str | None) -> Literal["project", "library", "user"]:
    top = (module or "__main__").partition(".")[0]
    if top in PROJECT:
        return "project"
    if top == "__main__":
        return "user"
    try:
        spec = importlib.util.find_spec(top)
    except ValueError:  # made at run time, as a grid file's module is
        spec = None
    if spec is None:
        return "library" if top in sys.stdlib_module_names else "user"
    location = spec.origin or next(iter(spec.submodule_search_locations or ()), "")
    return "library" if location in ("built-in", "frozen") or is_installed(location) else "user"


@cache
def is_installed(path: str) -> bool:
    """Whether a file belongs to Python or to an installed library."""
    return os.path.realpath(path).startswith(_installation_folders())


@cache
def _installation_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    folders = [paths["stdlib"], paths["purelib"], paths["platlib"], *site.getsitepackages()]
    folders += [site.getusersitepackages(), os.path.join(sys.base_prefix, "DLLs")]
    return tuple(os.path.join(os.path.realpath(folder), "") for folder in folders)


@contextmanager
def leaving_no_bytecode() -> Iterator[None]:
    """Stop Python from writing .pyc files within the block, for importing the user's modules.

    Python trusts a .pyc across an edit in the same second.
    """
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = before


def versions(module: str) -> dict[str, str]:
    """The versions that decide what a library's module computes, found without importing it."""
    top = module.partition(".")[0]
    if top in _DECIDE_NOTHING:
        return {}
    names = ["python"] if top in sys.stdlib_module_names else [top, *_BUILT_ON.get(top, ())]
    return {_DISTRIBUTIONS.get(name, name): version(name) for name in names}


@cache
def version(top: str) -> str:
    """Return the version of a top-level module, or of a library as `versions` names it."""
    if top == "python":
        return f"{sys.version_info.major}.{sys.version_info.minor}"
    try:
        found = [importlib.metadata.distribution(_DISTRIBUTIONS.get(top, top))]
    except importlib.metadata.PackageNotFoundError:
        names = importlib.metadata.packages_distributions().get(top, [])
        found = [importlib.metadata.distribution(name) for name in sorted(names)]
    return ", ".join(map(_release, found)) or "unknown"


def _release(distribution: importlib.metadata.Distribution) -> str:
    if distribution.read_text("direct_url.json") is None:
        return distribution.version
    # Installed from a folder or a repository, its code can change under one version number.
    files = (distribution.read_text("RECORD") or "").splitlines()
    sources = sorted(line for line in files if ".dist-info/" not in line)
    return f"{distribution.version}+{digest(repr(sources))[:12]}"


def is_built_in(step: object) -> bool:
    """Whether a step is eegrid's own, and not the user's or an adapter of a foreign one."""
    return owner(type(step).__module__) == "project" and not hasattr(step, "wrapped")
