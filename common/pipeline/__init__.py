"""Steps, and the pipelines that `|` and `+` make of them."""

from common.pipeline.batch import Array, Batch
from common.pipeline.step import Composite, LearningStep, Pipeline, Step

__all__ = ["Array", "Batch", "Composite", "LearningStep", "Pipeline", "Step"]
