"""Mel-frequency cepstral coefficients."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from common.pipeline import Array, Batch, Step, checks

COEFFICIENTS = 13
FILTERS = 24
FRAME_S = 0.5
_LEAST_FFT_LENGTH = 512  # so that even the narrowest filter covers a bin
_LEAST_MAGNITUDE = 1e-12


class MFCC(Step):
    """Compute 13 mel-frequency cepstral coefficients for each channel and half-second frame.

    Frames have a Hamming window and overlap by half; a shorter clip is one frame. A frame's
    magnitude spectrum passes through 24 triangular mel filters from 0 Hz to half the sampling rate,
    and the coefficients are the orthonormal DCT-II of the log10 of their outputs.

    The step needs the rate. Its output is shaped (examples, channels, frames × 13), frame after
    frame. The values differ from those of Hills' code, whose library is no longer available.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import MFCC
    >>> MFCC().apply(np.ones((16, 400))).shape  # one second holds three frames
    (16, 39)
    """

    def get_name(self) -> str:
        return "mfcc"

    def process(self, batch: Batch) -> Batch:
        cepstra = mfcc(checks.real_signals(self, batch), checks.rate_hz(self, batch))
        names = [f"frame{f}:c{c}" for f in range(cepstra.shape[-2]) for c in range(COEFFICIENTS)]
        return batch.with_data(cepstra.reshape(*cepstra.shape[:-2], -1), columns=names)


def mfcc(signals: Array, rate_hz: float) -> Array:
    """Compute the cosine transform of each frame's log mel magnitudes.

    The input is shaped (..., samples) and the output (..., frames, coefficients).
    """
    from scipy.fft import dct

    length = max(1, min(signals.shape[-1], round(FRAME_S * rate_hz)))
    frames = sliding_window_view(signals, length, axis=-1)[..., :: max(1, length // 2), :]
    n_fft = max(_LEAST_FFT_LENGTH, 1 << (length - 1).bit_length())
    magnitudes = np.abs(np.fft.rfft(frames * np.hamming(length), n_fft))
    bands = magnitudes @ mel_filters(n_fft, rate_hz).T
    cepstra = dct(np.log10(np.maximum(bands, _LEAST_MAGNITUDE)), norm="ortho")
    return np.asarray(cepstra[..., :COEFFICIENTS])


def mel_filters(n_fft: int, rate_hz: float) -> Array:
    """Return the mel filter bank, shaped (filters, bins).

    The filters are triangles of unit sum, evenly spaced in mel from 0 Hz to half the rate.
    """
    edges_hz = 700 * np.expm1(np.linspace(0, np.log1p(rate_hz / 2 / 700), FILTERS + 2))
    bins_hz = np.fft.rfftfreq(n_fft, 1 / rate_hz)
    triangles = np.array(
        [np.interp(bins_hz, edges_hz[i : i + 3], [0, 1, 0]) for i in range(FILTERS)]
    )
    return np.asarray(triangles / triangles.sum(axis=1, keepdims=True))
