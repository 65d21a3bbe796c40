"""The ensembles that a grid can be given."""

import re
from typing import Any

from common.errors import InputError
from common.models.blend import Blending
from eegrid.names.expressions import read_expression
from eegrid.names.specs import within_limits

SELECTION_NAME = re.compile(r"greedy|top([2-9]|[1-9]\d{1,3})(-ranks)?")


class EnsembleSpec:
    """The description of an ensemble: pairs (pipeline, classifier), or none for the whole grid."""

    blending = Blending()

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

    blending = Blending(stacks=True)


class Greedy(EnsembleSpec):
    """An ensemble that selects among its members, and averages those that it keeps.

    Pass it in a grid's `ensembles`. It adds the member that helps most, again and again. A fold is
    scored with a selection that owes nothing to its held-out rows, which takes up to ten more fits
    of each member. A trained model holds only the members that are kept. The name `greedy` is the
    same selection among stored cells, with nothing fitted again.

    Parameters
    ----------
    *members : tuple of (pipeline, classifier)
        Two or more pairs, each part given as a `Grid` takes it: an object, a name or an expression.
        Without any, the members are all pipelines × classifiers of the grid.

    References
    ----------
    Caruana, Niculescu-Mizil, Crew and Ksikes (2004).

    Examples
    --------
    >>> from eegrid import Greedy
    >>> Greedy(("stats", "et100"), ("bandpower", "lr"))
    Greedy(('stats', 'et100'), ('bandpower', 'lr'))
    """

    blending = Blending(selects=True)


class Ranks(EnsembleSpec):
    """An ensemble that averages its members' ranks, as contests on the AUC do.

    Pass it in a grid's `ensembles`. A probability's rank is its place among that member's
    out-of-fold probabilities, so an overconfident member counts no more than a timid one, and an
    answer does not depend on what else is predicted. The result is not a calibrated probability.

    Parameters
    ----------
    *members : tuple of (pipeline, classifier)
        Two or more pairs, each part given as a `Grid` takes it: an object, a name or an expression.
        Without any, the members are all pipelines × classifiers of the grid.

    Examples
    --------
    >>> from eegrid import Ranks
    >>> Ranks(("stats", "et100"), ("bandpower", "lr"))
    Ranks(('stats', 'et100'), ('bandpower', 'lr'))
    """

    blending = Blending(ranks=True)


class Selection(EnsembleSpec):
    """An ensemble of cells that have been scored already: the best `count`, or a greedy choice."""

    def __init__(self, name: str, count: int | None, *, ranks: bool) -> None:
        super().__init__()
        self.name, self.count, self.blending = name, count, Blending(ranks=ranks)


def as_ensemble(spec: Any) -> EnsembleSpec:
    """Make an ensemble from its description, from its name, or from its expression."""
    found = spec
    if isinstance(spec, str):
        text = within_limits(spec)
        found = {"mean": Mean(), "stack": Stack(), "ranks": Ranks()}.get(text.lower(), text)
        found = read_expression(text, Mean, Stack, Ranks, Greedy) if "(" in text else found
        if match := SELECTION_NAME.fullmatch(text.lower()):
            found = Selection(match[0], int(match[1] or 0) or None, ranks=bool(match[2]))
    if not isinstance(found, EnsembleSpec):
        raise InputError(
            f"{spec!r} is not an ensemble. Write mean, stack or ranks for one of the grid's cells; "
            "top5, top5-ranks or greedy for one of all stored cells; or name its members: "
            "Mean(('stats', 'et100'), ('bandpower', 'lr'))."
        )
    return found
