"""Fill the reference with an entry for each public name, when MkDocs builds the site."""

import importlib
import re
from pathlib import Path
from typing import Any

_SURFACE = Path(__file__).parents[1] / "tests" / "public_surface.txt"


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"(?m)^::: (.*)$", lambda found: _entries(found[1]), markdown)


def _entries(package: str) -> str:
    module, public = importlib.import_module(package), _SURFACE.read_text(encoding="utf-8")
    lines = [f"## {package}"]
    for name in module.__all__:
        value = getattr(module, name)
        methods = re.findall(rf"(?m)^{package}\.{name}\.(\w+)$", public)
        lines.append(
            f"::: {value.__module__}.{value.__name__}\n    options:\n      members: {methods}"
        )
    return "\n\n".join(lines)
