import lzma
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import eegrid
from eegrid import (
    EegridWarning,
    Grid,
    InputError,
    LearningStep,
    NeonatalFeatures,
    Supervector,
)
from grading.problem import Grading
from grading.simulate import ELECTRODES, simulate_infant, write_infants
from grading.voting import Verdict
from tests.real_tasks import sleep_stages
from tests.recordings import dataset_of, source_of, write_edf
from tests.support import read_csv

SHORT = {"sequence-length": 5}
# With only two grades, far apart, several Gaussians would each keep to one grade and never move.
ONE_GAUSSIAN = ["neonatal55_supervector-g1"]


def infant(severity, seconds=130, seed=0):
    return simulate_infant(np.random.default_rng(seed), severity, seconds, 64)


@pytest.fixture
def infants(tmp_path):
    write_infants(tmp_path / "data", counts=(2, 0, 0, 2), minutes=2)
    return Grid(problem="grading", data="data", pipelines=ONE_GAUSSIAN, options=SHORT)


class Recorded(LearningStep):
    """Notes what a Supervector learns."""

    def learn(self, batch, labels):
        learnt = Supervector().learn(batch, labels)
        with open("models.log", "a") as log:
            print(learnt.means.tolist(), learnt.mean.tolist(), file=log)
        return learnt


def test_a_held_out_infants_signal_leaves_its_folds_model_unchanged(infants):
    grid = Grid(
        **vars(infants)
        | {
            "pipelines": [NeonatalFeatures() | Recorded()],
            "classifiers": ["voting-svm", "lr"],
            "jobs": 1,
        }
    )
    grid.cross_validate()
    write_edf(Path("data/Simulated_1.edf"), 5 * infant(3, 120), 64, ELECTRODES)
    grid.cross_validate()
    models = Path("models.log").read_text().splitlines()
    assert len(models) == 8  # once a fold, for both classifiers
    assert [a == b for a, b in zip(models[:4], models[4:], strict=True)] == [
        True,
        False,
        False,
        False,
    ]


def test_a_sweep_shares_the_features_and_may_vary_the_sequences(infants):
    sweep = [
        Supervector(1),
        Supervector(1, relevance=1, variance_kept=0.9),
        Supervector(1, sequence_length=8),
    ]
    outcome = Grid(
        **vars(infants) | {"pipelines": [NeonatalFeatures() | s for s in sweep]}
    ).cross_validate()
    assert [row["score"] for row in outcome.results] == [1, 1, 1]
    assert len(list(Path("data-cache").glob("features/Simulated_1/*"))) == 2
    assert len(eegrid.results().results) == 3


def test_best_cuts_what_it_predicts_for_the_leader_alone(infants):
    write_edf(Path("data/short.edf"), infant(1)[:, : 26 * 64], 64, ELECTRODES)
    with open("data/manifest.csv", "a") as manifest:
        manifest.write("short.edf,Simulated_9,\n")
    sweep = [NeonatalFeatures() | Supervector(1, sequence_length=n) for n in (5, 8)]
    Grid(**vars(infants) | {"pipelines": sweep}).cross_validate()
    chosen = Grid(**vars(infants) | {"pipelines": (), "classifiers": ()})
    assert any("short" in path.read_text() for path in chosen.predict(best=True).files)


def test_an_infants_recordings_stay_together(infants):
    write_edf(Path("data/again.edf"), infant(1), 64, ELECTRODES)
    with open("data/manifest.csv", "a") as manifest:
        manifest.write("again.edf,Simulated_1,1.0\n")
    examples = dataset_of("data", "grading", sequence_length=5)
    first, *others = Grading().splitter.folds(examples)
    assert (len(others), examples.classes) == (3, ("1", "4"))
    assert [s.name for s, _ in examples.timeline.take(first.test).by_recording()] == [
        "Simulated_1",
        "again",
    ]


