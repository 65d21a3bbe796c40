import json
import shutil
import zipfile

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from common.model_files.model_file import ModelFile
from common.models.blend import Blend, Blending, softmax
from common.results.result_file import read_result
from eegrid import Dataset, EegridWarning, Grid, InputError, Mean, Stack, Step, report
from eegrid.grids.cells import cells_of, read_grid
from eegrid.names.specs import as_pipeline
from eegrid.settings import load_settings
from seizure.events.simulate import write_recordings
from seizure.problem import SeizureProblem
from tests.support import QUICK, read_csv, read_submission

CELLS = {"pipelines": ["stats", "gen_bandpower"], "classifiers": ["rf5"]}
MEMBERS = ("stats", "rf5"), ("gen_bandpower", "rf5")


def held_out(outcome, target="Sim_1"):
    """The members' predictions, then the ensembles'."""
    return [cell.held_out[target] for cell in read_result(outcome.files[0]).cells]


def submission(outcome):
    return read_submission(outcome.files[-1])[1]


class Counted(LogisticRegression):
    def fit(self, features, labels):
        with open("fits.log", "a") as log:
            print("fit", file=log)
        return super().fit(features / 100, labels)


def test_ensembles_come_from_cached_predictions_with_nothing_fitted_again(project):
    cells = {"pipelines": ["stats", "bandpower"], "classifiers": [Counted(max_iter=500)]}
    Grid(**cells).cross_validate()
    fits = (project.folder / "fits.log").read_text()
    outcome = Grid(**cells, ensembles=["mean", "stack"]).cross_validate()
    assert (project.folder / "fits.log").read_text() == fits
    assert outcome.tasks["computed"] == 2 * 3  # a blend for each ensemble and fold
    first, second, mean, _ = (each.probabilities for each in held_out(outcome))
    np.testing.assert_allclose(mean, (first + second) / 2)


@pytest.mark.parametrize("calibrate", [False, True])
def test_a_folds_blend_is_learnt_from_the_other_folds_alone(project, calibrate):
    members = held_out(Grid(**CELLS).cross_validate())
    (stack,) = held_out(Grid(ensembles=[Stack(*MEMBERS)], calibrate=calibrate).cross_validate())
    rows, values = stack.rows, np.array([each.probabilities for each in members])
    blending = Blending(stacks=True, calibrates=calibrate)
    for fold in range(3):
        own = rows.folds == fold
        blend = blending.learn(values[:, ~own], rows.labels[~own])
        np.testing.assert_allclose(stack.probabilities[own], blend.apply(values[:, own]))
    assert not np.allclose(stack.probabilities, blending.learn(values, rows.labels).apply(values))


def simulated_truth(rows=20_000):
    rng = np.random.default_rng(0)
    truth = softmax(rng.normal(size=(rows, 3)))
    return truth, (rng.random((rows, 1)) > truth.cumsum(axis=1)).sum(axis=1)


def test_a_stack_finds_the_weights_that_made_the_labels():
    truth, labels = simulated_truth()
    other = truth[::-1]
    labels[:5000] = simulated_truth()[1][::-1][:5000]
    weights = Blending(stacks=True).learn(np.array([truth, other]), labels).weights
    assert weights == pytest.approx((0.75, 0.25), abs=0.03)


def test_calibration_undoes_overconfidence_and_bias():
    truth, labels = simulated_truth()
    distorted = softmax(1.5 * np.log(truth) + [1, 0, 0])[np.newaxis]
    calibrated = Blending(calibrates=True).learn(distorted, labels).apply(distorted)
    assert np.abs(calibrated - truth).mean() < 0.01 < 0.1 < np.abs(distorted - truth).mean()


def test_each_subject_gets_a_calibration_of_its_own(two_subjects, cli):
    models = cli("train", *QUICK, "--calibrate", "--json").json["files"]
    cards = [json.loads(zipfile.ZipFile(path).read("card.json"))["card"] for path in models]
    assert [card["classifier"] for card in cards] == ["rf5-calibrated"] * 2
    assert cards[0]["blend"]["offsets"] != cards[1]["blend"]["offsets"]
    plain, calibrated = (
        read_submission(cli("predict", *QUICK, *flag, "--json").json["files"][0])[1]
        for flag in ([], ["--calibrate"])
    )
    assert not np.allclose(plain, calibrated)
    assert np.corrcoef(plain[:, 0], calibrated[:, 0])[0, 1] > 0.9


