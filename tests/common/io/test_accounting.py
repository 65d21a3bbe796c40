"""No trial is doubled, dropped or relabelled without a word. All inputs are simulated."""

import contextlib
import warnings
from collections import Counter
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.io import savemat

import eegrid
from common.io.annotations.files import read_annotations
from eegrid import Dataset, EegridWarning, Grid, InputError
from tests.recordings import (
    dataset_of,
    events_of,
    marks_of,
    noise,
    patch,
    stretches_of,
    trials_of,
    write_edf,
    write_fif,
    write_manifest,
)

CUES = [(2 + 3 * n, ("left", "right")[n % 2]) for n in range(20)]
STAGES = np.repeat([0, 1, 2, 3, 2, 4, 0, 2, 3, 4], 6)
NIGHT = [(30 * n, str(stage)) for n, stage in enumerate(STAGES)]


def marked(*marks):
    write_fif("a_raw.fif", noise(2, 64), ["C3", "C4"], annotations=marks)
    return "a_raw.fif"


def beside(text, name="a_events.tsv", seconds=64):
    write_edf("a.edf", noise(2, seconds, 16), 16)
    Path(name).write_text(text)
    return write_manifest(f"a.edf,A,{name}")


def hypnogram(lines):
    return beside("".join(f"{line}\n" for line in lines), "stages.txt", 1800)


def validated(data, **options):
    options = {name.replace("_", "-"): value for name, value in options.items()}
    cell = {"pipelines": "stats", "classifiers": "lr", "jobs": 1}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The split blocks")
        return Grid(data=data, problem="trials", options=options, **cell).cross_validate()


def epochs_of(labels):
    names = list(dict.fromkeys(labels))
    events = np.array([[200 * n, 0, 1 + names.index(each)] for n, each in enumerate(labels)])
    volts = 1e-6 * noise(2 * len(labels), 1).reshape(len(labels), 2, -1)
    info, ids = mne.create_info(["C3", "C4"], 128, "eeg"), {n: 1 + names.index(n) for n in names}
    return mne.EpochsArray(volts, info, events, event_id=ids, verbose="error")


def test_a_moment_with_two_classes_is_named_and_left_out():
    path = marked(*((s, 0, name) for s, name in CUES), (2, 0, "right"), (14.001, 0, "right"))
    with pytest.warns(EegridWarning, match=r"2 trial.* at 2 s \('left' and 'right'\), 14"):
        assert trials_of(path, end_s=2)[0] == [cue for cue in CUES if cue[0] not in (2, 14)]


def test_a_cue_that_is_there_twice_is_one_trial():
    path = marked(*((s, length_s, name) for s, name in CUES for length_s in (0, 2)))
    assert trials_of(path, end_s=2) == (CUES, "20 trial(s) of a_raw.fif that repeat another.")


def test_two_names_of_one_class_at_one_moment_are_one_trial():
    path = marked(*((s, 0, name) for s, name in CUES), (2, 0, "L"))
    assert trials_of(path, end_s=2, label="left=left+L,right")[0] == CUES


def test_rows_that_differ_only_in_the_column_of_the_labels_are_not_merged():
    rows = [f"{s}\t2\tcue\t{name}\n" for s, name in [*CUES, (2, "right")]]
    data = beside("".join(["onset\tduration\ttrial_type\tside\n", *rows]))
    with pytest.warns(EegridWarning, match="at 2 s"):
        assert trials_of(data, columns={"label": "side"})[0] == CUES[1:]


def test_a_tag_takes_all_that_have_it_from_annotations_and_from_epochs():
    labels = ["left", "right", "left/fast", "fast/right", "rest"] * 8
    path = marked(*((1 + n, 0, name) for n, name in enumerate(labels)))
    found, said = trials_of(path, end_s=1, label="left,right")
    assert Counter(name for _, name in found) == {"left": 16, "right": 16}
    assert said == "Annotations of no class: 'rest' (8)."
    summary = validated(Dataset.from_mne(epochs_of(labels)), label="left,right").data
    assert summary["examples"] == len(epochs_of(labels)[["left", "right"]]) == 32
    assert "Epochs of no class: 'rest' (8)." in summary["left_out"]
    found, _ = trials_of(path, end_s=1, label="left,left/fast")
    assert Counter(name for _, name in found) == {"left": 8, "left/fast": 8}


