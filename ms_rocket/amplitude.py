"""Amplitude scaling that is learnt from the training rows."""

import numpy as np

from common.pipeline import Array, Batch, LearningStep, Step, checks


class AmplitudeScale(LearningStep):
    """Subtract the median of all training samples, and divide by their interquartile range.

    One median and one range serve all examples and channels, so differences in amplitude between
    them remain. A range of 0 counts as 1. The step must be fitted, and does not change the shape.

    References
    ----------
    Lundy and O'Toole (2021).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import AmplitudeScale
    >>> epochs = np.array([[[0, 10, 20, 30, 40]]])
    >>> AmplitudeScale().fit(epochs).transform(epochs)
    array([[-1. , -0.5,  0. ,  0.5,  1. ]])
    """

    def get_name(self) -> str:
        return "amplitude-scale"

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        low, median, high = np.percentile(checks.real_signals(self, batch), [25, 50, 75])
        return ScaledAmplitude(float(median), float(high - low) or 1.0)


class ScaledAmplitude(Step):
    """A fitted AmplitudeScale, which holds the training median and interquartile range."""

    median: float
    spread: float

    def process(self, batch: Batch) -> Batch:
        return batch.with_data((batch.data - self.median) / self.spread)