def test_a_long_recording_is_graded_by_the_hour_and_a_split_vote_is_uncertain(infants):
    (model,) = infants.train().files
    write_edf(Path("long.edf"), np.hstack([infant(1, 3600), infant(4, 3600)]), 64, ELECTRODES)
    whole, hourly = map(read_csv, Grid(data="long.edf").predict(models=model).files)
    assert [(row["hour"], row["grade"]) for row in hourly] == [("1", "1"), ("2", "4")]
    (row,) = whole
    assert (row["grade"], {row["first_choice"], row["second_choice"]}) == ("uncertain", {"1", "4"})
    assert float(row["confidence"]) == max(float(row["share_1"]), float(row["share_4"])) < 2 / 3


def sequences_of(signals, labels=ELECTRODES):
    path = write_edf(Path("a.edf"), signals, 64, labels)
    timeline = source_of(path, "grading", sequence_length=5).timeline()
    return {
        view: timeline.onset_s[timeline.view == at].tolist()
        for at, view in enumerate(timeline.views)
    }


def test_a_missing_electrode_drops_its_pairs():
    with pytest.warns(EegridWarning, match="graded without C4-Cz, Cz-C3"):
        assert len(sequences_of(infant(1)[:8], ELECTRODES[:8])) == 6


@pytest.mark.filterwarnings("ignore:.*is not that of EEG")
def test_flat_stretches_are_left_out_and_reported_but_low_voltage_is_kept():
    signals = infant(4) / 20
    assert sequences_of(signals)["F4-C4"] == [0, 20, 40, 60, 80, 100]
    signals[1, 30 * 64 : 70 * 64] = 0.3  # F4 comes off
    signals[6] = signals[2]  # O1 is bridged to C3
    signals[8] = 0  # Cz is the reference
    with pytest.warns(EegridWarning, match=r"disconnected: F4-C4 for 40 s, C3-O1 for 130 s\.$"):
        found = sequences_of(signals)
    assert (found["F4-C4"], found["C3-O1"], len(found["C4-Cz"])) == ([0, 70, 90], [], 6)


def test_too_short_a_recording_and_a_lone_grade_are_explained(infants):
    with pytest.raises(InputError, match=r"Simulated_1\.edf is shorter than one sequence.* 124 s"):
        Grid(**vars(infants) | {"options": {"sequence-length": 30}}).cross_validate()
    manifest = Path("data/manifest.csv")
    manifest.write_text(manifest.read_text().replace("Simulated_5,", "Simulated_5,3"))
    with pytest.raises(InputError, match="Only Simulated_5 has the grade 3"):
        infants.cross_validate()


def test_words_serve_as_grades_in_the_order_given(infants):
    manifest = Path("data/manifest.csv")
    manifest.write_text(manifest.read_text().replace(",1\n", ",Normal\n").replace(",4\n", ",bad\n"))
    grid = Grid(**vars(infants) | {"options": SHORT | {"grades": "normal, bad"}})
    assert [row[:3] for row in grid.cross_validate().tables[0]["rows"]] == [
        ["normal", "1.000", "1.000"],
        ["bad", "1.000", "1.000"],
    ]


