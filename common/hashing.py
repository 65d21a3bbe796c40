"""The hash by which content is known."""

from collections.abc import Sequence
from pathlib import Path

import xxhash

from common.pipeline import Array


def digest(content: str | bytes) -> str:
    """Hash a text or some bytes to 128 bits, given as 32 hexadecimal digits."""
    if isinstance(content, str):
        content = content.encode(errors="surrogatepass")
    return xxhash.xxh3_128_hexdigest(content)


def digest_of_numbers(*arrays: Array) -> str:
    """Hash arrays of numbers or flags, whatever their width in memory."""
    return digest(
        b"".join(a.astype("<f8" if a.dtype.kind == "f" else "<i8").tobytes() for a in arrays)
    )


def digest_of_files(paths: Sequence[Path]) -> str:
    """Hash the content of some files, one after the other, without holding any of them whole."""
    checksum = xxhash.xxh3_128()
    for path in filter(Path.is_file, paths):  # a companion may be absent, and a recording a folder
        with path.open("rb") as file:
            while block := file.read(2**22):
                checksum.update(block)
    return checksum.hexdigest()
