"""The two general problems, `trials` and `labels`."""

from common.problems.demos import write_depths, write_labelled_recordings, write_trials
from common.problems.loaders.arrays import TrialArrays, WindowArrays
from common.problems.loaders.trials import TrialLoader
from common.problems.loaders.windows import LabelLoader
from common.problems.options import LabelOptions, TrialOptions
from common.problems.problem import Demo, Problem
from common.problems.scorings.classes import Classes, ClassesByRecording
from common.problems.scorings.numbers import Numbers, NumbersByRecording
from common.problems.scorings.shares import Shares, SharesByRecording
from common.problems.splitters import GeneralSplitter, RecordingSplitter
from common.problems.writers import TableWriter

_PIPELINE, _CLASSIFIER = "bandpower_fill-silence+cov_tangent", "lrC0.1"


class Trials(Problem):
    """Epochs, or recordings cut at their annotations: which class or number is each trial?"""

    name = "trials"
    options_class = TrialOptions
    loader_classes = (TrialArrays, TrialLoader)
    splitter_class = GeneralSplitter
    scoring_classes = (Classes, Numbers, Shares)
    writer_class = TableWriter
    default_pipeline = _PIPELINE
    default_classifier = _CLASSIFIER
    default_grid = "auto"
    demos = {"trials": Demo(write_trials), "numbers": Demo(write_depths)}


class Labels(Problem):
    """Recordings with one label each, of any channels and length: which class or number is it?"""

    name = "labels"
    options_class = LabelOptions
    loader_classes = (WindowArrays, LabelLoader)
    splitter_class = RecordingSplitter
    scoring_classes = (ClassesByRecording, NumbersByRecording, SharesByRecording)
    writer_class = TableWriter
    default_pipeline = _PIPELINE
    default_classifier = _CLASSIFIER
    default_grid = "auto"
    demos = {"labels": Demo(write_labelled_recordings)}
