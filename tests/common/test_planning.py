"""A grid is planned as a whole."""

import threading
from collections import Counter
from concurrent.futures import Future

import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier

from common.engine import scheduler
from common.model_files import pickles
from common.models.classifier import fit_family
from common.models.context import FitContext
from common.models.forest import fitting
from common.pipeline import Batch
from eegrid import Grid, LearningStep, Pipeline, Stats
from eegrid.actions import run
from eegrid.grids.built_in import GRIDS
from eegrid.names.specs import as_classifier, as_pipeline
from seizure import sources
from tests.support import QUICK


class InThisProcess:
    """A pool that runs jobs where a test can watch them, and notes what ran at once."""

    threads_per_job = 64
    memory_bytes = 1e12
    epochs = {}

    def __init__(self, cores):
        self.cores = self.slots = cores
        self.jobs, self.running, self.loads = [], [], []
        self._one_at_a_time = threading.Lock()

    def warm_up(self, imports):
        pass

    def submit(self, content, imports, timeout_s):
        job, future = pickles.loads(content), Future()
        self.jobs.append(job)
        self.running.append(job)
        self.loads.append([each.threads for each in self.running])

        def work():
            with self._one_at_a_time:
                reply = job.run(lambda: None, lambda tick: None)
            self.running[:] = [each for each in self.running if each is not job]
            future.set_result(reply)

        threading.Timer(0.05, work).start()
        return future

    def close(self):
        pass


@pytest.fixture
def pool(monkeypatch):
    made = InThisProcess(4)
    monkeypatch.setattr(run, "LocalPool", lambda cores: made)
    monkeypatch.setattr(scheduler, "_PATIENCE_S", 600)
    return made


def test_each_file_is_read_once_for_the_whole_grid(project, pool, monkeypatch):
    reads, read = Counter(), sources.read_unchanged

    def counted(path, digest):
        with open("reads.log", "a") as log:
            print(path.name, file=log)
        return read(path, digest)

    monkeypatch.setattr(sources, "read_unchanged", counted)
    Grid(
        pipelines=["stats", "gen_fft_mag", "fft_mag_log10+mfcc"], classifiers=["rf3"]
    ).cross_validate()
    reads.update((project.folder / "reads.log").read_text().split())
    assert reads == Counter(path.name for path in project.data.glob("*/*ictal*"))


class Logged:
    def get_name(self):
        return "logged"

    def apply(self, clip):
        with open("calls.log", "a") as log:
            log.write(".")
        return clip


class LoggedLearner(LearningStep):
    def learn(self, batch, labels):
        with open("calls.log", "a") as log:
            log.write(".")
        return Stats()


def test_a_prefix_that_pipelines_share_is_computed_once(project):
    pipelines = [Logged() | as_pipeline(name) for name in ("stats", "fft_mag", "fft_mag_log10")]
    Grid(pipelines=pipelines, classifiers=["rf3"]).cross_validate()
    assert len((project.folder / "calls.log").read_text()) == len(
        list(project.data.glob("*/*ictal*"))
    )


def test_the_classifiers_of_a_fold_share_its_learning_steps(project):
    Grid(pipelines=[LoggedLearner()], classifiers=["rf3", "lr", "svm"]).cross_validate()
    assert (project.folder / "calls.log").read_text() == "..."


@pytest.mark.parametrize("forests", ["eegrid", "scikit-learn"])
def test_forests_that_differ_only_in_size_are_one_fit(project, pool, monkeypatch, forests):
    sizes = {"eegrid": [], "scikit-learn": []}
    for whose, owner, name in [
        ("eegrid", fitting, "fit_forest"),
        ("scikit-learn", RandomForestClassifier, "fit"),
    ]:

        def counted(forest, *arguments, whose=whose, fit=getattr(owner, name)):  # noqa: B008
            sizes[whose].append(forest.n_estimators)
            return fit(forest, *arguments)

        monkeypatch.setattr(owner, name, counted)
    classifiers = ["rf3", "rf9", RandomForestClassifier(6), "rf4mss5"]
    Grid(pipelines=["stats"], classifiers=classifiers, forests=forests).cross_validate()
    assert Counter(size for size in sizes.pop(forests) if size > 1) == {9: 3, 4: 3}  # 1 warms up
    assert list(sizes.values()) == [[]]


@pytest.mark.parametrize(
    ("name", "kind"), [("rf", RandomForestClassifier), ("et", ExtraTreesClassifier)]
)
def test_the_first_trees_of_a_forest_are_the_smaller_forest(name, kind):
    rng = np.random.default_rng(0)
    features, labels, unseen = (
        rng.normal(size=(80, 9)),
        rng.integers(3, size=80),
        rng.normal(size=(30, 9)),
    )
    family = [as_classifier(f"{name}{trees}rs4") for trees in (7, 30)]
    for found, trees in zip(
        fit_family(family, [Batch(features)], labels, FitContext(), 2), (7, 30), strict=True
    ):
        alone = kind(trees, random_state=4).fit(features, labels)
        np.testing.assert_array_equal(found.predict_proba(unseen), alone.predict_proba(unseen))


def test_all_cores_are_used_and_never_more(project, pool):
    Grid(pipelines=["stats", "fft_mag", "mfcc"], classifiers=["rf3"]).cross_validate()
    assert max(map(sum, pool.loads)) == 4
    assert [1, 1, 1, 1] in pool.loads
    Grid(pipelines=["stats"], classifiers=["rf3"]).train()
    assert pool.jobs[-1].threads == 4  # a lone forest gets them all


def test_jobs_that_would_not_fit_in_memory_together_take_turns(project, pool):
    pool.memory_bytes = 1
    Grid(pipelines=[Pipeline()], classifiers=["rf3"]).cross_validate()
    assert pool.loads[-3:] == [[4], [4], [4]]


def test_a_dry_run_counts_the_tasks_and_writes_nothing(project, cli):
    assert cli("cv", *QUICK, "--dry-run", "--json").json["tasks"]["pending"] == 5
    assert sorted(path.name for path in project.folder.iterdir()) == ["SETTINGS.json", "clips"]
    cli("cv", *QUICK)
    options = ("cv", *QUICK, "--pipeline", "fft_mag+stats", "--json")
    dry = cli(*options, "--dry-run").json
    assert [(row["cached"], row["pending"]) for row in dry["results"]] == [(3, 0), (2, 5)]
    assert cli(*options).json["tasks"]["computed"] == dry["tasks"]["pending"] == 5


def test_hills_table_has_his_29_pipelines():
    names = GRIDS["hills-table"].pipelines
    assert len({as_pipeline(name) for name in names}) == len(names) == 29
    assert [as_pipeline(name).get_name() for name in names] == list(names)
