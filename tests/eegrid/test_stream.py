"""A model on a signal that arrives in chunks. All signals here are simulated."""

import contextlib
import gc
import itertools
import json
import os
import shutil
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import eegrid
from common.live.pacing import Piece, answers_to
from eegrid import Dataset, EegridWarning, Grid, InputError, Mean, Stats, Step
from tests.recordings import noise, open_gap, write_edf, write_fif, write_manifest
from tests.support import ROOT, run_process

NAMES = ["F3", "F4", "C3"]
CUES_S = np.arange(2, 57, 2.37)
TRIALS = {"start-s": -0.25, "end-s": 1}


class Change(Step):
    scope = "past"

    def process(self, batch):
        counts = np.arange(1, len(batch.data) + 1).reshape(-1, 1, 1)
        return batch.with_data(batch.data - batch.data.cumsum(axis=0) / counts)


# Each model's problem, annotations, settings and pipeline.
MODELS = {
    "trials": ("trials", "cues", TRIALS, "bandpass2-30_cov_recentre-past_tangent+waveform16hz"),
    "epochs": ("trials", "epochs", TRIALS, "bandpass2-30_bandpower_by-recording-past"),
    "windows": (
        "trials",
        "stages",
        {"window-s": 1.3, "highest-hz": 40},
        "bandpower_fill-silence_context-past5",
    ),
    "labels": (
        "labels",
        None,
        {"window-s": 2, "start-s": 1.1},
        "notch50_reref-average_stats_context-past5",
    ),
    "seizure-events": ("seizure-events", "sz", {}, Stats() + (eegrid.BandPower() | Change())),
    "bursts": ("bursts", "burst", {"channel": "F3-F4"}, "bandpass1-20_bandpower_context-past3"),
}


def signal(seed, rate_hz=128, seconds=60):
    """Noise that is louder from 10 to 20 s and from 40 to 46 s, on an offset."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    is_loud = ((time_s > 10) & (time_s < 20)) | ((time_s > 40) & (time_s < 46))
    return noise(3, seconds, rate_hz, seed) * (1 + is_loud) + 200


def train(name, is_causal=True, **cells):
    problem, kind, options, pipeline = MODELS[name]
    marks = [(10, 10, kind), (40, 6, kind)] if kind in ("sz", "burst") else None
    if kind in ("cues", "epochs"):
        marks = [(s, 0, "b" if 10 < s < 30 else "a") for s in CUES_S]
    elif kind == "stages":
        marks = [(0, 10, "a"), (10, 10, "b"), (20, 20, "a")]
    for n in range(3):
        write_edf(f"{n}.edf", signal(n), annotations=marks)
    data = write_manifest(*(f"{n}.edf,{n},{n}.edf" for n in range(3)))
    if problem == "labels":
        data = write_manifest(
            *(f"{n}.edf,{n},{n % 2}" for n in range(3)), header="file,subject,label"
        )
    elif kind == "epochs":
        raw = mne.io.read_raw_edf("0.edf", verbose="error")
        data = mne.Epochs(raw, tmin=-1, tmax=1.5, preload=True, verbose="error")
    cells = cells or {"pipelines": [pipeline], "classifiers": ["lrC0.05"]}
    with warnings.catch_warnings(action="ignore"):
        grid = Grid(
            problem=problem, data=data, options=options | {"causal": is_causal}, jobs=1, **cells
        )
        return grid.train().files[0].absolute()


def opened(path):
    with warnings.catch_warnings(action="ignore"):
        return eegrid.load(path)


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    """The function that gives a causal model's file, and trains it when it is first asked for."""
    paths = {}

    def path_of(name):
        if name not in paths:
            with contextlib.chdir(tmp_path_factory.mktemp(name)):
                paths[name] = train(name)
        return paths[name]

    return path_of


