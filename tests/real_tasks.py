"""Real EEG, laid out as each problem takes it. Tests and benchmarks share these."""

import itertools
from pathlib import Path

import edfio
import numpy as np

from eegrid import Grid
from seizure.simulate import write_clip
from tests.recordings import write_edf, write_manifest
from tests.support import read_clip, read_csv


def assemble_dog(real_data, folder):
    """Each of Dog_1's seizures within a fifth of its interictal clips, as one EDF file."""
    ictal, interictal = (
        [
            read_clip(real_data / f"kaggle/Dog_1/Dog_1_{kind}_segment_{n + 1}.mat")
            for n in range(total)
        ]
        for kind, total in (("ictal", 178), ("interictal", 418))
    )
    onsets = np.flatnonzero([clip["latency"].item() == 0 for clip in ictal])
    seizures = np.split(np.array([clip["data"] for clip in ictal]), onsets[1:])
    calm = np.array_split(np.array([clip["data"] for clip in interictal]), 5)
    for number, (seizure, around) in enumerate(zip(seizures, calm, strict=True)):
        signals = np.hstack([*around[:70], *seizure, *around[70:]])
        labels = [f"c{n}" for n in range(16)]
        write_edf(
            folder / f"{number}.edf", signals, 400, labels, annotations=[(70, len(seizure), "sz")]
        )
    return [f"{number}.edf,Dog_1,{number}.edf" for number in range(5)]


def spindles(real_data, pipeline):
    folder, rows = real_data / "dreams", ["file,subject,annotations,rate,unit"]
    for n, rate_hz in enumerate([100, 200, 50, 200, 200, 200], start=1):
        experts = ";".join(f"{folder}/Visual_scoring{expert}_excerpt{n}.txt" for expert in (1, 2))
        rows.append(f"{folder}/excerpt{n}.txt,{n},{experts},{rate_hz},uV")
    Path("manifest.csv").write_text("\n".join(rows))
    options = {"epoch-s": 0.75, "label": "spindle", "class-weights": "balanced"}
    return Grid(problem="bursts", data="manifest.csv", pipelines=[pipeline], options=options)


def dreams_manifest(real_data):
    """List each excerpt of DREAMS with its hypnogram, in the current folder."""
    folder = real_data / "dreams"
    rows = (
        f"{folder}/excerpt{n}.txt,{n},{folder}/Hypnogram_excerpt{n}.txt,{rate_hz},uV"
        for n, rate_hz in enumerate([100, 200, 50, 200, 200, 200], start=1)
    )
    return write_manifest(*rows, header="file,subject,annotations,rate,unit")


def sleep_stages(real_data, *, by_the_clock=False):
    """Each stage of DREAMS, cut into recordings of one minute. Returns the labels too."""
    names, rows, labels = {5: "0 awake", 3: "1", 2: "2", 1: "3 or 4", 0: "3 or 4"}, [], []
    for n, rate_hz in enumerate([100, 200, 50, 200, 200, 200], start=1):
        signal = np.loadtxt(real_data / f"dreams/excerpt{n}.txt", skiprows=1)
        stages = np.loadtxt(real_data / f"dreams/Hypnogram_excerpt{n}.txt", skiprows=1)[:360]
        start_s = 0
        for name, run in itertools.groupby(map(names.get, stages)):
            stop_s = start_s + 5 * len(list(run))
            first_s = -(-start_s // 60) * 60 if by_the_clock else start_s
            for at_s in range(first_s, stop_s - 59, 60) if name else ():
                np.save(f"{n}-{at_s}.npy", signal[rate_hz * at_s :][: 60 * rate_hz])
                labels.append(name)
                rows.append(f"{n}-{at_s}.npy,{n},{name},{rate_hz},uV,1")
            start_s = stop_s
    Path("manifest.csv").write_text("\n".join(["file,subject,label,rate,unit,channel", *rows]))
    return Grid(problem="grading", data="manifest.csv", options={"sequence-length": 14}), labels


BY_RECORDINGS = {"problem": "trials", "split": "recordings"}
BALANCED = {"problem": "trials", "score": "balanced_accuracy"}
BIS = {"label-kind": "numbers", "columns": {"label": "bis"}}
# The tasks that eegrid's recommendations are measured on. Each name begins with its folder's.
TASKS = {
    "imagery": {**BY_RECORDINGS, "options": {"label": "T1,T2", "start-s": 0.5, "end-s": 3.5}},
    "ssvep": {**BY_RECORDINGS, "options": {"start-s": 2, "end-s": 4}},
    "p300": {**BY_RECORDINGS, "options": {"label": "1,2", "end-s": 0.75}},
    "sessions": {**BALANCED, **BY_RECORDINGS},
    "sessions, new subjects": BALANCED,
    "anaesthesia": BALANCED,
    "anaesthesia, bis": {"problem": "trials", "options": BIS},
    "schizophrenia": {"problem": "labels"},
    "eegmat": {"problem": "labels"},
    "dementia": {"problem": "labels"},
    "dreams": {**BALANCED, "options": {"window-s": 30, "label": "awake=5,n1=3,n2=2,n3=1+0"}},
}


def task_arguments(real_data, name):
    """Give a task's arguments for a Grid, in values that JSON can hold."""
    data = dreams_manifest(real_data) if name == "dreams" else real_data / name.split(",")[0]
    return {"data": str(Path(data).absolute()), **TASKS[name]}


def real_task(real_data, name, **cells):
    return Grid(**task_arguments(real_data, name), **cells)


def write_patients(real_data, folder):
    """Lay the patients with three seizures or more out as the competition's clips."""
    clips = {}
    for name in ("chbmit-seizures", "siena-seizures"):
        for row in read_csv(real_data / name / "manifest.csv"):
            edf = edfio.read_edf(real_data / name / row["file"])
            signals, rate_hz = (
                np.array([s.data for s in edf.signals]),
                edf.signals[0].sampling_frequency,
            )
            seconds = np.split(
                signals, np.arange(1, edf.duration + 0.001).astype(int) * int(rate_hz), 1
            )[:-1]
            own = clips.setdefault(row["subject"], {"rate": rate_hz, "ictal": [], "interictal": []})
            if row.get("label") != "seizure":
                own["interictal"] += [(clip, None) for clip in seconds[:60]]
            if row.get("label") != "background":
                onset_s = round(edf.annotations[0].onset) if "annotations" in row else 0
                own["ictal"] += [(clip, at) for at, clip in enumerate(seconds[onset_s:][:90])]
    for subject, own in clips.items():
        if sum(latency == 0 for _, latency in own["ictal"]) >= 3:
            for kind in ("ictal", "interictal"):
                for n, (clip, latency) in enumerate(own[kind], start=1):
                    path = folder / subject / f"{subject}_{kind}_segment_{n}.mat"
                    write_clip(path, clip, own["rate"], latency)
    return folder
