"""Run the user's grid file, which defines `pipelines`, `classifiers` or `ensembles`."""

import ast
import contextlib
import difflib
import importlib
import sys
import traceback
import types
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from common.cache.libraries import leaving_no_bytecode, owner
from common.errors import InputError
from common.options import several
from common.own_code import PROJECT, ROOT
from eegrid.grids.ensembles import EnsembleSpec

_MODULE = "__grid__"
LISTS = ("pipelines", "classifiers", "ensembles")

_modules_before: dict[Path, set[str]] = {}  # as the first grid file of each folder found them


def read_grid_file(path: Path) -> dict[str, Any]:
    """Run a grid file, and return its lists, and its `split` and `score` if it has them."""
    if not path.is_file():
        raise InputError(f"The grid file {path} does not exist. Check --grid.")
    _offer_neighbours(path.parent)
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = str(path)
    try:
        with leaving_no_bytecode(), _preferring_neighbours(path):
            exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
            lists = {
                name: several(vars(module)[name])
                for name in (*LISTS, "further_cells")
                if name in vars(module)
            }
    except (Exception, SystemExit) as error:
        raise InputError(_explained(error, path)) from error
    for name in LISTS:
        # A variable named `ensemble` may well be one of scikit-learn's.
        own = [
            n.lower() for n, v in vars(module).items() if name != "ensembles" or _has_ensemble(v)
        ]
        lookalikes = difflib.get_close_matches(name, own, 1, 0.85)
        if name not in lists and (lookalikes or not lists):
            raise InputError(f"{path} must define a list named '{name}'. Check its spelling.")
        if name in lists and not lists[name]:
            raise InputError(f"The list '{name}' in {path} is empty. Fill it, or leave it out.")
    return lists | {name: vars(module)[name] for name in ("split", "score") if name in vars(module)}


def libraries_of(path: Path) -> list[str]:
    """List, without running it, what a grid file imports from installed libraries."""
    try:
        statements = ast.parse(path.read_bytes()).body
    except (OSError, SyntaxError, ValueError, RecursionError):
        return []  # reading the file will say what is wrong
    names = []
    for statement in statements:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom) and not statement.level:
            names += [f"{statement.module}.{alias.name}" for alias in statement.names]
    tops = {name: name.partition(".")[0] for name in names}
    return [
        n
        for n, top in tops.items()
        if top not in sys.stdlib_module_names and owner(top) == "library"
    ]


def _has_ensemble(value: object) -> bool:
    return any(
        isinstance(each, EnsembleSpec) for each in (value if isinstance(value, list) else [value])
    )


def _offer_neighbours(folder: Path) -> None:
    """Let the file import the modules beside it as they are now, not as last imported."""
    if str(folder) not in sys.path:
        # It stays, for imports inside functions. At the end, it hides nothing of ours or Python's.
        sys.path += [each for each in (ROOT, str(folder)) if each not in sys.path]
    older = _modules_before.setdefault(folder, set(sys.modules))
    for name in [name for name in sys.modules.keys() - older if _is_in(name, folder)]:
        del sys.modules[name]
    importlib.invalidate_caches()


@contextlib.contextmanager
def _preferring_neighbours(grid_file: Path) -> Iterator[None]:
    """Within the block, a module beside the file comes first, but only for the user's imports."""

    class Finder:
        def find_spec(self, name: str, package: Any, target: Any = None) -> ModuleSpec | None:
            importers = (
                frame.f_globals.get("__name__")
                for frame, _ in traceback.walk_stack(sys._getframe(1))
            )
            importer = next(each for each in importers if "importlib" not in str(each))
            if package or name in (*PROJECT, grid_file.stem) or owner(importer) != "user":
                return None
            found = PathFinder.find_spec(name, [str(grid_file.parent)])
            return found if found and found.origin else None

    finder = Finder()
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


def _is_in(module: str, folder: Path) -> bool:
    file = getattr(sys.modules[module], "__file__", None)
    return file is not None and Path(file).is_relative_to(folder) and owner(module) == "user"


def _explained(error: BaseException, path: Path) -> str:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    line = frames[-1].lineno if frames else getattr(error, "lineno", "?")
    cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    package = (
        str(getattr(error, "name", None)).partition(".")[0]
        if isinstance(error, ImportError)
        else ""
    )
    for own in (path.with_name(f"{package}.py"), path.with_name(package or "-")):
        if package in PROJECT and own.exists() and str(own.parent.resolve()) != ROOT:
            cause = f"{cause}. {own} has the name of one of eegrid's packages. Rename it."
    return f"The grid file {path} fails at line {line}. {cause}"
