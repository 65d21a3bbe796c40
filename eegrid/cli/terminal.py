"""Progress, warnings and errors go to standard error; results alone to standard output."""

import contextlib
import json
import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any, Self, TextIO

from rich import progress as bars
from rich.console import Console, RenderableType
from rich.text import Text

from common.engine.termination import Terminated, ending_cleanly
from common.errors import EegridWarning, InputError

SOME_FAILED, BAD_INPUT, INTERRUPTED, TERMINATED = 1, 2, 130, 143

_LOG_INTERVAL_S = 30
_MOST_NOTED = 10_000
_WIDTH_OF_A_FILE = 240  # so that a redirected table is not folded


class Terminal:
    """One command's output, and its exit status."""

    def __init__(self, *, as_json: bool) -> None:
        self.status = 0
        self.when_stopped = "Stopped. Finished work is kept: the same command goes on from here."
        self._as_json = as_json
        self.console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._bars = bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description:<11}"),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
            console=self.console,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._stages: dict[str, bars.TaskID] = {}
        self._logged_at = time.monotonic()
        self._noted: set[str] = set()
        self._output: list[RenderableType] = []
        self._json = ""
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(ending_cleanly())
        self._stdout = self._stack.enter_context(_stdout_to_stderr())
        self._stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", EegridWarning)
        warnings.showwarning = self._warn
        self._stack.enter_context(_showing_log(self._note_once))
        self._stack.callback(self._stop_bars)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._stack.close()
        if isinstance(error, InputError):
            self.note(f"Error: {error}", style="red")
            sys.exit(BAD_INPUT)
        if isinstance(error, KeyboardInterrupt):
            with contextlib.suppress(OSError):
                self._print_output()
            self.note(self.when_stopped)
            sys.exit(TERMINATED if isinstance(error, Terminated) else INTERRUPTED)
        if error is None:
            try:
                self._print_output()
                sys.stdout.flush()
            except OSError as failure:
                os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try again at exit
                if not isinstance(failure, BrokenPipeError):
                    self.note(f"Error: Cannot write the output: {failure.strerror}.", style="red")
                    sys.exit(BAD_INPUT)
            sys.exit(self.status)

    def progress(self, stage: str, done: int, total: int) -> None:
        if self.console.is_terminal:
            if stage not in self._stages:
                self._bars.start()
                self._stages[stage] = self._bars.add_task(stage)
            if not done:
                self._bars.reset(self._stages[stage], total=total)
            self._bars.update(self._stages[stage], completed=done)
        elif (
            done == total and stage != "files"
        ) or time.monotonic() - self._logged_at > _LOG_INTERVAL_S:
            self._logged_at = time.monotonic()
            self.note(f"{stage}: {done}/{total}")

    def note(self, text: str, style: str = "") -> None:
        self.console.print(Text(printable(text), style), soft_wrap=True)

    def show(self, data: Any, *for_people: RenderableType) -> None:
        """Print `data` under --json, and otherwise the rest, once the progress bars have ended."""
        self._json = json.dumps(data, indent=2, default=str, allow_nan=False)
        self._output = list(for_people)

    @contextlib.contextmanager
    def lines(self) -> Iterator[TextIO]:
        """Open standard output, for a command that prints as it goes. A closed pipe ends it."""
        try:
            with open(self._stdout, "w", encoding="utf-8", closefd=False) as output:
                yield output
        except BrokenPipeError:
            pass
        except OSError as failure:
            raise InputError(f"Cannot write the output: {failure.strerror}.") from None

    def _print_output(self) -> None:
        if self._as_json and self._json:
            print(self._json)
            return
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="replace")
        width = None if sys.stdout.isatty() or "COLUMNS" in os.environ else _WIDTH_OF_A_FILE
        console = Console(width=width, markup=False, highlight=False, emoji=False)
        for part in self._output:
            console.print(
                part, soft_wrap=isinstance(part, str) and " " not in part
            )  # a path stays whole

    def _stop_bars(self) -> None:
        if self._stages:
            self._bars.stop()

    def _warn(self, message: Warning | str, *_: Any, **__: Any) -> None:
        self._note_once(f"Warning: {message}", style="yellow")

    def _note_once(self, text: str, style: str = "") -> None:
        if len(self._noted) > _MOST_NOTED:  # a live model may run for weeks
            self._noted.clear()
        if text not in self._noted:
            self._noted.add(text)
            self.note(text, style)


def printable(text: str) -> str:
    """Remove the control characters by which a name could drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


@contextlib.contextmanager
def _showing_log(show: Callable[[str], None]) -> Iterator[None]:
    """Show what eegrid logs, such as the summary of the data."""
    log, handler = logging.getLogger("eegrid"), logging.Handler()
    handler.emit = lambda record: show(record.getMessage())  # type: ignore[method-assign]
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[int]:
    """Send to standard error whatever a grid file or a library prints, even from C.

    It yields the descriptor of the real standard output.
    """
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield saved
    finally:
        os.dup2(saved, 1)
        os.close(saved)
