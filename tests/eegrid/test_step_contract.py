"""What every step in the catalogue must do. A new listing is tested here unasked."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags

import eegrid
from common.cache.keys import fingerprint
from common.model_files.plain import plain_features
from common.model_files.tagging import restore, store
from common.pipeline.graph import SIGNAL, in_order
from common.pipeline.step import Fitted
from eegrid import Batch, WithRate
from eegrid.names import catalogue
from eegrid.names.specs import as_pipeline

RATE_HZ = 500
CHANNELS = ("F3", "F4", "C3", "C4", "O1")
LABELS = np.arange(24) % 2
# These do not take a raw signal.
BEFORE = {
    "epoch-features": "resample32hz_",
    "supervector-g4-r8": "neonatal55_",
    "band1-48hz": "fft_mag_",
    "fill-silence": "bandpower_",
    "tangent": "cov_",
    "tangent-identity": "cov_",
    "recentre": "filterbank_",
    "by-recording": "bandpower_",
    "context30-120": "bandpower_",
    "csp4": "cov_",
    "upper": "corr-mat_",
    "eigenvalues": "corr-mat_",
}


# Columns takes no signal; tests/common/problems/test_columns.py holds it to the same promises.
OF_SIGNALS = [each for each in catalogue.STEPS if each.class_name != "Columns"]


OF_SIGNALS += [  # each in its other scope
    dataclasses.replace(each, example=name)
    for name in ("recentre", "by-recording-past", "context30-120")
    for each in catalogue.STEPS
    if each.read(name) is not None
]


@pytest.fixture(params=OF_SIGNALS, ids=lambda listing: listing.example)
def listing(request):
    return request.param


@pytest.fixture
def pipeline(listing):
    return as_pipeline(BEFORE.get(listing.example, "") + listing.example)


@pytest.fixture
def clips():
    return 50 * np.random.default_rng(0).normal(size=(len(LABELS), len(CHANNELS), RATE_HZ))


def fitted(pipeline, clips):
    return pipeline.fit(clips, LABELS, rate=RATE_HZ, channels=CHANNELS)


def features(step, clips):
    return step.transform(clips, rate=RATE_HZ, channels=CHANNELS)


def narrowest_scope(step, clips):
    """Find by trial what an example's output depends on."""
    whole = features(step, clips)
    alone = np.vstack([features(step, clip[np.newaxis]) for clip in clips])
    so_far = np.array([features(step, clips[: n + 1])[-1] for n in range(len(clips))])
    tries = {"example": alone, "past": so_far, "recording": whole}
    return next(name for name, own in tries.items() if np.allclose(own, whole, 1e-9, 1e-9))


def test_it_sees_what_its_scope_says(pipeline, clips):
    assert narrowest_scope(fitted(pipeline, clips), clips) == pipeline.scope


def test_the_input_is_untouched(pipeline, clips):
    before = clips.copy()
    output = features(fitted(pipeline, clips), clips)
    output[:] = 0
    np.testing.assert_array_equal(clips, before)
    assert clips.flags.writeable


def test_repr_and_name_round_trip(pipeline):
    assert as_pipeline(repr(pipeline)) == pipeline
    assert as_pipeline(pipeline.get_name()) == pipeline


def test_repr_is_python(listing, pipeline):
    names = {name: getattr(eegrid, name) for name in eegrid.__all__}
    assert eval(repr(pipeline), {listing.class_name: listing.load(), **names}) == pipeline


def test_the_example_is_the_name(listing):
    assert as_pipeline(listing.example).get_name() == listing.example


def test_equal_steps_hash_alike_and_others_differ(listing):
    (step,) = as_pipeline(listing.example).pipeline
    twins = [
        as_pipeline(listing.example).pipeline[0],
        copy.deepcopy(step),
        pickle.loads(pickle.dumps(step)),
    ]
    assert {step, *twins} == {step}
    others = [
        as_pipeline(other.example).pipeline[0] for other in catalogue.STEPS if other != listing
    ]
    assert step not in others


def test_it_is_immutable(listing):
    (step,) = as_pipeline(listing.example).pipeline
    with pytest.raises(dataclasses.FrozenInstanceError):
        step.anything = 1


def test_its_key_survives_use(pipeline, clips):
    def keys():
        steps = [node.step for node in in_order([pipeline.attach(SIGNAL)]) if node.step]
        return [fingerprint(step.ingredients(), of="step").key for step in steps]

    before = keys()
    features(fitted(pipeline, clips), clips)
    assert keys() == before


def flat_channel(clips):
    clips[:, 1] = 0.1
    return clips


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(flat_channel, id="a flat channel"),
        pytest.param(np.zeros_like, id="silence"),
        pytest.param(lambda clips: np.full_like(clips, -7.3), id="one constant"),
        pytest.param(lambda clips: clips[:, :1].repeat(len(CHANNELS), 1), id="equal channels"),
        pytest.param(lambda clips: clips * 1e12, id="huge"),
        pytest.param(lambda clips: clips * 1e-300, id="tiny"),
        pytest.param(lambda clips: (clips * 150).astype(np.int16), id="integers"),
    ],
)
def test_finite_input_gives_finite_output(pipeline, clips, spoil):
    assert np.isfinite(features(fitted(pipeline, clips), spoil(clips))).all()


def test_every_column_has_its_own_name(pipeline, clips):
    output = fitted(pipeline, clips).process(Batch(clips, RATE_HZ, CHANNELS))
    assert len(set(output.column_names())) == output.table().shape[1]


def test_eegrids_own_steps_are_exported(listing):
    is_own = not listing.path.startswith("sklearn.")
    assert (getattr(eegrid, listing.class_name, None) is listing.load()) == is_own


def test_it_can_stand_last_in_a_scikit_learn_pipeline(pipeline, clips):
    step = WithRate(RATE_HZ, CHANNELS) | pipeline
    assert get_tags(step).requires_fit == pipeline.attach(SIGNAL).learns
    whole = clone(make_pipeline(step)).fit(clips[:20], LABELS[:20])
    expected = features(
        pipeline.fit(clips[:20], LABELS[:20], rate=RATE_HZ, channels=CHANNELS), clips
    )
    np.testing.assert_array_equal(whole.transform(clips), expected)
    assert whole.__sklearn_is_fitted__()
    assert clone(whole).__sklearn_is_fitted__() != get_tags(step).requires_fit


def test_setting_its_own_parameters_changes_nothing(pipeline):
    twin = clone(pipeline)
    assert twin.set_params(**twin.get_params()) is twin
    assert twin == pipeline


def test_it_is_stored_without_a_pickle_before_and_after_its_fit(pipeline, clips):
    assert restore(store(pipeline)) == pipeline
    step = fitted(pipeline, clips)
    expected = features(step, clips)
    plain = plain_features(step if isinstance(step, Fitted) else Fitted(step, ()))
    assert not store(pipeline).pickle + store(plain).pickle
    np.testing.assert_allclose(
        features(restore(store(plain)), clips), expected, rtol=1e-12, atol=1e-12
    )
