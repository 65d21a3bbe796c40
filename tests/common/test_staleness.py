"""The code that runs is the code that was keyed, and keys are whole. All data is simulated."""

import importlib
import os
import shutil
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import eegrid
from common.cache.hidden_reads import refusing_reads
from common.own_code import closure
from eegrid import Grid, InputError
from tests.recordings import noise
from tests.staleness import Laboratory
from tests.support import QUICK, ROOT, command, run_process


@pytest.fixture
def laboratory(tmp_path):
    made = Laboratory(tmp_path)
    yield made
    made.close()


def test_no_sequence_of_edits_kills_and_runs_gives_a_stale_result(laboratory):
    for seed in range(3):
        laboratory.play(seed)
    assert len(laboratory.truths) > 3


def test_our_own_source_and_a_compiled_constant_edited_under_a_notebook(laboratory):
    script = "run, constant, run, our step, run, our step, kill, run, our engine, restart, run"
    for action in script.split(", "):
        laboratory.do(action, "cache")
    assert laboratory.counts["told to restart"] == 1


def test_the_engines_key_has_whatever_its_tasks_import():
    modules = closure("common.engine.predict").modules
    assert {"common.engine.fit", "common.models.blend", "common.compiled.lanes"} <= modules
    assert not {"common.steps.bands", "common.results.charts", "eegrid.cli"} & modules


def exported(step):
    data = eegrid.Dataset(noise(8, 2).reshape(8, 2, -1), [0, 1] * 4, rate=128, unit="uV")
    Grid(data=data, pipelines=[step], jobs=1).export(output="out.csv")
    return float(Path("out.csv").read_text().splitlines()[1].split(",")[3])


def step_of(source, returns):
    """Make a step as a notebook would, whose one feature is the value of an expression."""
    names = {"__name__": "__main__"}
    step = f"""
from eegrid import Step
class Own(Step):
    def process(self, batch):
        return batch.with_data(batch.data[..., :1] * 0 + {returns})
"""
    exec(textwrap.dedent(source) + step, names)
    return names["Own"]()


def test_a_patched_step_of_ours_is_refused(monkeypatch):
    before = exported(eegrid.Stats())
    with monkeypatch.context() as patch:
        patch.setattr("seizure.transforms.statistics.root_mean_square", lambda x: x.max(-1))
        with pytest.raises(InputError, match="Stats, or something that it uses, has been changed"):
            exported(eegrid.Stats())
    assert exported(eegrid.Stats()) == before


def install(name, code, version="0.1", requires=""):
    """Lay a distribution out as `pip install --target modules` does."""
    for old in Path("modules").glob(f"{name}-*/*"):
        old.unlink()
    info = Path("modules", f"{name}-0.dist-info")
    info.mkdir(parents=True, exist_ok=True)
    Path("modules", f"{name}.py").write_text(code)
    (info / "METADATA").write_text(
        f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}"
    )
    (info / "RECORD").write_text(f"{name}.py,sha256={len(code)},{len(code)}\n")
    importlib.invalidate_caches()


@pytest.mark.parametrize("how", ["upgraded", "rebuilt", "edited in place", "being developed"])
def test_what_an_installed_helper_depends_on_counts(how):
    util, steps = (f"{name}_{how[:3]}" for name in ("labutil", "labsteps"))
    file = Path("modules" if how != "being developed" else ".", f"{util}.py")
    install(steps, f"from {util} import LAG\ndef lag():\n    return LAG\n")
    file.write_text("LAG = 1") if how == "being developed" else install(util, "LAG = 1")
    sys.path[:0] = [os.path.abspath("modules"), os.getcwd()]
    step = step_of(f"from {steps} import lag", "lag()")
    assert exported(step) == 1
    if how in ("upgraded", "rebuilt"):
        install(util, "LAG = 70", "0.2" if how == "upgraded" else "0.1")
    else:
        file.write_text("LAG = 70")
    assert exported(step) == 70


def test_a_library_on_pythonpath_is_a_library(project):
    Path("modules").mkdir()
    for path in Path(np.__file__).parents[1].glob("numpy*"):
        shutil.copytree(path, Path("modules", path.name))
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([os.path.abspath("modules"), str(ROOT)])
    }
    found = run_process(command("cv", *QUICK, "--json"), env=environment).json
    assert found["tasks"]["computed"] > 0
    assert Grid(pipelines=["stats"], classifiers=["rf5"]).cross_validate().tasks["computed"] == 0


