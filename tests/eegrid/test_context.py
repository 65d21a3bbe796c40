"""Steps that see their recording: what they compute, what they are shown, and what they may not."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from pyriemann.geometry.base import invsqrtm
from sklearn.model_selection import KFold

import eegrid
from common.results.result_file import read_result
from eegrid import (
    BandPower,
    Context,
    Covariance,
    Dataset,
    EegridWarning,
    Grid,
    InputError,
    LearningStep,
    Recentre,
    ScaleByRecording,
    Step,
)
from tests.recordings import noise, open_gap, write_edf, write_manifest
from tests.support import card_of, read_csv

SCOPED = [
    "cov_recentre_tangent",
    "cov_recentre-past_tangent",
    "bandpower_by-recording",
    "bandpower_by-recording-past",
    "bandpower_context3-9",
    "bandpower_context-past3-9",
    "bandpower_fill-silence_context-past3-9",
]


class Align(Step):
    def process(self, batch):
        values, vectors = np.linalg.eigh((batch.data @ batch.data.mT).mean(axis=0))
        whitened = vectors / np.sqrt(values) @ vectors.T @ batch.data
        return batch.with_data(np.log(whitened.var(axis=-1)))


class AlignRecording(Align):
    scope = "recording"


class AlignPast(Align):
    scope = "past"


class Counted(Step):
    """Its features are the size of its batch, each example's place in it, and its onset."""

    scope = "recording"

    def process(self, batch):
        assert len(set(zip(batch.subjects, batch.recordings, strict=True))) == 1
        count = len(batch.data)
        return batch.with_data(np.c_[np.full(count, count), range(count), batch.onsets_s])


