"""Hills' winner on Dog_1: its features beside a plain loop, and predict.py with either forest."""

import numpy as np
from scipy.io import loadmat
from sklearn.preprocessing import scale

from benchmarks.measuring import (
    ROOT,
    cold_seconds,
    compare_forests,
    import_seconds,
    python,
    real_data,
    report,
    run,
    scratch,
    seconds,
)
from common.pipeline import Array
from eegrid import FFTWithTimeFreqCorrelation


def load_dog() -> tuple[Array, Array, Array]:
    """The training clips, their labels, and the test clips."""
    folder = real_data() / "kaggle" / "Dog_1"
    kinds = {}
    for kind in ("ictal", "interictal", "test"):
        count = len(list(folder.glob(f"*_{kind}_*")))
        kinds[kind] = [loadmat(folder / f"Dog_1_{kind}_segment_{n + 1}.mat") for n in range(count)]
    labels = [int(clip["latency"].item() > 15) for clip in kinds["ictal"]]
    return (
        np.array([clip["data"] for clip in kinds["ictal"] + kinds["interictal"]]),
        np.array(labels + [2] * len(kinds["interictal"])),
        np.array([clip["data"] for clip in kinds["test"]]),
    )


def plain_features(clip: Array) -> Array:
    spectrum = np.log10(np.abs(np.fft.rfft(clip)[:, 1:48]))
    parts = []
    for signals in (clip, spectrum):
        matrix = np.corrcoef(scale(signals, axis=0))
        parts += [matrix[np.triu_indices(len(clip), 1)], np.sort(np.abs(np.linalg.eigvals(matrix)))]
    return np.concatenate([*parts, spectrum.ravel()])


def main() -> None:
    train, _, test = load_dog()
    clips = np.concatenate([train, test])
    winner = FFTWithTimeFreqCorrelation(1, 48, 400, "usf")
    features = winner.transform(clips)
    np.testing.assert_allclose(features, [plain_features(clip) for clip in clips], atol=1e-9)
    plain_s = seconds(lambda: [plain_features(clip) for clip in clips], repeats=3)
    ours_s = seconds(lambda: winner.transform(clips), repeats=3)
    detail = f"{len(clips)} clips: {plain_s:.2f} s against {ours_s:.3f} s"
    report("features, times faster than a plain loop", plain_s / ours_s, detail, least=10)

    predict = python(ROOT / "predict.py", "--data", real_data() / "kaggle")
    cold_seconds(predict)  # so that compiled code is at hand
    compare_forests("cold predict.py", predict)
    with scratch():
        run(predict)
        warm_s = seconds(lambda: run(predict), repeats=3)
    import_s = import_seconds()
    detail = f"{warm_s:.2f} s against {import_s:.2f} s"
    report("warm predict.py, times importing sklearn.ensemble", warm_s / import_s, detail, most=2)


if __name__ == "__main__":
    main()
