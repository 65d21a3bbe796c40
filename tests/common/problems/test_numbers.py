"""Numbers as labels. The data is simulated, except where a test names a real set."""

import functools
from pathlib import Path

import numpy as np
import pytest
from sklearn import metrics
from sklearn.ensemble import (
    ExtraTreesRegressor,
    HistGradientBoostingRegressor,
    RandomForestRegressor,
)
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.model_selection import (
    LeaveOneGroupOut,
    PredefinedSplit,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

import eegrid
from common.models.blend import least_squares_weights
from eegrid import BandPower, EegridWarning, Grid, InputError, Mean, Stack
from tests.recordings import dataset_of, noise, write_edf
from tests.support import card_of, no_unpickling, read_csv
from tests.trials import dataset, trials, validated

NUMBERS = {"label-kind": "numbers"}
WHO = np.arange(120) // 24


def simulated(seed=0, effect=1):
    """The number raises the first channel. It is often −1, which marks no class as unknown here."""
    rng = np.random.default_rng(seed)
    y = rng.uniform(-3, 3, 120).round(1)
    y[::10] = -1
    X = rng.normal(0, 20, (120, 3, 64))
    X[:, 0] *= np.exp(0.3 * effect * y)[:, None]
    return X, y


X, Y = simulated()
FEATURES = BandPower().transform(X, rate=64)


def grid_of(data=None, **given):
    data = dataset(X, Y, subjects=WHO) if data is None else data
    options = NUMBERS | given.pop("options", {})
    return Grid(
        **{"data": data, "pipelines": ["bandpower"], "classifiers": ["ridge"], "options": options}
        | given
    )


def scaled(estimator):
    return make_pipeline(StandardScaler(), estimator)


@pytest.mark.parametrize(
    ("name", "plain", "needs_pickle"),
    [
        ("ridgeA3", scaled(Ridge(3)), False),
        ("rf7", RandomForestRegressor(7, random_state=0), False),
        ("et7mss4", ExtraTreesRegressor(7, min_samples_split=4, random_state=0), False),
        ("gb5", HistGradientBoostingRegressor(max_iter=5), True),
        ("svmC2", scaled(SVR(C=2)), True),
        ("Lasso(0.1)", scaled(Lasso(0.1)), False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*holds a pickle")
def test_regressors_rank_and_predict_as_scikit_learns(name, plain, needs_pickle):
    grid, folds = grid_of(classifiers=[name]), {"groups": WHO, "cv": LeaveOneGroupOut()}
    outcome = grid.cross_validate()
    np.testing.assert_allclose(
        outcome.predictions()["predicted"],
        cross_val_predict(plain, FEATURES, Y, **folds),
        atol=1e-9,
    )
    (row,) = outcome.results
    assert row["score"] == pytest.approx(cross_val_score(plain, FEATURES, Y, **folds).mean())
    errors = cross_val_score(plain, FEATURES, Y, scoring="neg_mean_absolute_error", **folds)
    assert row["measures"]["mean_absolute_error"] == pytest.approx(-errors.mean())
    assert row["low"] < row["score"] < row["high"] <= 1
    assert not row["at_chance"]
    (path,) = grid.train().files
    assert bool(card_of(path)["pickled"]) == needs_pickle
    new, _ = simulated(1)
    expected = plain.fit(FEATURES, Y).predict(BandPower().transform(new, rate=64))
    np.testing.assert_allclose(eegrid.load(path).predict(new), expected, atol=1e-9)


@pytest.mark.parametrize(
    "score",
    [
        "neg_root_mean_squared_error",
        metrics.explained_variance_score,
        metrics.make_scorer(metrics.max_error, greater_is_better=False),
    ],
)
def test_any_scorer_serves(score):
    scoring = metrics.make_scorer(score) if score is metrics.explained_variance_score else score
    expected = cross_val_score(
        scaled(Ridge()), FEATURES, Y, groups=WHO, cv=LeaveOneGroupOut(), scoring=scoring
    )
    assert grid_of(score=score).cross_validate().results[0]["score"] == pytest.approx(
        expected.mean()
    )


def test_a_change_of_a_fraction_in_one_label_is_no_stale_result():
    before = grid_of().cross_validate().predictions()["predicted"]
    after = grid_of(dataset(X, Y + 0.01 * (Y > 2), subjects=WHO)).cross_validate()
    assert abs(after.predictions()["predicted"] - before).max() > 1e-4


@pytest.mark.parametrize("subjects", [3, 5, 20])
def test_with_nothing_to_learn_no_run_beats_chance(subjects):
    rng, beaten = np.random.default_rng(0), 0
    for seed in range(6):
        who = np.arange(120) * subjects // 120
        y = rng.normal(size=subjects)[who] if seed % 2 else rng.normal(size=120)
        outcome = grid_of(
            dataset(X, y, subjects=who), classifiers=["ridge", "ridgeA1000"]
        ).cross_validate()
        beaten += outcome.results[0]["at_chance"] is False
        assert outcome.chance["score"] <= 1e-12
    assert not beaten


def test_ensembles_blend_numbers_and_a_stack_finds_the_better_member():
    members = [("bandpower", "ridge"), ("raw", "ridge")]
    grid = grid_of(pipelines=["bandpower", "raw"], ensembles=[Mean(), Stack(*members)])
    outcome = grid.cross_validate()
    found = {
        (row["pipeline"], row["classifier"][:4]): outcome.predictions(rank)["predicted"]
        for rank, row in enumerate(outcome.results, 1)
    }
    mean = (found["bandpower", "ridg"] + found["raw", "ridg"]) / 2
    np.testing.assert_allclose(found["bandpower&raw", "mean"], mean)
    assert card_of(grid.train().files[-1])["card"]["blend"]["weights"][0] > 0.9


def test_a_stacks_weights_are_the_least_squares_that_sum_to_one():
    errors = np.random.default_rng(0).normal(0, [[1], [2], [50]], (3, 20_000))
    np.testing.assert_allclose(least_squares_weights(errors), [0.8, 0.2, 0], atol=0.01)


def test_auto_explain_score_and_the_report_take_numbers():
    grid = Grid(data=dataset(X, Y, subjects=WHO), options=NUMBERS)
    outcome = grid.cross_validate()
    assert not outcome.failures
    assert outcome.chosen["score"] > 0.8
    assert {"Predicted against true", "Over time", "The leader's worst errors"} <= {
        *outcome.figures()
    }
    assert "mean R² of each fold" in eegrid.report().files[0].read_text()
    channels = [row for row in grid_of().explain().results if row["kind"] == "channel"]
    assert [row["name"] for row in channels if row["matters"]] == ["C3"]
    (path,) = Grid(data=grid.data).train(best=True).files
    new, truth = simulated(1)
    with no_unpickling():
        model = eegrid.load(path)
    (row,) = Grid(data=dataset(new, truth, subjects=WHO)).score_models(path).results
    assert row["score"] == pytest.approx(model.score(new, truth))
    assert metrics.get_scorer("r2")(model, new, truth) == pytest.approx(row["score"])
    with pytest.raises(InputError, match="no probabilities"):
        model.predict_proba(new)


def write_cohort(ages):
    rows = ["file;subject;label;age"]
    for number, age in enumerate(ages):
        write_edf(Path(f"{number}.edf"), (1 + number) * noise(2, 12, 64, number), 64, ["C3", "C4"])
        rows.append(f"{number}.edf;{number};{'ab'[number % 2]};{age}")
    Path("manifest.csv").write_text("\n".join(rows))


def test_recordings_get_the_mean_of_their_windows_in_tables_submissions_and_a_loaded_model():
    write_cohort([*(f"{20 + n},5" for n in range(10)), "", "n/a"])
    grid = grid_of("manifest.csv", problem="labels", options={"columns": {"label": "age"}})
    assert sorted({*grid.cross_validate().predictions()["true"]}) == list(np.arange(20.5, 30))
    rows = read_csv(grid.predict().files[0])
    assert [[*row] for row in rows] == [["recording", "subject", "prediction"]] * 2
    found = eegrid.load(grid.train().files[0]).predict_recording("11.edf")
    assert found.label == pytest.approx(found.numbers.mean()) == float(rows[1]["prediction"])
    Path("sample.csv").write_text("id,age\n11,0\n10,0")
    submitted = read_csv(grid.predict(sample_submission="sample.csv").files[0])
    assert [row["age"] for row in submitted] == [row["prediction"] for row in rows[::-1]]
    Path("sample.csv").write_text("id,low,high\n11,0,0\n10,0,0")
    with pytest.raises(InputError, match="predicts one number"):
        grid.predict(sample_submission="sample.csv")


@pytest.mark.parametrize("age", ["old", "1.234", "20-30"])
def test_a_text_among_a_manifests_numbers_is_refused_with_its_place(age, cli):
    """Among decimal commas, 1.234 could be over a thousand."""
    write_cohort(["20,5", "21", age, "23"])
    arguments = "--problem", "labels", "--data", "manifest.csv", "--set", "label-kind=numbers"
    cli("cv", *arguments, "--column", "label=age").assert_refused(
        "'age' must hold numbers", f"'{age}' for 2@0s"
    )
    cli("cv", *arguments).assert_refused("has 'a' for 0@0s", "--column label=")


def test_an_event_without_a_number_is_refused_unless_it_is_not_picked():
    write_edf(Path("a.edf"), noise(2, 20, 64), 64, ["C3", "C4"])
    Path("a.tsv").write_text(
        "onset\tduration\ttrial_type\trt\n1\t1\tgo\t0.3\n5\t1\tstop\tn/a\n9\t1\tgo\t-99"
    )
    Path("m.csv").write_text("file,subject,annotations\na.edf,A,a.tsv")
    options = {"label_kind": "numbers", "columns": {"label": "rt"}}
    with pytest.raises(InputError, match="has no value for a@5s"):
        dataset_of("m.csv", "trials", **options)
    assert dataset_of("m.csv", "trials", label="go", **options).labels.tolist() == [0.3, -99]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"classifiers": ["lr"]}, "lr is a classifier, but with label-kind=numbers.*ridge"),
        ({"classifiers": ["rf5-balanced"]}, "is a classifier"),
        ({"classifiers": [LogisticRegression()]}, r"LogisticRegression\(\) is a classifier"),
        ({"pipelines": ["cov_csp2"]}, "csp2 learns what tells classes apart"),
        ({"calibrate": True}, "Leave --calibrate out"),
        ({"score": "accuracy"}, "The score accuracy fails on numbers"),
        ({"score": metrics.mean_absolute_error}, "is a loss"),
        ({"score": lambda y, y_pred: abs(y - y_pred).mean()}, "so it is a loss"),
        ({"options": {"class-weights": "balanced"}}, "no classes to weigh"),
        ({"options": {"label": "1,2"}}, "these labels are numbers"),
        ({"options": {"label-kind": "number"}}, "'classes', 'numbers' or 'shares'"),
        ({"data": dataset(X, 0 * Y, subjects=WHO)}, "have the number 0"),
        ({"data": dataset(X, [*Y[1:], "x"], subjects=WHO)}, "has 'x' for example 119"),
        ({"options": {"label-kind": "classes"}}, "a class is a whole number.*label-kind=numbers"),
        (
            {"options": {"label-kind": "classes"}, "classifiers": [Ridge()]},
            "a regressor.*label-kind=numbers",
        ),
    ],
)
def test_bad_input_gets_its_cause_and_a_remedy(given, words):
    with pytest.raises(InputError, match=words):
        grid_of(**given).cross_validate()


