"""Text as headsets write it. All inputs are simulated."""

from pathlib import Path

import numpy as np
import pytest

import eegrid
from common.io.readers import open_recording
from eegrid import EegridWarning, InputError
from tests.recordings import channels_of, marks_of, noise, source_of, stretches_of, windows_of

MUSE = ["TP9", "AF7", "AF8", "TP10"]
UNIX_S = 1_577_872_800


def write_rows(top, *columns):
    rows = (
        ",".join(f"{c:.4f}" if isinstance(c, float) else str(c) for c in row)
        for row in zip(*columns, strict=True)
    )
    Path("a.csv").write_text("\n".join([top, *rows]) + "\n")
    return "a.csv"


def assert_reads(signals, rate_hz, **options):
    source, windows = windows_of("a.csv", window_s=1, step_s=1, unit="uV", **options)
    assert source.layout.rate_hz == rate_hz
    np.testing.assert_allclose(np.hstack(list(windows)), signals, atol=1e-3)
    return list(source.layout.channel_names)


def test_emotivs_title_holds_the_names_and_the_rate():
    signals, n = 4200 + noise(2), np.arange(2560)
    title = (
        "title:trial, sampling:128, labels:COUNTER INTERPOLATED AF3 T7 RAW_CQ GYROX MARKER, chan:7"
    )
    write_rows(title, n % 128, 0 * n, *signals, 500 + 0 * n, n % 7, 0 * n)
    assert assert_reads(signals, 128) == ["AF3", "T7"]


def test_emotivs_later_export_with_prefixes():
    signals, n = 4200 + noise(2), np.arange(2560)
    names = "Timestamp,EEG.Counter,EEG.AF3,EEG.T7,EEG.Battery,CQ.AF3,MOT.Q0,POW.AF3.Theta"
    title = f"title:trial, sampling rate:eeg_128;mot_32\n{names}"
    write_rows(title, UNIX_S + n / 128, n % 128, *signals, *noise(4, seed=1))
    assert assert_reads(signals, 128) == ["AF3", "T7"]


@pytest.mark.parametrize("has_names", [True, False])
def test_openbci_has_comments_a_counter_and_times_as_text(has_names):
    signals, n = noise(4, 4, 200), np.arange(800)
    top = "%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 200 Hz\n"
    clock = [f"10:00:{each / 200:06.3f}" for each in n]
    if has_names:
        names = [
            "Sample Index",
            *(f"EXG Channel {c}" for c in range(4)),
            "Accel Channel 0",
            "Other",
        ]
        top += ", ".join([*names, "Timestamp", "Timestamp (Formatted)"])
        times = [0 * n, UNIX_S + n / 200, [f"2020-01-01 {each}" for each in clock]]
    else:
        top, times = top + "%Last Column = Timestamp", [clock]
    write_rows(top, n % 200, *signals, noise(1, 4, 200, seed=1)[0], *times)
    assert len(assert_reads(signals, 200)) == 4


def test_muse_has_an_auxiliary_input_and_a_rounded_clock():
    signals = noise(5, 12, 256)
    write_rows(
        f"timestamps,{','.join(MUSE)},Right AUX",
        np.round(UNIX_S + np.arange(3072) / 256, 3),
        *signals,
    )
    assert assert_reads(signals[:4], 256) == MUSE
    assert stretches_of("a.csv", unit="uV") == [(0, 12)]