def test_epochs_that_are_copies_are_named():
    trials = noise(60, 1).reshape(30, 2, -1)
    trials[17] = trials[4]
    np.savez("a.npz", X=trials, y=np.arange(30) % 2, rate=128, unit="uV")
    for data in ("a.npz", Dataset(trials, np.arange(30) % 2, rate=128, unit="uV")):
        with pytest.warns(EegridWarning, match="1 example.* same signal .* 4 and 17"):
            validated(data)


@pytest.mark.parametrize("missing", ["", "n/a", "N/A", "?"])
def test_rows_without_a_label_are_counted_and_no_class(missing):
    rows = [f"{s}\t2\t{name}\n{s + 1}\t2\t{missing}\n" for s, name in CUES]
    data = beside("".join(["onset\tduration\ttrial_type\n", *rows]))
    assert trials_of(data) == (CUES, "20 annotations without a label.")


def test_marks_are_no_classes_by_mnes_rule():
    path = marked(*((s, 0, name) for s, name in CUES), (1, 0, "BAD-blink"), (61, 0, "bad/muscle"))
    found, said = trials_of(path, end_s=1)
    assert found == CUES
    assert "'BAD-blink' (1)" in said


def test_trial_type_comes_first_and_further_columns_of_bids_are_allowed():
    top = "onset\tduration\tevent_type\ttrial_type\tonset_sample\tduration_ms\tsubject\n"
    rows = [f"{s}\t2\tcue\t{name}\t{16 * s}\t2000\tface{s}\n" for s, name in CUES]
    found, said = trials_of(beside("".join([top, *rows])))
    assert found == CUES
    assert said.startswith("Assumed: That the labels of a_events.tsv are under 'trial_type', and")


def test_a_guessed_step_is_said_and_warned_of_where_it_is_not_the_window():
    found, said = trials_of(hypnogram(STAGES), window_s=30)
    assert found == NIGHT
    assert "each label of stages.txt lasts 30 s" in said
    for labels, step_s, count in [(STAGES[:30], 60, 30), ([*STAGES, *STAGES[:30]], 20, 60)]:
        with pytest.warns(EegridWarning) as caught:
            trials_of(hypnogram(labels), window_s=30)
        assert f"lasts {step_s} s, and not the 30 s of window-s" in str(caught[0].message)
        with warnings.catch_warnings(action="ignore", category=EegridWarning):
            assert trials_of("manifest.csv", window_s=30, label_step_s=30)[0] == NIGHT[:count]


def test_unscored_epochs_are_no_stages_unless_they_are_asked_for():
    stages = np.r_[-2, -1, STAGES[2:]]
    found, said = trials_of(hypnogram(stages), window_s=30)
    assert found == NIGHT[2:]
    assert "marks as unscored, with -1 or -2" in said
    assert trials_of("manifest.csv", window_s=30, label="-1,0")[0][0] == (30, "-1")
    timed = ["onset,duration,stage", *(f"{30 * n},30,{stage}" for n, stage in enumerate(stages))]
    assert trials_of(hypnogram(timed))[0] == NIGHT[2:]


@pytest.mark.parametrize("scale", [[-1, 1], [-1, 0, 1], [-2, -1, 0, 1, 2]])
def test_a_scale_about_zero_keeps_its_classes(scale):
    data = hypnogram(np.resize(scale, 60))
    assert dataset_of(data, "trials", window_s=30).classes == tuple(map(str, scale))


ENDS = [f"{stage}\t{180.0 * (n + 1)}" for n, stage in enumerate(STAGES[::6])]


@pytest.mark.parametrize(
    "lines",
    [
        ["*Duration_sec\t1800.0", "*Datafile\ta.edf", *ENDS],
        ["*Duration_sec\t1800.0", "Stage\tDuration", *ENDS],
        [f"{stage:.18e}" for stage in STAGES],
        ["# Stage", *(f"{stage:.1f}" for stage in STAGES)],
        [",".join(map(str, STAGES))],
        [" ".join(f"{stage:.18e}" for stage in STAGES)],
    ],
)
def test_further_forms_of_a_hypnogram(lines):
    assert trials_of(hypnogram(lines), window_s=30)[0] == NIGHT


@pytest.mark.parametrize("at", [0, 3, 55])
@pytest.mark.parametrize("odd", ["nan", "NaN", "#N/A", "Movement", "unscored", "0E+00"])
def test_an_odd_label_does_not_shift_a_hypnogram(odd, at):
    lines = [odd if n == at else stage for n, stage in enumerate(STAGES)]
    found = trials_of(hypnogram(lines), window_s=30, label_step_s=30)[0]
    assert [each for each in found if each[0] != 30 * at] == NIGHT[:at] + NIGHT[at + 1 :]


