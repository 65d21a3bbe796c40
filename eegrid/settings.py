"""Read a settings file, and lay the command line's options over it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PrivateAttr,
    ValidationInfo,
)

from common.data.dataset import Dataset
from common.errors import InputError, suggest
from common.options import Count, Names, Options, several
from common.problems.choices import checked_split, split_name
from common.quantities import read_seconds, read_size
from eegrid.names import catalogue

DEFAULT_FILE = "SETTINGS.json"
_CELLS = ("pipeline", "classifier", "ensemble", "further_cells")

StrPath: TypeAlias = str | os.PathLike[str]
SettingsSource: TypeAlias = StrPath | Mapping[str, Any] | None


def _path(value: Any, info: ValidationInfo) -> Any:
    """Make a path absolute, so that workers agree on it. Windows' separators work everywhere."""
    if not isinstance(value, str | os.PathLike) or not (text := os.fspath(value).strip()):
        raise ValueError("it must be a path")
    if any(ord(character) < 32 for character in text):
        raise ValueError(r"in JSON, write each backslash as \\ or as /")
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        raise ValueError("this locale cannot spell it; set PYTHONUTF8=1") from None
    folder = (info.context or {}).get("folder", Path())
    literal = folder / os.path.expanduser(text)
    portable = folder / os.path.expanduser(text.replace("\\", "/"))
    return Path(os.path.abspath(literal if os.path.exists(literal) else portable))


SettingsPath = Annotated[Path, BeforeValidator(_path)]
Several = Annotated[list[Any], BeforeValidator(several)]


class Settings(Options):
    """All settings. Each option of the command line is one, and so is each option of a problem."""

    competition_data_dir: SettingsPath | None = None
    data_cache_dir: SettingsPath = Path("data-cache")
    submission_dir: SettingsPath = Path("submissions")
    model_dir: SettingsPath = Path("models")
    results_dir: SettingsPath = Path("results")
    cache_max_size: Annotated[int, BeforeValidator(read_size)] | None = None

    data: SettingsPath | None = None
    problem: str = catalogue.DEFAULT_PROBLEM
    target: Names = []
    pipeline: Several = []
    classifier: Several = []
    ensemble: Several = []
    further_cells: Several = []
    calibrate: bool = False
    forests: Literal["eegrid", "scikit-learn"] = "eegrid"
    grid: str | None = None
    split: Annotated[Any, AfterValidator(checked_split), PlainSerializer(split_name)] = None
    sample_submission: SettingsPath | None = None
    jobs: Count | None = None
    timeout: Annotated[float, BeforeValidator(read_seconds), Field(gt=0)] | None = None
    scheduler: str | None = None

    _dataset: Dataset | None = PrivateAttr(None)
    _file_options: dict[str, Any] = PrivateAttr(default_factory=dict)
    _options: dict[str, Any] = PrivateAttr(default_factory=dict)

    def problem_options(self) -> dict[str, Any]:
        """Pick the problem's own settings, from a file that may serve several problems."""
        names = catalogue.problem_class(self.problem).options_class.names()
        return {name: v for name, v in self._file_options.items() if name in names} | self._options

    @property
    def explicit_options(self) -> dict[str, Any]:
        """The problem's settings that were given for this command, and not in a file."""
        return self._options

    def described(self) -> dict[str, Any]:
        """Give the settings in JSON's types, without the cells, which a result describes itself."""
        described = self.model_dump(mode="json", by_alias=True, exclude=set(_CELLS))
        return described if self._dataset is None else described | {"data": str(self._dataset)}

    def given_data(self) -> Path | Dataset:
        if self._dataset is not None:
            return self._dataset
        if (path := self.data or self.competition_data_dir) is None:
            raise InputError(
                f"No data is named. Pass --data, or set 'competition-data-dir' in {DEFAULT_FILE}."
            )
        return path


def load_settings(
    source: SettingsSource, options: Mapping[str, Any] | None = None, **own: Any
) -> Settings:
    """Read the settings, and lay over them the problem's `options` and the `own` ones given.

    Paths in a file are relative to it, and other paths to the current folder.
    """
    if isinstance(source, Mapping):
        settings = _validated(dict(source), Path(), "the settings")
    elif source is None and not os.path.exists(DEFAULT_FILE):
        settings = _validated({}, Path(), "the settings")
    else:
        path = Path(source or DEFAULT_FILE).expanduser()
        settings = _validated(_read_json(path), path.parent, str(path))
    dataset = own.pop("data") if isinstance(own.get("data"), Dataset) else None
    if dataset is not None:
        own["problem"] = own.get("problem") or catalogue.DEFAULT_PROBLEM_OF_ARRAYS
    given = {name.replace("_", "-"): value for name, value in own.items() if _is_given(value)}
    overrides = _validated(given, Path(), "the options")
    changes = {name: getattr(overrides, name) for name in overrides.model_fields_set}
    if "grid" in changes:  # the nearer choice wins, so the file's cells give way to this grid
        changes = {name: [] for name in _CELLS} | changes
    settings = settings.model_copy(update=changes)
    settings._dataset = dataset
    settings._options = {n.replace("_", "-"): v for n, v in (options or {}).items() if _is_given(v)}
    return settings


def _is_given(value: object) -> bool:
    return value is not None and not (isinstance(value, list | tuple) and not value)


def _read_json(path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names = [name for name, _ in pairs]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"{path} sets '{name}' twice. Keep one; several go in a list.")
        return dict(pairs)

    try:
        # Given bytes, json tells UTF-8, UTF-16 and UTF-32 apart and skips a byte-order mark.
        content = json.loads(path.read_bytes(), object_pairs_hook=without_repeats)
    except OSError as error:
        raise InputError(
            f"Cannot read the settings file {path}: {error.strerror}. Check --settings."
        ) from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path} is not UTF-8, at line {line}. Save it as UTF-8.") from None
    except json.JSONDecodeError as error:
        remedy = (
            r"Write each backslash as \\ or as /."
            if "escape" in error.msg
            else ("JSON has straight double quotes, no comments and no comma after the last entry.")
        )
        raise InputError(
            f"{path} is not valid JSON, at line {error.lineno}, column {error.colno}: "
            f"{error.msg}. {remedy}"
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a settings file.") from None
    if not isinstance(content, dict):
        raise InputError(
            f'{path} must hold one object, such as {{"competition-data-dir": "data"}}.'
        )
    return content


def _validated(values: dict[str, Any], folder: Path, origin: str) -> Settings:
    grid = values.get("grid")
    if isinstance(grid, str | os.PathLike) and os.fspath(grid).lower().endswith(".py"):
        values = values | {"grid": os.path.abspath(folder / Path(grid).expanduser())}
    options = {name: value for name, value in values.items() if name not in Settings.names()}
    if options:
        known = [
            name for kind in catalogue.problem_classes() for name in kind.options_class.names()
        ]
        for name in sorted(options.keys() - set(known)):
            hint = suggest(name, [*Settings.names(), *known])
            raise InputError(f"There is no setting '{name}' in {origin}. {hint}")
    own = {name: value for name, value in values.items() if name not in options}
    settings = Settings.read(own, of=origin, folder=folder)
    settings._file_options = options
    return settings
