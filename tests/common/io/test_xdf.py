"""Recordings of Lab Streaming Layer, beside what pyxdf reads of them."""

from pathlib import Path

import numpy as np
import pytest
import pyxdf

import eegrid
from common.io.readers import open_recording
from eegrid import EegridWarning, InputError
from tests.recordings import marks_of, noise, stretches_of, trials_of, windows_of, write_xdf

SIGNALS = noise(2, 64, 100)
STAMPS_S = 5000 + np.arange(6400) / 100
CUES = [(2 + 3 * n, ("left", "right")[n % 2]) for n in range(20)]
MARKERS = [(5000 + onset_s, label) for onset_s, label in CUES]


@pytest.mark.parametrize("late_s", [0, 1234.5])
def test_a_simulated_recording_has_its_signal_and_its_markers_whatever_their_clock(late_s):
    write_xdf("a.xdf", SIGNALS, STAMPS_S, 100, MARKERS, late_s=late_s)
    assert trials_of(".", end_s=2)[0] == CUES
    source, windows = windows_of("a.xdf", problem="labels", window_s=64)
    assert (source.layout.channel_names, source.layout.rate_hz) == (("C3", "C4"), 100)
    np.testing.assert_allclose(windows[0], SIGNALS, rtol=1e-6)


def test_lost_samples_are_a_gap_and_markers_keep_to_their_samples_despite_jitter_and_drift():
    kept = np.r_[0:3000, 3080:6400]
    slow_s = 5000 + 1.0004 * kept / 100 + np.random.default_rng(0).uniform(-0.01, 0.01, len(kept))
    markers = [(5000 + 1.0004 * onset_s, label) for onset_s, label in [*CUES, (30.4, "lost")]]
    write_xdf("a.xdf", SIGNALS[:, kept], slow_s, 100, markers)
    with pytest.warns(EegridWarning, match="1 marker.* no signal"):
        stretches, marks = stretches_of("a.xdf"), marks_of("a.xdf")
    np.testing.assert_allclose(stretches, [(0, 30), (30.8, 33.2)], atol=0.03)
    since_s = [m[0] - (stretches[1][0] - 30.8) * (m[0] > 30) for m in marks]
    np.testing.assert_allclose(since_s, [onset_s for onset_s, _ in CUES], atol=0.004)


def test_a_file_that_is_cut_short_says_so():
    content = write_xdf("a.xdf", SIGNALS, STAMPS_S, 100, MARKERS).read_bytes()
    Path("a.xdf").write_bytes(content[:-200])
    with pytest.warns(EegridWarning, match="damaged, and was read in part"):
        assert stretches_of("a.xdf") == [(0, 64)]
    Path("a.xdf").write_bytes(content[:2000])
    with pytest.raises(InputError, match=r"no stream of numbers .* only 'EEG', 'Markers'"):
        eegrid.inspect("a.xdf")


@pytest.mark.filterwarnings("ignore::eegrid.EegridWarning")
@pytest.mark.parametrize(
    ("name", "stretches"), [("minimal", 1), ("empty_streams", 1), ("clock_resets", 2)]
)
def test_the_examples_of_the_format(real_data, name, stretches):
    path = real_data / "xdf" / f"{name}.xdf"
    streams = [each for each in pyxdf.load_xdf(path)[0] if len(each["time_stamps"])]
    (eeg,) = (each for each in streams if isinstance(each["time_series"], np.ndarray))
    samples, width = eeg["time_series"].shape
    read = open_recording(path).read(range(width), 0, samples)
    np.testing.assert_array_equal(read, eeg["time_series"].T)
    assert len(stretches_of(path)) == stretches
    expected = [
        (stamp_s - eeg["time_stamps"][0], label)
        for own in streams
        if own is not eeg
        for stamp_s, (label,) in zip(own["time_stamps"], own["time_series"], strict=True)
        if np.abs(eeg["time_stamps"] - stamp_s).min() < 0.5 / eeg["info"]["effective_srate"] + 0.02
    ]
    marks = marks_of(path)
    assert [m[2] for m in marks] == [label.strip() for _, label in expected]
    np.testing.assert_allclose([m[0] for m in marks], [s for s, _ in expected], atol=1)


def test_a_marker_that_two_streams_send_is_tagged_with_its_stream():
    codes = np.zeros(6400, int)
    codes[300:310], codes[900:910] = 1, 2
    write_xdf("a.xdf", SIGNALS, STAMPS_S, 100, [(5001, "1")], codes=codes)
    assert marks_of("a.xdf") == [(1, 0, "Markers/1"), (3, 0, "Triggers/1"), (9, 0, "2")]
