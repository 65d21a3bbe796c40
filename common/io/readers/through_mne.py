"""Read BrainVision, EEGLAB and FIF files through MNE."""

import datetime
import itertools
import re
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from common.io.header import Annotation, Channel, Header, Stretch
from common.io.readers.reader import Reader
from common.io.text import format_suffix
from common.pipeline import Array

EEG_TYPES = ("eeg", "ecog", "seeg", "dbs")
_BREAK = re.compile(r"boundary|EDGE boundary|New Segment/.*")
# MNE only warns of these, and goes on with what is left.
_SIGNS_OF_DAMAGE = re.compile(r"Invalid tag|Omitted \d+ annotation|Split raw file detected but")
_BRAINVISION_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}

mne_lock = threading.Lock()  # its log level, and Python's warning filters, are global


class MneReader(Reader):
    """A reader of BrainVision, EEGLAB and FIF files, through MNE."""

    def __init__(self, path: Path, raw: Any = None) -> None:
        """Open a file, unless its `mne.io.Raw` is given."""
        super().__init__(path)
        if raw is None:
            raw = _read_raw(path)
            self.companions = tuple(Path(name) for name in raw.filenames if not path.samefile(name))
            if format_suffix(path) == ".vhdr":
                self.companions += _checked_brainvision(path, Path(raw.filenames[0]), raw)
        self._raw = raw
        annotations = tuple(
            Annotation(
                float(a["onset"] - raw.first_time),
                float(np.nan_to_num(a["duration"])),
                str(a["description"]),
            )
            for a in raw.annotations
        )
        # EEGLAB stores no unit. MNE takes its values for microvolts, and turns them into volts.
        self._is_eeglab = format_suffix(path) == ".set"
        kinds = raw.get_channel_types()
        start = raw.info["meas_date"] and raw.info["meas_date"] + datetime.timedelta(
            seconds=raw.first_time
        )
        self.header = Header(
            tuple(
                _channel(raw, info, kind, "" if self._is_eeglab else "V")
                for info, kind in zip(raw.info["chs"], kinds, strict=True)
            ),
            _stretches(annotations, raw.n_times, raw.info["sfreq"]),
            annotations,
            start and start.replace(tzinfo=None).isoformat(),
            customary_unit="uV" if self._is_eeglab else "",
        )

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Array:
        with mne_lock:
            volts = self._raw.get_data(list(indices), start, stop, verbose="error")
        return np.asarray(volts * 1e6 if self._is_eeglab else volts)


def _read_raw(path: Path) -> Any:
    import mne

    read = {".vhdr": mne.io.read_raw_brainvision, ".set": mne.io.read_raw_eeglab}
    with mne_lock, warnings.catch_warnings(record=True), mne.utils.catch_logging():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", f".*({_SIGNS_OF_DAMAGE.pattern})")
        return read.get(format_suffix(path), mne.io.read_raw_fif)(path, verbose="warning")


def _channel(raw: Any, info: dict[str, Any], kind: str, unit: str) -> Channel:
    from mne.io.constants import FIFF

    position = info["loc"][:3]
    is_placed = kind in EEG_TYPES and np.isfinite(position).all() and position.any()
    return Channel(
        info["ch_name"],
        float(raw.info["sfreq"]),
        int(raw.n_times),
        unit if info["unit"] == FIFF.FIFF_UNIT_V and kind != "stim" else "other",
        is_other=kind not in EEG_TYPES,
        is_bad=info["ch_name"] in raw.info["bads"],
        position=tuple(position.tolist()) if is_placed else None,
    )


def _stretches(
    annotations: Sequence[Annotation], samples: int, rate_hz: float
) -> tuple[Stretch, ...]:
    """Divide a recording into stretches at the annotations that mark a break.

    These formats mark where pieces were joined, but keep no true times.
    """
    joins = {round(a.onset_s * rate_hz) for a in annotations if _BREAK.fullmatch(a.label)}
    edges = [0, *sorted(join for join in joins if 1 < join < samples), samples]
    return tuple(Stretch(a / rate_hz, (b - a) / rate_hz) for a, b in itertools.pairwise(edges))


def _checked_brainvision(path: Path, data: Path, raw: Any) -> tuple[Path, ...]:
    """Check that a BrainVision data file is whole, and return the recording's marker files.

    MNE takes the length from the data file's size, so it notices no cut.
    """
    fields = dict(re.findall(r"^(\w+)=(.*?)\s*$", path.read_text("latin-1"), re.MULTILINE))
    if fields.get("DataFormat", "").upper() == "BINARY":
        frame_bytes = _BRAINVISION_BYTES[fields["BinaryFormat"]] * int(fields["NumberOfChannels"])
        claimed = int(fields.get("DataPoints") or 0)
        if data.stat().st_size % frame_bytes or raw.n_times < claimed:
            raise ValueError(f"{data.name} ends early")
    markers = (path.parent / fields.get("MarkerFile", ""), path.with_suffix(".vmrk"))
    return tuple(dict.fromkeys(marker for marker in markers if marker.is_file()))
