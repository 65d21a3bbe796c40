"""Seizures in continuous recordings, from a manifest to events."""

import csv
import shutil
from pathlib import Path

import edfio
import numpy as np
import pytest

import eegrid
from common.data.timeline import RecordingInfo
from common.results.result_file import read_result
from eegrid import EegridWarning, Grid, InputError
from seizure.events.detection import count
from tests.real_tasks import assemble_dog
from tests.recordings import dataset_of, noise, open_gap, write_edf

EVENTS = ("--problem", "seizure-events", "--data", "manifest.csv", "--classifier", "et9")


def write_recording(name, seed, onset_s=100, seconds=300, **options):
    """Simulated: noise, and a loud 6 Hz rhythm for 20 s."""
    signals = noise(2, seconds, 64, seed)
    signals[:, onset_s * 64 : (onset_s + 20) * 64] += 80 * np.sin(
        2 * np.pi * 6 * np.arange(1280) / 64
    )
    Path(f"{name}.tsv").write_text(f"onset\tduration\teventType\n{onset_s}\t20\tsz_foc\n")
    return write_edf(Path(f"{name}.edf"), signals, 64, **options)


def write_manifest(*rows, header="file,subject,annotations"):
    Path("manifest.csv").write_text("\n".join([header, *rows]))


@pytest.fixture
def rows():
    for seed, name in enumerate("abcdx"):
        write_recording(name, seed, onset_s=100 + 10 * seed)
    listed = ["a.edf,P,a.tsv", "b.edf,P,b.tsv", "c.edf,Q,c.tsv", "d.edf,Q,d.tsv", "x.edf,Q,"]
    write_manifest(*listed)
    return listed


