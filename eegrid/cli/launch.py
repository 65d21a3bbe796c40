"""Start one of the three scripts, whether or not the checkout's `.venv` has been activated."""

import importlib.util
import os
import sys
from pathlib import Path

from eegrid.cli import main


def launch(command: str) -> None:
    if not all(map(importlib.util.find_spec, ("sklearn", "typer", "xxhash", "filelock", "h5py"))):
        environment = Path(__file__).resolve().parents[2] / ".venv"
        python = environment / "bin" / "python"
        if python.exists() and Path(sys.prefix).resolve() != environment.resolve():
            os.execv(python, [str(python), *sys.argv])
        print("eegrid's libraries are not installed. Run `make demo` once.", file=sys.stderr)
        sys.exit(2)
    main(command)
