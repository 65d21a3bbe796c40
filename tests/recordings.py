"""Simulated recordings in every format."""

import datetime
import gzip
import lzma
import struct
from pathlib import Path

import edfio
import hdf5storage
import mne
import numpy as np
from scipy.io import savemat

import eegrid
from common.cache.index import FileIndex
from common.pipeline import Pipeline
from common.problems.loaders.base import DataRequest
from common.problems.loading import ProblemData
from eegrid.names import catalogue

PER_MICROVOLT = {"V": 1e-6, "mV": 1e-3, "uV": 1.0}


def noise(channels=3, seconds=20, rate_hz=128, seed=0):
    return 30 * np.random.default_rng(seed).normal(size=(channels, round(seconds * rate_hz)))


def write_edf(
    path, signals, rate_hz=128, labels=None, unit="uV", annotations=None, extra=(), start=None
):
    path = Path(path)
    file, signal = (
        (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    )
    labels = labels or ["F3", "F4", "C3", "C4", "O1", "O2"][: len(signals)]
    made = [
        signal(np.array(row), rate_hz, label=label, physical_dimension=unit)
        for row, label in zip(signals, labels, strict=True)
    ]
    marks = None if annotations is None else [edfio.EdfAnnotation(*each) for each in annotations]
    path.parent.mkdir(parents=True, exist_ok=True)
    file([*made, *extra], annotations=marks, **starting(start)).write(path)
    return path


def starting(iso):
    """The arguments that give one of edfio's files this start."""
    if iso is None:
        return {}
    start = datetime.datetime.fromisoformat(iso)
    return {"recording": edfio.Recording(startdate=start.date()), "starttime": start.time()}


def write_fif(path, microvolts, labels, kinds="eeg", rate_hz=128, annotations=(), **raw_options):
    info = mne.create_info(labels, rate_hz, kinds)
    scale = np.where(np.isin(info.get_channel_types(), "stim"), 1, 1e-6)[:, np.newaxis]
    raw = mne.io.RawArray(scale * microvolts, info, **raw_options, verbose="error")
    for onset_s, duration_s, label in annotations:
        raw.annotations.append(raw.first_time + onset_s, duration_s, label)
    raw.save(path, overwrite=True, verbose="error")
    return raw


def write_eeglab(path, data, labels, events=(), rate_hz=128):
    """`data` is (channels, samples) or (channels, samples, trials). An event is (type, latency)."""
    about = {"nbchan": len(labels), "pnts": data.shape[1], "trials": (*data.shape, 1)[2]}
    about |= {"srate": float(rate_hz), "xmin": 0.0, "xmax": (data.shape[1] - 1) / rate_hz}
    about["chanlocs"] = np.array([(label,) for label in labels], dtype=[("labels", object)])
    fields = [("type", object), ("latency", object), ("duration", object)]
    about["event"] = (
        np.array([(*each, np.empty(0)) for each in events], dtype=fields) if events else []
    )
    savemat(path, {"EEG": {"data": data, "epoch": [], **about}}, appendmat=False)


def patch(path, old, new):
    """Replace some of a file's bytes, which must be there."""
    content = Path(path).read_bytes()
    assert old in content
    Path(path).write_bytes(content.replace(old, new))


def write_manifest(*rows, header="file,subject,annotations"):
    Path("manifest.csv").write_text("\n".join([header, *rows]) + "\n")
    return "manifest.csv"


def open_gap(path, after_record, gap_s):
    """Turn a continuous EDF+ of one-second records into EDF+D."""
    content = bytearray(path.read_bytes().replace(b"EDF+C", b"EDF+D"))
    records = int(content[236:244])
    size = (len(content) - int(content[184:192])) // records
    for record in range(after_record, records):
        start = int(content[184:192]) + record * size
        at = content.rindex(b"+%d\x14\x14" % record, start, start + size)
        rest = content[at : start + size].partition(b"\x14")[2]
        content[at : start + size] = (b"+%d\x14" % (record + gap_s) + rest)[: start + size - at]
    path.write_bytes(content)


def write_brainvision(path, signals, rate_hz, labels, unit, markers=""):
    path = Path(path)
    channels = "".join(f"Ch{n}={label},,1,{unit}\n" for n, label in enumerate(labels, start=1))
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={path.stem}.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={len(labels)}\n"
        f"SamplingInterval={1e6 / rate_hz}\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        f"[Channel Infos]\n{channels}",
        encoding="utf-8",
    )
    heading = "Brain Vision Data Exchange Marker File, Version 1.0"
    path.with_suffix(".vmrk").write_text(f"{heading}\n{common}[Marker Infos]\n{markers}")
    path.with_suffix(".eeg").write_bytes(signals.T.astype("<f4").tobytes())


