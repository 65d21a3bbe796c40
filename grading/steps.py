"""The preprocessing and the 55 features as steps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from common.errors import InputError
from common.pipeline import Array, Batch, Composite, Pipeline, Step, checks
from common.pipeline.chunks import map_chunks, thread_budget
from common.steps import BandPass, Bipolar, ResampleTo
from grading.features import DELAYS, EPOCH_SAMPLES, RATE_HZ, epoch_features

PAIRS = ("F4-C4", "C4-O2", "F3-C3", "C3-O1", "T4-C4", "C4-Cz", "Cz-C3", "C3-T3")
EPOCH_S = EPOCH_SAMPLES / RATE_HZ
EPOCH_STEP_S = EPOCH_S / 2

_EPOCHS_AT_ONCE = 400  # enough to hide Python's overhead, and few enough for the processor's cache
_FEWEST_SAMPLES = DELAYS + 4


class EpochFeatures(Step):
    """Compute 55 neonatal EEG features for each 8 s epoch of a signal at 32 Hz.

    There are 28 spectral features, 23 temporal ones and 4 from information theory;
    `grading.features` has their formulas. `NeonatalFeatures` does the filtering and resampling too.

    The input is in microvolts at exactly 32 Hz, shaped (examples, channels, samples), with at least
    24 samples. The output is shaped (examples, channels, epochs, 55). Epochs begin 4 s apart, and
    an incomplete last one is dropped. A signal shorter than 8 s is one epoch.

    References
    ----------
    Temko et al. (2011).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import EpochFeatures
    >>> signals = np.random.default_rng(0).normal(size=(1, 2, 16 * 32))
    >>> EpochFeatures().transform(signals, rate=32).shape  # 2 channels × 3 epochs × 55
    (1, 330)
    """

    splits_its_work = True

    def get_name(self) -> str:
        return "epoch-features"

    def process(self, batch: Batch) -> Batch:
        signals = checks.real_signals(self, batch, needs_channels=True)
        if checks.rate_hz(self, batch) != RATE_HZ or signals.shape[-1] < _FEWEST_SAMPLES:
            raise InputError(
                f"The 55 features need at least {_FEWEST_SAMPLES} samples at {RATE_HZ} Hz, but got "
                f"{signals.shape[-1]} at {batch.rate_hz:g} Hz. Use NeonatalFeatures(), which "
                "resamples, on examples of a second or more."
            )
        length = min(EPOCH_SAMPLES, signals.shape[-1])
        views = sliding_window_view(signals, length, axis=-1)[:, :, :: EPOCH_SAMPLES // 2]
        epochs = views.reshape(-1, length)

        def of_block(start: int) -> tuple[tuple[str, ...], Array]:
            named = epoch_features(np.ascontiguousarray(epochs[start : start + _EPOCHS_AT_ONCE]))
            return tuple(named), np.column_stack(list(named.values()))

        starts = range(0, len(epochs), _EPOCHS_AT_ONCE)
        names, tables = zip(*map_chunks(of_block, starts, thread_budget()), strict=True)
        return Batch(
            np.vstack(tables).reshape(*views.shape[:3], -1), None, batch.channels, names[0]
        )


class NeonatalFeatures(Composite):
    """Filter to 0.5–12.8 Hz, resample to 32 Hz, and compute 55 neonatal EEG features per epoch.

    It equals `BandPass(0, 12.8, order=8) | ResampleTo(32) | BandPass(0.5, None, order=2)`, followed
    by `EpochFeatures()`. The input is in microvolts, at a known rate above 25.6 Hz. The output is
    shaped (examples, channels, epochs, 55), for epochs of 8 s that begin 4 s apart.

    Parameters
    ----------
    bipolar : bool, default False
        Whether to derive the paper's eight pairs first: F4-C4, C4-O2, F3-C3, C3-O1, T4-C4, C4-Cz,
        Cz-C3 and C3-T3. That needs the channels' names. The problem `grading` derives them itself.

    References
    ----------
    Ahmed, Temko, Marnane, Boylan and Lightbody (2014), with the features of Temko et al. (2011).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import NeonatalFeatures
    >>> signals = np.random.default_rng(0).normal(size=(1, 2, 16 * 256))
    >>> NeonatalFeatures().transform(signals, rate=256).shape  # 2 channels × 3 epochs × 55
    (1, 330)
    """

    bipolar: bool = False

    def __post_init__(self) -> None:
        checks.one_of(self, "bipolar", (False, True))

    def get_name(self) -> str:
        return "neonatal55" + "-bipolar" * self.bipolar

    def definition(self) -> Step:
        montage = Bipolar(PAIRS) if self.bipolar else Pipeline()
        filters = BandPass(0, 12.8, order=8) | ResampleTo(RATE_HZ) | BandPass(0.5, None, order=2)
        return montage | filters | EpochFeatures()
