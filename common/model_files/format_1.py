"""Read the members of a model of format 1, which are two pickles."""

from functools import cache
from typing import Any

from common.model_files import pickles
from common.model_files.tagging import tag_of
from common.models.forest.parameters import KINDS as FORESTS
from common.models.forest.trees import Forest

_OF_FORESTS = {
    *(f"sklearn.ensemble._forest:{name}" for name in FORESTS),
    *("sklearn.tree._classes:DecisionTreeClassifier", "sklearn.tree._classes:ExtraTreeClassifier"),
    "sklearn.tree._tree:Tree",
}
# What the built-in cells' pickles name, besides eegrid's own classes and the forests.
_BUILT_IN = {
    "common.models.classifier:Blueprint",
    *("numpy:dtype", "numpy:ndarray", "numpy._core.numeric:_frombuffer"),
    *("numpy._core.multiarray:_reconstruct", "numpy._core.multiarray:scalar"),
    *("sklearn.pipeline:Pipeline", "sklearn.linear_model._logistic:LogisticRegression"),
    *("sklearn.linear_model._ridge:RidgeClassifier", "sklearn.preprocessing._label:LabelBinarizer"),
}


class _StandIn:
    """What a pickle says of one of scikit-learn's objects, whose classes change their fields."""

    def __init__(self, *arguments: Any) -> None:
        pass

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)


class _ForeignError(Exception):
    """The signal that a pickle names something that no built-in cell has."""


class _Surveying(pickles.Unpickler):
    """An unpickler that runs nothing of a library's but numpy, and stops at anything foreign."""

    def find_class(self, module: str, name: str) -> Any:
        present = pickles.present_name(module, name)
        if f"{module}:{name}" not in _OF_FORESTS | _BUILT_IN and not tag_of(*present):
            is_users = module.startswith("cloudpickle")
            raise _ForeignError(
                "your own code" if is_users else f"{module.partition('._')[0]}.{name}"
            )
        return (
            _stand_in(name) if module.startswith("sklearn.") else super().find_class(module, name)
        )


def first_foreign(content: bytes) -> str | None:
    """Name the first thing in a pickle that is not of a built-in cell, without running it."""
    try:
        pickles.loads(content, _Surveying)
    except _ForeignError as found:
        return str(found)
    return None


def has_only_forests(contents: list[bytes]) -> bool:
    """Whether the pickles of a built-in cell can be read without scikit-learn."""
    others = (
        b"sklearn.linear_model",
        b"sklearn.preprocessing",
        b"sklearn.decomposition",
        b"sklearn.pipeline",
    )
    return not any(name in content for content in contents for name in others)


def read_estimators(content: bytes, unpickler: type[pickles.Unpickler]) -> list[Any]:
    """Read the members' classifiers. Forests come back as arrays, whatever version made them."""
    made: list[Any] = []

    class Tree(_StandIn):
        def __init__(self, *arguments: Any) -> None:
            made.append(self)

    class WithoutTrees(pickles.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            if f"{module}:{name}" not in _OF_FORESTS:
                return super().find_class(module, name)
            return Tree if name == "Tree" else _stand_in(name)

    members = pickles.loads(content, WithoutTrees)
    forests = {
        at: Forest.of_scikit_learn(each)
        for at, each in enumerate(members)
        if isinstance(each, _StandIn) and type(each).__name__ in FORESTS
    }
    if len(made) > sum(len(forest.roots) for forest in forests.values()):
        members = pickles.loads(content, unpickler)  # other estimators need the real trees
    return [forests.get(at, each) for at, each in enumerate(members)]


@cache
def _stand_in(name: str) -> type:
    return type(name, (_StandIn,), {})
