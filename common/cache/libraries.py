"""Tell whether a module belongs to a library, to eegrid or to its user, and which library it is.

A library is keyed by its version and its build, together with the libraries that it depends on.
eegrid and its user are keyed by their code.
"""

import contextlib
import importlib.metadata
import importlib.util
import os
import re
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

from common.hashing import digest, digest_of_files
from common.own_code import PROJECT, key_of_all, stamp_of

# Searching all installed distributions for a module takes a good part of a second.
_DISTRIBUTIONS = {
    "sklearn": "scikit-learn",
    "sklearnex": "scikit-learn-intelex",
    "pywt": "PyWavelets",
}
# These store, fetch, schedule or show. Nor does what only they depend on count.
_DECIDE_NOTHING = {
    *("h5py", "xxhash", "threadpoolctl", "filelock", "psutil", "cloudpickle", "joblib", "pooch"),
    *("matplotlib", "rich", "tqdm", "jinja2", "packaging", "setuptools", "pip", "pytest"),
}
_MOST_FILES_OF_A_HELPER = 300
_WEB_PAGE = re.compile(r"^(Project-URL|Home-page): .*http", re.MULTILINE)
_REQUIREMENT = re.compile(
    r"^Requires-Dist: *([\w.-]+)(?!.*\b(?:extra *==|python_version *<))", re.MULTILINE
)
_IMPORT = re.compile(rb"^[ \t]*(?:from +(\w+)[\w.]* +import|import +(\w[\w., ]*))", re.MULTILINE)

_stamps: dict[str, tuple[int, ...]] = {}  # of the files and folders that keys were made from


def owner(module: str | None) -> Literal["project", "library", "user"]:
    top = (module or "__main__").partition(".")[0]
    if top in PROJECT:
        return "project"
    if top == "__main__":
        return "user"
    if (location := _location(top)) is None:
        return "library" if top in sys.stdlib_module_names else "user"
    return "library" if location in ("built-in", "frozen") or is_installed(location) else "user"


def is_built_in(step: object) -> bool:
    """Whether a step is eegrid's own, and not the user's or an adapter of a foreign one."""
    return owner(type(step).__module__) == "project" and not hasattr(step, "wrapped")


@cache
def is_installed(path: str) -> bool:
    """Whether a file or a folder belongs to Python, or was put where it is by an installer."""
    real = Path(os.path.realpath(path))
    if {"site-packages", "dist-packages"} & {*real.parts}:
        return True
    if any(map(real.is_relative_to, _pythons_folders())):
        return True
    folders = filter(real.is_relative_to, map(os.path.realpath, sys.path))
    return any({*real.relative_to(folder).parts[:1]} & _installed_in(folder) for folder in folders)


def holds_libraries(folder: str) -> bool:
    return is_installed(folder) or bool(_installed_in(os.path.realpath(folder)))


@contextlib.contextmanager
def leaving_no_bytecode() -> Iterator[None]:
    """Stop Python from writing .pyc files within the block, for importing the user's modules.

    Python trusts a .pyc across an edit in the same second.
    """
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = before


def library_parts(module: str) -> dict[str, str]:
    """Make a recipe's parts for a library's module, without importing it."""
    return {
        f"{kind} {name}": find(name)
        for name in _deciding(module.partition(".")[0], tuple(sys.path))
        for kind, find in (("library", version), ("build", build))
    }


def version(name: str) -> str:
    """Return the version of a library, as a recipe names it."""
    if name == "python":
        return f"{sys.version_info.major}.{sys.version_info.minor}"
    return _library(name).version


def build(name: str) -> str:
    """Hash a library's files, since its code can change under one version number."""
    if name == "eegrid":
        return key_of_all()
    return sys.implementation.name if name == "python" else _library(name).build


def have_changed() -> bool:
    """Whether a library has been installed or edited since this process first looked."""
    for folder in filter(holds_libraries, sys.path):
        if folder not in _stamps:
            _stamps[folder] = _listing(folder)
    return any(_listing(path) != stamp for path, stamp in list(_stamps.items()))


def look_again() -> bool:
    """Forget what is known of the libraries if any has changed, and say whether one has."""
    if has_changed := have_changed():
        _stamps.clear()
        for memo in (_described, _deciding, _installed_in, is_installed, _by_module):
            memo.cache_clear()
        importlib.invalidate_caches()
        have_changed()
    return has_changed


class _Library(NamedTuple):
    version: str
    build: str
    requires: list[str]  # the distributions that it declares
    imports: list[str]  # the modules that it names, if it is a helper


