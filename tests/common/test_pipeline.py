from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from eegrid import (
    FFT,
    BandPass,
    BandPower,
    Batch,
    InputError,
    LearningStep,
    Log10,
    Magnitude,
    Pipeline,
    Slice,
    Stats,
    Step,
    TimeCorrelation,
    WithRate,
)
from eegrid.names.specs import as_pipeline

SPECTRUM = FFT() | Slice(1, 20) | Magnitude() | Log10()


@pytest.fixture
def clips():
    return np.random.default_rng(0).normal(size=(150, 3, 64))


class Shift(Step):
    by: object = 1

    def process(self, batch):
        return batch.with_data(batch.data + self.by)


class Centre(LearningStep):
    def learn(self, batch, labels):
        return Shift(-batch.data.mean(axis=0))


class InPlaceSquare:
    """As a step of Hills' framework would be written."""

    def get_name(self):
        return "square"

    def apply(self, data):
        data **= 2
        return data


def test_plus_lays_flattened_branches_side_by_side(clips):
    both = (SPECTRUM + TimeCorrelation(400, "usf")).transform(clips)
    parts = SPECTRUM.transform(clips), TimeCorrelation(400, "usf").transform(clips)
    np.testing.assert_array_equal(both, np.hstack(parts))


def test_a_shared_prefix_is_computed_once(clips):
    seen = []

    class Counted(Step):
        def process(self, batch):
            seen.append(len(batch.data))
            return batch

    ((Counted() | Stats()) + (Counted() | SPECTRUM) + Counted()).transform(clips)
    assert sorted(seen) == [22, 64, 64]


def test_the_number_of_cores_changes_nothing(clips):
    one, several = (SPECTRUM.transform(clips, jobs=jobs) for jobs in (1, 3))
    np.testing.assert_array_equal(one, several)


def test_hills_spelling_works(clips):
    pipeline = Pipeline(gen_ictal=True, pipeline=[InPlaceSquare(), FFT(), Magnitude()])
    before = clips[0].copy()
    assert pipeline.get_name() == "gen_square_fft_mag"
    np.testing.assert_allclose(pipeline.apply(clips[0]), np.abs(np.fft.rfft(before**2)))
    np.testing.assert_array_equal(clips[0], before)


@pytest.mark.parametrize(
    "pipeline",
    [
        Pipeline(),
        Pipeline(pipeline=[FFT()]),
        SPECTRUM + Stats(),
        Stats() + SPECTRUM + Pipeline(),
        FFT() | (Magnitude() + (Magnitude() | Log10())) | Slice(0, 5),
        Pipeline(True, [SPECTRUM]) + Stats(),
        Pipeline(pipeline=[StandardScaler(), PCA(3)]),
        Pipeline(pipeline=[PCA(3)]) + PCA(4) + (PCA(2) | Stats()),
    ],
    ids=lambda pipeline: pipeline.get_name(),
)
def test_compositions_round_trip(pipeline):
    assert eval(repr(pipeline)) == as_pipeline(repr(pipeline)) == pipeline
    assert as_pipeline(pipeline.get_name()) == pipeline


def test_grouping_does_not_matter():
    a, b, c = Stats(), Log10(), Magnitude()
    assert len({(a | b) | c, a | (b | c)}) == len({(a + b) + c, a + (b + c)}) == 1
    assert a + b != b + a


def test_parameters_compare_by_value_and_type():
    assert (
        len({Shift(np.ones(3)), Shift(np.ones(3)), Shift([1, {"a": 2}]), Shift([1, {"a": 2}])}) == 2
    )
    assert len({Shift(1), Shift(1.0), Shift(True)}) == 3


def test_a_step_may_also_be_declared_a_dataclass(clips):
    @dataclass(frozen=True)
    class Gain(Step):
        factor: float

        def process(self, batch):
            return batch.with_data(batch.data * self.factor)

    np.testing.assert_array_equal(Gain(2).apply(clips[0]), 2 * clips[0])
    assert Gain(2).get_name() == "gain-2"


def test_a_step_cannot_write_to_its_input(clips):
    class Vandal(Step):
        def process(self, batch):
            batch.data[:] = 0

    with pytest.raises(ValueError, match="read-only"):
        Vandal().transform(clips)


def test_a_step_that_drops_examples_is_refused(clips):
    class Mean(Step):
        def process(self, batch):
            return batch.with_data(batch.data.mean(axis=0))

    with pytest.raises(InputError, match="one example per entry"):
        Mean().transform(clips)


def test_a_rate_is_forgotten_when_a_step_changes_the_samples(clips):
    batch = Batch(clips, 64, ("a", "b", "c"))
    assert batch.with_data(-clips).rate_hz == 64
    assert batch.with_data(clips[..., ::2]).rate_hz is None
    assert batch.with_data(clips[:, :2]).channels is None


