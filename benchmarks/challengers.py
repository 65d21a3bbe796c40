"""Other cells than the winner: a cold predict.py on Dog_1, and their scores on many patients."""

import csv
import importlib.util
import json
import warnings
from pathlib import Path

from sklearn.metrics import roc_auc_score

from benchmarks.measuring import ROOT, python, real_data, report, run, scratch, seconds
from eegrid import Grid
from tests.real_tasks import write_patients

ROUNDS = 3


def rows_by_clip(path: Path) -> dict[str, dict[str, str]]:
    with open(path, newline="") as file:
        return {row["clip"]: row for row in csv.DictReader(file)}


def cold_predict(*options: str) -> tuple[float, float]:
    """Its seconds, and the mean of its two AUCs against the answers."""
    command = python(ROOT / "predict.py", "--data", real_data() / "kaggle", "--json", *options)
    printed: list[str] = []
    with scratch():
        took_s = seconds(lambda: printed.append(run(command)))
        given = rows_by_clip(Path(json.loads(printed[0])["files"][0]))
    answers = rows_by_clip(real_data() / "reference" / "dog1_answers.csv")
    aucs = [
        roc_auc_score(
            *([float(rows[clip][column]) for clip in answers] for rows in (answers, given))
        )
        for column in ("seizure", "early")
    ]
    return took_s, sum(aucs) / 2


def on_patients() -> dict[str, float]:
    """Each cell's cross-validated score, as the mean over the patients of CHB-MIT and Siena."""
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        data = write_patients(real_data(), folder / "patients")
        grids = {"winner": Grid(data=data, classifiers=["rf150mss2Bfrs0"])}
        grids["winner with all its trees"] = Grid(data=data)
        grids |= {name: Grid(data=data, grid=name) for name in ("fast", "accurate")}
        return {name: grid.cross_validate().results[0]["score"] for name, grid in grids.items()}


def main() -> None:
    cells = {"winner": (), "fast": ("--grid", "fast"), "accurate": ("--grid", "accurate")}
    if importlib.util.find_spec("sklearnex"):
        cells["onedal"] = "--classifier", "onedal-rf3000Bf"
    # In turns, so that a slow minute of the machine does not fall on one of them alone.
    rounds = [
        {name: cold_predict(*options) for name, options in cells.items()} for _ in range(ROUNDS)
    ]
    took_s = {name: sorted(each[name][0] for each in rounds)[ROUNDS // 2] for name in cells}
    score = {name: rounds[0][name][1] for name in cells}
    print(f"  winner: {took_s['winner']:.1f} s, score {score['winner']:.4f}")
    for name, most in {"fast": 1, "accurate": 3, "onedal": None}.items():
        if name in cells:
            share, least = took_s[name] / took_s["winner"], most and score["winner"]
            report(f"{name}, share of the winner's time", share, f"{took_s[name]:.1f} s", most=most)
            report(f"{name}, score", score[name], f"{score[name]:.4f}", least=least)
    scores = on_patients()
    print("  patients: " + ", ".join(f"{name} {each:.4f}" for name, each in scores.items()))
    for name, least in {"fast": 0, "accurate": 0.01}.items():
        report(f"{name}, lead on the patients", scores[name] - scores["winner"], "", least=least)


if __name__ == "__main__":
    main()
