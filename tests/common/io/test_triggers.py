"""Events from trigger channels, beside those that MNE finds. All inputs are simulated."""

import warnings
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eegrid
from eegrid import EegridWarning, InputError
from tests.recordings import marks_of, noise, stretches_of, trials_of, write_edf, write_fif

RATE, SECONDS = 128, 64
CUES = [(2 + 3 * n, 1 + n % 2) for n in range(20)]
SEEDED = settings(max_examples=60, derandomize=True, deadline=None, database=None)


def pulses(cues=CUES, samples=8, idle=0):
    codes = np.full(SECONDS * RATE, idle)
    for onset_s, code in cues:
        codes[onset_s * RATE :][:samples] = code
    return codes


def in_bdf(codes, physical=2**23):
    digital = np.asarray(codes | 1 << 20, np.int32)
    ranges = {"physical_range": (-physical, physical - 1), "digital_range": (-(2**23), 2**23 - 1)}
    status = edfio.BdfSignal.from_digital(digital, RATE, label="Status", **ranges)
    return write_edf("a.bdf", noise(2, SECONDS), extra=[status])


def in_fif(*channels, names=("STI 014",), annotations=()):
    signals = np.r_[noise(2, len(channels[0]) / RATE), channels]
    kinds = ["eeg", "eeg", *["stim"] * len(channels)]
    return write_fif("a_raw.fif", signals, ["C3", "C4", *names], kinds, annotations=annotations)


def events(path, **options):
    return [(onset_s, int(label)) for onset_s, _, label in marks_of(path, **options)]


def numbered(cues):
    return [(onset_s, str(code)) for onset_s, code in cues]


def test_held_codes_keep_their_names_and_the_first_level_is_no_event():
    cues = [(onset_s, 9 + 2 * code) for onset_s, code in CUES]
    path = in_bdf(pulses(cues, samples=SECONDS * RATE, idle=13))
    found, said = trials_of(path, end_s=2, label="11,13")
    assert found == numbered(cues)
    assert "the code 13, which is on from the first sample" in said


@pytest.mark.parametrize("physical", [2**23, 262_144])
def test_a_status_is_read_by_its_digital_values(physical):
    assert events(in_bdf(pulses(), physical)) == CUES


def test_a_status_that_was_scaled_to_its_codes_is_read_by_those():
    status = edfio.BdfSignal(1.0 * pulses(), RATE, label="Status")
    assert events(write_edf("a.bdf", noise(2, SECONDS), extra=[status])) == CUES


def test_a_pause_is_a_gap():
    codes = pulses()
    codes[:RATE] |= 1 << 16
    codes[30 * RATE : 31 * RATE] |= 1 << 16
    assert stretches_of(path := in_bdf(codes)) == [(0, 30), (30, 34)]
    with pytest.warns(EegridWarning, match="1 trial.* cross a gap"):
        assert trials_of(path, end_s=2)[0] == numbered(c for c in CUES if c[0] != 29)


def test_a_mask_takes_a_second_input_out_and_each_message_names_it():
    codes = pulses() | 0xFF00
    for onset_s, _ in CUES:
        codes[onset_s * RATE + 100 :][:100] &= ~0x100
    codes[14 * RATE - 20 :][:60] &= ~0x100
    path = in_bdf(codes)
    with pytest.warns(EegridWarning, match="1 event.* another code is on.* trigger-mask=255"):
        trials_of(path, end_s=2, label="1,2")
    for mask in (255, "0xFF", "0b11"):
        assert trials_of(path, end_s=2, trigger_mask=mask)[0] == numbered(CUES)
    in_fif(np.where(pulses(), pulses() + 512, 0))
    with pytest.raises(InputError, match=r"only '513', '514'.* trigger-mask=255"):
        trials_of("a_raw.fif", end_s=2, label="1,2")


def test_a_model_keeps_its_mask():
    in_fif(np.where(pulses(), pulses() + 512, 0))
    options = {"end-s": 2, "trigger-mask": 255}
    cell = {"pipelines": "stats", "classifiers": "lr", "options": options}
    (path,) = eegrid.Grid(problem="trials", data="a_raw.fif", jobs=1, **cell).train().files
    assert len(eegrid.load(path).predict_recording("a_raw.fif").onsets_s) == 20
    with pytest.warns(EegridWarning, match="train"):
        scored = eegrid.Grid(data="a_raw.fif", jobs=1).score_models(path)
    assert scored.data["examples"] == 20


@pytest.mark.parametrize("idle", [128, 255])
def test_the_idle_level_is_no_event(idle):
    in_fif(pulses(idle=idle))
    found, said = trials_of("a_raw.fif", end_s=2)
    assert found == numbered(CUES)
    assert f"the idle level, {idle}" in said


def test_transitions_of_one_sample_are_passed_over_and_counted():
    codes = pulses(cues := [(onset_s, 2 * code - 1) for onset_s, code in CUES])
    for n, (onset_s, _) in enumerate(cues[1::2]):
        codes[onset_s * RATE + (8 if n % 2 else -1)] = 1
    in_fif(codes)
    found, said = trials_of("a_raw.fif", end_s=2)
    assert found == numbered(cues)
    assert "10 transition(s) of one sample" in said


def test_a_return_to_a_code_is_no_event_in_a_file_of_any_format():
    codes = np.repeat([0, 1, 129, 1, 0, 2, 0], [128, 8, 8, 8, 104, 8, 504])
    in_fif(codes)
    table = np.c_[noise(2, 6).T, codes]
    np.savetxt("a.csv", table, "%g", ",", header="C3,C4,Trigger", comments="")
    expected = [(1, 1), (1.0625, 129), (2, 2)]
    assert events("a_raw.fif") == events("a.csv", rate=RATE, unit="uV") == expected


