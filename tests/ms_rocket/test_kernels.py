import pickle

import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifier
from sklearn.preprocessing import StandardScaler

from common.model_files.model_file import ModelFile
from eegrid import Batch, Grid, InputError, Kernels, MSRocket, Rocket, UnitRidge
from ms_rocket import ridge, steps
from ms_rocket.kernels import dilated_kernels, multi_scale_kernels
from ms_rocket.steps import VARIANTS


def plain_outputs(x, w, scale, use_high, is_padded, variant):
    """One kernel on one channel, as the definitions have it."""
    if variant == "rocket":
        spread = np.zeros((len(w) - 1) * scale + 1)
        spread[::scale] = w
        return np.correlate(np.pad(x, len(spread) // 2 * is_padded), spread, "valid")
    low = np.convolve(x, np.ones(scale) / scale)[scale // 2 :][: len(x)]
    if variant == "no_scale" or scale == 1:
        y = x
    elif use_high and variant != "ms":
        y = x - low
    else:
        y = low[::scale] if variant == "ms_hlf_dilation" else low
    return np.convolve(y, w)[len(w) // 2 :][: len(y)]


def assert_equals_plain(features, epochs, kernels, variant):
    for k, w in enumerate(np.split(kernels.weights, np.cumsum(kernels.lengths)[:-1])):
        traits = kernels.scales[k], kernels.use_high[k], kernels.padded[k], variant
        c = kernels.biases[k] + np.array(
            [plain_outputs(x[kernels.channels[k]], w, *traits) for x in epochs]
        )
        surely, perhaps = ((c > margin).mean(axis=1) for margin in (1e-4, -1e-4))
        assert (surely - 1e-6 <= features[:, 2 * k]).all()
        assert (features[:, 2 * k] <= perhaps + 1e-6).all()
        np.testing.assert_allclose(features[:, 2 * k + 1], c.max(axis=1), atol=1e-4)


@pytest.mark.parametrize("variant", [*VARIANTS, "rocket"])
def test_the_tuned_path_equals_plain_numpy_over_odd_lengths_and_batch_sizes(variant):
    rng = np.random.default_rng(0)
    for seed, samples in enumerate([11, 12, 13, 31, 75, 128, 257, 1001]):
        count, channels = rng.choice([1, 2, 15, 16, 17, 33]), rng.integers(1, 4)
        epochs = rng.normal(rng.normal(), 1, (count, channels, samples))
        if variant == "rocket":
            step, kernels = Rocket(40, seed), dilated_kernels(40, samples, channels, seed)
        else:
            step, kernels = (
                MSRocket(40, seed, variant),
                multi_scale_kernels(40, samples, channels, seed),
            )
        assert_equals_plain(step.transform(epochs), epochs, kernels, variant)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("samples", [128, 75])
def test_the_authors_output_is_matched(real_data, variant, samples):
    with np.load(real_data / "reference" / "ms_rocket_features.npz") as file:
        given = {key.split("/")[1]: file[key] for key in file if key.startswith(f"n{samples}/")}
    kernels = Kernels(*(given[n] for n in ("weights", "lengths", "biases", "scales", "use_high")))
    found = MSRocket(variant=variant, kernels=kernels).transform(given["epochs"][:, np.newaxis])
    errors = np.abs(found - given[variant])
    assert errors[:, 1::2].max() < 1e-4 * np.abs(given[variant][:, 1::2]).max()
    assert errors[:, ::2].max() <= 1.001 / samples


def test_neither_threads_nor_the_batch_change_a_bit():
    epochs, step = np.random.default_rng(0).normal(size=(70, 2, 99)), MSRocket(300)
    whole = step.transform(epochs, jobs=1)
    assert whole.dtype == np.float32
    np.testing.assert_array_equal(step.transform(epochs, jobs=3), whole)
    np.testing.assert_array_equal(step.transform(epochs[37:42]), whole[37:42])


def test_kernels_are_drawn_as_published():
    kernels = multi_scale_kernels(30_000, 128, 3, 0)
    np.testing.assert_allclose(np.bincount(kernels.lengths)[7::2] / 30_000, 1 / 3, atol=0.01)
    np.testing.assert_allclose(np.bincount(kernels.channels) / 30_000, 1 / 3, atol=0.01)
    assert [kernels.scales[kernels.lengths == m].max() for m in (7, 9, 11)] == [18, 14, 11]
    assert (kernels.scales[kernels.lengths == 7] == 1).mean() == pytest.approx(
        1 / np.log2(19), abs=0.015
    )
    assert (kernels.use_high.mean(), kernels.biases.var()) == pytest.approx(
        (1 / 2, 1 / 3), abs=0.01
    )
    assert kernels.weights.var() == pytest.approx(8 / 9, abs=0.01)


def test_bad_input_is_explained():
    with pytest.raises(InputError, match="at least 11 samples"):
        MSRocket(5).transform(np.ones((1, 1, 10)))
    with pytest.raises(InputError, match="NaN"):
        MSRocket(5).process(Batch(np.full((1, 1, 20), np.nan)))
    with pytest.raises(InputError, match="mean zero"):
        Kernels(np.ones(7), [7], [0], [1], [False])


def test_a_model_file_keeps_its_kernels_and_the_step_serves_the_seizure_problem(
    project, monkeypatch
):
    grid = Grid(pipelines=["msrocket50"], classifiers=["unit-ridge"])
    assert grid.cross_validate().results[0]["score"] > 0.55
    clips = np.random.default_rng(0).normal(size=(3, 4, 100))
    expected = MSRocket(50).transform(clips)
    features = pickle.loads(pickle.dumps(ModelFile(grid.train().files[0]).fitted[0]))
    monkeypatch.setattr(steps, "multi_scale_kernels", lambda *_: pytest.fail("It drew them again."))
    np.testing.assert_array_equal(features.transform(clips), expected)


@pytest.mark.parametrize(
    ("rows", "columns", "classes"), [(60, 200, 2), (900, 40, 3), (900, 300, 2)]
)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_ridge_equals_scikit_learns_on_standardised_features(
    monkeypatch, rows, columns, classes, is_weighted
):
    monkeypatch.setattr(ridge, "_SAMPLED_ROWS", 100)
    rng = np.random.default_rng(0)
    labels = rng.integers(classes, size=rows)
    table = rng.normal(size=(rows, 5)) @ rng.normal(size=(5, columns)) + rng.normal(
        30, 1, (rows, columns)
    )
    table[:, 0], table[:, 1] = 0.1, table[:, 1] + labels
    table, weights = table.astype(np.float32), 1 + 3.0 * labels if is_weighted else None
    before = table.copy()
    ours = UnitRidge().fit(table, labels, weights)
    scaled = StandardScaler().fit_transform(table.astype(float))
    theirs = RidgeClassifier(alpha=rows).fit(scaled, labels, weights)
    np.testing.assert_allclose(
        ours.decision_function(table), theirs.decision_function(scaled), atol=1e-3
    )
    np.testing.assert_array_equal(table, before)
