"""The paper's size, simulated: one fold beside aeon with RidgeClassifier, then all 36 folds."""

import time
from pathlib import Path

import numpy as np
from sklearn.metrics import matthews_corrcoef

from benchmarks.measuring import eegrid, peak_gigabytes, peer, report, scratch
from common.pipeline.chunks import usable_cores
from eegrid import AmplitudeScale, MSRocket, UnitRidge, results
from ms_rocket.bursts.problem import Bursts
from ms_rocket.bursts.simulate import write_infants
from tests.recordings import load


def one_fold(data: Path) -> None:
    (examples,) = load(data, Bursts())
    fold = Bursts().splitter.folds(examples)[0]
    epochs = np.concatenate([s.read(chunk).data for s in examples.sources for chunk in s.chunks()])
    epochs = AmplitudeScale().fit(epochs[fold.train]).transform(epochs)[:, np.newaxis]
    train, labels, held_out = epochs[fold.train], examples.labels[fold.train], epochs[fold.test]
    rocket = MSRocket()
    UnitRidge().fit(rocket.transform(train[:200]), labels[:200])  # compiles, as the peer may
    started = time.perf_counter()
    ours = UnitRidge().fit(rocket.transform(train), labels).predict(rocket.transform(held_out))
    ours_s = time.perf_counter() - started
    np.savez("fold.npz", epochs=train, labels=labels, held_out=held_out)
    theirs_s, theirs = peer("aeon_rocket.py", "fold.npz", usable_cores())
    mcc = [matthews_corrcoef(examples.labels[fold.test], each) for each in (theirs, ours)]
    detail = f"{len(train)} epochs: {theirs_s:.0f} s against {ours_s:.1f} s"
    detail += f"; MCC {mcc[0]:.3f} and {mcc[1]:.3f}"
    report(
        "one fold, times faster than aeon with RidgeClassifier", theirs_s / ours_s, detail, least=10
    )


def main() -> None:
    with scratch() as folder:
        write_infants(folder / "data", subjects=36, minutes=10)
        one_fold(folder / "data")
        peak, took_s = peak_gigabytes(eegrid("cv", "--problem", "bursts", "--data", "data"))
        cache = sum(path.stat().st_size for path in Path("data-cache").rglob("*.h5")) / 1e9
        detail = f"{took_s / 60:.1f} minutes, median MCC {results().results[0]['score']:.3f}"
    report("all 36 folds, peak GB over all processes", peak, detail, most=8)
    report("all 36 folds, GB of cache", cache, "the epochs and the predictions", most=10)


if __name__ == "__main__":
    main()
