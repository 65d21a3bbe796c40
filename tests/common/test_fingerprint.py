import os
import sys
import textwrap
import types

import pytest

from common.cache import libraries
from common.cache.keys import fingerprint
from common.errors import InputError
from tests.support import run_process


def recipe(source):
    module = types.ModuleType("users_module")
    sys.modules[module.__name__] = module
    exec(textwrap.dedent(source), vars(module))
    try:
        return fingerprint({"step": module.step}, of="The step")
    finally:
        del sys.modules[module.__name__]


EDITABLE = {
    "constant": "GAIN = {}\ndef step(x): return x * GAIN",
    "array": "import numpy as np\nW = np.zeros(5000); W[2500] = {}\ndef step(x): return x * W",
    "nested constant": "C = dict(a=[1, ({},)])\ndef step(x): return C",
    "default": "def step(x, gain={}): return x * gain",
    "keyword default": "def step(x, *, gain={}): return x * gain",
    "keyword name": "def step(x): return dict(a{}=x)",
    "closure": "def make(g): return lambda x: x * g\nstep = make({})",
    "helper of a helper": "def a(): return {}\ndef b(): return a()\ndef step(x): return b()",
    "comprehension": "def a(): return {}\ndef step(x): return [a() for _ in x]",
    "recursion": "def step(x): return step(x - {})",
    "table of functions": "T = dict(a=lambda: 0, b=lambda: {})\ndef step(k): return T[k]()",
    "function attribute": "def step(x): return step.gain\nstep.gain = {}",
    "partial": "import functools\nstep = functools.partial(pow, {})",
    "memoised": "import functools\n@functools.cache\ndef a(): return {}\ndef step(x): return a()",
    "vectorised": "import numpy as np\nstep = np.vectorize(lambda x: x + {})",
    "library's decorator": "import contextlib\n@contextlib.contextmanager\ndef step(): yield {}",
    "base class": "class A:\n def f(self): return {}\nclass B(A): pass\nstep = B()",
    "class constant": "class A:\n gain = {}\nstep = A()",
    "property": "class A:\n @property\n def f(self): return {}\nstep = A()",
    "static method": "class A:\n @staticmethod\n def f(): return {}\nstep = A()",
    "attribute": "class A: pass\nstep = A(); step.me = step; step.gain = {}",
    "slot": "class A:\n __slots__ = ('gain',)\nstep = A(); step.gain = {}",
    "bound method": "class A:\n def f(self): return self.g\na = A(); a.g = {}; step = a.f",
    "enum": "import enum\nclass E(enum.Enum):\n A = {}\ndef step(): return E.A",
    "named tuple": "from typing import NamedTuple\nclass P(NamedTuple):\n g: int\nstep = P({})",
    "regular expression": "import re\nR = re.compile('a{}')\ndef step(x): return R.match(x)",
    "module attribute": "import types\nm = types.ModuleType('m'); m.g = {}\ndef step(): return m.g",
    "whole module": "import os\nm = type(os)('m'); m.g = {}\nstep = lambda n: getattr(m, n)",
    "fitted estimator": (
        "from sklearn.preprocessing import StandardScaler as S\nstep = S().fit([[0], [{}]])"
    ),
}


@pytest.mark.parametrize("source", EDITABLE.values(), ids=EDITABLE)
def test_whatever_a_step_reaches_is_in_its_key(source):
    assert recipe(source.format(2)).key == recipe(source.format(2)).key
    assert recipe(source.format(2)).key != recipe(source.format(3)).key


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("def step(x): return x + 1", "def step(x): return x - 1"),
        ("def step(x): return x + 1", "def step(x): return x + 1.0"),
        ("def step(a, b): return a - b", "def step(b, a): return a - b"),
        (
            "import numpy as np\nstep = lambda x: np.sin(x)",
            "import numpy as np\nstep = lambda x: np.cos(x)",
        ),
        (
            "from numpy import sin as f\nstep = lambda x: f(x)",
            "from numpy import cos as f\nstep = lambda x: f(x)",
        ),
        ("def step(x):\n if x:\n  a()\n  b()\n c()", "def step(x):\n if x:\n  a()\n b()\n c()"),
        (
            "def step():\n a()\n try:\n  b()\n except E:\n  pass",
            "def step():\n try:\n  a()\n  b()\n except E:\n  pass",
        ),
    ],
)
def test_edits_of_code_change_the_key(before, after):
    assert recipe(before).key != recipe(after).key


