"""Break long names, such as a pipeline's, between their words."""

import re

WORD = re.compile(r"[^-_+&/ ]*[-_+&/ ]|.+")
"""A word of a name, up to where a line may break."""


def lines_of(name: str, width: int) -> list[str]:
    """Fill lines of some width with a name's words. A longer word has a line to itself."""
    lines = [""]
    for word in WORD.findall(name):
        if lines[-1] and len(lines[-1] + word.rstrip()) > width:
            lines.append("")
        lines[-1] += word
    return [line.rstrip() for line in lines]
