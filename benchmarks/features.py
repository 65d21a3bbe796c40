"""The features that mne-features has too, on simulated examples, each on all cores."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.measuring import peer, report, scratch, seconds
from common.pipeline.chunks import usable_cores
from eegrid.names.specs import as_pipeline

RATE_HZ = 128
# Each step, and the peer's functions for it.
THEIRS = {
    "relative-bandpower": ["pow_freq_bands"],
    "aperiodic": ["spect_slope"],
    "spectral-entropy": ["spect_entropy"],
    "hjorth": ["variance", "hjorth_mobility", "hjorth_complexity"],
    "line-length": ["line_length"],
    "fractal": ["higuchi_fd", "katz_fd"],
    "sample-entropy": ["samp_entropy"],
    "plv": ["phase_lock_val"],
}


def our_seconds(name: str, examples: np.ndarray) -> float:
    """Work on chunks side by side, as a grid does."""
    step, chunks = as_pipeline(name), np.array_split(examples, 20)
    with ThreadPoolExecutor(usable_cores()) as pool:
        return seconds(lambda: list(pool.map(lambda x: step.transform(x, rate=RATE_HZ), chunks)), 5)


if __name__ == "__main__":
    signals = np.random.default_rng(0).normal(0, 10, (600, 19, 4 * RATE_HZ)).cumsum(axis=-1)
    ours_s = theirs_s = 0.0
    with scratch():
        np.save("examples.npy", signals)
        for name, functions in THEIRS.items():
            theirs = peer(
                "mne_features_each.py", "examples.npy", RATE_HZ, usable_cores(), *functions
            )
            ours = our_seconds(name, signals)
            report(f"{name}, times faster", theirs / ours, f"{ours:.3f} s against {theirs:.2f} s")
            ours_s, theirs_s = ours_s + ours, theirs_s + theirs
    detail = f"{ours_s:.2f} s against {theirs_s:.1f} s"
    report("all, times faster than mne-features", theirs_s / ours_s, detail, least=30)