def offline(model, signals, rate_hz, cues_s):
    raw = mne.io.RawArray(1e-6 * signals, mne.create_info(NAMES, rate_hz, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(cues_s, 0, "a") if cues_s is not None else None)
    options = {"channel": "F3-F4"} if "bursts" in repr(model) else None
    return model.predict_recording(raw, options=options)


def streamed(model, signals, rate_hz, cues_s, sizes, late_s=0.0):
    """Push chunks of these sizes in turn. Return the stream, and each answer with its time."""
    options = {"channel": "F3-F4"} if "bursts" in repr(model) else None
    stream = model.stream(rate=rate_hz, channels=NAMES, unit="mV", options=options)
    edges = np.r_[0, np.cumsum(np.resize(sizes, signals.shape[1]))]
    answers, edges = [], [*edges[edges < signals.shape[1]], signals.shape[1]]
    for start, stop in itertools.pairwise(edges):
        cues = None
        if cues_s is not None:
            due = np.minimum((cues_s + late_s) * rate_hz, signals.shape[1] - 1)
            cues = cues_s[(start <= due) & (due < stop)]
        answers += [(stream.time_s, a) for a in stream.push(signals[:, start:stop] / 1000, cues)]
    return stream, answers + [(stream.time_s, each) for each in stream.gap()]


def assert_same(answers, decision):
    np.testing.assert_allclose(
        [a.onset_s for _, a in answers], decision.onsets_s, rtol=0, atol=1e-6
    )
    np.testing.assert_allclose(
        [a.probabilities for _, a in answers], decision.probabilities, rtol=0, atol=1e-6
    )


@pytest.mark.filterwarnings("ignore::eegrid.EegridWarning")
@pytest.mark.parametrize("name", MODELS)
@settings(
    max_examples=6,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(
    rate_hz=st.sampled_from([128, 250, 199.7]),
    sizes=st.lists(st.integers(1, 900), min_size=1, max_size=9).filter(lambda s: np.mean(s) > 10),
    gaps=st.lists(st.tuples(st.floats(0, 59), st.floats(0.01, 4)), max_size=3),
    change_s=st.floats(15, 55),
    late_s=st.sampled_from([0, 3]),
)
def test_a_causal_stream_answers_as_for_the_recording_and_never_looks_ahead(
    models, name, rate_hz, sizes, gaps, change_s, late_s
):
    model, signals = opened(models(name)), signal(7, rate_hz)
    cues_s = CUES_S if name in ("trials", "epochs") else None
    for start_s, length_s in gaps:
        signals[:, round(start_s * rate_hz) : round((start_s + length_s) * rate_hz)] = np.nan
    decision = offline(model, signals, rate_hz, cues_s)
    stream, answers = streamed(model, signals, rate_hz, cues_s, sizes, 0 if gaps else late_s)
    assert stream.delay_s < 1.5 / rate_hz
    assert_same(answers, decision)
    if name in ("seizure-events", "bursts"):
        begun = [a.onset_s + a.duration_s for _, a in answers if a.event == "begins"]
        assert begun == pytest.approx([event.onset_s for event in decision.events], abs=1e-5)
        for ours, theirs in zip(stream.events, decision.events, strict=True):
            assert ours.confidence == pytest.approx(theirs.confidence)
            assert min(ours.onset_s + ours.duration_s, 59) == pytest.approx(
                min(theirs.onset_s + theirs.duration_s, 59)
            )

    signals[:, round(change_s * rate_hz) :] *= 3
    changed = offline(model, signals, rate_hz, cues_s)
    is_before = decision.onsets_s + answers[0][1].duration_s <= change_s - 2 / rate_hz
    np.testing.assert_allclose(
        changed.probabilities[is_before], decision.probabilities[is_before], rtol=0, atol=1e-9
    )
    assert not np.allclose(changed.probabilities, decision.probabilities, rtol=0, atol=1e-9)
    ended = [
        [e[:2] for e in each.events if e.onset_s + e.duration_s < change_s - 0.1]
        for each in (decision, changed)
    ]
    assert ended[0] == ended[1]


@pytest.mark.filterwarnings("ignore::eegrid.EegridWarning")
@pytest.mark.parametrize("name", ["trials", "epochs", "windows", "bursts"])
def test_a_model_that_looks_ahead_answers_the_same_after_the_delay_that_it_states(name):
    model, signals = opened(train(name, is_causal=False)), signal(7, 250)
    signals[:, 1000:1100] = np.nan
    cues_s = CUES_S if name in ("trials", "epochs") else None
    stream, answers = streamed(model, signals, 250, cues_s, [50])
    assert_same(answers, offline(model, signals, 250, cues_s))
    waits_s = [at_s - a.onset_s - a.duration_s for at_s, a in answers if 5 < at_s < 60]
    assert stream.delay_s > 0.4
    assert stream.delay_s - 0.1 <= min(waits_s) <= max(waits_s) <= stream.delay_s + 0.4


def test_each_answer_comes_with_the_last_sample_of_its_window(models):
    _, answers = streamed(opened(models("seizure-events")), signal(7)[:, :6500], 128, None, [1])
    assert (
        [at_s for at_s, _ in answers] == [a.onset_s + 2 for _, a in answers] == list(range(2, 51))
    )
    changes = [(at_s, a.event) for at_s, a in answers if a.event]
    assert [event for _, event in changes] == ["begins", "ends", "begins"]
    assert 10 < changes[0][0] < 16


def test_an_ensemble_of_numbers_from_arrays_answers_at_any_step():
    X = noise(80, 3).reshape(80, 3, 128) * np.arange(1, 81)[:, None, None] / 40
    data = Dataset(X, np.arange(80.0), rate=128, unit="uV", columns={"age": np.arange(80) % 7})
    members = [("bandpass4-30_stats", "ridge"), ("stats+columns-age", "rf5")]
    (path,) = (
        Grid(data=data, ensembles=[Mean(*members)], options={"label-kind": "numbers"}).train().files
    )
    model, signals = eegrid.load(path), np.hstack(X[30:34])
    usual = model.stream(columns={"age": 3}).push(signals)
    assert [a.label for a in usual] == pytest.approx(
        model.predict(X[30:34], columns={"age": [3] * 4})
    )
    finer = model.stream(step_s=0.25, columns={"age": 3}).push(signals)
    assert [a.label for a in finer[::4]] == pytest.approx([a.label for a in usual])
    assert [a.onset_s for a in model.stream(columns={"age": 3}).push(signals, cues=[1.5])] == [1.5]
    with pytest.raises(InputError, match="age"):
        model.stream()


def test_a_gap_restarts_the_windows_and_counts_its_time(models):
    stream, signals = opened(models("labels")).stream(), signal(7)
    answers = (
        stream.push(signals[:, : 6 * 128]) + stream.gap(10) + stream.push(signals[:, : 5 * 128])
    )
    assert [a.onset_s for a in answers] == [1.1, 3.1, 16, 18]


def test_a_long_step_does_not_turn_the_context_off(models):
    model = opened(models("labels"))  # its windows last 2 s, and its context 5 s
    changed = signal(7)
    changed[:, 5 * 128 : 7 * 128] *= 2
    before, after = (model.stream(step_s=4).push(each)[2] for each in (signal(7), changed))
    assert before.onset_s == 9.1
    assert abs(before.probabilities[0] - after.probabilities[0]) > 1e-3


def test_a_channel_that_stays_nan_is_named(models):
    with pytest.warns(EegridWarning, match="only NaN for 5 s on .?F4"):
        assert not opened(models("labels")).stream().push(signal(7) * [[1], [np.nan], [1]])


def test_memory_stays_flat(models):
    stream, signals = opened(models("bursts")).stream(step_s=1), signal(7)[:1]
    stream.push(signals)
    tracemalloc.start()
    sizes = []
    for _ in range(12):
        stream.push(signals)
        gc.collect()  # which also empties Python's lists of spare tuples
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < sizes[5] + signals.nbytes / 2  # six pushes would keep six times as much


# Bad input


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        (signal(7)[:2], "for the 3 channels .* shaped .2, 7680"),
        (signal(7).T, "Transpose it"),
        (signal(7)[0], "shaped .channels, samples"),
        ([["a"]] * 3, "must hold numbers"),
        (signal(7) * 1e-6, "cannot be EEG in the unit 'uV'.*Is the unit 'V'"),
    ],
)
def test_a_bad_chunk_is_refused_and_changes_nothing(models, chunk, message):
    model = opened(models("labels"))
    stream = model.stream()
    with pytest.raises(InputError, match=message):
        stream.push(chunk)
    expected = model.predict_recording(signal(7), rate=128).probabilities
    np.testing.assert_allclose(
        [a.probabilities for a in stream.push(signal(7))], expected, atol=1e-6
    )


