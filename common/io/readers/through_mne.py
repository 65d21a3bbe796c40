"""Read through MNE: FIF, EEGLAB, and every format that has no reader of eegrid's own."""

import dataclasses
import datetime
import functools
import itertools
import re
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import InputError
from common.io.header import TRIGGER_UNIT, Annotation, Channel, Header, Stretch
from common.io.projectors import Projectors
from common.io.readers.reader import Reader, looks_like
from common.io.text import format_suffix
from common.pipeline import Array

EEG_TYPES = ("eeg", "ecog", "seeg", "dbs")
EPOCHS_ENDING = re.compile(r".*[-_]epo\.fif(\.gz)?", re.IGNORECASE)
_BREAK = re.compile(r"(?i)boundary|-99(\.0)?|EDGE boundary|New Segment/.*")
# MNE only warns of these, and goes on with what is left.
_SIGNS_OF_DAMAGE = re.compile(r"Invalid tag|Split raw file detected but")
# The files beside a recording that MNE reads if they are there.
_OPTIONAL = {
    ".eeg": ".21E .21e .PNT .pnt .LOG .log",
    ".data": ".head",
    ".cdt": ".cdt.dpa .cdt.dpo .cdt.cef .cdt.ceo",
    ".dap": ".dat .rs3 .cef .ceo",
    ".dat": ".dap .rs3 .cef .ceo",
    ".set": ".fdt",
    ".ahdr": ".amrk",
    ".vhdr": ".vmrk",
}

mne_lock = threading.Lock()  # its log level, and Python's warning filters, are global


class MneReader(Reader):
    """A reader of whatever MNE reads. Epochs come as one recording, with a break after each."""

    def __init__(self, path: Path, raw: Any = None) -> None:
        """Open a file, unless its `mne.io.Raw` is given."""
        super().__init__(path)
        suffix, is_given = format_suffix(path), raw is not None
        if raw is None:
            raw, self.companions = _opened(path)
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
        self._is_eeglab, rate_hz = suffix == ".set", float(raw.info["sfreq"])
        common = Channel("", rate_hz, int(raw.n_times), "" if self._is_eeglab else "V")
        kinds = zip(raw.info["chs"], raw.get_channel_types(), strict=True)
        start = raw.info["meas_date"] and raw.info["meas_date"] + datetime.timedelta(
            seconds=raw.first_time
        )
        # Only FIF stores types. For other formats, MNE calls EEG whatever it does not know.
        has_types = suffix == ".fif" or is_given
        self.header = Header(
            tuple(_channel(common, raw, info, kind, has_types) for info, kind in kinds),
            stretches_between(annotations, raw.n_times, rate_hz),
            annotations,
            start and start.replace(tzinfo=None).isoformat(),
            customary_unit="uV" if self._is_eeglab else "",
            first_sample=int(raw.first_samp),
            projectors=Projectors.of_mne(raw.info, eeg_names(raw)),
        )

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Array:
        with mne_lock:
            volts = self._raw.get_data(list(indices), start, stop, verbose="error")
        return np.asarray(volts * 1e6 if self._is_eeglab else volts)


def eeg_names(signals: Any) -> list[str]:
    """List the channels of a `Raw` or of `Epochs` whose type is one of EEG's."""
    kinds = zip(signals.ch_names, signals.get_channel_types(), strict=True)
    return [name for name, kind in kinds if kind in EEG_TYPES]


def read_mne_epochs(path: Path) -> Any:
    """Read MNE's or EEGLAB's epochs. The caller holds `mne_lock`."""
    import mne

    if path.suffix.lower() != ".set":
        return mne.read_epochs(path, verbose="error")
    fields = eeglab_fields(path)
    if eeglab_labels(fields):
        return mne.read_epochs_eeglab(path, verbose="error")
    events = np.outer(np.arange(int(fields["trials"])), [int(fields["pnts"]), 0, 0]) + np.array(
        [0, 0, 1]
    )
    return mne.read_epochs_eeglab(path, events, {"1": 1}, verbose="error")


