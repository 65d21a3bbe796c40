"""BIDS data sets of EEG and iEEG. All inputs are simulated."""

import json
from pathlib import Path

import pytest

import eegrid
from eegrid import EegridWarning, InputError
from tests.recordings import dataset_of, events_of, noise, write_edf

SEIZURE = "onset\tduration\ttrial_type\n5\t5\tseizure\n"


def write_run(stem, kind="eeg", labels=None, events=SEIZURE, **side_files):
    levels = [part for part in stem.split("_") if part.startswith(("sub-", "ses-"))]
    folder = Path("bids", *levels, kind)
    signals = noise(len(labels or "abc"), seed=list(stem.encode()))
    write_edf(folder / f"{stem}_{kind}.edf", signals, labels=labels)
    for name, text in {"events": events, **side_files}.items():
        if text:
            (folder / f"{stem}_{name}.{'json' if name == kind else 'tsv'}").write_text(text)


def channel_table(**kinds):
    rows = (
        (name.replace("_", " "), kind.split()[0], "uV", kind.partition(" ")[2] or "good")
        for name, kind in kinds.items()
    )
    return "\n".join(map("\t".join, [("name", "type", "units", "status"), *rows]))


def channels(**options):
    return list(dataset_of("bids", **options).sources[0].layout.channel_names)


def test_a_declared_type_beats_the_name():
    table = channel_table(POL_LA1="SEEG", DC1="SEEG", Y="ECOG", Cz="MISC")
    write_run("sub-1_task-a", "ieeg", ["POL LA1", "DC1", "Y", "Cz"], channels=table)
    assert channels() == ["LA1", "DC1", "Y"]
    assert channels(channel=["Cz"]) == ["Cz"]


@pytest.mark.parametrize("problem", ["seizure-events", "montages", "labels"])
def test_a_bad_channel_is_left_out_unless_it_is_asked_for(problem):
    labels = ["F3", "F4", "C3", "C4", "O1", "O2"]
    for n in (1, 2):
        table = channel_table(**dict.fromkeys(labels, "EEG") | {"O2": "EEG bad"})
        write_run(f"sub-{n}_task-a", labels=labels, channels=table)
    Path("bids/participants.tsv").write_text("participant_id\tgroup\nsub-1\ta\nsub-2\tb\n")
    options = {"problem": problem, "columns": {"label": "group"}}
    with pytest.warns(EegridWarning, match="marked as bad: O2"):
        assert set(channels(**options)) == set(labels[:5])
    if problem != "montages":
        with pytest.warns(EegridWarning, match="though marked as bad: O2"):
            assert channels(channel=["O2"], **options) == ["O2"]


def test_runs_without_events_are_named_and_an_empty_table_brings_them_in():
    for n in (1, 2):
        write_run(f"sub-{n}_task-a_run-1")
        write_run(f"sub-{n}_task-a_run-2", events=None)
    with pytest.warns(EegridWarning, match="2 of 4 recordings have no events.tsv.*only its header"):
        assert len(events_of("bids")) == 2
    Path("bids/task-a_run-2_events.tsv").write_text("onset\tduration\n")
    assert list(events_of("bids").values()) == [[[5, 10]], []] * 2


def test_subjects_in_a_format_that_is_not_read_are_named():
    write_run("sub-1_task-a")
    Path("bids/sub-2/ieeg").mkdir(parents=True)
    Path("bids/sub-2/ieeg/sub-2_task-a_ieeg.nwb").touch()
    with pytest.warns(EegridWarning, match=r"sub-2_task-a_ieeg\.nwb, in a format"):
        assert len(events_of("bids")) == 1


def test_side_files_are_inherited_and_the_nearest_wins():
    for stem in ("sub-1_ses-1_task-a", "sub-1_ses-2_task-b", "sub-2_ses-1_task-a"):
        write_run(stem, events=SEIZURE if "sub-2" in stem else None)
    for task, onset_s in (("a", 1), ("b", 2)):
        Path(f"bids/task-{task}_events.tsv").write_text(f"onset\tduration\n{onset_s}\t1\n")
    Path("bids/channels.tsv").write_text(channel_table(F3="EEG", F4="EOG", C3="EEG"))
    write_edf("bids/derivatives/sub-1/eeg/sub-1_task-a_eeg.edf", noise())
    assert list(events_of("bids").values()) == [[[1, 2]], [[2, 3]], [[5, 10]]]
    assert channels() == ["F3", "C3"]


def test_labels_come_from_sessions_and_scans_too():
    for session in ("on", "off"):
        write_run(f"sub-1_ses-{session}_task-a")
        Path(f"bids/sub-1/ses-{session}/sub-1_ses-{session}_scans.tsv").write_text(
            f"filename\teyes\neeg/sub-1_ses-{session}_task-a_eeg.edf\t{session}ly\n"
        )
    Path("bids/sub-1/sub-1_sessions.tsv").write_text(
        "session_id\tdose\nses-on\thigh\nses-off\tno\n"
    )
    for column, expected in [
        ("dose", ["no", "high"]),
        ("eyes", ["offly", "only"]),
        ("ses", ["off", "on"]),
    ]:
        listed = eegrid.inspect("bids", columns={"label": column})["recordings"]
        assert [each["label"] for each in listed] == expected
    with pytest.raises(InputError, match="Did you mean 'dose'"):
        eegrid.inspect("bids", columns={"label": "dos"})


def test_an_onset_that_is_not_known_and_one_before_the_start():
    write_run("sub-1_task-a", events="onset\tduration\ttrial_type\nn/a\tn/a\tbckg\n-5\t12\tsz\n")
    assert list(events_of("bids").values()) == [[[0, 7]]]


def test_no_window_spans_the_epochs_of_an_epoched_recording():
    write_run("sub-1_task-a", eeg=json.dumps({"RecordingType": "epoched", "EpochLength": 5}))
    (source,) = dataset_of("bids", window_s=4).sources
    assert source.onsets_s.tolist() == [0, 1, 5, 6, 10, 11, 15, 16]