def test_comments_docstrings_layout_and_unreached_code_change_nothing():
    plain = """
        class A:
            def apply(self, x):
                class Inner:
                    pass
                for i in x:
                    if i: return max(i, 2, key=None)
        step = A(); step.n_jobs = 1
        """
    annotated = '''
        """A module."""
        UNUSED = 3
        class A:
            """A class."""

            def apply(self, x):
                """A method."""
                class Inner:
                    """An inner class."""
                for i in x:  # a comment
                    if i:
                        return max(
                            i, 2, key=None
                        )
        step = A(); step.n_jobs = 8
        '''
    assert recipe(plain).key == recipe(annotated).key


def test_a_library_counts_by_its_version(monkeypatch):
    source = "def step(x):\n import pywt\n return pywt.dwt(x)"
    before = recipe(source)
    assert "library PyWavelets" in before.parts
    monkeypatch.setattr(libraries, "version", lambda top: "0.0")
    assert recipe(source).key != before.key


@pytest.mark.parametrize("name", ["'EEG_GAIN'", "NAME", "f'EEG_{x}'"])
def test_an_environment_variable_that_a_step_names_counts(monkeypatch, name):
    source = f"import os\nNAME = 'EEG_GAIN'\ndef step(x): return int(os.environ[{name}])"
    monkeypatch.setenv("EEG_GAIN", "2")
    before = recipe(source).key
    monkeypatch.setenv("UNRELATED", "1")
    assert recipe(source).key == before
    monkeypatch.setenv("EEG_GAIN", "3")
    assert recipe(source).key != before


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("import threading\nLOCK = threading.Lock()\ndef step(): return LOCK", "global LOCK"),
        ("G = (i for i in range(3))\ndef step(): return next(G)", "global G holds a generator"),
        (
            "import numpy as np\nR = np.random.default_rng(0)\ndef step(): return R",
            "random generator",
        ),
        ("def step(name): return globals()[name]", r"function step uses globals\(\)"),
        ("import h5py\ndef step(path): return h5py.File(path)", "uses h5py"),
        ("def step(text): return eval(text)", r"uses eval\(\)"),
        ("import numpy as np\nstep = np.frompyfunc(abs, 1, 1)", "frompyfunc"),
    ],
)
def test_what_cannot_be_keyed_is_refused_by_name(source, name):
    with pytest.raises(InputError, match=f"The step cannot be cached safely: .*{name}"):
        recipe(source)


def test_keys_do_not_depend_on_the_process():
    script = """
from common.cache.keys import fingerprint
NAMES = {"a", "b", "c", "d"}
def step(x): return x in {"p", "q", "r"} or x in NAMES
print(fingerprint({"step": step}, of="step").key)
"""
    environments = [os.environ | {"PYTHONHASHSEED": seed} for seed in "12"]
    first, second = (run_process([sys.executable, "-c", script], env=e).out for e in environments)
    assert first == second != ""


def test_a_dotted_import_reaches_its_whole_package(tmp_path):
    (tmp_path / "own_package").mkdir()
    (tmp_path / "own_package" / "__init__.py").write_text("GAIN = 1")
    (tmp_path / "own_package" / "part.py").touch()
    sys.path.insert(0, str(tmp_path))
    source = "def step():\n import own_package.part\n return own_package.GAIN"
    before = recipe(source).key
    sys.modules["own_package"].GAIN = 2
    assert recipe(source).key != before