def eeglab_fields(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    with warnings.catch_warnings(action="ignore"):  # about MATLAB objects, which hold no signal
        variables = read_mat(path, variable_names=["EEG", "trials", "pnts", "epoch", "data"])
    return dict(variables.get("EEG", variables))


def eeglab_labels(fields: dict[str, Any]) -> list[str] | None:
    """Find the event that each epoch is locked to. MNE would join the names of all within it."""
    epochs = fields.get("epoch")
    if not isinstance(epochs, dict) or len(epochs.get("eventtype", ())) != fields["trials"]:
        return None
    labels = []
    for number, kinds in enumerate(epochs["eventtype"]):
        latencies_ms = epochs["eventlatency"][number] if "eventlatency" in epochs else 0
        kinds = kinds if isinstance(kinds, list) else np.atleast_1d(kinds).tolist()
        kind = kinds[np.abs(np.array(latencies_ms, dtype=float)).argmin()]
        labels.append(kind if isinstance(kind, str) else f"{kind:g}")
    return labels


def stretches_between(
    annotations: Sequence[Annotation], samples: int, rate_hz: float
) -> tuple[Stretch, ...]:
    """Divide a recording into stretches at the annotations that mark a break.

    These formats mark where pieces were joined, but keep no true times. EEGLAB puts the mark half a
    sample before the new piece.
    """
    joins = {int(a.onset_s * rate_hz + 0.51) for a in annotations if _BREAK.fullmatch(a.label)}
    edges = [0, *sorted(join for join in joins if 1 < join < samples), int(samples)]
    return tuple(Stretch(a / rate_hz, (b - a) / rate_hz) for a, b in itertools.pairwise(edges))


def _opened(path: Path) -> tuple[Any, tuple[Path, ...]]:
    """Open a file as a `Raw`, and list the other files that it is read from."""
    import mne

    suffix = format_suffix(path)
    special = {
        ".raw": mne.io.read_raw_egi,
        ".set": mne.io.read_raw_eeglab,
        ".data": functools.partial(mne.io.read_raw_nicolet, ch_type="eeg"),
    }
    read = special.get(suffix, mne.io.read_raw)
    with mne_lock, warnings.catch_warnings(record=True), mne.utils.catch_logging():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", f".*({_SIGNS_OF_DAMAGE.pattern})")
        try:
            raw = (
                _joined(path)
                if EPOCHS_ENDING.fullmatch(path.name)
                else read(path, verbose="warning")
            )
        except (TypeError, ValueError, RuntimeError) as error:
            if needed := re.search(r"the module (\w+)\S* is needed", str(error)):
                raise InputError(
                    f"MNE reads {path} with the library {needed[1]}. Install that with pip, or "
                    "install eegrid with its extra 'formats'."
                ) from None
            if "Unsupported file type" in str(error):
                unknown = "is in no format that eegrid or MNE reads. Convert it to EDF or FIF."
                raise InputError(f"{path} {looks_like(path) or unknown}") from None
            if "number of trials" not in str(error):
                raise
            raw = _joined(path)
    named = [Path(name) for name in raw.filenames if name and not path.samefile(name)]
    optional = [path.with_suffix(each) for each in _OPTIONAL.get(suffix, "").split()]
    return raw, tuple(
        dict.fromkeys([*named, *optional, *sorted(path.rglob("*") if path.is_dir() else ())])
    )


def _joined(path: Path) -> Any:
    """Lay a file's epochs end to end, each under an annotation with its label."""
    import mne

    epochs = read_mne_epochs(path)
    raw = mne.io.RawArray(np.hstack(list(epochs.get_data())), epochs.info)
    names = {code: name for name, code in epochs.event_id.items()}
    is_eeglab = path.suffix.lower() == ".set"
    labels = (
        eeglab_labels(eeglab_fields(path))
        if is_eeglab
        else [names.get(c, str(c)) for c in epochs.events[:, 2]]
    )
    length_s = len(epochs.times) / raw.info["sfreq"]
    onsets_s = length_s * np.arange(len(epochs))
    raw.annotations.append(onsets_s[1:], 0, "EDGE boundary")
    if labels:
        raw.annotations.append(onsets_s, length_s, labels)
    return raw


def _channel(
    common: Channel, raw: Any, info: dict[str, Any], kind: str, has_types: bool
) -> Channel:
    from mne.io.constants import FIFF

    position = info["loc"][:3]
    is_placed = kind in EEG_TYPES and np.isfinite(position).all() and position.any()
    unit = common.unit if info["unit"] == FIFF.FIFF_UNIT_V else "other"
    return dataclasses.replace(
        common,
        label=info["ch_name"],
        unit=TRIGGER_UNIT if kind == "stim" else unit,
        is_other=kind not in EEG_TYPES,
        is_declared=kind in EEG_TYPES and (has_types or kind != "eeg"),
        is_bad=info["ch_name"] in raw.info["bads"],
        position=tuple(position.tolist()) if is_placed else None,
    )