def write_recording(folder: Path, form, microvolts, rate_hz, labels, unit):
    """Returns the file, and the options that must supply what its format cannot hold."""
    path, values = folder / f"signal.{form.partition(' ')[0]}", microvolts * PER_MICROVOLT[unit]
    cells = np.array(labels, dtype=object)
    if form in ("edf", "bdf"):
        write_edf(path, values, rate_hz, labels, unit)
    elif form == "vhdr":
        write_brainvision(path, values, rate_hz, labels, unit)
    elif form == "fif":  # always in volts
        raw = mne.io.RawArray(
            microvolts * 1e-6, mne.create_info(labels, rate_hz, "eeg"), verbose=False
        )
        raw.save(path, verbose="error")
    elif form == "set":  # in microvolts, unless one says otherwise
        places = np.array([(label,) for label in labels], dtype=[("labels", object)])
        sizes = {"nbchan": len(labels), "pnts": values.shape[1], "trials": 1, "srate": rate_hz}
        path.with_suffix(".fdt").write_bytes(values.T.astype("<f4").tobytes())
        empty = dict.fromkeys(("event", "epoch", "icawinv", "icasphere", "icaweights"), np.empty(0))
        savemat(
            path,
            {**sizes, **empty, "xmin": 0.0, "data": "signal.fdt", "chanlocs": places},
            appendmat=False,
        )
        return path, {} if unit == "uV" else {"unit": unit}
    elif form == "npy":
        np.save(path, values.T)
        return path, {"rate": rate_hz, "unit": unit}
    elif form.startswith("mat"):
        variables = {"eeg": values, "Fs": float(rate_hz), "labels": cells}
        if "fieldtrip" in form:
            trials = np.empty(1, dtype=object)
            trials[0] = values
            variables = {"data": {"trial": trials, "label": cells, "fsample": float(rate_hz)}}
        if "7.3" in form:
            hdf5storage.savemat(str(path), variables, store_python_metadata=False)
        else:
            savemat(path, variables)
        return path, {"unit": unit}
    else:
        rows = np.column_stack([np.arange(values.shape[1]) / rate_hz, values.T])
        lines = [",".join(["time", *(f"{label} ({unit})" for label in labels)])]
        lines += [",".join(f"{value:.9g}" for value in row) for row in rows]
        pack = {".gz": gzip.compress, ".xz": lzma.compress}.get(path.suffix, bytes)
        path.write_bytes(pack("\n".join(lines).encode()))
    return path, {}


def data_of(data, problem):
    files = FileIndex(Path("no-cache").absolute(), 1, lambda done, total: None)
    return ProblemData(problem, DataRequest(Path(data).absolute(), files))


def load(data, problem, pipeline=None):
    """Each target's examples to train on."""
    found = data_of(data, problem)
    return [found.trainable(pipeline or Pipeline(), target) for target in found.targets]


def problem_of(problem, split, options):
    return catalogue.problem(problem, {n.replace("_", "-"): v for n, v in options.items()}, split)


def dataset_of(data, problem="seizure-events", split=None, **options):
    found = data_of(data, problem_of(problem, split, options))
    dataset = found.trainable(Pipeline(), found.targets[0])
    found.account_for_unlabelled()
    return dataset


def trials_of(data, **options):
    """Each trial's onset and class, and what the run's summary says was left out or assumed."""
    found = data_of(data, problem_of("trials", None, options))
    dataset = found.trainable(Pipeline(), found.targets[0])
    classes = [dataset.classes[number] for number in dataset.labels]
    trials = list(zip(dataset.timeline.onset_s.tolist(), classes, strict=True))
    return trials, " ".join(found.remarks.left_out)


def source_of(file, problem="seizure-events", **options):
    """The windows of a lone recording, as a model would be given them."""
    data = data_of(file, problem_of(problem, None, options))
    (items,) = data.items_by_subject().values()
    (examples,) = data.examples(Pipeline(), items)
    return examples.sources[0]


def windows_of(data, **options):
    """The source of a lone recording, and all of its windows."""
    source = source_of(data, **options)
    return source, np.concatenate([source.read(chunk).data for chunk in source.chunks()])


def events_of(data, **options):
    """The start and the end of each annotated seizure, by recording."""
    recordings = dataset_of(data, **options).timeline.recordings
    return {each.name: np.reshape(each.events, (-1, 2)).tolist() for each in recordings}


def channels_of(data, problem="seizure-events", **options):
    return list(source_of(data, problem, **options).layout.channel_names)


def stretches_of(path, **options):
    return [tuple(each.values()) for each in eegrid.inspect(path, **options)["stretches"]]


def marks_of(path, **options):
    found = eegrid.inspect(path, **options)["annotations"]
    return [(each["onset"], each["duration"], each["label"]) for each in found]


def write_xdf(
    path, signals, stamps_s, nominal_hz, markers=(), labels=("C3", "C4"), late_s=0.0, codes=None
):
    """Write a stream of EEG and one of markers, whose clock is `late_s` behind the recorder's."""

    def sized(content):
        return struct.pack("<BI", 4, len(content)) + content

    def chunk(tag, stream, content):
        return sized(struct.pack("<HI", tag, stream) + content)

    def header(stream, kind, count, hertz, form, desc=""):
        fields = {"name": kind, "type": kind, "channel_count": count, "nominal_srate": hertz}
        fields |= {"channel_format": form, "desc": desc}
        text = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
        return chunk(2, stream, f"<info>{text}</info>".encode())

    def samples(stream, each):
        rows = [struct.pack("<Bd", 8, stamp_s) + values for stamp_s, values in each]
        return chunk(3, stream, struct.pack("<BI", 4, len(rows)) + b"".join(rows))

    named = "".join(f"<channel><label>{n}</label><unit>microvolts</unit></channel>" for n in labels)
    values = (row.tobytes() for row in np.ascontiguousarray(signals.T, "<f4"))
    parts = [
        b"XDF:" + sized(b"\x01\x00<info><version>1.0</version></info>"),
        header(1, "EEG", len(signals), nominal_hz, "float32", f"<channels>{named}</channels>"),
        header(2, "Markers", 1, 0, "string"),
        samples(1, zip(stamps_s, values, strict=True)),
        samples(2, ((stamp_s - late_s, sized(text.encode())) for stamp_s, text in markers)),
        chunk(4, 1, struct.pack("<dd", stamps_s[0], 0)),
        chunk(4, 2, struct.pack("<dd", stamps_s[0], late_s)),
    ]
    if codes is not None:  # a trigger channel, as a stream of its own
        parts += [header(3, "Triggers", 1, nominal_hz, "int32")]
        parts += [samples(3, zip(stamps_s, map(struct.Struct("<i").pack, codes), strict=True))]
    Path(path).write_bytes(b"".join(parts))
    return Path(path)