def test_fitting_returns_a_new_value_that_knows_only_the_training_rows(clips):
    pipeline = (Stats() | Centre()) + SPECTRUM
    fitted = pipeline.fit(clips[:50])
    stats = Stats().transform(clips)
    np.testing.assert_allclose(fitted.transform(clips)[:, :9], stats - stats[:50].mean(axis=0))
    pipeline.fit(clips[50:])
    np.testing.assert_allclose(fitted.transform(clips)[:, :9], stats - stats[:50].mean(axis=0))
    np.testing.assert_allclose(pipeline.transform(clips)[:, :9], stats - stats[50:].mean(axis=0))
    with pytest.raises(InputError, match="learns from training rows"):
        (Stats() | Centre()).transform(clips)


def test_scikit_learn_transformers_are_steps(clips):
    expected = make_pipeline(StandardScaler(), PCA(3)).fit(SPECTRUM.transform(clips[:90]))
    fitted = (SPECTRUM | StandardScaler() | PCA(3)).fit(clips[:90])
    np.testing.assert_allclose(
        fitted.transform(clips), expected.transform(SPECTRUM.transform(clips))
    )
    stateless = Stats() | FunctionTransformer(np.negative)
    np.testing.assert_array_equal(stateless.transform(clips), -Stats().transform(clips))


def test_a_pipeline_works_inside_a_scikit_learn_one(clips):
    labels = np.arange(len(clips)) % 2
    clips[labels == 1] *= 1.5
    inside = make_pipeline(Stats() | StandardScaler(), LogisticRegression())
    outside = make_pipeline(StandardScaler(), LogisticRegression())
    np.testing.assert_allclose(
        cross_val_score(inside, clips, labels, scoring="neg_log_loss"),
        cross_val_score(outside, Stats().transform(clips), labels, scoring="neg_log_loss"),
    )
    assert (
        make_pipeline(Stats(), LogisticRegression()).fit(clips, labels).score(clips, labels) > 0.9
    )


def test_bad_arrays_are_explained(clips):
    with pytest.raises(InputError, match=r"\(examples, channels, samples\)"):
        Stats().transform(clips[0])
    clips[70, 2, 5] = np.nan
    with pytest.raises(InputError, match="Example 70, channel 2"):
        Stats().transform(clips)
    with pytest.raises(InputError, match=r"Write FFT\(\)"):
        Stats() | FFT


def test_a_subclass_of_one_of_hills_steps_may_override_apply(clips):
    class Shifted(Magnitude):
        def apply(self, clip):
            return super().apply(clip) + 1

    expected = np.abs(clips).reshape(len(clips), -1) + 1
    np.testing.assert_array_equal(Shifted().transform(clips), expected)
    np.testing.assert_array_equal(Pipeline(pipeline=[Shifted()]).transform(clips), expected)


def test_a_rate_can_be_given_inside_a_scikit_learn_pipeline(clips):
    inside = make_pipeline(WithRate(64) | BandPower(), StandardScaler()).fit(clips)
    expected = StandardScaler().fit_transform(BandPower().transform(clips, rate=64))
    np.testing.assert_allclose(inside.transform(clips), expected)


def test_a_search_tunes_steps_and_leaves_the_users_own_alone():
    labels, time_s = np.arange(40) % 2, np.arange(64) / 64
    clips = np.random.default_rng(0).normal(size=(40, 2, 64))
    clips[labels == 1] += np.sin(2 * np.pi * 20 * time_s)
    band = BandPass(2, 6)
    model = make_pipeline(
        WithRate(64) | band | (Stats() + BandPower()) | PCA(9), LogisticRegression()
    )
    choices = {"pipeline__bandpass__high_hz": [6, 25], "pipeline__pca__n_components": [2]}
    best = GridSearchCV(model, choices, cv=2).fit(clips, labels).best_estimator_[0]
    assert best == WithRate(64) | BandPass(2, 25) | (Stats() + BandPower()) | PCA(2)
    assert band == BandPass(2, 6)


def test_set_params_checks_its_values_and_forgets_what_was_fitted(clips):
    step = BandPass(1, 8)
    with pytest.raises(InputError, match="high_hz must be a number above 1"):
        step.set_params(high_hz=0.5)
    with pytest.raises(InputError, match=r"no parameter 'hi_hz'. Did you mean 'high_hz'"):
        step.set_params(hi_hz=9)
    assert (step.set_params(low_hz=9, high_hz=12), hash(step)) == (
        BandPass(9, 12),
        hash(BandPass(9, 12)),
    )
    both = Slice(0, 4) + Slice(4, 8) | PCA(2)
    both.fit_transform(clips)
    assert both.set_params(**{"slice-2__end": 6}) == Slice(0, 4) + Slice(4, 6) | PCA(2)
    with pytest.raises(InputError, match="learns from training rows"):
        both.transform(clips)
