"""When an event happened, whichever way its source counts time. All inputs are simulated."""

import time
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

import eegrid
from eegrid import EegridWarning, InputError
from tests.recordings import (
    dataset_of,
    events_of,
    marks_of,
    noise,
    patch,
    starting,
    write_brainvision,
    write_edf,
    write_fif,
    write_manifest,
)

BEFORE_MIDNIGHT = "2020-01-01T23:58:00"


def annotated(text, name="events.csv", *, seconds=300, start=BEFORE_MIDNIGHT):
    write_edf("a.edf", noise(2, seconds, 32), 32, start=start)
    Path(name).write_text(text)
    return write_manifest(f"a.edf,A,{name}")


SIENA = """Data Sampling Rate: 32 Hz

Seizure n 1
File name: a.edf
Registration start time: 23.58.00
Registration end time: 00.03.00
Seizure start time: 00.01.00
Seizure end time: 00.01.30
"""
TUSZ = "# version = csv_v1.0.0\n# bname = a\n#\nchannel,start_time,stop_time,label,confidence\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "onset,duration\n180,30\n"),
        ("a.csv", "onset,duration,description\n2020-01-02 00:01:00,30,seizure\n"),
        ("a.csv", "start,end\n2020-01-02T00:01:00.000Z,2020-01-02T00:01:30.000Z\n"),
        ("a.csv", "date;start;end\n02.01.2020;00:01:00;00:01:30\n"),
        ("a.csv", "start,duration\n1577923260,30\n"),
        ("a.csv", "start (clock),end (clock)\n00:01:00,00:01:30\n"),
        ("a.csv", "start,end\n12:01:00 AM,12:01:30 AM\n"),
        ("a.csv", "onset (samples),duration (samples)\n5760,960\n"),
        ("a.csv", "latency,duration,type\n5761,960,sz\n"),
        ("a.csv", "time,label\n180,Seizure onset\n210,Seizure end\n"),
        ("a.csv", "time,label\n180,sz_start\n210,sz_stop\n"),
        ("a.csv", "onset,duration,label\n180,30,sz\n10,20,seizure_free\n"),
        ("a.csv", "onset,duration,label\n180,30,sz\nn/a,n/a,bckg\n"),
        ("a.txt", "# MNE-Annotations\n# orig_time : 2020-01-01 23:59:00\n"
         "# onset, duration, description\n120,30,seizure\n"),
        ("a.txt", "0\n" * 180 + "1\n" * 30 + "0\n" * 90),
        ("a.txt", "seizure\n" + "0\n" * 18 + "1\n" * 3 + "0\n" * 9),
        ("Seizures-list.txt", SIENA),
        ("a.csv_bi", TUSZ + "TERM,180.0000,210.0000,seiz,1.0000\n"),
        ("a.csv", TUSZ + "F3-C3,0,180,bckg,1\nF3-C3,180,200,fnsz,1\nF4-C4,190,210,gnsz,1\n"),
        ("a.tse", "version = tse_v1.0.0\n\n0 180 bckg 1.0\n180 210 fnsz 1.0\n210 300 bckg 1.0\n"),
    ],
    ids=lambda value: value[:30],
)  # fmt: skip
def test_one_seizure_in_every_way_of_writing_it(name, text):
    assert events_of(annotated(text, name)) == {"a": [[180, 210]]}
    assert eegrid.inspect(name)["annotations"]


def test_where_both_readings_of_a_time_fit_both_are_named_and_a_setting_chooses():
    manifest = annotated("start,end\n00:01:00,00:01:30\n")
    with pytest.warns(EegridWarning, match="60 s into a.edf .* 180 s .* times=clock"):
        assert events_of(manifest) == {"a": [[60, 90]]}
    assert events_of(manifest, times="clock") == {"a": [[180, 210]]}
    assert events_of(manifest, times="elapsed") == {"a": [[60, 90]]}


