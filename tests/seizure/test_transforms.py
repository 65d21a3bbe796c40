import numpy as np
import pytest
import pywt
import scipy.signal
from sklearn.preprocessing import scale

from eegrid import Batch, InputError
from eegrid.names.specs import as_pipeline
from seizure import transforms as t
from seizure.transforms.mfcc import FILTERS, mel_filters


@pytest.fixture
def clip():
    return np.random.default_rng(1).normal(size=(5, 400))


def test_log10_floors_each_clip_by_its_own_smallest_positive_value():
    clips = np.array([[[0, 10, 100, -3]], [[0.01, 0, 1, 1]]])
    expected = [[0, 1, 2, 0], [-2, -3, 0, 0]]
    np.testing.assert_allclose(t.Log10().transform(clips), expected, atol=1e-12)


def test_resample_only_shortens_and_tells_the_new_rate(clip):
    np.testing.assert_array_equal(t.Resample(500).apply(clip), clip)
    shorter = t.Resample(100).process(Batch(clip[np.newaxis], rate_hz=400))
    np.testing.assert_allclose(shorter.data[0], scipy.signal.resample(clip, 100, axis=1))
    assert shorter.rate_hz == 100


def test_scaling_agrees_with_scikit_learn(clip):
    np.testing.assert_allclose(t.UnitScale().apply(clip), scale(clip, axis=1), atol=1e-12)
    np.testing.assert_allclose(t.UnitScaleFeat().apply(clip), scale(clip, axis=0), atol=1e-12)


@pytest.mark.parametrize("factor", [1, 1e200])
def test_correlation_agrees_with_numpy_at_any_scale(clip, factor):
    np.testing.assert_allclose(t.CorrelationMatrix().apply(clip * factor), np.corrcoef(clip))


@pytest.mark.parametrize("level", [0, 0.1, -1234.567])
def test_a_constant_channel_scales_to_zeros_and_correlates_with_none(clip, level):
    clip[2] = level
    assert not t.UnitScale().apply(clip)[2].any()
    matrix = (t.Resample(150) | t.CorrelationMatrix()).apply(clip)
    np.testing.assert_array_equal(matrix[2], [0, 0, 1, 0, 0])


def test_eigenvalues_of_an_asymmetric_matrix_use_all_of_it():
    np.testing.assert_allclose(t.Eigenvalues().apply([[0, -4], [1, 0]]), [2, 2])


def test_wavelet_stats_agree_with_wavedec(clip):
    bands = pywt.wavedec(clip[3], "db2", level=4)
    expected = [stat(band) for band in bands for stat in (np.mean, np.std, np.min, np.max)]
    np.testing.assert_allclose(t.DaubWaveletStats(2).apply(clip)[3], expected)


@pytest.mark.parametrize("rate_hz", [50, 400, 5000, 30_000])
def test_every_mel_filter_covers_a_bin_below_the_nyquist_frequency(rate_hz):
    filters = mel_filters(512, rate_hz)
    np.testing.assert_allclose(filters.sum(axis=1), 1)
    assert (np.diff(filters.argmax(axis=1)) > 0).all()


def test_gain_moves_only_the_first_cepstral_coefficient(clip):
    shift = (t.MFCC().apply(100 * clip) - t.MFCC().apply(clip)).reshape(5, 3, 13)
    np.testing.assert_allclose(shift[..., 0], 2 * np.sqrt(FILTERS))
    np.testing.assert_allclose(shift[..., 1:], 0, atol=1e-9)


def test_the_second_cepstral_coefficient_tells_slow_from_fast():
    time_s = np.arange(400) / 400
    slow, fast = t.MFCC().apply(np.sin(2 * np.pi * np.outer([10, 190], time_s)))[:, 1]
    assert slow > 0 > fast


def test_mfcc_does_not_guess_the_rate(clip):
    with pytest.raises(InputError, match="rate="):
        t.MFCC().transform(clip[np.newaxis])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: t.Slice(5, 5), "end must be a whole number of at least 6"),
        (lambda: t.Slice(-1, 5), "start must be"),
        (lambda: t.Resample(1.5), "samples must be"),
        (lambda: t.TimeCorrelation(400, "uss"), "'us', 'usf', 'none'"),
        (lambda: t.TimeCorrelation(400, "us", False, False), "no features"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("fft_slice1-202", "at most 201"),
        ("fft_log10", "Magnitude"),
        ("upper", "CorrelationMatrix"),
        ("corr-mat_upper_corr-mat", r"\(channels, samples\)"),
    ],
)
def test_unsuitable_input_is_explained(clip, name, message):
    with pytest.raises(InputError, match=message):
        as_pipeline(name).apply(clip)


def test_a_sweep_by_numpy_makes_the_same_steps():
    assert t.Slice(np.int64(1), np.float64(48)) == t.Slice(1, 48)