def test_a_unit_that_changes_later_gets_a_warning(models):
    stream = opened(models("labels")).stream()
    stream.push(signal(7))
    with pytest.warns(EegridWarning, match="times (smaller|larger)"):
        stream.push(signal(7) / 100)


def test_channels_go_by_name_and_one_that_is_not_needed_may_be_nan(models):
    model, signals = opened(models("labels")), signal(7)
    other = np.vstack([np.full(7680, np.nan), signals[::-1]])
    found = model.stream(channels=["AUX", "C3", "EEG F4", "f3"]).push(other)
    np.testing.assert_allclose(
        *([a.probabilities for a in each] for each in (found, model.stream().push(signals)))
    )
    with pytest.raises(InputError, match="The stream has no channel C3"):
        model.stream(channels=["F3", "F4"])


def test_cues_that_cannot_be_answered_are_named(models):
    stream = opened(models("trials")).stream()
    with pytest.warns(EegridWarning, match="has had none in 60 s"):
        assert not stream.push(signal(7, seconds=70))
    with pytest.warns(EegridWarning, match="The cue at 5 s gets no answer"):
        assert [a.onset_s for a in stream.push(np.empty((3, 0)), cues=[5, 65])] == [64.75]
    with pytest.raises(InputError, match="cues must be a list of times"):
        stream.push(signal(7), cues=["left"])
    with pytest.raises(InputError, match="takes no cues"):
        opened(models("labels")).stream().push(signal(7), cues=[1])


