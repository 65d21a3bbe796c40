"""The time from a chunk to its answer, and the memory after a day. The signal is simulated."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, periodogram, sosfilt
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import eegrid
from benchmarks.measuring import report, scratch
from tests.recordings import write_manifest

CHANNELS, RATE_HZ, CHUNK, WINDOW = 64, 500, 20, 1000
CHUNKS, WINDOWS = 1500, 120
EDGES_HZ = (0.5, 4, 8, 13, 30, 70, 180)
SIGNAL = np.random.default_rng(0).normal(0, 20, (CHANNELS, WINDOW * WINDOWS))
LABELS = np.arange(WINDOWS) // 10 % 2
SIGNAL[:8, LABELS.repeat(WINDOW) == 1] *= 1.05

Push = Callable[[np.ndarray], object]


def model_of(pipeline: str, classifier: str) -> eegrid.Model:
    with scratch(), warnings.catch_warnings(action="ignore"):
        np.save("signal.npy", SIGNAL)
        rows = "".join(f"{2 * n},2,{label}\n" for n, label in enumerate(LABELS))
        Path("events.csv").write_text(f"onset,duration,label\n{rows}")
        write_manifest(
            "signal.npy,a,events.csv,500,uV", header="file,subject,annotations,rate,unit"
        )
        cell = {"pipelines": [pipeline], "classifiers": [classifier], "options": {"causal": True}}
        return eegrid.load(
            eegrid.Grid(problem="trials", data="manifest.csv", **cell).train().files[0]
        )


def band_powers(windows: np.ndarray) -> np.ndarray:
    hz, power = periodogram(windows, RATE_HZ, "hann")
    sums = np.add.reduceat(power, np.searchsorted(hz, EDGES_HZ), axis=-1)[..., :-1]
    return np.log10(sums).reshape(len(windows), -1)


def ring_buffer(estimator: object, sections: np.ndarray | None) -> Push:
    """What one would write by hand: a filter with its state, the last window, and a prediction."""
    filtered = SIGNAL if sections is None else sosfilt(sections, SIGNAL)
    estimator.fit(np.array(np.split(filtered, WINDOWS, axis=1)), LABELS)
    window = filtered[:, :WINDOW].copy()
    state = None if sections is None else np.zeros((len(sections), CHANNELS, 2))

    def push(chunk: np.ndarray) -> object:
        nonlocal state
        if sections is not None:
            chunk, state = sosfilt(sections, chunk, zi=state)
        window[:, :-CHUNK], window[:, -CHUNK:] = window[:, CHUNK:], chunk
        return estimator.predict_proba(window[np.newaxis])

    return push


def milliseconds(push: Push) -> np.ndarray:
    """The median and the 99th percentile, once the first window is full."""
    times = []
    for chunk in np.split(SIGNAL[:, : CHUNK * CHUNKS], CHUNKS, axis=1):
        started = time.perf_counter()
        answers = push(chunk)
        times += [time.perf_counter() - started] * len(answers)
    assert len(times) >= CHUNKS - WINDOW // CHUNK
    return 1000 * np.percentile(times, [50, 99])


def compare(what: str, pipeline: str, classifier: str, peer: Push) -> None:
    ours = milliseconds(model_of(pipeline, classifier).stream(step_s=CHUNK / RATE_HZ).push)
    for name, own, theirs, most in zip(
        ("median", "99th percentile"), ours, milliseconds(peer), (2, 10), strict=True
    ):
        detail = f"a ring buffer takes {theirs:.2f} ms, which is {theirs / own:.1f} times as long"
        report(f"{what}, {name} in ms", own, detail, most=most)


def a_day() -> None:
    """Every kind of state at once: a filter's, and that of each step that sees the past."""
    pipeline = "bandpower_by-recording-past_context-past+bandpass8-32_cov_recentre-past_tangent"
    stream, sizes = model_of(pipeline, "lr").stream(), []
    for _ in range(24):
        for chunk in np.split(SIGNAL, WINDOWS, axis=1) * (3600 * RATE_HZ // SIGNAL.shape[1]):
            stream.push(chunk)
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    detail = f"{sizes[1]:.0f} MB at 2 h, {sizes[-1]:.0f} MB at {stream.time_s / 3600:.0f} h"
    report("growth of memory over a day, in MB", sizes[-1] - sizes[1], detail, most=5)


if __name__ == "__main__":
    tangents = make_pipeline(Covariances(), TangentSpace(), LogisticRegression())
    sections = butter(4, (8, 32), "bandpass", fs=RATE_HZ, output="sos")
    compare(
        "tangent space", "bandpass8-32_cov_tangent", "lr-unscaled", ring_buffer(tangents, sections)
    )
    forest = make_pipeline(FunctionTransformer(band_powers), RandomForestClassifier(300))
    compare("band powers and a forest", "bandpower", "rf300", ring_buffer(forest, None))
    a_day()