def read_events(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_across_patients_and_per_patient(rows, cli):
    (across,) = cli("cv", *EVENTS, "--json").json["results"]
    assert (across["score"], across["subjects"]) == (1, {"P": 1, "Q": 1})
    assert across["measures"] == {"sensitivity": 1, "precision": 1, "false_alarms_per_day": 0}
    (each,) = cli("cv", *EVENTS, "--split", "recordings", "--json").json["results"]
    assert each["targets"] == {"P": 1, "Q": 1}
    assert len(cli("train", *EVENTS, "--split", "recordings", "--json").json["files"]) == 2


def test_events_are_written_as_szcore_has_them_in_true_time(rows, cli):
    open_gap(write_recording("x", 9, annotations=[(1, 1, "a long enough label")]), 50, gap_s=600)
    (path,) = cli("predict", *EVENTS, "--json").json["files"]
    (event,) = read_events(path)
    assert Path(path).name == "x_events.tsv"
    assert list(event) == [
        "onset",
        "duration",
        "eventType",
        "confidence",
        "channels",
        "dateTime",
        "recordingDuration",
    ]
    assert (float(event["onset"]), float(event["duration"])) == pytest.approx((700, 20), abs=2)
    assert (event["eventType"], event["recordingDuration"]) == ("sz", "900.00")
    assert float(event["confidence"]) > 0.8


def test_a_model_reads_a_lone_file_of_another_rate_and_channel_order(rows, cli):
    (model,) = cli("train", *EVENTS, "--set", "window-s=3", "--json").json["files"]
    write_edf(Path("new.edf"), noise(3, 100, 200) * 1.7, 200, ["ECG", "EEG F4-Ref", "f3"])
    (path,) = cli("predict", "--model", model, "--data", "new.edf", "--json").json["files"]
    assert [(row["eventType"], row["duration"]) for row in read_events(path)] == [
        ("bckg", "100.00")
    ]
    write_edf(Path("new.edf"), noise(1), labels=["F4"])
    cli("predict", "--model", model, "--data", "new.edf").assert_refused(
        "no channel F3", "It has F4"
    )


def test_one_new_recording_costs_only_itself(rows, cli):
    cli("train", *EVENTS)
    before = {p: p.stat().st_mtime_ns for p in Path("data-cache").glob("features/*/*")}
    write_recording("e", 7)
    write_manifest(*rows, "e.edf,R,e.tsv")
    Path("a.tsv").write_text("onset\tduration\n101\t19\n")
    cli("train", *EVENTS)
    after = {p: p.stat().st_mtime_ns for p in Path("data-cache").glob("features/*/*")}
    assert {path.parent.name for path, _ in after.items() - before.items()} == {"e"}


def test_a_folds_threshold_and_model_owe_nothing_to_its_held_out_subject(rows):
    write_manifest(*(f"{name}.edf,{name},{name}.tsv" for name in "abcd"))
    grid = Grid(problem="seizure-events", data="manifest.csv", classifiers=["et9"])

    def held_out():
        return read_result(grid.cross_validate().files[0]).cells[0].held_out["all"]

    before = held_out()
    Path("a.tsv").write_text("onset\tduration\n10\t80\n200\t90\n")  # false, and so a poor teacher
    after = held_out()
    is_a = before.rows.groups == 0
    fold = before.rows.folds[is_a][0]
    assert after.rules[fold] == before.rules[fold] != {}
    np.testing.assert_array_equal(after.probabilities[is_a], before.probabilities[is_a])
    assert after.rules != before.rules


def test_all_faults_of_a_manifest_are_listed_at_once(rows, cli):
    Path("a.edf").write_bytes(Path("a.edf").read_bytes()[:5000])
    Path("b.tsv").write_text("onset\tduration\n290\t20\n")
    write_edf(Path("x.edf"), noise(1), labels=["Cz"])
    write_manifest(*rows, "gone.edf,Q,d.tsv", "c.edf,Q,c.tsv", "y.edf,,")
    cli("cv", *EVENTS).assert_refused(
        "There are 6 faults",
        "Line 2 of manifest.csv: ",
        "a.edf is truncated",
        "past the end of b.edf at 300 s",
        "x.edf has no channel F3, F4. It has Cz",
        "gone.edf does not exist",
        "c.edf is listed already",
        "Line 9 of manifest.csv: The subject is missing",
    )
    assert not Path("data-cache").exists()


def test_other_headings_are_mapped(rows, cli):
    write_manifest(*rows, header="Datei,Kind,Marken")
    cli("cv", *EVENTS).assert_refused("no column 'file'", "--column")
    mapping = (
        "--column",
        "file=datei",
        "--column",
        "subject=Kind",
        "--column",
        "annotations=Marken",
    )
    assert cli("cv", *EVENTS, *mapping).status == 0


def test_the_default_pipeline_works_on_one_channel(rows, cli):
    assert cli("cv", *EVENTS, "--channel", "F3-F4", "--json").json["results"][0]["score"] < 1
    assert cli("cv", *EVENTS, "--channel", "F3", "--json").json["results"][0]["score"] == 1


def test_a_rate_that_contradicts_the_file_is_refused(rows):
    write_manifest("a.edf,P,a.tsv,256", header="file,subject,annotations,rate")
    with pytest.raises(InputError, match=r"says 256 Hz, but .*a\.edf says 64 Hz"):
        dataset_of("manifest.csv")


def events_of(**options):
    return dataset_of("manifest.csv", **options).timeline.recordings[0].events


def test_annotators_combine_and_edf_plus_serves_as_annotations(rows):
    write_recording("a", 0, annotations=[(100, 20, "Seizure")])
    edfio.Edf([], annotations=[edfio.EdfAnnotation(110, 30, "seizure")]).write("second.edf")
    write_manifest("a.edf,P,a.edf; second.edf")
    assert events_of() == [[100, 140]]
    assert events_of(annotators="consensus") == [[110, 120]]
    examples = dataset_of("manifest.csv", annotators="consensus")
    disputed = (abs(examples.timeline.centre_s - 105) < 5) | (
        abs(examples.timeline.centre_s - 130) < 10
    )
    assert not examples.trained[disputed].any()


def test_unknown_labels_are_listed_and_can_be_chosen(rows):
    Path("a.tsv").write_text("onset\tduration\tlabel\n5\t9\tAnfall\n")
    write_manifest(rows[0])
    with pytest.raises(InputError, match=r"labels there are 'Anfall'.*--set label="):
        events_of()
    assert events_of(label="anfall") == [[5, 14]]


def test_a_bids_folder_needs_no_manifest(rows, cli):
    for name, subject in zip("acx", ("01", "02", "03"), strict=True):
        stem = Path(f"bids/sub-{subject}/ses-1/eeg/sub-{subject}_ses-1_task-sz")
        stem.parent.mkdir(parents=True)
        shutil.copy(f"{name}.edf", f"{stem}_eeg.edf")
        Path(f"{stem}_channels.tsv").write_text("name\ttype\nF3\tEEG\nF4\tMISC\n")
        if name != "x":
            shutil.copy(f"{name}.tsv", f"{stem}_events.tsv")
    with pytest.warns(EegridWarning, match="1 of 3 recordings have no events.tsv"):
        assert dataset_of("bids").sources[0].layout.channel_names == ("F3",)
    (path,) = cli("predict", *(w.replace("manifest.csv", "bids") for w in EVENTS), "--json").json[
        "files"
    ]
    assert Path(path).name == "sub-03_ses-1_task-sz_events.tsv"


def test_unsorted_and_nested_events_score_as_tidy_ones():
    def counts(annotated, detected):
        return count(RecordingInfo("", 3600, None, [[0, 3600]], annotated, {}), np.array(detected))[
            :3
        ]

    assert counts([[100, 290], [2000, 2050]], [[280, 285], [3000, 3010]]) == (2, 1, 1)
    assert counts([[2000, 2050], [100, 290], [110, 120]], [[3000, 3010], [280, 285]]) == (2, 1, 1)


def test_the_demo_ends_in_a_report_with_a_timeline():
    outcome = eegrid.demo("seizure-events")
    assert 0.5 < outcome.results[0]["score"] > outcome.results[-1]["score"]
    page = outcome.files[-1].read_text()
    assert "Detections against annotations" in page
    assert "This data is simulated" in page


def test_real_seizures_are_found_when_held_out(real_data, tmp_path, cli):
    rows = assemble_dog(real_data, tmp_path)
    write_manifest(*rows)
    (row,) = cli("cv", *EVENTS[:4], "--json").json["results"]
    assert row["measures"]["sensitivity"] >= 0.8
    assert row["measures"]["precision"] >= 0.8
    write_manifest(*rows[:4], "4.edf,Dog_1,")
    assert cli("train", *EVENTS[:4]).status == 0
    events = read_events(cli("predict", *EVENTS[:4], "--json").json["files"][0])
    longest = max(events, key=lambda event: float(event["duration"]))
    assert float(longest["onset"]) == pytest.approx(70, abs=5)
    assert float(longest["duration"]) > 30  # of its 38 s


def test_a_real_annotation_only_edf_labels_a_recording(real_data):
    np.save("night.npy", noise(1, 86_400, 10))
    write_manifest(f"night.npy,S,{real_data}/formats/SC4001EC-Hypnogram.edf")
    with pytest.warns(eegrid.EegridWarning, match="do not count as seizure"):
        events = events_of(rate=10, unit="uV", label="Sleep stage 1")
    assert events[0] == [30_630, 30_750]


def test_one_file_in_two_rows_is_one_group_and_channels_go_by_name(rows):
    listed = ("a.edf,P,a.tsv,F3;F4", "a.edf,P,a.tsv,F4;F3", "b.edf,P,b.tsv,F3;F4")
    write_manifest(*listed, header="file,subject,annotations,channel")
    examples = dataset_of("manifest.csv")
    assert len(examples.group_names) == 2
    np.testing.assert_array_equal(
        *(source.read(slice(0, 2)).data for source in examples.sources[:2])
    )


def test_a_shared_table_that_misnames_a_recording_is_pointed_out(rows):
    Path("all.csv").write_text("path,onset,duration\na.edf,100,20\nbb.edf,110,20\n")
    write_manifest("a.edf,P,all.csv", "b.edf,P,all.csv")
    with pytest.warns(eegrid.EegridWarning, match=r"rows for 'bb\.edf'"):
        assert events_of() == [[100, 120]]


def test_each_patients_model_reads_that_patients_channels(rows, cli):
    for seed, name in enumerate("cdx"):
        write_recording(name, seed + 10, labels=["O1", "O2"])
    models = cli("train", *EVENTS, "--split", "recordings", "--json").json["files"]
    options = ("--model", models[0], "--model", models[1], "--data", "manifest.csv", "--json")
    assert [Path(path).name[0] for path in cli("predict", *options).json["files"]] == [
        "a",
        "b",
        "x",
    ]