def test_models_that_cannot_stream_say_why(project):
    with pytest.raises(InputError, match="problem seizure cannot stream"):
        eegrid.load(Grid(pipelines=["stats"], classifiers=["lr"]).train().files[0]).stream()
    path = train("trials", False, pipelines=["cov_recentre_tangent"])
    with pytest.raises(InputError, match=r"recentre needs the whole recording.*recentre-past"):
        eegrid.load(path).stream()


def test_a_stream_that_cannot_keep_up_says_so_and_skips_ahead(models, monkeypatch):
    stream, clock = opened(models("labels")).stream(), [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])

    def slowly(answer):
        clock[0] += 5  # for each window of 2 s
        return answer

    pieces = map(Piece, np.split(signal(7), 120, axis=1))
    with pytest.warns(EegridWarning, match="cannot keep up"):
        answers = list(map(slowly, answers_to(stream, pieces, is_live=True)))
    assert stream.time_s == 60
    assert 40 < clock[0] < 62
    assert answers[-1].onset_s > 50


# The command


@pytest.mark.filterwarnings("ignore::eegrid.EegridWarning")
@pytest.mark.parametrize("name", ["trials", "windows", "seizure-events"])
def test_a_replay_prints_the_answers_for_the_recording(models, cli, name):
    if name == "trials":  # with a first sample, and with samples that are stored but not recorded
        marks = [(s, 0, "a") for s in CUES_S] + [(20, 1.7, "BAD_ACQ_SKIP")]
        write_fif(
            file := "new_raw.fif",
            signal(7, 250),
            NAMES,
            rate_hz=250,
            annotations=marks,
            first_samp=77,
        )
    else:
        open_gap(file := write_edf("new.edf", signal(7, 250), 250, annotations=[]), 30, 3)
    done = cli("live", "--model", models(name), "--replay", file)
    lines, decision = (
        list(map(json.loads, done.out.splitlines())),
        opened(models(name)).predict_recording(file),
    )
    assert done.status == 0, done.err
    assert [line["onset_s"] for line in lines] == pytest.approx(decision.onsets_s)
    found = [list(line["probabilities"].values()) for line in lines]
    np.testing.assert_allclose(found, decision.probabilities, rtol=0, atol=1e-6)
    assert "resampled from 250 to 128 Hz" in done.err
    assert ("begins" in [line.get("event") for line in lines]) == (name == "seizure-events")