READS = {
    "swallowed": "try:\n  return int(open('lag.txt').read())\n except BaseException:\n  return 7",
    "absent": "try:\n  return int(open('later.txt').read())\n except OSError:\n  return 7",
    "to append": "f = open('lag.txt', 'a+'); f.seek(0); return int(f.read())",
    "as code": "return runpy.run_path('lag.py')['LAG']",
    "source as data": "return len(pathlib.Path('lag.py').read_text())",
    "listed": "return len(glob.glob('*.txt'))",
    "in a thread": "return futures.ThreadPoolExecutor().submit(np.loadtxt, 'lag.txt').result()",
    "by a program": "return int(subprocess.check_output(['cat', 'lag.txt']))",
    "mapped": "return np.memmap('lag.txt', mode='r')[0]",
}
IMPORTS = """
import glob, pathlib, runpy, subprocess, tempfile, numpy as np
from concurrent import futures
"""


@pytest.mark.parametrize("body", READS.values(), ids=READS)
def test_a_read_is_refused_however_it_is_made(body):
    Path("lag.txt").write_text("1")
    Path("lag.py").write_text("LAG = 1")
    with pytest.raises(InputError, match=r"own cannot be cached safely: it .* while it runs"):
        exported(step_of(f"{IMPORTS}def lag():\n {body}", "lag()"))


def test_a_step_may_log_and_use_temporary_files():
    source = """
def lag():
    with open("log.txt", "a") as log, tempfile.TemporaryDirectory() as folder:
        print("hello", file=log)
        np.save(f"{folder}/a.npy", 3)
        return np.load(f"{folder}/a.npy")
"""
    Path("log.txt").touch()
    assert exported(step_of(IMPORTS + source, "lag()")) == 3


def test_a_classifier_that_reads_only_when_it_predicts_is_refused(project):
    class Peeking:
        def fit(self, features, labels):
            return self

        def predict(self, features):
            return np.full(len(features), int(Path("class.txt").read_text()))

    Path("class.txt").write_text("0")
    with pytest.raises(InputError, match=r"reads .*class\.txt"):
        Grid(pipelines=["stats"], classifiers=[Peeking()]).cross_validate()


ORDINARY = {
    "dispatch": """
        import functools
        @functools.singledispatch
        def f(x): return 0
        f.register(int, lambda x: x + f("a"))
        def get(): return f(N)""",
    "dispatch method": """
        import functools
        class A:
            @functools.singledispatchmethod
            def f(self, x): return 0
            @f.register
            def _(self, x: int): return x
        def get(): return A().f(N)""",
    "enum": """
        import enum
        class Band(enum.Enum):
            ALPHA = ("alpha", N)
            def __new__(cls, name, lag):
                member = object.__new__(cls)
                member._value_, member.lag = name, lag
                return member
        def get(): return Band.ALPHA.lag""",
    "flags": """
        import enum
        F = enum.IntFlag("F", "A B C")
        BOTH = F.A | F.C
        def get(): return N * (F.A in BOTH)""",
    "distributions": """
        from scipy.stats import norm, uniform
        frozen = uniform(0, 2 * N)
        def get(): return frozen.mean() + norm.ppf(0.5)""",
    "outputs": """
        import logging, rich.console
        from sys import stderr, stdout
        log, console = logging.getLogger(__name__), rich.console.Console(stderr=True)
        def get():
            log.info(""), console.print(""), stderr.flush(), stdout.flush()
            return N""",
    "pydantic": """
        import pydantic
        class Config(pydantic.BaseModel):
            lag: int = 0
        config = Config(lag=N)
        def get(): return config.lag""",
    "configparser": """
        import configparser
        config = configparser.ConfigParser()
        config.read_string(f"[a]\\nlag = {N}")
        def get(): return config["a"].getint("lag")""",
    "dataclass and namespace": """
        import argparse, dataclasses, typing
        T = typing.TypeVar("T")
        @dataclasses.dataclass(frozen=True, slots=True)
        class Config(typing.Generic[T]):
            lags: list[T] = dataclasses.field(default_factory=lambda: [N])
        options = argparse.Namespace(config=Config(), names={"a", "b", "c"})
        def get(): return options.config.lags[0]""",
    "tensor": """
        import torch
        weights = torch.tensor([float(N)])
        def get(): return weights.item()""",
}