@cache
def _deciding(top: str, search_path: tuple[str, ...]) -> list[str]:
    """Name the libraries that decide what a top-level module computes.

    A laboratory's own package seldom declares all that it needs, so its imports are followed too.
    """
    if top in sys.stdlib_module_names:
        return ["python"]
    found: dict[str, None] = {}
    pending = _names_of(top)
    for name in pending:
        if name not in found and name.lower() not in _DECIDE_NOTHING:
            found[name] = None
            library = _library(name)
            pending += filter(_distribution, library.requires if name != "eegrid" else ())
            pending += [each for module in library.imports for each in _names_of(module)]
    return list(found)


def _names_of(top: str) -> list[str]:
    """Name the distributions that provide a top-level module. One that has none keeps its name."""
    if top in PROJECT:
        return ["eegrid"]
    if top in sys.stdlib_module_names or (location := _location(top)) is None:
        return []
    name = _DISTRIBUTIONS.get(top, top)
    if not is_installed(location) or (_distribution(name) and not os.path.isdir(location)):
        return [name]
    return sorted(set(_by_module().get(top, [top])))


def _library(name: str) -> _Library:
    return _described(name, tuple(sys.path))


@cache
def _described(name: str, search_path: tuple[str, ...]) -> _Library:
    """Describe a distribution by its record of files.

    A helper's files are read themselves. That is a package without a web page, or one that was
    installed from a folder or a repository, or that has no distribution at all.
    """
    found, location = _distribution(name), _location(name) if name.isidentifier() else None
    metadata = found and (found.read_text("METADATA") or found.read_text("PKG-INFO"))
    lines = (found.read_text("RECORD") or "").splitlines() if found else []
    record = sorted(
        line for line in lines if ",sha" in line and not re.match(r"\.\.|bin/|.*-info/", line)
    )
    names = [line.partition(",")[0] for line in record]
    is_local = found and (
        found.read_text("direct_url.json") or not _WEB_PAGE.search(metadata or "")
    )
    is_helper = is_local and name != "eegrid" and len(names) <= _MOST_FILES_OF_A_HELPER
    files = [Path(str(found.locate_file(each))) for each in names] if found and is_helper else []
    files = [path for path in files if path.suffix == ".py" and not _is_test(path)]
    if (
        name != "eegrid"
        and location
        and os.path.isfile(location)
        and not (found and is_installed(location))
    ):
        is_package = Path(location).name == "__init__.py"  # copied by hand, or being developed
        files = sorted(Path(location).parent.rglob("*.py")) if is_package else [Path(location)]
    _stamps.update({str(path): stamp_of(str(path)) for path in files})
    stated = re.search(r"^Version: *(\S+)", metadata or "", re.MULTILINE)
    return _Library(
        stated[1] if stated else "unknown",
        digest(repr((record, digest_of_files(files)))),
        _REQUIREMENT.findall(metadata or ""),
        sorted({top for path in files if path.is_file() for top in _imports_in(path)}),
    )


def _is_test(path: Path) -> bool:
    return path.name.startswith("test_") or path.parent.name in ("test", "tests")


def _imports_in(path: Path) -> Iterator[str]:
    for single, several in _IMPORT.findall(path.read_bytes()):
        yield from re.findall(r"(?:^|,) *(\w+)", (single or several).decode())


def _distribution(name: str) -> importlib.metadata.Distribution | None:
    return next(iter(importlib.metadata.distributions(name=name)), None)


_by_module = cache(importlib.metadata.packages_distributions)


def _location(top: str) -> str | None:
    try:
        spec = importlib.util.find_spec(top)
    except ValueError:  # made at run time, as a grid file's module is
        return None
    return (spec.origin or next(iter(spec.submodule_search_locations or ()), "")) if spec else None


@cache
def _pythons_folders() -> list[str]:
    paths = sysconfig.get_paths()
    folders = [paths["stdlib"], paths["purelib"], paths["platlib"], site.getusersitepackages()]
    return [os.path.realpath(each) for each in (*folders, os.path.join(sys.base_prefix, "DLLs"))]


@cache
def _installed_in(folder: str) -> set[str]:
    """List what installers have put into a folder, as `pip install --target` does."""
    records = (path.read_text(errors="replace") for path in Path(folder).glob("*.dist-info/RECORD"))
    return {name for text in records for name in re.findall(r"(?m)^[^/,\n]+", text)} - {
        "__pycache__"
    }


def _listing(path: str) -> tuple[int, ...]:
    """Stamp a file, or the distributions in a folder."""
    if not os.path.isdir(path):
        return stamp_of(path)
    names = sorted(name for name in os.listdir(path) if name.endswith("-info"))
    return tuple(n for name in names for n in stamp_of(os.path.join(path, name)))