def test_an_ensembles_model_is_one_file_that_stands_alone(project):
    members = [submission(Grid(pipelines=[p], classifiers=[c]).predict()) for p, c in MEMBERS]
    (path,) = Grid(ensembles=[Stack(*MEMBERS)]).train().files
    weights = json.loads(zipfile.ZipFile(path).read("card.json"))["card"]["blend"]["weights"]
    shutil.rmtree(project.cache)
    for clip in project.data.glob("*/*ictal*"):
        clip.unlink()
    found = submission(Grid().predict(models=path))
    np.testing.assert_allclose(found, np.tensordot(weights, members, 1), atol=1e-12)


def test_best_takes_an_ensemble(project, cli):
    spec = "Mean(('stats', 'rf5'), (BandPower(), 'lr'))"
    (row,) = cli("cv", "--ensemble", spec, "--json").json["results"]
    assert (row["pipeline"], row["classifier"]) == ("stats&bandpower", "mean(rf5+lr)")
    expected = submission(Grid(ensembles=[spec]).predict())
    best = Grid().predict(best=True)
    assert not best.tasks["computed"]
    np.testing.assert_array_equal(submission(best), expected)


def test_with_nothing_to_learn_from_a_stack_is_a_mean_and_says_so(project):
    with pytest.warns(EegridWarning, match="equal weights"):
        outcome = Grid(**CELLS, ensembles=["mean", "stack"], split="hills").cross_validate()
    *_, mean, stack = held_out(outcome)
    np.testing.assert_array_equal(stack.probabilities, mean.probabilities)
    with pytest.warns(EegridWarning, match="model for Sim_1 gets equal weights"):
        (path,) = Grid(ensembles=[Stack(*MEMBERS)], split="hills", calibrate=True).train().files
    assert ModelFile(path).card.blend == Blend((0.5, 0.5))
    for clip in project.data.glob("*/*_ictal_*"):
        if int(clip.stem.rpartition("_")[2]) > 10:
            clip.unlink()
    with pytest.warns(EegridWarning, match="equal weights.*only one seizure"):
        assert Grid(ensembles=[Stack(*MEMBERS)]).predict().files


def test_an_ensemble_of_event_detectors_gets_thresholds_too(tmp_path):
    write_recordings(tmp_path / "data", subjects=3, minutes=5)
    stack = Stack(("bandpower", "rf3"), ("stats", "rf3"))
    grid = Grid(problem="seizure-events", data="data", ensembles=[stack], options={"step-s": 2})
    (found,) = held_out(grid.cross_validate(), "all")
    assert [set(rule) for rule in found.rules] == [{"threshold", "smoothing_s"}] * 3
    assert grid.predict().files[0].name.endswith("_events.tsv")


def test_a_failing_member_fails_only_its_ensembles(project):
    project.write(
        "grid.py",
        """
        from eegrid import Mean
        class Broken:
            def get_name(self): return "broken"
            def apply(self, clip): raise ValueError("no")
        sound = "stats", "rf5"
        ensembles = [Mean(sound, (Broken(), "rf5")), Mean(sound, ("stats", "lr"))]
        """,
    )
    outcome = Grid(grid="grid.py").cross_validate()
    assert [row["pipeline"] for row in (*outcome.results, *outcome.failures)] == [
        "stats",
        "stats&broken",
    ]


@pytest.mark.parametrize(
    ("spec", "words"),
    [("mean", "only one member"), ("median", "not an ensemble"), ("Mean('stats')", "is a pair")],
)
def test_bad_ensembles_are_named(project, spec, words):
    with pytest.raises(InputError, match=words):
        Grid(ensembles=[spec]).cross_validate()


