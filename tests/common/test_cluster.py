import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from sklearn.dummy import DummyClassifier

from common.engine import cluster
from common.engine.cluster import ClusterPool
from eegrid import Grid, InputError
from tests.killing import comparable
from tests.trials import dataset, in_given_order, trials, validated

GRID = """
    from spreads import spread

    class Spread:
        def get_name(self): return "spread"
        def apply(self, clip): return spread(clip)

    pipelines, classifiers = [Spread(), "fft_mag", "stats_standardscaler"], ["rf5", "et9", "lr"]
    """


@pytest.fixture
def dask_cluster(tmp_path_factory):
    """A scheduler and two workers on loopback, out of reach of the user's modules."""
    import distributed

    folder = tmp_path_factory.mktemp("dask")
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", "scheduler.json"]

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *shared]
        return psutil.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    processes = [start("scheduler", "--port", "0")]
    processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        file = str(folder / "scheduler.json")
        with distributed.Client(scheduler_file=file, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, *processes
    finally:
        for process in processes:
            if process.poll() is None:
                process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(project, dask_cluster, monkeypatch):
    address, scheduler, doomed, survivor = dask_cluster
    project.write("spreads.py", "def spread(clip): return clip.std(axis=1)")
    project.write("grid.py", GRID)
    local = Grid(grid="grid.py").cross_validate()

    def end_a_worker_midway(stage, done, total):
        if (stage, done) == ("folds", 6):
            assert doomed.children()
            doomed.kill()

    project.set(data_cache_dir="cluster-cache")
    remote = Grid(grid="grid.py", scheduler=address, progress=end_a_worker_midway).cross_validate()
    assert doomed.poll() is not None
    assert survivor.children()
    assert comparable(vars(remote)) == comparable(vars(local))
    assert not remote.failures

    other = Grid(pipelines=["mfcc"], classifiers=["rf3"], scheduler=address)
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "_installation", lambda: "other code")
        with pytest.raises(InputError, match="this run has other code"):
            other.cross_validate()

    def end_the_scheduler(stage, done, total):
        if (stage, done) == ("features", 1):
            scheduler.kill()
            time.sleep(0.1)

    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 2)
    with pytest.raises(InputError, match="finished work is kept"):
        Grid(**vars(other) | {"progress": end_the_scheduler}).cross_validate()
    with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
        other.cross_validate()


def test_a_dataset_in_memory_reaches_the_cluster(dask_cluster):
    X, y, who, _ = trials()
    data = dataset(X, y, subjects=who)
    remote = validated(data, scheduler=dask_cluster[0], settings={"data-cache-dir": "shared"})
    assert remote.tasks["computed"] == 4
    np.testing.assert_array_equal(in_given_order(remote), in_given_order(validated(data)))


def test_a_budget_holds_on_a_cluster(project, dask_cluster):
    class Endless(DummyClassifier):
        def fit(self, features, labels):
            time.sleep(200)

    cells = {"pipelines": ["stats"], "classifiers": ["lda", "ridge", (Endless(), "endless")]}
    Grid(pipelines=["stats"], classifiers=["lda"], scheduler=dask_cluster[0]).cross_validate()
    outcome = Grid(**cells, scheduler=dask_cluster[0]).cross_validate(budget=8)
    assert "lda" in [row["classifier"] for row in outcome.results]
    assert {"classifier": "endless", "state": "untried"}.items() <= outcome.unfinished[-1].items()


def test_a_scheduler_without_workers_says_what_it_waits_for(project, caplog):
    import distributed

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "processes": False,
        "protocol": "tcp",
    }
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        pool = ClusterPool(cluster.scheduler_address, project.cache)
        pool.submit(b"", (), None)
        pool.close()
    assert "has no workers. Waiting" in caplog.text
