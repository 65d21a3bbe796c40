"""Ensembles, as users ask for them."""

from typing import Any

from common.errors import InputError


class EnsembleSpec:
    """Members are pairs (pipeline, classifier); without any, all those of the grid."""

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
    """The mean of the probabilities of some pairs (pipeline, classifier), or of the grid's."""


class Stack(EnsembleSpec):
    """As `Mean`, with the weights that do best on the members' out-of-fold predictions."""