def test_the_cork_layout_gives_the_same_from_edf_and_from_csv(tmp_path):
    grades = ["file_ID,baby_ID,epoch_number,grade"]
    (tmp_path / "csv" / "CSV_format").mkdir(parents=True)
    for n, (grade, rate_hz) in enumerate(
        [(1, 256), (1, 200), (4, 256), (4, 256), ("", 200)], start=1
    ):
        signals, name = (
            simulate_infant(np.random.default_rng(n), grade or 4, 30, rate_hz),
            f"ID0{n}_epoch1",
        )
        write_edf(
            tmp_path / "edf" / "EDF_format" / f"{name}.edf",
            signals,
            rate_hz,
            [f"EEG {e}-REF" for e in ELECTRODES],
        )
        with lzma.open(tmp_path / "csv" / "CSV_format" / f"{name}.csv.xz", "wt", preset=0) as file:
            rows = np.column_stack([np.arange(signals.shape[1]) / rate_hz, signals[::-1].T])
            np.savetxt(
                file, rows, "%.5f", ",", header=",".join(["time", *ELECTRODES[::-1]]), comments=""
            )
        grades.append(f"{name},ID0{n},1,{grade}")
    exported = []
    for form in ("edf", "csv"):
        (tmp_path / form / "eeg_grades.csv").write_text("\n".join(grades))
        grid = Grid(problem="grading", data=form, pipelines=ONE_GAUSSIAN, options=SHORT)
        (row,) = read_csv(grid.predict().files[0])
        assert (row["recording"], row["grade"]) == ("ID05_epoch1", "4")
        rows = read_csv(
            Grid(**vars(grid) | {"pipelines": ["neonatal55"]}).export(f"{form}.csv").files[0]
        )
        exported.append([float(row["0:2:rms"]) for row in rows])
    np.testing.assert_allclose(*exported, rtol=1e-3)


def test_the_demo_has_overlapping_grades_and_its_figures():
    outcome = eegrid.demo("grading")
    assert 0.5 < outcome.results[0]["score"] < 1
    page = outcome.files[-1].read_text()
    assert all(
        title in page for title in ("Confusion, and accuracy", "Votes over time", "grade by grade")
    )


def test_real_sleep_stages_are_graded_better_than_by_naming_the_commonest(real_data):
    grid, labels = sleep_stages(real_data)
    assert grid.cross_validate().results[0]["score"] > max(Counter(labels).values()) / len(labels)


def test_a_mistyped_grade_is_pointed_out(infants):
    manifest = Path("data/manifest.csv")
    manifest.write_text(
        manifest.read_text().replace(",4\n", ",severe\n").replace("_5,", "_5,sevre")
    )
    with pytest.warns(EegridWarning, match=r"'sevre'\. Did you mean 'severe'"):
        dataset_of("data", "grading")


@pytest.mark.parametrize(
    ("pipeline", "step"),
    [
        ("cov_tangent", "cov"),
        ("bandpower+time-correlation-r400-us", "corr-mat"),
        ("Covariances()", "covariances"),
        ("reref-average_bandpass1-8_stats", None),
        ("neonatal55_supervector", None),
        ("fft_slice1-9_mag_log10+rocket4", None),
    ],
)
def test_it_warns_of_a_pipeline_that_compares_channels(pipeline, step, recwarn):
    write_infants(Path("data"), (2, 0, 0, 2), minutes=2)
    Grid(problem="grading", data="data", pipelines=[pipeline]).cross_validate(dry_run=True)
    said = [str(each.message) for each in recwarn if "compares channels" in str(each.message)]
    assert [f"{step} compares" in message for message in said] == ([True] if step else [])


def test_the_default_grader_separates_three_classes_that_lie_far_apart():
    rng, rows = np.random.default_rng(0), ["file,subject,label,rate,unit"]
    for n in range(9):
        rhythm = np.sin(2 * np.pi * (1, 5, 11)[n % 3] * np.arange(32 * 180) / 32)
        np.save(f"{n}.npy", (5, 30, 180)[n % 3] * (rhythm + rng.normal(0, 0.3, (2, len(rhythm)))))
        rows.append(f"{n}.npy,{n},{n % 3},32,uV")
    Path("manifest.csv").write_text("\n".join(rows))
    grid = Grid(problem="grading", data="manifest.csv", options={"channel": "1,2"})
    assert grid.cross_validate().results[0]["score"] == 1


def test_one_vote_is_not_certain():
    verdict = Verdict.of(np.array([[0.0, 1.0]]))
    assert (verdict.grade, verdict.confidence, verdict.is_certain(2 / 3)) == (1, 0.5, False)
