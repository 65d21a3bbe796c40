"""eegrid's forests beside scikit-learn's and oneDAL's on the same cores: time and memory."""

import json
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measuring import ROOT, python, real_data, report, run, scratch, seconds
from common.pipeline import Array
from common.pipeline.chunks import usable_cores

# Each case: the table, the forest, and how many times faster than scikit-learn it must be.
CASES = {
    "the winner's forest": ("winner", "rf3000Bf", 10),
    "10,000 × 400": ("10000x400", "rf100", 4),
    "100,000 × 200": ("100000x200", "rf20", 3),
    "extra trees, the winner's table": ("winner", "et3000", 3),
    "extra trees, 10,000 × 400": ("10000x400", "et100", 3),
    "extra trees, 100,000 × 200": ("100000x200", "et20", 3),
    "balanced, 10,000 × 400": ("10000x400", "rf40 balanced", None),
    "balanced without bootstrap, 10,000 × 400": ("10000x400", "rf20Bf balanced", None),
    "balanced extra trees, 10,000 × 400": ("10000x400", "et40 balanced", None),
}


def simulated(rows: int, features: int) -> tuple[Array, Array]:
    """Three classes that overlap, and differ in twenty features, so that trees grow deep."""
    rng = np.random.default_rng(0)
    labels, table = rng.integers(3, size=rows), rng.normal(size=(rows, features))
    table[:, :20] += 0.4 * rng.normal(size=(3, 20))[labels]
    return table, labels


def fitter(whose: str, forest: str):
    from eegrid.names.specs import as_classifier

    name, _, weights = forest.partition(" ")
    spec = as_classifier(name).prototype
    given = spec.parameters | {"class_weight": weights or None, "random_state": 0}
    if whose == "eegrid":
        from common.models.forest.fitting import fit_forest
        from common.models.forest.parameters import ForestParameters

        parameters = ForestParameters.of(spec.kind, given)
        return lambda table, labels: fit_forest(parameters, table, labels, usable_cores())
    module = __import__(f"{whose}.ensemble", fromlist=[spec.kind])
    return getattr(module, spec.kind)(**given, n_jobs=usable_cores()).fit


def measure(whose: str, forest: str, name: str) -> None:
    """Fit in this fresh process, and print the seconds, the memory added, and some predictions."""
    warnings.simplefilter("ignore")
    table, labels = np.load(f"{name}.npy"), np.load(f"{name}-labels.npy")
    # This compiles. Its classes differ in size, or balanced weights would be whole, and not need
    # the code that the timed fit runs.
    fitter(whose, forest)(table[:9, :3], np.arange(9) % 2)
    fit, fitted, before = fitter(whose, forest), [], psutil.Process().memory_info().rss
    took_s = seconds(lambda: fitted.append(fit(table, labels)))
    # Unlike getrusage's, this peak does not count what the parent held when it started us.
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    added = 1024 * int(peak[1]) - before
    unseen = np.random.default_rng(0).permuted(table[:300], axis=0)
    print(json.dumps([took_s, added / 1e6, fitted[0].predict_proba(unseen).tolist()]))


def one_clip(train: Array, labels: Array, clip: Array) -> None:
    """The loaded model starts from the signal, and scikit-learn from its features."""
    from sklearn.ensemble import RandomForestClassifier

    import eegrid

    winner = eegrid.FFTWithTimeFreqCorrelation(1, 48, 400, "usf")
    forest = RandomForestClassifier(3000, bootstrap=False, random_state=0, n_jobs=-1)
    forest.fit(winner.transform(train), labels)
    model, features = (
        eegrid.load(eegrid.Grid(data=real_data() / "kaggle").train().files[0]),
        winner.transform(clip),
    )
    np.testing.assert_allclose(
        model.predict_proba(clip), forest.predict_proba(features), atol=1e-12
    )
    ours_s = seconds(lambda: model.predict_proba(clip), repeats=20)
    theirs_s = min(
        seconds(lambda: forest.predict_proba(features), repeats=20)
        for forest.n_jobs in (1, usable_cores())
    )
    detail = f"{1e3 * ours_s:.1f} ms against {1e3 * theirs_s:.0f} ms"
    report("one clip through the loaded winner, times faster", theirs_s / ours_s, detail, least=20)


def main() -> None:
    from benchmarks.winner import load_dog
    from eegrid import FFTWithTimeFreqCorrelation

    train, labels, test = load_dog()
    with scratch() as folder:
        tables = {
            "winner": lambda: (
                FFTWithTimeFreqCorrelation(1, 48, 400, "usf").transform(train),
                labels,
            )
        }
        for name in {name for name, _, _ in CASES.values()}:
            made = tables[name]() if name in tables else simulated(*map(int, name.split("x")))
            np.save(f"{name}.npy", made[0])
            np.save(f"{name}-labels.npy", made[1])
        for case, (name, forest, least) in CASES.items():
            ours, theirs, onedal = (
                json.loads(
                    run(python("-m", "benchmarks.forests", whose, forest, folder / name), cwd=ROOT)
                )
                for whose in ("eegrid", "sklearn", "sklearnex")
            )
            np.testing.assert_allclose(ours[2], theirs[2], atol=1e-12)
            detail = (
                f"{forest}: {ours[0]:.2f} s against {theirs[0]:.1f} s; oneDAL {onedal[0]:.2f} s"
            )
            report(f"{case}, times faster", theirs[0] / ours[0], detail, least=least)
            if name != "winner" and least:
                detail = f"{ours[1]:.0f} MB against {theirs[1]:.0f} MB; oneDAL {onedal[1]:.0f} MB"
                report(f"{case}, times the memory", ours[1] / theirs[1], detail, most=2)
        one_clip(train, labels, test[:1])


if __name__ == "__main__":
    measure(*sys.argv[1:]) if sys.argv[1:] else main()
