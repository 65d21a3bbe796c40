"""Twelve cells on real motor imagery, beside a plain script of MNE and `cross_val_score`.

Both read the EDF files, filter the continuous signal, hold out one of each subject's three runs at
a time, and use all cores. Then both run again with one more classifier.
"""

import json
import sys
from pathlib import Path

import numpy as np

from benchmarks.measuring import eegrid, python, real_data, report, run, scratch, seconds

# The pipelines and the classifiers, which the grid file and the plain script share.
CELLS = """
from mne.decoding import CSP
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

BANDS = [(8, 32), (8, 13)]
SPATIAL = [[Covariances("oas"), TangentSpace()], [CSP(6)]]
CLASSIFIERS = {{
    "lr": make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000)),
    "lda": LinearDiscriminantAnalysis(),
    "svm": make_pipeline(StandardScaler(), SVC()),
    "knn": make_pipeline(StandardScaler(), KNeighborsClassifier()),
}}
CLASSIFIERS = dict(list(CLASSIFIERS.items())[:{classifiers}])
"""
GRID = """
from eegrid import BandPass, Pipeline

pipelines = [Pipeline(pipeline=[BandPass(*band), *steps]) for band in BANDS for steps in SPATIAL]
classifiers = [(classifier, name) for name, classifier in CLASSIFIERS.items()]
"""
PLAIN = """
import json, sys
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score


def subject_scores(files):
    mne.set_log_level("error")
    raws, scores = [mne.io.read_raw_edf(file, preload=True) for file in files], []
    for band in BANDS:
        runs = []
        for raw in raws:
            iir = {"order": 4, "ftype": "butter", "output": "sos"}
            filtered = raw.copy().filter(*band, method="iir", iir_params=iir)
            events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
            runs.append(mne.Epochs(filtered, events, None, 0.5, 3.5 - 1 / 160, None, preload=True))
        X = np.concatenate([each.get_data() for each in runs])
        y = np.concatenate([each.events[:, 2] for each in runs])
        groups = np.repeat(range(len(runs)), list(map(len, runs)))
        for steps in SPATIAL:
            for classifier in CLASSIFIERS.values():
                model, folds = make_pipeline(*steps, classifier), LeaveOneGroupOut()
                by_fold = cross_val_score(model, X, y, groups=groups, cv=folds, scoring="roc_auc")
                scores.append(by_fold.mean())
    return scores


files = sorted(Path(sys.argv[1]).glob("*.edf"))
# One subject to a core keeps them busier than three folds at a time would.
subjects = (delayed(subject_scores)(files[at : at + 3]) for at in range(0, len(files), 3))
print(json.dumps(np.mean(Parallel(n_jobs=-1)(subjects), axis=0).tolist()))
"""
OWN_GRID = """
spatial = "cov_tangent", "cov_csp6"
pipelines = [f"bandpass{band}_{steps}" for band in ("8-32", "8-13") for steps in spatial]
classifiers = ["lr", "LinearDiscriminantAnalysis()", "svm"]
"""
SETTINGS = {"label": "T1,T2", "start-s": 0.5, "end-s": 3.5, "split": "recordings"}


def compare(what: str, classifiers: int, data: Path, *, least: float) -> None:
    cells, printed = CELLS.format(classifiers=classifiers), []
    Path("grid.py").write_text(cells + GRID)
    Path("plain.py").write_text(cells + PLAIN)
    cv = eegrid("cv", "--problem", "trials", "--data", data, "--grid", "grid.py", "--json")
    plain_s = seconds(lambda: printed.append(run(python("plain.py", data))))
    ours_s = seconds(lambda: printed.append(run(cv)))
    theirs, ours = (
        json.loads(printed[0]),
        [row["score"] for row in json.loads(printed[1])["results"]],
    )
    # MNE pads a recording's ends in another way, which moves the last trials a little.
    if len(ours) != len(theirs) or np.abs(np.sort(ours) - np.sort(theirs)).max() > 0.02:
        sys.exit(f"The two disagree: {sorted(ours)} and {sorted(theirs)}.")
    detail = (
        f"{len(ours)} cells: {plain_s:.1f} s against {ours_s:.1f} s; the best AUC {ours[0]:.3f}"
    )
    report(f"{what}, times faster than the plain script", plain_s / ours_s, detail, least=least)


def with_own_steps(data: Path) -> None:
    """Use eegrid's covariances, tangent space and CSP, whose scores differ a little."""
    Path("own.py").write_text(OWN_GRID)
    cv, printed = eegrid("cv", "--problem", "trials", "--data", data, "--grid", "own.py"), []
    plain_s = seconds(lambda: printed.append(run(python("plain.py", data))))
    Path("own.json").write_text(json.dumps(SETTINGS | {"data-cache-dir": "empty"}))
    ours_s = seconds(lambda: printed.append(run([*cv, "--settings", "own.json", "--json"])))
    theirs, ours = json.loads(printed[0]), [r["score"] for r in json.loads(printed[1])["results"]]
    detail = f"{plain_s:.1f} s against {ours_s:.1f} s; the best AUC {max(theirs):.3f} and "
    detail += f"{max(ours):.3f}, the mean {np.mean(theirs):.3f} and {np.mean(ours):.3f}"
    report("cold with eegrid's own steps, times faster", plain_s / ours_s, detail, least=4)


def main() -> None:
    data = real_data() / "imagery"
    with scratch():
        Path("SETTINGS.json").write_text(json.dumps(SETTINGS))
        compare("cold", 3, data, least=2)
        with_own_steps(data)
        compare("with one more classifier", 4, data, least=3)


if __name__ == "__main__":
    main()
