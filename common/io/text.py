"""Text as people and their programs save it, perhaps compressed."""

import codecs
import gzip
import itertools
import lzma
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from common.errors import InputError, warn

COMPRESSIONS = {".gz": gzip.open, ".xz": lzma.open}
# EEG as text shrinks to a fifth or so. Only a file made to exhaust memory shrinks 300 times.
MOST_EXPANSION = 300
_FREE_BYTES = 2**25  # up to here, any expansion is allowed
_BLOCK_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def format_suffix(path: Path) -> str:
    """Return a file's suffix in lower case, ignoring any compression: `.csv` for `A.CSV.xz`."""
    name = Path(path.name.lower())
    return Path(name.stem).suffix if name.suffix in COMPRESSIONS else name.suffix


def read_text(path: Path, *, most_bytes: int, encoding: str | None = None) -> str:
    """Read a text file, with plain line ends. `encoding` is for files that are not Unicode."""
    content = read_limited(path, most_bytes)
    _check_is_text(path, content)
    return _cleaned(path, _decoded(path, content, encoding).lstrip("\ufeff"))


def text_blocks(path: Path, *, most_bytes: int) -> Iterator[str]:
    """Read a large text a block of whole lines at a time. Its code page is judged by its start."""
    decoder, rest = None, ""
    for block in itertools.chain(_blocks(path, most_bytes), [b""]):
        if decoder is None:
            _check_is_text(path, block)
            decoder = codecs.getincrementaldecoder(_encoding_of(block))("replace")
        text = rest + decoder.decode(block, final=not block)
        # A carriage return at the very end may belong to a line feed in the next block.
        cut = max(text.rfind("\n"), text.rstrip("\r").rfind("\r")) + 1 if block else len(text)
        cut = cut or len(text) * (len(text) > _BLOCK_BYTES)
        text, rest = text[:cut], text[cut:]
        if text:
            yield _cleaned(path, text.lstrip("\ufeff"))


def read_limited(path: Path, most_bytes: int) -> bytes:
    return b"".join(_blocks(path, most_bytes))


def _blocks(path: Path, most_bytes: int) -> Iterator[bytes]:
    unpack, size = COMPRESSIONS.get(path.suffix.lower()), 0
    try:
        with path.open("rb") as stored, unpack(stored) if unpack else stored as file:  # type: ignore[operator]
            is_too_large = path.stat().st_size > most_bytes
            while not is_too_large and (block := file.read(_BLOCK_BYTES)):
                size += len(block)
                is_too_large = size > most_bytes
                if size > max(_FREE_BYTES, MOST_EXPANSION * stored.tell()):
                    raise InputError(
                        f"{path} unpacks past the limit of {MOST_EXPANSION} times its size, which "
                        "no EEG does. If it is sound, unpack it first."
                    )
                yield block
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Restore it.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its path.") from None
    if is_too_large:
        raise InputError(f"{path} is past the limit of {most_bytes // 2**20:,} MiB. Split it.")


def _check_is_text(path: Path, content: bytes) -> None:
    start = content[:400].decode(_wide_encoding(content) or "latin-1", "ignore")
    if len(re.findall(r"[\0-\x08\x0e-\x19]", start)) > 2 or path.suffix.lower() == ".seizures":
        remedy = (
            "For CHB-MIT, name the patient's chbNN-summary.txt in its place."
            if path.suffix.lower() == ".seizures"
            else "Check that it is the right file, and its ending."
        )
        raise InputError(f"{path} is a binary file, not a text file. {remedy}")


def _cleaned(path: Path, text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a")  # DOS's end-of-file mark
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged. Check its ending.")
    return text


def _wide_encoding(content: bytes) -> str | None:
    """Name the encoding that a byte-order mark shows, or UTF-16 where that lacks its mark."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:200]
    if marked is None and start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return marked


def _encoding_of(start: bytes) -> str:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return _wide_encoding(start) or "cp1252"
    return _wide_encoding(start) or "utf-8"


def _decoded(path: Path, content: bytes, encoding: str | None) -> str:
    marked = _wide_encoding(content)
    try:
        return content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        is_partly_utf8 = not encoding and not content.decode(errors="ignore").isascii()
        if marked or is_partly_utf8:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"Line {line} of {path} is not valid {marked or 'UTF-8'}. Save it again as UTF-8, "
                "or name its code page in the setting 'encoding'."
            ) from None
    try:
        text = content.decode(encoding or "cp1252")
    except UnicodeDecodeError:
        raise InputError(
            f"{path} is neither UTF-8 nor {encoding or 'Windows-1252'}. Save it as UTF-8, or name "
            "its code page in the setting 'encoding'."
        ) from None
    if encoding is None:
        warn(
            f"{path} is not UTF-8, so it was read as Windows-1252. If letters look wrong, save "
            "it as UTF-8, or name its code page in the setting 'encoding'."
        )
    return text