def test_different_ensembles_with_one_name_are_numbered(project):
    twins = [
        Mean(*[("stats", spec) for spec in ("rf2", "rf3", "rf4", end)]) for end in ("lr", "et5")
    ]
    rows = Grid(ensembles=twins).cross_validate(dry_run=True).results
    assert [row["classifier"] for row in rows] == ["mean-of-4", "mean-of-4#2"]


def test_namesakes_in_different_ensembles_are_numbered(project):
    twins = [Mean(("stats", "rf5"), ("stats", (spec, "other"))) for spec in ("lr", "rf3")]
    rows = Grid(ensembles=twins).cross_validate(dry_run=True).results
    assert [row["classifier"] for row in rows] == ["mean(rf5+other)", "mean(rf5+other#2)"]


def test_different_members_with_one_name_are_numbered_and_both_exported(project):
    class Stats(Step):
        def apply(self, data):
            return data.max(axis=-1)

    grid = Grid(ensembles=[Mean(("stats", ("lr", "mine")), (Stats(), ("rf3", "mine")))])
    (row,) = grid.cross_validate(dry_run=True).results
    assert (row["pipeline"], row["classifier"]) == ("stats&stats#2", "mean(mine+mine#2)")
    first, second = (read_csv(path)[0] for path in grid.export(format="csv").files)
    assert len(first) > len(second)


def test_a_new_blend_is_not_explained_as_a_change_of_an_unrelated_one(project):
    Grid(**CELLS, ensembles=["mean"]).cross_validate()
    (row,) = Grid(pipelines=["stats"], classifiers=["rf5"], calibrate=True).why().results
    assert row["reasons"] == ["blends: it has not been computed, or has been pruned"]


@pytest.mark.parametrize("name", ["fast", "accurate"])
def test_the_built_in_cells_serve_all_three_commands(project, cli, name):
    for command in ("cv", "train", "predict"):
        outcome = cli(command, "--grid", name, "--json").json
        assert (len(outcome["results"]), len(outcome["files"])) == (1, 1)


def test_dropouts_among_the_training_clips_set_no_scale_of_a_built_in_linear_cell():
    """Those of `fast` and `accurate` are trees, to which a feature's scale is nothing."""
    for name in ("fast", "accurate"):
        assert all(
            m.classifier.trees
            for m in cells_of(load_settings({}), SeizureProblem(), read_grid(name))[0].members
        )
    clips = 50 * np.random.default_rng(0).normal(size=(40, 4, 400))
    with_dropouts = np.r_[clips, np.zeros((2, 4, 400))]
    data = Dataset(clips, [0, 1] * 20, rate=400, unit="uV", subjects=np.arange(40) // 10)
    rows = Grid(data=data).cross_validate(dry_run=True).results
    names = {row["pipeline"] for row in rows if row["classifier"].startswith("lr")}
    spectral = [as_pipeline(name) for name in names if "bandpower" in name or "logspectrum" in name]
    assert len(spectral) == 2
    for pipeline in spectral:
        spreads = [
            pipeline.fit_transform(each, rate=400).std(axis=0) for each in (clips, with_dropouts)
        ]
        np.testing.assert_allclose(*spreads, rtol=0.05)


@pytest.mark.parametrize(("subjects", "is_marked"), [(2, True), (3, True), (4, False)])
def test_a_stack_of_few_folds_is_marked_wherever_it_is_ranked(cli, subjects, is_marked):
    signals, rows = np.random.default_rng(0).normal(0, 10, (48, 2, 64)), np.arange(48)
    data = Dataset(signals, rows % 2, rate=64, unit="uV", subjects=rows // 2 % subjects)
    cells = {"pipelines": ["stats", "bandpower"], "classifiers": ["lr"]}
    outcome = Grid(data=data, **cells, ensembles=["mean", "stack"]).cross_validate()
    marked = [row["classifier"] for row in outcome.results if row["caution"]]
    assert marked == ["stack(lr+lr)"] * is_marked
    for shown in outcome._repr_html_(), cli("results").out, report(signals=False)._repr_html_():
        assert ("stack(lr+lr) are probably too good" in " ".join(shown.split())) == is_marked