def test_times_that_fit_only_by_the_clock_are_read_so_across_midnight():
    assert events_of(annotated("start,end\n23:59:50,00:00:20\n")) == {"a": [[110, 140]]}


def test_one_log_of_dates_serves_several_recordings():
    for hour in (8, 9):
        write_edf(f"{hour}.edf", noise(seconds=60, seed=hour), start=f"2021-03-04T0{hour}:00:00")
    times = ("08:00:10", "09:00:20", "15:00:00")
    Path("log.csv").write_text("onset,duration\n" + "".join(f"2021-03-04 {t},5\n" for t in times))
    with pytest.warns(EegridWarning, match="1 row.* outside"):
        found = events_of(write_manifest("8.edf,A,log.csv", "9.edf,A,log.csv"))
    assert found == {"8": [[10, 15]], "9": [[20, 25]]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,duration\n03/04/2020 10:00:00,5\n", "the day or the month could come first"),
        ("onset,duration\n2019-01-01 10:00:00,5\n", "No date in .* lies within a.edf"),
        ("onset,duration\n0.000810185,0.000231\n", "less than one sample"),
        (
            "time,label\n180,Seizure onset\n200,Seizure end\n250,Seizure onset\n",
            "250 s without its end",
        ),
        ("time,label\n180,Seizure end\n", "without its start"),
        ("0\n1\n" * 21, "42 labels for the 300 s .* label-step-s"),
        ("onset,duration,label\nn/a,5,sz\n", "without an onset"),
    ],
    ids=lambda value: value[:30],
)
def test_times_that_cannot_be_placed_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        events_of(annotated(text))


def test_a_binary_list_of_seizures_is_called_so():
    manifest = annotated("", "a.edf.seizures")
    Path("a.edf.seizures").write_bytes(b"\0X\x17\xfc## time resolution: 64\0\0\xec\xff\xff\x01\0")
    with pytest.raises(InputError, match=r"binary file.*chbNN-summary\.txt"):
        events_of(manifest)


def test_a_seizure_that_began_before_the_recording_is_clipped():
    assert events_of(annotated("onset,duration\n-5,20\n")) == {"a": [[0, 15]]}


def test_an_empty_label_is_passed_over_with_a_warning():
    with pytest.warns(EegridWarning, match="'n/a'"):
        assert events_of(annotated("onset,duration,label\n1,2,\n5,5,sz\n")) == {"a": [[5, 10]]}


def test_a_row_for_a_mistyped_file_is_named():
    with pytest.warns(EegridWarning, match=r"rows for 'a \.edf', but no such recording"):
        found = events_of(annotated("file,onset,duration\na.edf,5,5\na .edf,50,5\n"))
    assert found == {"a": [[5, 10]]}


@pytest.mark.parametrize("label", [[], ["Seizure onset"]])
def test_a_recordings_own_marks_of_onset_and_end_are_paired(label):
    marks = [(20, None, "Seizure onset"), (35, None, "Seizure end")]
    write_edf("a.edf", noise(seconds=60), annotations=marks)
    assert events_of(write_manifest("a.edf,A,a.edf"), label=label) == {"a": [[20, 35]]}


def test_a_scoring_file_counts_from_its_own_start():
    manifest = annotated("", "scores.edf", seconds=600, start="2020-01-01T10:00:00")
    marks = [edfio.EdfAnnotation(20, 10, "seizure")]
    edfio.Edf([], annotations=marks, **starting("2020-01-01T10:05:00")).write("scores.edf")
    assert events_of(manifest) == {"a": [[320, 330]]}


def test_a_column_of_flags_for_each_infant():
    seizures, lengths = [(20, 35), (10, 30), (0, 0)], [60, 50, 40]
    for n, seconds in enumerate(lengths, start=1):
        write_edf(f"eeg{n}.edf", noise(seconds=seconds, seed=n))
    rows = [
        ",".join(
            str(int(a <= s < b)) if s < n else ""
            for (a, b), n in zip(seizures, lengths, strict=True)
        )
        for s in range(60)
    ]
    Path("expert.csv").write_text("\n".join(["1,2,3", *rows]))
    manifest = write_manifest(*(f"eeg{n}.edf,{n},expert.csv" for n in (1, 2, 3)))
    assert events_of(manifest) == {"eeg1": [[20, 35]], "eeg2": [[10, 30]], "eeg3": []}


