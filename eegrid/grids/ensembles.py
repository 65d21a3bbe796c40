"""The ensembles that a grid can be given: Mean and Stack."""

from typing import Any

from common.errors import InputError
from eegrid.names.expressions import read_expression
from eegrid.names.specs import within_limits


class EnsembleSpec:
    """The description of an ensemble: pairs (pipeline, classifier), or none for the whole grid."""

    def __init__(self, *members: tuple[Any, Any]) -> None:
        for member in members:
            if not (isinstance(member, tuple | list) and len(member) == 2):
                name = type(self).__name__
                raise InputError(
                    f"A member of {name} is a pair of a pipeline and a classifier, not {member!r}. "
                    f"Write {name}(('stats', 'et100'), ('bandpower', 'lr'))."
                )
        self.members = members

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.members))})"


class Mean(EnsembleSpec):
    """An ensemble that averages its members' probabilities, with equal weights.

    Pass it in a grid's `ensembles`. It is scored from its members' cached out-of-fold predictions,
    so no classifier is fitted again.

    Parameters
    ----------
    *members : tuple of (pipeline, classifier)
        Two or more pairs, each part given as a `Grid` takes it: an object, a name or an expression.
        Without any, the members are all pipelines × classifiers of the grid.

    Examples
    --------
    >>> from eegrid import BandPower, Mean
    >>> Mean(("stats", "et100"), (BandPower(), "lr"))
    Mean(('stats', 'et100'), (BandPower(), 'lr'))
    """


class Stack(EnsembleSpec):
    """An ensemble that averages its members' probabilities, with learnt weights.

    Pass it in a grid's `ensembles`. For each target, the weights are not negative, sum to one, and
    maximise the likelihood of the members' out-of-fold predictions. A fold is scored with weights
    from the other folds alone, and a trained model takes them from all folds. With only one fold
    the weights are equal, with a warning.

    Parameters
    ----------
    *members : tuple of (pipeline, classifier)
        Two or more pairs, each part given as a `Grid` takes it: an object, a name or an expression.
        Without any, the members are all pipelines × classifiers of the grid.

    Examples
    --------
    >>> from eegrid import Stack
    >>> Stack(("stats", "et100"), ("bandpower", "lr"))
    Stack(('stats', 'et100'), ('bandpower', 'lr'))
    """


def as_ensemble(spec: Any) -> EnsembleSpec:
    """Make an ensemble from a `Mean` or a `Stack`, from its name, or from its expression."""
    found = spec
    if isinstance(spec, str):
        text = within_limits(spec)
        found = {"mean": Mean(), "stack": Stack()}.get(text.lower(), text)
        found = read_expression(text, Mean, Stack) if "(" in text else found
    if not isinstance(found, EnsembleSpec):
        raise InputError(
            f"{spec!r} is not an ensemble. Write mean or stack for one of all the grid's cells, "
            "or name its members: Mean(('stats', 'et100'), ('bandpower', 'lr'))."
        )
    return found