def test_ages_as_classes_get_a_warning_and_even_codes_do_not():
    who = np.arange(120) // 10
    with pytest.warns(EegridWarning, match="12 different numbers.*label-kind=numbers"):
        validated(dataset(X, 20 + 3 * who, subjects=who))
    assert validated(dataset(X, np.arange(120) % 12, subjects=WHO)).results


# Scorers of classes


def test_a_scorer_of_distances_gets_the_classes_own_numbers():
    X, y, who, _ = trials(classes=3, effect=0)
    outcome = validated(dataset(X, 2 * y, subjects=who), score="neg_mean_absolute_error")
    found = outcome.predictions()
    assert outcome.results[0]["score"] == pytest.approx(
        -abs(found["predicted"].astype(int) - 2 * y).mean()
    )


def test_texts_that_look_like_numbers_reach_a_scorer_as_texts():
    X, y, who, _ = trials()
    scorer = metrics.make_scorer(metrics.recall_score, pos_label="769")
    outcome = validated(dataset(X, np.array(["769", "770"])[y], subjects=who), score=scorer)
    expected = (outcome.predictions()["predicted"][y == 0] == "769").mean()
    assert (
        outcome.results[0]["score"]
        == eegrid.results().results[0]["score"]
        == pytest.approx(expected)
    )