@pytest.mark.parametrize(
    "text",
    [
        "W\n" * 4 + "N2\n" * 6,
        "[Hypnogram]\n" + "W\n" * 24 + "N2\n" * 36,
        "epoch,stage\n" + "".join(f"{n + 1},{'W' if n < 4 else 'N2'}\n" for n in range(10)),
        "time,stage\n" + "".join(f"{30 * n},{'W' if n < 4 else 'N2'}\n" for n in range(10)),
        "Epoch;Stage;Note\n" + "".join(f"{n};{'W' if n < 4 else 'N2'};fine\n\n" for n in range(10)),
    ],
    ids=["30 s", "5 s", "numbered", "timed", "with notes"],
)
@pytest.mark.filterwarnings("ignore:To fill a.edf, each label of stages.txt lasts 5 s")
def test_a_hypnogram_labels_each_step(text):
    dataset = dataset_of(annotated(text, "stages.txt"), "trials", window_s=30)
    assert [dataset.classes[n] for n in dataset.labels] == ["W"] * 4 + ["N2"] * 6


def test_a_setting_gives_the_step_of_labels_that_end_early():
    manifest = annotated("0\n" * 20 + "1\n" * 2)
    assert events_of(manifest, label_step_s=4) == {"a": [[80, 88]]}


@pytest.mark.parametrize("name", ["a-eve.fif", "a-eve.txt", "a-annot.fif", "a.txt"])
def test_files_that_mne_writes_agree_with_mne_on_a_cropped_recording(name):
    raw = write_fif("a_raw.fif", noise(seconds=60), ["C3", "Cz", "C4"], first_samp=1280)
    raw.set_meas_date(1_600_000_000)
    raw.set_annotations(mne.Annotations([5, 20], [1, 1], ["1", "2"]))
    if "eve" in name:
        mne.write_events(
            name, mne.events_from_annotations(raw, verbose="error")[0], verbose="error"
        )
    else:
        raw.annotations.save(name, verbose="error")
    raw.set_annotations(None).save("a_raw.fif", overwrite=True, verbose="error")
    found = marks_of(write_manifest(f"a_raw.fif,A,{name}"))
    assert [(onset_s, label) for onset_s, _, label in found] == [(5, "1"), (20, "2")]


def codes(idle=0):
    values = np.full(20 * 128, idle)
    values[256:260] += 3
    values[1280:1281] += 7
    return values


def test_a_trigger_channel_gives_events_in_each_format():
    signals, expected = noise(2), [(2, 0, "3"), (10, 0, "7")]
    write_fif("a_raw.fif", np.r_[signals, [codes()]], ["C3", "C4", "D"], ["eeg", "eeg", "stim"])
    whole = (-(2**23), 2**23 - 1)
    status = edfio.BdfSignal(
        1.0 * codes(2**20 + 0xFF00), 128, label="Status", physical_range=whole, digital_range=whole
    )
    write_edf("a.bdf", signals, extra=[status])
    np.savetxt("a.csv", np.c_[signals.T, codes()], "%g", ",", header="C3,C4,Marker", comments="")
    assert marks_of("a_raw.fif") == marks_of("a.bdf") == expected
    assert marks_of("a.csv", rate=128, unit="uV") == expected


def test_a_marker_file_may_be_named_on_its_own():
    write_edf("a.edf", noise())
    write_brainvision("b.vhdr", noise(1), 128, ["C3"], "uV", "Mk1=Comment,seizure,641,256,0\n")
    assert events_of(write_manifest("a.edf,A,b.vmrk")) == {"a": [[5, 7]]}