def test_a_line_among_the_first_labels_is_never_skipped_in_silence():
    lines = [*STAGES[:3], "Arousal", *STAGES[4:]]
    assert trials_of(hypnogram(lines), window_s=30)[0][3:] == [(90, "Arousal"), *NIGHT[4:]]
    lines[3] = "#DIV/0!"
    with pytest.raises(InputError, match=r"Line 4 of .* has '#DIV/0!', which is unlike the labels"):
        trials_of(hypnogram(lines), window_s=30)
    found, said = trials_of(hypnogram(["Scoring", *STAGES]), window_s=30)
    assert found == NIGHT
    assert "That 'Scoring' in stages.txt is a title, and not the first label." in said
    _, said = trials_of(hypnogram(["Arousal", *STAGES[1:-1], "Lights"]), window_s=30)
    assert "That 'Arousal' in stages.txt is the first label, and not a title." in said


def test_a_damaged_or_empty_first_row_is_not_passed_over_in_silence():
    Path("flags.csv").write_text("\n".join(["eeg1,eeg2", "#REF!,1", *["0,1"] * 20]))
    with pytest.raises(InputError, match=r"Line 2 of .* has '#REF!,1'"):
        read_annotations(Path("flags.csv"))
    _, said = trials_of(hypnogram(["stage", "", *STAGES[1:]]), window_s=30, label_step_s=30)
    assert "the empty lines before the first label of stages.txt are no steps" in said
    assert "empty lines" not in trials_of(hypnogram(["stage", *STAGES]), window_s=30)[1]


@pytest.mark.parametrize("spelling", ["{}", "{}.0", "{}E+00"])
def test_flags_may_be_written_with_decimals(spelling):
    rows = [f"r{n},{spelling.format(int(n == 5))},{spelling.format(n // 30)}" for n in range(40)]
    Path("flags.csv").write_text("\n".join(["id,Reach,Lift", *rows]))
    (marks,) = read_annotations(Path("flags.csv")).by_recording.values()
    assert [mark[:3] for mark in marks] == [(5, 1, "Reach"), (30, 10, "Lift")]


def test_a_hypnogram_may_be_an_array():
    hypnogram([])
    np.save("stages.npy", STAGES.astype(float))
    assert trials_of(write_manifest("a.edf,A,stages.npy"), window_s=30)[0] == NIGHT


def test_stages_with_times_of_no_stated_meaning_are_refused_with_a_form_that_is_read():
    with pytest.raises(InputError, match="one label on each line"):
        trials_of(hypnogram(f"Stage{line}" for line in ENDS), window_s=30)


@pytest.mark.parametrize("name", ["true.mat", "true.npy", "true.txt"])
def test_a_list_of_labels_goes_to_the_cues_that_the_refusal_names(name):
    write_edf("a.edf", noise(2, 68), annotations=[(0, 0, "go"), *((s, 2, "783") for s, _ in CUES)])
    classes = 1 + np.arange(20) // 2 % 2
    savemat("true.mat", {"classlabel": classes[:, np.newaxis].astype("u1")})
    np.save("true.npy", classes)
    np.savetxt("true.txt", classes, "%d")
    data = write_manifest(f"a.edf,A,{name}")
    with pytest.raises(InputError, match=f"{name} has 20 labels .* --set cues=783"):
        trials_of(data)
    found, _ = trials_of(data, cues="783")
    assert found == [(s, str(c)) for (s, _), c in zip(CUES, classes, strict=True)]
    with pytest.raises(InputError, match=r"has 20 labels, but a.edf has 1 cue.* cues=783"):
        trials_of(data, cues="go")


def test_an_annotation_of_some_channels_is_read_as_mne_exports_it():
    raw = write_fif("a_raw.fif", noise(2, 60), ["C3", "C4"])
    raw.set_annotations(mne.Annotations([20], [15], ["seizure"], ch_names=[["C3", "C4"]]))
    raw.export("a.edf", verbose="error")
    assert b"seizure@@C3" in Path("a.edf").read_bytes()
    assert marks_of("a.edf") == [(20, 15, "seizure")]
    assert events_of(write_manifest("a.edf,A,a.edf")) == {"a": [[20, 35]]}


