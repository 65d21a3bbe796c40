"""The cacheable units of work: features, a fold's predictions, a model, test predictions."""

from common.tasks.cells import AnyCell, Cell, Ensemble
from common.tasks.planner import Planner
from common.tasks.task import Context, Probabilities, Task

__all__ = ["AnyCell", "Cell", "Context", "Ensemble", "Planner", "Probabilities", "Task"]