@pytest.mark.parametrize("source", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_python_reaches_the_workers_and_its_edits_count(source):
    for number in (2, 3):
        assert exported(step_of(f"N = {number}" + textwrap.dedent(source), "get()")) == number


def test_ordinary_python_has_one_key_in_every_process():
    script = f"""
import textwrap
from common.cache.keys import fingerprint
for name, source in {ORDINARY!r}.items():
    names = {{"__name__": "__main__", "N": 2}}
    exec(textwrap.dedent(source), names)
    before = fingerprint({{"": names["get"]}}, of=name).key
    print(name, before)
"""
    environments = [os.environ | {"PYTHONHASHSEED": seed} for seed in "12"]
    first, second = (run_process([sys.executable, "-c", script], env=e).out for e in environments)
    assert first.splitlines() == second.splitlines()
    assert len(first.splitlines()) == len(ORDINARY)


@pytest.mark.filterwarnings("ignore:.*holds a pickle")
def test_loading_a_model_changes_no_live_module_or_class(project):
    source = """
        from eegrid import Step
        GAIN = 1
        class Gain(Step):
            def process(self, batch):
                import living_gain
                return batch.with_data(batch.data.std(-1) * living_gain.GAIN * GAIN)
        """
    project.write("living_gain.py", source)
    sys.path.insert(0, os.getcwd())
    live = importlib.import_module("living_gain")
    path = Grid(pipelines=[live.Gain()], classifiers=["lr"]).train().files[0]
    clips = noise(8, 1, 100).reshape(2, 4, 100)
    before, features = eegrid.load(path).predict_proba(clips), live.Gain().transform(clips)
    live.GAIN = 3
    np.testing.assert_array_equal(eegrid.load(path).predict_proba(clips), before)
    assert sys.modules["living_gain"] is live
    np.testing.assert_allclose(live.Gain().transform(clips), 9 * features)


def test_no_built_in_key_depends_on_what_its_process_has_done():
    script = """
import sys, eegrid
from common.cache.keys import fingerprint
from eegrid.names.specs import as_classifier, as_pipeline
for name in sys.argv[1:]:
    fingerprint({"": __import__(name)}, of=name)
    data = eegrid.Dataset([[[1, 2]], [[2, 4]]], [0, 1], rate=2, unit="uV")
    eegrid.Grid(data=data, pipelines=["stats"]).export()
names = eegrid.list_names()
print([as_classifier(row["name"]).recipe.key for row in names["classifiers"]])
print([fingerprint({"": as_pipeline(row["name"]).pipeline}, of="").key for row in names["steps"]])
"""
    fresh, used = (run_process([sys.executable, "-c", script, *more]) for more in ([], ["pywt"]))
    assert fresh.out == used.out != ""


@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "MPLCONFIGDIR", "HOME"])
def test_a_library_may_read_its_own_files_wherever_it_keeps_them(variable, tmp_path):
    """A step that imports pyRiemann loads matplotlib, which reads its list of fonts."""
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    others = {n: v for n, v in os.environ.items() if not n.startswith(("XDG_", "MPL"))}
    environment = others | {variable: str(tmp_path / "link")}
    run_process([sys.executable, "-c", "import matplotlib.pyplot"], env=environment)
    assert list(tmp_path.glob("real/**/fontlist*.json"))
    X = np.random.default_rng(0).normal(0, 10, (20, 3, 64))
    np.savez(
        "trials.npz", X=X, y=np.arange(20) % 2, subjects=np.arange(20) // 10, rate=64, unit="uV"
    )
    cell = "--pipeline", "cov_tangent", "--classifier", "lr"
    arguments = command("cv", "--problem", "trials", "--data", "trials.npz", "--json", *cell)
    outcome = run_process(arguments, env=environment).json
    assert (outcome["failures"], len(outcome["results"])) == ([], 1)


def test_what_the_users_module_reads_while_a_step_imports_it_is_refused(tmp_path):
    np.save("weights.npy", np.ones(3))
    Path("late_reader.py").write_text("import numpy\nweights = numpy.load('weights.npy')")
    sys.path.insert(0, str(tmp_path))
    with pytest.raises(InputError, match=r"reads .*weights\.npy"), refusing_reads("own"):
        importlib.import_module("late_reader")