def arrays(subjects=6, each=40, seed=0, labels=None, **more):
    """Simulated trials of 1 s, in which class 1 is louder on one channel, and subjects differ."""
    rng, count = np.random.default_rng(seed), subjects * each
    y = rng.permutation(count) % 2 if labels is None else labels
    X = rng.normal(0, 10, (count, 3, 64)) * rng.uniform(0.4, 2.5, (subjects, 3, 1)).repeat(each, 0)
    X[y == 1, 0] *= 1.6 if labels is None else 1
    return X, y, {"rate": 64, "unit": "uV", "subjects": np.arange(count) // each, **more}


def grid_of(X, y, about, *pipelines, **more):
    more = {"classifiers": ["lr"], "score": "accuracy", "jobs": 1, **more}
    return Grid(data=Dataset(X, y, **about), pipelines=pipelines, **more)


def held_out(outcome):
    cells = read_result(outcome.files[0]).cells
    return {cell.pipeline: next(iter(cell.held_out.values())) for cell in cells}


def exported(grid):
    (path,) = grid.export("features.csv").files
    return read_csv(path)


# The check of the scope


@pytest.mark.parametrize(
    ("step", "cause"),
    [(Align(), "depends on the other examples"), (AlignPast(), "depends on later examples")],
)
def test_a_step_that_sees_more_than_it_says_fails_its_cell(step, cause):
    outcome = grid_of(*arrays(), step, "bandpower").cross_validate()
    assert [row["pipeline"] for row in outcome.results] == ["bandpower"]
    assert cause in outcome.failures[0]["error"]
    assert "scope" in outcome.failures[0]["error"]


def test_so_does_one_that_a_learning_step_returns_or_that_follows_one():
    class Learnt(LearningStep):
        def learn(self, batch, labels):
            return Align()

    outcome = grid_of(
        *arrays(), Learnt(), eegrid.AmplitudeScale() | Align(), "stats"
    ).cross_validate()
    assert ["scope" in row["error"] for row in outcome.failures] == [True, True]


def test_noise_a_squeezed_axis_and_a_parameter_called_scope_are_no_fault():
    class Noisy(Step):
        scope: str = "wide"

        def process(self, batch):
            powers = np.log(batch.data.var(axis=-1, keepdims=True)).squeeze()
            return batch.with_data(powers + np.random.default_rng(0).normal(0, 0.01, powers.shape))

    outcome = grid_of(*arrays(), Noisy()).cross_validate()
    assert (outcome.failures, outcome.results[0]["scope"]) == ([], "example")


@pytest.mark.parametrize(
    ("scope", "column"),
    [
        ("past", lambda batch, own: batch.onsets_s - batch.onsets_s[-1]),
        ("example", lambda batch, own: own - own.mean()),
        (
            "example",
            lambda batch, own: own - own.mean() + np.random.default_rng().normal(0, 1e-4, len(own)),
        ),
    ],
)
def test_neither_a_large_neighbour_nor_slight_noise_hides_a_fault(scope, column):
    class Faulty(Step):
        def process(self, batch):
            own = np.log(batch.data[:, 0].var(axis=-1))
            return batch.with_data(np.c_[column(batch, own), 1e6 + own])

    Faulty.scope = scope
    with pytest.raises(InputError, match="output depends on"):
        grid_of(*arrays(), Faulty()).cross_validate()


def test_context_warns_of_sorted_classes_and_of_pauses():
    with pytest.warns(EegridWarning, match="sorted by their labels"):
        grid_of(*arrays(labels=np.arange(240) // 20 % 2), "stats_context").train()
    marks = [(n, 1, "ab"[n % 5]) for n in range(19) if n % 5 < 2]
    grid = Grid(
        problem="trials",
        data=write_edf("a.edf", noise(), annotations=marks),
        pipelines=["stats_context"],
    )
    with pytest.warns(EegridWarning, match="come after a pause"):
        grid.train()


def test_a_misspelt_scope_is_refused():
    class Misspelt(Align):
        scope = "session"

    with pytest.raises(InputError, match="scope must be 'example', 'past' or 'recording'"):
        grid_of(*arrays(), Misspelt()).cross_validate()


def test_with_its_scope_the_step_runs_and_its_model_answers_as_it_was_scored():
    X, y, about = arrays()
    outcome = grid_of(X, y, about, AlignRecording(), split=KFold(6)).cross_validate()
    assert outcome.results[0]["score"] > 0.9
    assert outcome.results[0]["scope"] == "recording"
    assert "all other examples of its recording" in Path(eegrid.report().files[0]).read_text()
    (path,) = (
        grid_of(X[40:], y[40:], about | {"subjects": about["subjects"][40:]}, AlignRecording())
        .train()
        .files
    )
    assert card_of(path)["card"]["scope"] == "recording"
    with pytest.warns(EegridWarning, match="pickle"):
        model = eegrid.load(path)
    expected = held_out(outcome)["align-recording"].probabilities[:40]
    np.testing.assert_allclose(model.predict_proba(X[:40]), expected, atol=1e-9)
    with pytest.warns(EegridWarning, match="fewer than 10 examples"):
        model.predict(X[:1])


# What a step is shown


def test_it_gets_each_recording_whole_and_in_order_with_its_unlabelled_examples():
    X, _, about = arrays(subjects=2, each=100)
    about["subjects"] = np.arange(200) % 2  # the rows of the two take turns
    y = [None if n % 10 < 2 else "abc"[n % 3] for n in range(200)]
    rows = exported(grid_of(X, y, about, Counted(), options={"label": "a,b"}))
    assert len(rows) == sum(label != "c" for label in y)
    for row in rows:
        place = int(row["example"]) // 2
        assert [float(row[n]) for n in "012"] == [100, place, place]


def test_time_that_no_class_claims_has_windows_too():
    marks = [(0, 10, "a"), (10, 6, "other"), (16, 8, "b"), (30, 10, "a")]
    write_edf("night.edf", noise(seconds=40), annotations=marks)
    grid = Grid(
        problem="trials",
        data="night.edf",
        pipelines=[Counted()],
        options={"window-s": 2, "label": "a,b"},
    )
    rows = [row for row in exported(grid) if row["label"]]
    assert len(rows) == 14
    assert {(float(row["0"]), float(row["2"]) - 2 * float(row["1"])) for row in rows} == {(20, 0)}


def test_thinned_background_is_seen_all_the_same():
    for n in range(2):
        write_edf(f"{n}.edf", noise(seconds=60, seed=n), annotations=[(20, 20, "sz")])

    class Checking(LearningStep):
        def learn(self, batch, labels):
            assert len(batch.data) < 2 * 30
            assert (batch.data[:, 0] == 59).all()
            return eegrid.Pipeline()

    manifest = write_manifest("0.edf,a,0.edf", "1.edf,b,1.edf")
    pipelines = [Counted() | Checking(), eegrid.AmplitudeScale() | Counted() | Checking()]
    grid = Grid(
        problem="seizure-events",
        data=manifest,
        pipelines=pipelines,
        options={"background-per-hour": 5},
    )
    assert len(grid.train().files) == 2


def test_any_step_knows_its_rows_and_the_columns_that_it_names_but_never_the_label():
    class Knowing(Step):
        heading: str

        @property
        def column_headings(self):
            return (self.heading,)

        def process(self, batch):
            (cells,) = batch.metadata.values()
            return batch.with_data(np.c_[batch.subjects, batch.recordings, cells].astype(float))

    X, y, about = arrays(2, 10, recordings=np.arange(20) // 5)
    about["columns"] = {"age": np.arange(20) + 30, "answer": y}
    about["subjects"] = None
    with pytest.raises(InputError, match="holds the labels themselves"):
        exported(grid_of(X, y, about, Knowing("answer")))

    class Whose(Step):
        column_headings = ("age",)

        def process(self, batch):
            return batch.with_data(np.c_[batch.subjects, batch.metadata["age"]].astype(float))

    for first in (1, 7):  # which the cache must notice
        about["subjects"] = first + np.arange(20) // 10
        rows = exported(grid_of(X, y, about, Whose()))
        assert [(float(row["0"]), float(row["1"])) for row in rows] == [
            (first + n // 10, 30 + n) for n in range(20)
        ]


def test_clips_refuse_such_steps(project):
    with pytest.raises(InputError, match="test clips are shuffled"):
        Grid(pipelines=["stats_context-past"]).cross_validate()


def test_a_recording_in_several_arrays_is_refused():
    import mne

    info = mne.create_info(3, 64, "eeg")
    parts = [mne.EpochsArray(1e-6 * arrays(1)[0] + n, info, verbose=False) for n in range(4)]
    data = Dataset.from_mne(parts, subjects=[1, 1, 2, 2], recordings=[1] * 4, labels=[0, 1, 0, 1])
    with (
        pytest.raises(InputError, match="lie in several arrays"),
        warnings.catch_warnings(action="ignore"),
    ):
        Grid(data=data, pipelines=["stats_context"]).cross_validate()


# The steps' values


def test_recentre_whitens_by_the_mean_of_all_or_of_the_past():
    X = arrays(1)[0]
    matrices = Covariance().transform(X).reshape(-1, 3, 3)
    for past in (False, True):
        roots = [invsqrtm(matrices[: n + 1 if past else None].mean(axis=0)) for n in range(40)]
        found = (Covariance() | Recentre(past)).transform(X).reshape(-1, 3, 3)
        np.testing.assert_allclose(found, roots @ matrices @ roots, atol=1e-10)
    signals = Recentre().transform(X, rate=64).reshape(X.shape)
    np.testing.assert_allclose(
        np.mean([np.cov(x, bias=True) for x in signals], 0), np.eye(3), atol=1e-7
    )


def test_the_running_scale_is_numpys_over_the_last_two_thousand():
    values = (
        np.random.default_rng(0).integers(0, 500, (2300, 1, 2))
        + np.arange(2300)[:, None, None] // 9
    )
    found = ScaleByRecording(past=True).transform(values, unit="uV")
    for row in (0, 1, 7, 1999, 2000, 2001, 2299):
        low, median, high = np.percentile(
            values[max(0, row - 1999) : row + 1, 0], [5, 50, 95], axis=0
        )
        np.testing.assert_allclose(
            found[row], (values[row, 0] - median) / np.where(high > low, high - low, 1)
        )


@pytest.mark.filterwarnings("ignore:.*after a pause")
def test_context_goes_by_time_and_stops_at_a_break_and_at_a_pause():
    class Onset(Step):
        def process(self, batch):
            return batch.with_data(batch.onsets_s[:, np.newaxis], columns=["onset"])

    onsets_s = [0, 1, 2.5, 3.5, 4.5, 7, 8, 9, 11, 12]  # the file breaks at 10 s, for 1 s
    write_edf("a.edf", noise(), annotations=[])
    open_gap(Path("a.edf"), 10, 1)
    Path("a.tsv").write_text(
        "onset\tduration\ttrial_type\n"
        + "".join(f"{s}\t1\t{'ab'[n % 2]}\n" for n, s in enumerate(onsets_s))
    )
    rows = exported(
        Grid(
            problem="trials", data=write_manifest("a.edf,a,a.tsv"), pipelines=[Onset() | Context(3)]
        )
    )
    past, around = ([float(row[f"onset:{kind}3s"]) for row in rows] for kind in ("past", "around"))
    assert past == pytest.approx([0, 0.5, 7 / 6, 7 / 3, 3.5, 7, 7.5, 8, 11, 11.5])
    assert around == pytest.approx([0.5, 7 / 6, 7 / 3, 3.5, 4, 7.5, 8, 8.5, 11.5, 11.5])


@pytest.mark.parametrize("spans", [(), (0,), (5, 5), "soon", (np.inf,)])
def test_bad_spans_are_refused(spans):
    with pytest.raises(InputError, match="spans_s must be"):
        Context(spans)


# Models


@pytest.mark.parametrize("pipeline", SCOPED)
def test_all_routes_give_one_answer_and_it_is_the_one_that_was_scored(pipeline):
    X, y, about = arrays()
    scored = held_out(grid_of(X, y, about, pipeline, split=KFold(6)).cross_validate())[pipeline]
    grid = grid_of(X, [None] * 40 + list(y[40:]), about, pipeline)
    by_run = [float(row["probability_1"]) for row in read_csv(grid.predict().files[0])]
    model = eegrid.load(grid.train().files[0])
    np.testing.assert_allclose(model.predict_proba(X[:40])[:, 1], by_run, atol=1e-9)
    settled = 9 if "recentre-past" in pipeline or "recording-past" in pipeline else 0
    np.testing.assert_allclose(by_run[settled:], scored.probabilities[settled:40, 1], atol=1e-9)


@pytest.mark.parametrize("pipeline", SCOPED[:4])
def test_a_lone_example_is_measured_against_the_training_recordings(pipeline):
    X, y, about = arrays(subjects=1, each=240, recordings=np.arange(240) // 40)
    model = eegrid.load(grid_of(X, y, about, pipeline).train().files[0])
    with warnings.catch_warnings(record=True, action="always") as said:
        alone = [model.predict(X[n : n + 1])[0] for n in range(40)]
    assert np.mean(alone == y[:40]) > 0.8
    assert any("falls back" in str(each.message) for each in said) == (model.scope == "recording")


def test_recordings_of_one_label_get_a_warning():
    X, y, about = arrays(labels=np.arange(240) // 40 % 2)
    with pytest.warns(EegridWarning, match="removes the very signal"):
        grid_of(X, y, about, "bandpower_by-recording").train()


def test_explain_traces_the_context_to_its_channel():
    for pipeline in SCOPED[-2:]:
        rows = grid_of(*arrays(channels=["C3", "Cz", "C4"]), pipeline).explain().results
        assert (
            max((r for r in rows if r["kind"] == "channel"), key=lambda r: r["importance"])["name"]
            == "C3"
        )


@pytest.mark.parametrize("problem", ["bursts", "grading", "montages", "labels"])
def test_every_problem_with_recordings_takes_them(problem):
    kind = eegrid.names.catalogue.problem_class(problem)
    Path("data").mkdir()
    settings = kind.demos[problem].simulate(Path("data")) or {}
    front = {"montages": "regions1_"}.get(problem, "")
    settings = {"problem": problem, "data": "data", **settings}
    with warnings.catch_warnings(action="ignore"):
        grid = Grid(
            settings=settings,
            pipelines=[f"{front}stats_by-recording-past+{front}stats_context"],
            classifiers=["ridge"],
        )
        assert grid.cross_validate().results[0]["scope"] == "recording"
        assert grid.predict().files


# Leaks


def test_shuffled_labels_score_at_chance():
    scores = []
    for seed in range(4):
        X, y, about = arrays(seed=seed)
        shuffled = np.random.default_rng(seed).permutation(y)
        scores.append(
            {
                r["pipeline"]: r["score"]
                for r in grid_of(X, shuffled, about, *SCOPED).cross_validate().results
            }
        )
    for pipeline in SCOPED:
        assert np.mean([each[pipeline] for each in scores]) == pytest.approx(0.5, abs=0.055)


def test_blocks_under_a_split_that_divides_recordings_get_a_caution_and_a_margin():
    X, y, about = arrays(subjects=1, each=200, labels=np.arange(200) // 10 % 2)

    class Sized(LearningStep):
        def learn(self, batch, labels):
            return eegrid.Pipeline() if np.ptp(np.diff(batch.onsets_s)) in (0, 40 + 2 * 9) else None

    with pytest.warns(EegridWarning, match="open to leaks"):
        outcome = grid_of(
            X, y, about, *SCOPED, BandPower() | Context(9, past=True) | Sized(), split=KFold(5)
        ).cross_validate()
    assert not outcome.failures
    for row in outcome.results:
        assert ("whole recording" if row["scope"] == "recording" else "earlier ones") in row[
            "caution"
        ]
    with pytest.raises(InputError, match="contexts would overlap"), pytest.warns(EegridWarning):
        grid_of(
            X, y, about, "stats_context", split=KFold(5, shuffle=True, random_state=0)
        ).cross_validate()


def test_a_held_out_label_changes_no_prediction():
    X, y, about = arrays()
    before = held_out(grid_of(X, y, about, *SCOPED, split=KFold(6)).cross_validate())
    changed = np.r_[1 - y[:20], y[20:]]
    after = held_out(grid_of(X, changed, about, *SCOPED, split=KFold(6)).cross_validate())
    for pipeline in SCOPED:
        old, new = before[pipeline].probabilities, after[pipeline].probabilities
        np.testing.assert_array_equal(old[:40], new[:40])
        assert not np.allclose(old[40:], new[40:])


def test_only_an_edited_recordings_features_are_computed_again():
    def write(number, seed):
        marks = [(n, 1, "ab"[n % 2]) for n in range(20)]
        write_edf(f"{number}.edf", noise(seed=seed), annotations=marks)

    def entries_after(*pipelines):
        Grid(
            problem="trials", data=manifest, pipelines=pipelines, classifiers=["lr"]
        ).cross_validate()
        return set(Path().rglob("features/*/*.h5"))

    for number in range(3):
        write(number, number)
    manifest = write_manifest(*(f"{n}.edf,{n},{n}.edf" for n in range(3)))
    plain = entries_after("bandpower", "cov_tangent")
    scoped = entries_after(*SCOPED)
    assert (len(plain), len(scoped - plain)) == (3 * 2, 3 * 6)
    write(1, seed=9)
    new = entries_after(*SCOPED) - scoped
    assert (len(new), {path.parent.name for path in new}) == (8, {"1"})


# Causal


def test_causal_refuses_a_step_that_needs_the_whole_recording():
    with pytest.raises(InputError, match=r"context30 sees all .* such as context-past30"):
        grid_of(*arrays(), "stats_context30", options={"causal": True}).cross_validate()


@pytest.mark.parametrize(
    ("options", "pipeline", "gains"),
    [
        ({}, "bandpass1-30", [1, 0.5**0.5, 0]),
        ({"resample-to": 100}, "raw", [1, 1, 0]),
        ({"highest-hz": 45}, "raw", [1, 1, 0]),
    ],
)
def test_causal_filters_keep_their_gains(options, pipeline, gains):
    sines = 100 * np.sin(2 * np.pi * np.outer([10, 30, 110], np.arange(256 * 30) / 256))
    write_edf("a.edf", sines, 256, annotations=[(10, 4, "a"), (20, 4, "b")])
    grid = Grid(
        problem="trials", data="a.edf", pipelines=[pipeline], options=options | {"causal": True}
    )
    row = exported(grid)[0]
    found = [
        np.std([float(v) for name, v in row.items() if name.startswith(f"{c}:")])
        for c in ("F3", "F4", "C3")
    ]
    assert np.array(found) * 2**0.5 / 100 == pytest.approx(gains, abs=0.01)


# Pictures


@pytest.mark.parametrize("options", [{}, {"label-kind": "numbers"}])
def test_predict_draws_windows_that_follow_each_other(options):
    write_edf("a.edf", noise(seconds=40), annotations=[(0, 20, "1"), (20, 20, "2")])
    write_edf("new.edf", noise(seconds=40, seed=1))
    manifest = write_manifest("a.edf,a,a.edf", "new.edf,a,")
    with warnings.catch_warnings(action="ignore"):
        grid = Grid(
            problem="trials", data=manifest, pipelines=["stats"], options=options | {"window-s": 2}
        )
        (row,) = grid.predict().results
    (table,), (picture,) = row["files"], row["pictures"]
    assert (table.suffix, picture.name, picture.read_bytes()[:4]) == (".csv", "new.png", b"\x89PNG")


# Real EEG


@pytest.mark.parametrize("task", ["sessions", "imagery"])
def test_recentring_helps_new_subjects(real_data, task):
    options = {"label": "T1,T2", "start-s": 0.5, "end-s": 3.5} if task == "imagery" else {}
    pipelines = [f"bandpass8-32_cov{step}_tangent" for step in ("", "_recentre", "_recentre-past")]
    with warnings.catch_warnings(action="ignore"):
        grid = Grid(
            problem="trials",
            data=real_data / task,
            pipelines=pipelines,
            classifiers=["lr-unscaled"],
            score="balanced_accuracy",
            options=options,
        )
        scores = {row["scope"]: row["score"] for row in grid.cross_validate().results}
    assert min(scores["recording"], scores["past"]) >= scores["example"] + 0.04