def test_labels_that_are_asked_for_are_found_in_any_source_of_the_file():
    buttons = pulses([(onset_s + 1, 8 * code) for onset_s, code in CUES])
    in_fif(pulses(), buttons, names=("Trigger", "Buttons"), annotations=[(1, 0, "Start")])
    found, said = trials_of("a_raw.fif", end_s=1, label="1,2")
    assert found == numbered(CUES)
    assert "20 event(s) in the channel 'Buttons'" in said
    assert trials_of("a_raw.fif", end_s=1, label="Start,8")[0][:2] == [(1, "Start"), (3, "8")]


RUNS = st.tuples(st.sampled_from([0, 0, 1, 2, 3, 129, 257]), st.integers(2, 12))


@SEEDED
@given(st.lists(RUNS, min_size=1, max_size=30), st.sampled_from([None, 3, 255]), st.data())
def test_events_are_those_of_mne(runs, mask, data):
    """A stray sample may lie before any code, and the channel may start on one."""
    codes = np.repeat(*np.array([*runs, (0, 500), (2, 4), (0, 9), (1, 4), (0, 20)]).T)
    for at in np.flatnonzero(np.diff(codes) * (codes[1:] & (mask or -1)))[1:]:
        if at > 1 and codes[at - 2] == codes[at] and data.draw(st.booleans()):
            codes[at] = data.draw(st.sampled_from([1, 64]))
    raw = in_fif(codes)
    raw.apply_function(lambda values: values.astype(int) & (mask or -1), picks="stim")
    expected = mne.find_events(raw, min_duration=2 / RATE, shortest_event=1, verbose="error")
    with warnings.catch_warnings(action="ignore", category=EegridWarning):
        found, _ = trials_of("a_raw.fif", end_s=2 / RATE, trigger_mask=mask)
    assert found == [(sample / RATE, str(code)) for sample, _, code in expected]


@SEEDED
@given(st.lists(st.tuples(st.integers(1, 300), st.integers(2, 60)), min_size=3, max_size=20))
def test_held_codes_are_mnes_consecutive_events(runs):
    codes = np.repeat(*np.array([(301, 2), *runs, (302, 700), (303, 700), (304, 700)]).T)
    raw = in_fif(codes)
    expected = mne.find_events(raw, consecutive=True, shortest_event=1, verbose="error")
    assert events("a_raw.fif") == [(sample / RATE, code) for sample, _, code in expected]


NAMES = ["left", "left/fast", "fast/right", "right", "BAD-blink", "bad/left", "Edge", "rest"]


@SEEDED
@given(
    st.dictionaries(st.integers(0, 3000), st.sampled_from(NAMES), max_size=20),
    st.integers(0, 500),
    st.sampled_from([None, "left", "right"]),
)
def test_trials_are_those_that_mne_cuts_at_annotations(marks, first, tag):
    marks = {**marks, 3010: "left", 3020: "right", 3030: "rest"}
    listed = [(0.0173 * step, 0, name) for step, name in sorted(marks.items())]
    write_fif("a_raw.fif", noise(2, 60), ["C3", "C4"], annotations=listed, first_samp=first)
    raw = mne.io.read_raw("a_raw.fif", verbose="error")
    about = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, *about, 0, 0.1, None, reject_by_annotation=False, verbose="error")
    chosen, names = epochs[[tag, "rest"]] if tag else epochs, {c: n for n, c in about[1].items()}
    with warnings.catch_warnings(action="ignore", category=EegridWarning):
        found, _ = trials_of("a_raw.fif", end_s=0.1, label=tag and f"{tag},rest")
    assert found == [
        ((sample - first) / RATE, tag if tag and names[code] != "rest" else names[code])
        for sample, _, code in chosen.events
    ]


@pytest.mark.parametrize("idle", ["", "-1"])
def test_zero_is_a_code_in_a_column_that_rests_at_something_else(idle):
    cells = dict.fromkeys(range(SECONDS * RATE), idle) | {s * RATE: code - 1 for s, code in CUES}
    rows = (
        f"{value},{cell}" for value, cell in zip(noise(1, SECONDS)[0], cells.values(), strict=True)
    )
    Path("a.csv").write_text("\n".join(["C3,Marker", *rows]))
    assert events("a.csv", rate=RATE, unit="uV") == [(s, code - 1) for s, code in CUES]


def test_a_long_code_is_no_idle_level_where_the_channel_returns_to_zero():
    codes = pulses([(s, 1) for s, _ in CUES[2:]], samples=3 * RATE - 8) + pulses([(2, 2), (5, 2)])
    raw = in_fif(codes)
    assert events("a_raw.fif") == [(n / RATE, c) for n, _, c in mne.find_events(raw, verbose=False)]


def test_a_class_may_have_a_line_of_its_own():
    in_fif(*(1 * (pulses() == code) for code in (1, 2)), names=("DIN1", "DIN2"))
    assert trials_of("a_raw.fif", end_s=1, label="1=DIN1,2=DIN2")[0] == numbered(CUES)


def test_triggers_that_an_annotation_of_their_name_hides_are_counted():
    in_fif(pulses(), annotations=[(1, 0, "1")])
    assert "10 event(s) in the channel 'STI 014'" in trials_of("a_raw.fif", end_s=1, label="1,2")[1]
