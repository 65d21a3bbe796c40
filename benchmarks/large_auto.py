"""The memory of `--grid auto` on simulated trials with many channels, and with many classes."""

import numpy as np

from benchmarks.measuring import eegrid, peak_gigabytes, report, scratch

for channels, classes in (256, 2), (19, 40):
    with scratch():
        X = np.random.default_rng(0).normal(0, 10, (2000, channels, 128)).astype("f4")
        rows = np.arange(len(X))
        np.savez("trials.npz", X=X, y=rows % classes, subjects=rows // 400, rate=128, unit="uV")
        peak, took_s = peak_gigabytes(eegrid("cv", "--problem", "trials", "--data", "trials.npz"))
    what = f"2,000 trials of {channels} channels and {classes} classes, peak GB"
    report(what, peak, f"{took_s:.0f} s", most=6)
