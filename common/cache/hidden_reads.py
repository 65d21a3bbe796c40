"""Refuse a step that reads a file of its own, since no key could notice that file changing."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from common.cache.libraries import is_installed
from common.errors import InputError

_CODE = (".py", ".pyc", ".nbi", ".nbc")
_LIBRARIES_OWN = (".config", ".mne", ".matplotlib", ".cache/matplotlib", ".cache/numba")
_SYSTEM = (
    *("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/"),
    *(os.path.expanduser(f"~/{folder}/") for folder in _LIBRARIES_OWN),
)

_watch = threading.local()


@contextmanager
def refusing_reads(subject: str) -> Iterator[None]:
    """Let this thread open only code, libraries' files and what it wrote, within the block."""
    _install_hook()
    _watch.subject, _watch.written = subject, set()
    try:
        yield
    finally:
        _watch.subject = None


@contextmanager
def allowing_reads() -> Iterator[None]:
    """Lift the refusal within the block, for eegrid's own reading of what it has keyed."""
    subject, _watch.subject = getattr(_watch, "subject", None), None
    try:
        yield
    finally:
        _watch.subject = subject


@cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not getattr(_watch, "subject", None) or isinstance(arguments[0], int):
        return
    path = os.path.abspath(os.fsdecode(arguments[0]))
    if arguments[2] & (os.O_WRONLY | os.O_CREAT):
        _watch.written.add(path)
    elif os.path.isfile(path) and path not in _watch.written and not _is_harmless(path):
        raise InputError(
            f"{_watch.subject} cannot be cached safely: it reads {path} while it runs, and the "
            "cache would not notice that file changing. Read the file where the step is made, "
            "and keep its contents as a parameter or a constant."
        )


def _is_harmless(path: str) -> bool:
    is_metadata = os.path.dirname(path).endswith((".dist-info", ".egg-info"))
    return path.endswith(_CODE) or path.startswith(_SYSTEM) or is_metadata or is_installed(path)