@pytest.mark.parametrize(
    "loss",
    [
        functools.partial(metrics.brier_score_loss, pos_label=1),
        metrics.mean_poisson_deviance,
        metrics.make_scorer(metrics.hamming_loss),
    ],
)
def test_a_loss_is_refused_however_it_is_wrapped(loss):
    X, y, who, _ = trials()
    with pytest.raises(InputError, match="is a loss"):
        validated(dataset(X, y, subjects=who), score=loss)


@pytest.mark.parametrize("classes", [2, 3])
def test_d2_of_the_log_loss_gets_probabilities(classes):
    X, y, who, _ = trials(classes=classes, effect=1)
    outcome = validated(dataset(X, y, subjects=who), score=metrics.d2_log_loss_score)
    found = outcome.predictions()["probabilities"]
    expected = [metrics.d2_log_loss_score(y[who == each], found[who == each]) for each in {*who}]
    assert outcome.results[0]["score"] == pytest.approx(np.mean(expected))


# Real data


def test_the_depth_of_real_anaesthesia_is_predicted_as_scikit_learn_does(real_data):
    import edfio

    folder, features, bis = real_data / "anaesthesia", [], []
    for row in read_csv(folder / "manifest.csv"):
        signal = edfio.read_edf(folder / row["file"]).signals[0].data
        onsets_s, values = np.loadtxt(folder / row["annotations"], skiprows=1, usecols=(0, 3)).T
        windows = signal[(125 * onsets_s).astype(int)[:, None] + np.arange(625)]
        features.append(eegrid.Stats().transform(windows[:, None]))
        bis.append(values)
    grid = grid_of(
        folder, problem="trials", pipelines=["stats"], options={"columns": {"label": "bis"}}
    )
    found = grid.cross_validate().predictions()
    order = np.lexsort([found["onset_s"], found["example"]])
    np.testing.assert_array_equal(found["true"][order], np.concatenate(bis))
    folds = PredefinedSplit(found["fold"][order])
    expected = cross_val_predict(
        scaled(Ridge()), np.vstack(features), np.concatenate(bis), cv=folds
    )
    np.testing.assert_allclose(found["predicted"][order], expected, atol=1e-6)


def test_a_real_cognitive_score_is_found_by_recording_and_is_at_chance_once_shuffled(real_data):
    rows = read_csv(real_data / "dementia" / "manifest.csv")
    shuffled = np.random.default_rng(0).permutation([row["mmse"] for row in rows])
    lines = (
        f"{real_data}/dementia/{r['file']},{r['subject']},{r['mmse']},{s}"
        for r, s in zip(rows, shuffled, strict=True)
    )
    Path("m.csv").write_text("\n".join(["file,subject,mmse,shuffled", *lines]))
    for column, is_at_chance in [("mmse", False), ("shuffled", True)]:
        cell = {"pipelines": ["logspectrum"], "classifiers": ["ridgeA1000"]}
        outcome = grid_of(
            "m.csv", problem="labels", options={"columns": {"label": column}}, **cell
        ).cross_validate()
        assert outcome.results[0]["at_chance"] is is_at_chance
        assert outcome.tables[0]["title"] == "The leader's 88 recordings"