@pytest.mark.parametrize("stated", [{}, {"rate": 256}])
def test_samples_that_arrive_in_packets(stated):
    signals, n = noise(4, 12, 256), np.arange(3072)
    write_rows(f"timestamps,{','.join(MUSE)}", 100 + n // 12 * 12 / 256 + n % 12 * 1e-4, *signals)
    assert_reads(signals, 256, **stated)


def test_a_gap_is_told_from_arrivals_that_jitter():
    n, delays_s = np.arange(5000), np.random.default_rng(0).exponential(0.01, 500).repeat(10)
    arrivals_s = np.maximum.accumulate((n // 10 + 1) / 25 + delays_s) + 5 * (n >= 3000)
    write_rows("time,C3", arrivals_s, noise(1, 20, 250)[0])
    found = stretches_of("a.csv", rate=250, unit="uV")
    np.testing.assert_allclose(found, [(0, 12), (17, 8)], atol=0.05)


def test_a_stated_rate_wins_over_a_guess_with_a_warning_if_they_are_far_apart():
    n = np.arange(3072)
    write_rows("timestamps,C3", 100 + n // 12 * 12 / 200 + n % 12 * 1e-4, noise(1, 12, 256)[0])
    with pytest.warns(EegridWarning, match="stated 256 Hz, but its times suggest 200"):
        assert source_of("a.csv", rate=256, unit="uV").layout.rate_hz == 256


def test_rows_that_hold_only_a_marker_are_no_samples():
    signals = noise(2, 4, 256)
    rows = [
        f"2020-01-01 10:00:{n / 256:06.3f},{a:.4f},{b:.4f}," for n, (a, b) in enumerate(signals.T)
    ]
    rows.insert(512, "2020-01-01 10:00:02.000,,,/muse/elements/blink")
    Path("a.csv").write_text("\n".join(["TimeStamp,RAW_TP9,RAW_AF7,Elements", *rows]))
    assert_reads(signals, 256)
    assert marks_of("a.csv", unit="uV") == [(2, 0, "/muse/elements/blink")]


def test_a_counter_and_a_clock_are_known_by_their_values_under_any_name():
    n = np.arange(2560)
    write_rows("nr,left,right,ticks", n % 256, *noise(2), 7.8125 * n)
    assert channels_of("a.csv", rate=128, unit="uV") == ["LEFT", "RIGHT"]


def test_a_column_of_text_is_named_and_left_out():
    write_rows("C3,Remarks,C4", noise(2)[0], ["calm"] * 2560, noise(2)[1])
    with pytest.warns(EegridWarning, match="'Remarks' holds text"):
        assert_reads(noise(2), 128, rate=128)


def test_an_empty_cell_is_a_gap_and_a_last_line_may_be_cut_short():
    lines = [f"{a:.3f},{b:.3f}" for a, b in noise(2, 4).T]
    lines[128], lines[-1] = "3.5,", "1."
    Path("a.csv").write_text("\n".join(["C3,C4", *lines]))
    with pytest.warns(EegridWarning) as warned:
        assert stretches_of("a.csv", rate=128, unit="uV") == [(0, 1), (129 / 128, 382 / 128)]
    assert "last line is cut short" in str(warned[0].message)


def test_the_limits_of_a_table_are_as_stated():
    Path("a.csv").write_text("Title\n" * 50 + "onset,duration\n1,2\n")
    assert marks_of("a.csv") == [(1, 2, "")]
    Path("a.csv").write_text("Title\n" * 51 + "file,subject\na.edf,A\n")
    with pytest.raises(InputError, match="in its first 51 rows"):
        eegrid.inspect("a.csv")
    Path("a.csv").write_text("onset,duration\n" + "1,2\n" * 500_001)
    with pytest.raises(InputError, match="500,000 rows"):
        eegrid.inspect("a.csv")
    np.savetxt("a.csv", noise(2, 200), delimiter=",")
    with pytest.raises(InputError, match="a row for each sample"):
        eegrid.inspect("a.csv")


def test_a_long_text_is_read_alike_across_its_blocks():
    signals = np.round(noise(8, 400), 2)
    np.savetxt(
        "a.csv", signals.T, "%.2f", ";", newline="\r\n", header="a;b;c;d;e;f;g;h", comments=""
    )
    assert Path("a.csv").stat().st_size > 2**21
    reader = open_recording(Path("a.csv"))
    np.testing.assert_array_equal(reader.read(range(8), 0, 51_200), signals)
    np.testing.assert_array_equal(
        reader.read([5, 2], 20_000, 45_000), signals[[5, 2], 20_000:45_000]
    )


def test_a_lack_of_memory_names_the_file(monkeypatch):
    def exhausted(*arguments, **options):
        raise MemoryError

    write_rows("C3,C4", *noise(2))
    monkeypatch.setattr(np, "loadtxt", exhausted)
    with pytest.raises(InputError, match=r"not enough memory to read .*a\.csv"):
        eegrid.inspect("a.csv")


@pytest.mark.parametrize(
    ("title", "rate_hz"),
    [
        ("# Sampling rate: 1,000 Hz", 1000),
        ("# Accelerometer sampling rate: 50 Hz\n# EEG sampling rate: 500 Hz", 500),
        ("# Sampling interval: 4 ms", 250),
    ],
)
def test_a_rate_as_titles_state_it(title, rate_hz):
    signals = noise(2, 3, rate_hz)
    write_rows(f"{title}\nC3,C4", *signals)
    assert_reads(signals, rate_hz)


def test_times_in_whole_seconds_give_the_rate():
    signals = noise(2, 20, 256)
    write_rows("time,C3,C4", UNIX_S + (100 + np.arange(5120)) // 256, *signals)
    assert_reads(signals, 256)


def test_openvibes_heading_and_its_events():
    signals, n = noise(2), np.arange(2560)
    events = [["769" if at == 256 else "" for at in n], ["2.0" if at == 256 else "" for at in n]]
    top = "Time:128Hz,Epoch,C3,C4,Event Id,Event Date,Event Duration"
    write_rows(top, [f"{t:.7f}" for t in n / 128], n // 32, *signals, *events, events[1])
    assert assert_reads(signals, 128) == ["C3", "C4"]
    assert [(mark[0], mark[2]) for mark in marks_of("a.csv", unit="uV")] == [(2, "769")]


def test_a_rate_in_the_first_row_alone_is_no_channel():
    signals, n = noise(2), np.arange(2560)
    times = [f"{t:.7f}" for t in n / 128]
    write_rows("Time (s),C3,C4,Sampling Rate", times, *signals, ["128"] + [""] * 2559)
    assert assert_reads(signals, 128) == ["C3", "C4"]


def test_unnamed_columns_of_states_and_slow_sensors_are_not_eeg():
    signals, n = noise(2), np.arange(2560)
    write_rows("# Sampling rate: 128", *signals, 192 + 0 * n, np.sin(n // 10), n % 2)
    assert assert_reads(signals, 128) == ["1", "2"]


def test_emotivs_markers_are_annotations():
    signals, n = 4200 + noise(2), np.arange(2560)
    names = "Timestamp,EEG.AF3,EEG.T7,MarkerIndex,MarkerType,MarkerValueInt"
    top = f"title:trial, sampling rate:eeg_128\n{names}"
    marked = [[code if at == 256 else "" for at in n] for code in (1, 1, 22)]
    write_rows(top, [f"{UNIX_S + t:.6f}" for t in n / 128], *signals, *marked)
    assert [(mark[0], mark[2]) for mark in marks_of("a.csv", unit="uV")] == [(2, "22")]
