"""Clocks, a memory gauge, and the line that sets a figure against its target."""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[1]


def real_data() -> Path:
    folder = Path(os.environ.get("EEGRID_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        print(f"  skipped: there is no real EEG at {folder}; set EEGRID_TEST_DATA")
        sys.exit()
    return folder.resolve()


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield Path(folder)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The quickest of several tries."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def python(*arguments: object) -> list[str]:
    return [sys.executable, *map(str, arguments)]


def peer(script: str, *arguments: object) -> Any:
    """What a script in peers/ prints as JSON. The peers pin old libraries, so they live apart."""
    interpreter = Path(os.environ.get("EEGRID_PEERS", ROOT / ".venv-peers")) / "bin" / "python"
    if not interpreter.exists():
        sys.exit(f"There is no {interpreter}. Run `make bench`, which installs the peers there.")
    path = ROOT / "benchmarks" / "peers" / script
    return json.loads(run([str(interpreter), str(path), *map(str, arguments)]).splitlines()[-1])


def eegrid(*arguments: object) -> list[str]:
    return python("-m", "eegrid", *arguments)


def run(command: Sequence[str], cwd: Path | None = None) -> str:
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def import_seconds() -> float:
    """The yardstick for a warm run: a Python that only imports scikit-learn's forests."""
    return seconds(lambda: run(python("-c", "import sklearn.ensemble")), repeats=3)


def peak_gigabytes(command: Sequence[str]) -> tuple[float, float]:
    """The highest sum of resident memory over a command's processes, and its seconds."""
    started, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(command, stdout=log, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.02)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return peak / 1e9, time.perf_counter() - started


def report(
    what: str, value: float, detail: str, *, least: float | None = None, most: float | None = None
) -> None:
    verdict = ""
    if least is not None:
        verdict = f"; target ≥ {least:.4g}: {'met' if value >= least else 'MISSED'}"
    if most is not None:
        verdict = f"; target ≤ {most:.4g}: {'met' if value <= most else 'MISSED'}"
    print(f"  {what}: {value:.3g} ({detail}){verdict}", flush=True)


def cold_seconds(command: Sequence[str]) -> float:
    with scratch():
        return seconds(lambda: run(command))


def compare_forests(what: str, command: Sequence[str]) -> None:
    """Time a command with scikit-learn's forests, between the runs with eegrid's own."""
    ours_s = [cold_seconds(command)]
    theirs_s = cold_seconds([*command, "--forests", "scikit-learn"])
    median_s = statistics.median([*ours_s, cold_seconds(command), cold_seconds(command)])
    detail = f"{median_s:.1f} s against {theirs_s:.1f} s"
    report(
        f"{what}, times faster than with scikit-learn's forests",
        theirs_s / median_s,
        detail,
        least=5,
    )
