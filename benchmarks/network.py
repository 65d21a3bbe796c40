"""EEGNet (Lawhern et al., 2018) in one grid with `auto`, on new subjects of imagined movement.

It is written out here, since braindecode needs a torchaudio that does not load beside our torch.
"""

import json
import subprocess
import time
from pathlib import Path

from benchmarks.measuring import eegrid, real_data, report, run, scratch

GRID = """
from torch import nn
from eegrid.nn import Network


class EEGNet(nn.Sequential):
    def __init__(self, n_chans, n_outputs, n_times, sfreq):
        super().__init__(
            nn.Unflatten(1, (1, n_chans)),
            nn.Conv2d(1, 8, (1, round(sfreq / 2) | 1), padding="same", bias=False),
            nn.BatchNorm2d(8),
            nn.Conv2d(8, 16, (n_chans, 1), groups=8, bias=False),
            *(nn.BatchNorm2d(16), nn.ELU(), nn.AvgPool2d((1, 4)), nn.Dropout(0.25)),
            nn.Conv2d(16, 16, (1, 15), padding="same", groups=16, bias=False),
            nn.Conv2d(16, 16, 1, bias=False),
            *(nn.BatchNorm2d(16), nn.ELU(), nn.AvgPool2d((1, 8)), nn.Dropout(0.25)),
            nn.Flatten(),
            nn.Linear(16 * (n_times // 32), n_outputs),
        )


further_cells = ["auto", ("bandpass4-30_resample64hz", Network(EEGNet))]
"""

with scratch():
    Path("grid.py").write_text(GRID)
    data = "--problem", "trials", "--data", real_data() / "sessions", "--score", "balanced_accuracy"
    cv, started = eegrid("cv", *data, "--grid", "grid.py", "--json"), time.perf_counter()
    with subprocess.Popen(cv, stderr=subprocess.DEVNULL) as killed:
        while killed.poll() is None and not any(Path("data-cache").glob("checkpoints/*/*.h5")):
            time.sleep(0.5)
        time.sleep(10)
        killed.kill()
    rows = json.loads(run(cv))["results"]
    took_s = time.perf_counter() - started
((rank, row),) = ((n, r) for n, r in enumerate(rows, 1) if r["classifier"].startswith("network"))
detail = f"rank {rank} of {len(rows)}, led at {rows[0]['score']:.3f}; {took_s:.0f} s with one kill"
report("EEGNet, balanced accuracy", row["score"], f"{detail}; its fits took {row['seconds']:.0f} s")