def test_the_year_of_an_edf_is_the_one_that_it_gives_in_full():
    write_edf("a.edf", noise(), start="2020-02-01T10:00:00")
    patch("a.edf", b"01-FEB-2020", b"01-FEB-1920")
    assert eegrid.inspect("a.edf")["start"] == "1920-02-01T10:00:00"


@pytest.mark.parametrize(
    ("start", "end", "length_s", "label"),
    [
        ("Seizure onset (left temporal)", "Seizure end", 0, []),
        ("Sz onset", "Seizure end", 0, []),
        ("Seizure start #1", "Seizure end #1", 0, []),
        ("sz1 start", "sz1 end", 0, []),
        ("Seizure onset", "Seizure termination", 2, []),
        ("onset", "offset", 0, ["onset"]),
        ("Début de crise", "Fin de crise", 0, ["crise"]),
    ],
)
def test_marks_are_paired_however_they_are_worded(start, end, length_s, label):
    text = f"onset,duration,label\n20,{length_s},{start}\n35,{length_s},{end}\n"
    assert events_of(annotated(text), label=label) == {"a": [[20, 35]]}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "start_idx,end_idx\n5760,6720\n"),
        ("a.csv", "start (mm:ss),end (mm:ss)\n3:00,3:30\n"),
        ("a.csv", "start (ms),end\n180000,210000\n"),
        ("a.txt", "180.000000\t210.000000\tseizure\n"),
        ("a.csv", "Time,Title\n00:01:00 AM,Seizure onset\n00:01:30 AM,Seizure end\n"),
        ("a_events.tsv", "onset\tduration\ttrial_type\tfile\toffset\n180\t30\tsz\tcat.png\t2\n"),
    ],
)
def test_further_tables_of_one_seizure(name, text):
    assert events_of(annotated(text, name)) == {"a": [[180, 210]]}


def test_a_bare_duration_beside_onsets_in_milliseconds_is_refused():
    with pytest.raises(InputError, match=r"'duration \(s\)' or 'duration \(ms\)'"):
        events_of(annotated("onset (ms),duration\n1000,50\n"))


@pytest.mark.parametrize(
    "rows",
    [
        [f"{n + 1},{'W' if n < 4 else 'N2'}" for n in range(10)],
        ["Rate: 30 s"]
        + [
            f"{time.strftime('%X', time.gmtime(30 * n - 120))},000; {'W' if n < 4 else 'N2'}"
            for n in range(10)
        ],
    ],
    ids=["epochs", "times of day"],
)
def test_a_hypnogram_without_headings(rows):
    found = eegrid.inspect(annotated("\n".join(rows), "a.txt"))["annotations"]
    assert [(a["onset"], a["duration"], a["label"]) for a in found] == [
        (0, 120, "W"),
        (120, 180, "N2"),
    ]


def test_a_column_for_each_scorer_is_not_taken_for_recordings():
    text = "Epoch,Scorer1,Scorer2\n" + "".join(f"{n},W,N1\n" for n in range(10))
    with pytest.raises(InputError, match="give each annotator a file"):
        events_of(annotated(text))


@pytest.mark.filterwarnings("ignore:.*into its acquisition")
@pytest.mark.parametrize("name", ["a.csv", "a.txt", "a-annot.fif"])
def test_mnes_annotations_of_a_cropped_recording_without_a_date(name):
    raw = mne.io.RawArray(noise(2, 100) * 1e-6, mne.create_info(["C3", "C4"], 128, "eeg"))
    raw.set_annotations(mne.Annotations([50], [10], ["seizure"])).crop(20)
    raw.save("a_raw.fif")
    if name == "a.csv":  # for which MNE would need pandas
        Path(name).write_text("onset,duration,description\n1970-01-01 00:00:50,10.0,seizure\n")
    else:
        raw.annotations.save(name)
    assert events_of(write_manifest(f"a_raw.fif,A,{name}")) == {"a_raw": [[30, 40]]}
