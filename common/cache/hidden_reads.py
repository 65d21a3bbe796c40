"""Refuse a step that reads a file of its own, since no key could notice that file changing.

Python reports each file that is opened, each folder that is listed and each program that is started
to an audit hook. Libraries do such things for their own ends too, so who asked counts as well.
"""

import itertools
import os
import sys
import threading
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

from common.cache.libraries import is_installed, owner
from common.errors import InputError
from common.own_code import PROJECT, ROOT

Item = TypeVar("Item")

_DEVICES = ("/proc/", "/sys/", "/dev/")
_LIBRARIES_OWN = (".config", ".mne", ".matplotlib", ".cache/matplotlib", ".cache/numba")
_OWN = tuple(os.path.join(ROOT, package, "") for package in PROJECT)
_READERS_OF_CODE = ("importlib._bootstrap", "linecache", "numba.", "common.compiled.")
_PROGRAMS = {"subprocess.Popen", "os.system", "os.posix_spawn", "os.exec", "os.spawn"}
_LOOKS = {"open", "os.listdir", "os.scandir", "sqlite3.connect", "ctypes.dlopen"}


@dataclass
class _Watch:
    """One running step: its name, the files that it has made, and why it is refused, if it is."""

    subject: str
    written: set[str] = field(default_factory=set)
    refusal: InputError | None = None


_watches: dict[int, _Watch | None] = {}  # by thread


@contextmanager
def refusing_reads(subject: str) -> Iterator[None]:
    """Let the block open only code, libraries' files and what it wrote, in any of its threads.

    The refusal is raised again at the end, since the step may have caught it.
    """
    _install_hook()
    watch = _Watch(subject)
    try:
        with _watching(watch):
            yield
    finally:
        if watch.refusal:
            raise watch.refusal


@contextmanager
def allowing_reads() -> Iterator[None]:
    """Lift the refusal within the block, for eegrid's own reading of what it has keyed."""
    with _watching(None):
        yield


def allowed(items: Iterable[Item]) -> Iterator[Item]:
    """Lift the refusal whenever the next of some items is being read."""
    iterator = iter(items)
    while True:
        with allowing_reads():
            taken = list(itertools.islice(iterator, 1))
        if not taken:
            return
        yield taken[0]


@contextmanager
def _watching(watch: _Watch | None) -> Iterator[None]:
    thread = threading.get_ident()
    before = {thread: _watches[thread]} if thread in _watches else {}
    _watches[thread] = watch
    try:
        yield
    finally:
        del _watches[thread]
        _watches.update(before)


def _present_watches() -> list[_Watch]:
    """Find the watch of this thread. One that eegrid did not start may work for any step."""
    if (thread := threading.get_ident()) in _watches:
        return list(filter(None, [_watches[thread]]))
    if not _watches or threading.current_thread() in _install_hook():
        return []
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(2))
    )
    is_ours = any(name.partition(".")[0] in PROJECT for name in modules)
    return [] if is_ours else list(filter(None, list(_watches.values())))


@cache
def _install_hook() -> list[threading.Thread]:
    """Start listening, and return the threads that no step can have started."""
    sys.addaudithook(_on_event)
    return threading.enumerate()


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if not ((event in _LOOKS or event in _PROGRAMS) and (watches := _present_watches())):
        return
    with allowing_reads():  # finding out whose a file is may open others
        frames = list(_frames(sys._getframe(1)))
        if _is_importing_library(frames):
            return
        callers = list(map(_module_of, frames))
        deed = _hidden_input(event, arguments, watches[0].written, callers)
    for watch in watches if deed else ():
        watch.refusal = watch.refusal or InputError(
            f"{watch.subject} cannot be cached safely: it {deed} while it runs, and the cache "
            "would not notice that changing. Do so where the step is made, and keep what was read "
            "as a parameter or a constant."
        )
    if deed and watches[0].refusal:
        raise watches[0].refusal


def _hidden_input(
    event: str, arguments: tuple[Any, ...], written: set[str], callers: list[str]
) -> str | None:
    """Say what a step does, if that gives it an input which is in no key."""
    is_for_code = any(name.startswith(_READERS_OF_CODE) for name in callers)
    asker = next((n for n in callers if n.partition(".")[0] not in sys.stdlib_module_names), "")
    is_users_wish = not is_for_code and owner(asker) == "user" and "platform" not in callers
    if event in _PROGRAMS:
        return "starts another program" if is_users_wish else None
    if isinstance(arguments[0], int) or (arguments[0] is None and event == "ctypes.dlopen"):
        return None
    path = os.path.abspath(os.fsdecode(arguments[0] or "."))
    if path in written or (path.startswith(_DEVICES) and not path.startswith("/dev/shm/")):
        return None
    flags, is_there = arguments[2] if event == "open" else 0, os.path.exists(path)
    if flags & (os.O_TRUNC | os.O_EXCL) or (flags & os.O_CREAT and not is_there):
        written.add(path)
        return None
    if flags & os.O_WRONLY or path.startswith(_OWN) or is_installed(path):
        return None
    if event in ("os.listdir", "os.scandir"):
        is_tidying = "shutil" in callers or any(each.startswith(path) for each in written)
        return f"lists {path}" if is_users_wish and not is_tidying else None
    if not is_there:
        return f"looks for {path}" if is_users_wish and event == "open" else None
    is_code = is_for_code and path.endswith((".py", ".pyc", ".nbi", ".nbc", ".lock"))
    is_libraries = _is_setting(path) or os.path.dirname(path).endswith("-info")
    if is_code or os.path.isdir(path) or (is_libraries and not is_users_wish):
        return None
    return f"reads {path}" if event != "ctypes.dlopen" or is_users_wish else None


def _is_setting(path: str) -> bool:
    """Return whether a file lies where the system or a library keeps its own settings."""
    home = os.path.expanduser("~")  # which may be a symbolic link
    folders = ["/etc", "/usr/share", *(os.path.join(home, each) for each in _LIBRARIES_OWN)]
    return any(map(Path(path).is_relative_to, [*folders, *map(os.path.realpath, folders)]))


def _is_importing_library(frames: Iterable[FrameType]) -> bool:
    """Return whether a library is being imported, and has called none of the user's code since."""
    for frame in frames:
        whose = owner(_module_of(frame))
        if whose == "user":
            return False
        if whose == "library" and frame.f_code.co_name == "<module>":
            return True
    return False


def _frames(frame: FrameType | None) -> Iterator[FrameType]:
    """List the running functions, from the innermost out to the engine."""
    while frame and not _module_of(frame).startswith("common.engine"):
        yield frame
        frame = frame.f_back


def _module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).replace("_frozen_importlib", "importlib._bootstrap")
