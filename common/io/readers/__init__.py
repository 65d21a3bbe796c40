"""One reader for each family of formats."""

import re
from pathlib import Path

from common.errors import InputError
from common.io.readers.arrays import MatlabReader, NumpyReader
from common.io.readers.brainvision import BrainVisionReader
from common.io.readers.edf import EdfReader
from common.io.readers.held import HeldPath
from common.io.readers.parquet import ParquetReader
from common.io.readers.reader import Reader
from common.io.readers.text import TextReader
from common.io.readers.through_mne import MneReader
from common.io.readers.xdf import XdfReader
from common.io.text import format_suffix

# Persyst, Nicolet, Neuroscan, EGI, Curry, Nihon Kohden and others. For any further ending that a
# manifest names, MNE is asked too.
_OF_MNE = ".set .fif .gdf .lay .data .cnt .mff .raw .cdt .dap .eeg .nedf .nxe .ns3 .ahdr .mefd"

READERS: dict[str, type[Reader]] = {
    **dict.fromkeys((".edf", ".bdf", ".rec"), EdfReader),
    ".vhdr": BrainVisionReader,
    **dict.fromkeys(_OF_MNE.split(), MneReader),
    ".mat": MatlabReader,
    ".npy": NumpyReader,
    ".parquet": ParquetReader,
    ".xdf": XdfReader,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".asc"), TextReader),
}
_PARTS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".fdt": (".set",),
    ".dat": (".vhdr", ".lay"),
}
_FOLDERS = (".mff", ".mefd")
_OTHER_FIF = re.compile(r".*[-_](eve|annot|ica|ave|cov|proj|trans|fwd|inv|bem|src)\.fif(\.gz)?")


def reader_for(path: Path) -> type[Reader]:
    if isinstance(path, HeldPath):
        return type(path.reader)
    suffix = format_suffix(path)
    if header := _whole_of(path):
        raise InputError(f"{path} is only a part of a recording. Name its {header} file.")
    if suffix == ".npz":
        raise InputError(f"{path} holds epochs, not one recording. Use it with --problem trials.")
    if _OTHER_FIF.fullmatch(path.name.lower()):
        raise InputError(
            f"{path} holds no recording, but something else of MNE's, such as events or an "
            "average. Give the Raw or the Epochs, and name a file of events under 'annotations'."
        )
    reader = READERS.get(suffix, MneReader)
    is_compressed = path.suffix.lower() != suffix
    if is_compressed and reader is not TextReader and not path.name.endswith(".fif.gz"):
        raise InputError(f"{path} is compressed, which only text may be. Unpack it first.")
    return reader


def is_recording(path: Path) -> bool:
    """Whether a file that was found in a folder is a recording, and not a part of another."""
    suffix = format_suffix(path)
    if suffix not in READERS or path.is_dir() != (suffix in _FOLDERS):
        return False
    piece = re.fullmatch(r"(.*)-[1-9]\d*(\.fif(\.gz)?)", path.name)  # of a file that MNE has split
    is_piece = piece is not None and path.with_name(piece[1] + piece[2]).exists()
    return not (is_piece or _whole_of(path) or _OTHER_FIF.fullmatch(path.name.lower()))


def _whole_of(path: Path) -> str | None:
    """Name the ending of the file that this one belongs to. Alone, an .eeg is Nihon Kohden's."""
    suffix = path.suffix.lower()
    if suffix in (".vmrk", ".fdt") or (suffix == ".eeg" and path.with_suffix(".vmrk").exists()):
        return _PARTS[suffix][0]
    return next((each for each in _PARTS.get(suffix, ()) if path.with_suffix(each).exists()), None)


def open_recording(path: Path) -> Reader:
    if isinstance(path, HeldPath):
        return path.reader
    kind = reader_for(path)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check its path.")
    with kind.explaining_damage(path):
        return kind(path)