def test_what_was_not_acquired_is_a_gap_in_an_edf_too():
    write_edf("a.edf", noise(2, 10), annotations=[(4, 2, "BAD_ACQ_SKIP")])
    with pytest.warns(EegridWarning, match="count as gaps"):
        assert stretches_of("a.edf") == [(0, 4), (6, 4)]


@pytest.mark.parametrize("label", [b"-3 dB", b"+6 dB", b"-12.5"])
def test_an_annotation_like_a_time_is_read_in_the_list_that_keeps_time(label):
    write_edf("a.edf", noise(2, 10), annotations=[(3, None, "x")])
    patch("a.edf", b"+3\x14\x14\x00+3\x14x\x14", b"+3\x14\x14" + label + b"\x14")
    assert marks_of("a.edf") == [(3, 0, label.decode())]


@pytest.mark.parametrize("other", ["ann", "Ann.", "\uff21\uff4e\uff4e"])
def test_subjects_that_look_alike_are_named(other):
    subjects = np.repeat(["Ann", other, "Bob", "Cy"], 10)
    trials = noise(80, 1).reshape(40, 2, -1)
    data = Dataset(trials, np.arange(40) % 2, rate=128, unit="uV", subjects=subjects)
    with pytest.warns(EegridWarning, match=f"subjects differ only .*'{other}'"):
        validated(data)
    for n in (1, 2):
        write_edf(f"{n}.edf", noise(seed=n))
    is_plain = other == "ann"  # case never counts in a manifest
    with contextlib.nullcontext() if is_plain else pytest.warns(EegridWarning, match="'Ann' and"):
        listed = eegrid.inspect(write_manifest("1.edf,Ann,", f"2.edf,{other},"))["recordings"]
    assert [each["subject"] for each in listed] == ["Ann", "Ann"]


def test_one_epochs_object_for_each_class_gets_two_routes_that_work():
    epochs = epochs_of(["left", "right"] * 20)
    parts = [epochs["left"], epochs["right"]]
    with pytest.raises(InputError, match=r"counts as a recording.*concatenate_epochs.*recordings="):
        validated(Dataset.from_mne(parts))
    joined = mne.concatenate_epochs(parts, add_offset=False, verbose="error")
    for data in (Dataset.from_mne(joined), Dataset.from_mne(parts, recordings="a")):
        assert validated(data).data["examples"] == 40


@pytest.mark.parametrize("name", ["ICA", "ICA()", "hjorthness_of_it", "svd"])
def test_only_a_close_name_is_suggested(name):
    with pytest.raises(InputError, match="There is no step") as caught:
        Grid(data=Dataset.from_mne(epochs_of(["a", "b"] * 9)), pipelines=name).cross_validate()
    assert ("Did you mean" in str(caught.value)) == name.startswith("hjorth")


@pytest.mark.parametrize("counter", ["index", "trial", "id"])
def test_a_list_of_labels_goes_by_the_column_that_counts_its_rows(counter):
    write_edf("a.edf", noise(2, 68), annotations=[(s, 2, "cue") for s, _ in CUES])
    rows = [f"{n},{name}" for n, (_, name) in sorted(enumerate(CUES), key=lambda each: each[1][1])]
    Path("true.csv").write_text("\n".join([f"{counter},label", *rows]))
    assert trials_of(write_manifest("a.edf,A,true.csv"), cues="cue")[0] == CUES
    Path("true.csv").write_text("\n".join([f"{counter},label", "77,left", *rows[1:]]))
    with pytest.raises(InputError, match="neither rise nor count"):
        trials_of("manifest.csv", cues="cue")


def test_a_list_of_labels_may_be_short():
    write_edf("a.edf", noise(2, 68), annotations=[(s, 2, "cue") for s, _ in CUES[:6]])
    Path("true.txt").write_text("left\nright\n" * 3)
    assert trials_of(write_manifest("a.edf,A,true.txt"), cues="cue")[0] == CUES[:6]


def test_two_annotators_who_mark_one_cue_a_moment_apart_are_named():
    for name, late_s in ("a.csv", 0), ("b.csv", 0.0625):
        beside("onset,duration,label\n" + "".join(f"{s + late_s},1,{n}\n" for s, n in CUES), name)
    with pytest.warns(EegridWarning, match="20 event.* a moment apart"):
        trials_of(write_manifest("a.edf,A,a.csv;b.csv"))
