"""Name the problem that fits some data, for a user who has named none."""

import warnings
from pathlib import Path

from common.errors import InputError
from common.problems.clues import Clues
from common.problems.problem import Problem
from eegrid.names import catalogue


def refuse_if_another_problem_fits(tried: Problem, data: Path) -> None:
    """Say which problem the data is for, unless it is for the one that was tried."""
    clues = Clues(data)
    with warnings.catch_warnings(action="ignore"):  # the run with that problem will give them
        if any(loader.fit_for(clues) for loader in tried.loaders):
            return
        fits = [
            (fit, problem.name)
            for problem in catalogue.problem_classes()
            for loader in problem.loader_classes
            if (fit := loader.fit_for(clues))
        ]
    if fits:
        fit, name = max(fits)
        raise InputError(
            f"{data} holds {fit.holds}, and not the competition's clips that the default problem "
            f"takes. Pass --problem {name}."
        ) from None