def test_a_replay_in_real_time_waits_for_each_piece(models, cli, monkeypatch):
    waits_s = []
    monkeypatch.setattr(time, "sleep", waits_s.append)
    file = write_edf("new.edf", signal(7, seconds=10))
    done = cli("live", "--model", models("labels"), "--replay", file, "--real-time", "--step", 1)
    assert len(done.out.splitlines()) == 7
    assert len(waits_s) > 200
    assert 5 < max(waits_s) <= 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give one of --replay"),
        (["--replay", "a.edf", "--cues", "x"], "--cues is for --lsl"),
        (["--replay", "a.edf", "--step", "0"], "above 0"),
        (["--replay", "missing.edf"], "missing.edf"),
    ],
)
def test_the_command_refuses_what_makes_no_sense(models, cli, arguments, message):
    Path("a.edf").touch()
    done = cli("live", "--model", models("labels"), *arguments)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_lab_streaming_layer_gives_the_replays_answers_across_a_restart(models, cli):
    tries = (
        ["unshare", *flags, "--net", "--pid", "--kill-child"] for flags in ([], ["--map-root-user"])
    )
    can = shutil.which("unshare") and next(
        (t for t in tries if not run_process([*t, "true"]).status), None
    )
    if not can:
        pytest.skip("LSL runs only in a network namespace of its own, and none can be made here.")
    cues_s = np.round(np.r_[CUES_S[:12], CUES_S[:12] + 33] * 250) / 250
    signals = np.insert(signal(7, 250), [30 * 250] * 3 * 250, np.nan, axis=1)
    write_fif("new_raw.fif", signals, NAMES, rate_hz=250, annotations=[(s, 0, "a") for s in cues_s])
    replay = cli("live", "--model", models("trials"), "--replay", "new_raw.fif")
    expected = list(map(json.loads, replay.out.splitlines()))
    sent = mne.io.read_raw_fif("new_raw.fif", verbose="error").get_data() * 1e6
    np.savez("sent.npz", signals=sent, rate=250, cues=cues_s, zero=5000)
    np.savez("other.npz", signals=sent, rate=500, cues=[], zero=6000)
    session = [*can, sys.executable, "-m", "tests.lsl_session", models("trials"), "12", "24"]
    found = run_process(session, env=os.environ | {"PYTHONPATH": str(ROOT)}).json
    assert len(expected) == 24
    assert found["published"] == found["lines"]
    for line, replayed in zip(found["lines"], expected, strict=True):
        assert line["onset_s"] == pytest.approx(replayed["onset_s"])
        assert line["probabilities"] == pytest.approx(replayed["probabilities"], abs=1e-6)
    for said in (
        "Waiting for the stream",
        "'amplifier' is lost",
        "is back.",
        "back with 500 Hz, not 250",
    ):
        assert said in found["said"]
    assert (found["status"], found["rest"], found["absent"][0]) == (2, "", 2)
    assert "No stream 'cues' has come in 1 s" in found["absent"][1]
