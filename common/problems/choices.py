"""A splitter or a score of the user's choice: how each is checked, and how it is named."""

import copy
import functools
from collections.abc import Callable
from typing import Any

from common.cache.keys import fingerprint
from common.errors import InputError, suggest
from common.pipeline import Array
from common.pipeline.estimators import SEED
from common.results.scorers import OWN_METRICS


def checked_score(score: Any) -> Any:
    """Accept a function, or the name of one of scikit-learn's scorers."""
    function = getattr(score, "_score_func", score) if getattr(score, "_sign", 1) > 0 else None
    while isinstance(function, functools.partial):
        function = function.func
    name, module = (str(getattr(function, field, "")) for field in ("__name__", "__module__"))
    is_loss = name.endswith(("_loss", "_error", "_deviance")) and not name.startswith("d2_")
    if module.startswith("sklearn.") and is_loss:
        raise ValueError(
            f"higher must be better, but {name} is a loss. Name a scorer such as 'neg_log_loss' or "
            "'neg_mean_absolute_error', or use make_scorer with greater_is_better=False"
        )
    if callable(score) or score is None or (isinstance(score, str) and score in OWN_METRICS):
        return score
    from sklearn.metrics import get_scorer_names

    if score not in get_scorer_names():
        raise ValueError(
            f"scikit-learn has no such scorer. {suggest(str(score), get_scorer_names())}"
        )
    return score


def score_name(score: Any) -> str | None:
    """Name a score. A function's name ends in a key of its code, since two may share a name."""
    if not callable(score):
        return None if score is None else str(score)
    function = getattr(score, "_score_func", score)
    name = getattr(function, "__name__", type(score).__name__)
    return f"{name}#{fingerprint({'score': score}, of=f'The score {name}').key[:8]}"


def plain_score_name(score: Any) -> str:
    return str(score_name(score)).partition("#")[0]


def try_metric(
    score: Any, metric: Callable[[Array], float], *, right: Array, wrong: Array, on: str, other: str
) -> None:
    """Try the user's score on made-up answers, so that it cannot fail after hours of work."""
    if score is None:
        return
    try:
        is_loss = metric(right) < metric(wrong)
    except Exception as error:
        raise InputError(
            f"The score {plain_score_name(score)} fails on {on}: {str(error).rstrip('.')}. Choose "
            f"another, such as {other}."
        ) from error
    if is_loss:
        raise InputError(
            f"The score {plain_score_name(score)} is higher for wrong answers than for right ones, "
            "so it is a loss. Higher must be better: return its negative."
        )


def split_name(split: Any) -> str | None:
    """Name a split. Two splitters get the same name only if they make the same folds."""
    if split is None or isinstance(split, str):
        return split
    kind = type(split)
    is_plain = all(isinstance(v, int | float | str | None) for v in vars(split).values())
    if is_plain and kind.__module__.startswith("sklearn."):
        return " ".join(repr(split).split())
    return f"{kind.__name__}(#{fingerprint({'split': split}, of=kind.__name__).key[:8]})"


def checked_split(split: Any) -> Any:
    """Accept a split's name, or a splitter. One that shuffles without a seed gets the usual one."""
    if split is None or isinstance(split, str):
        return split
    if isinstance(split, type) or not callable(getattr(split, "split", None)):
        raise InputError(
            "A split is a name such as 'subjects', or a scikit-learn splitter such as "
            f"GroupKFold(5), not {split!r}."
        )
    if getattr(split, "random_state", SEED) is None and getattr(split, "shuffle", True):
        split = copy.copy(split)
        split.random_state = SEED
    return split
