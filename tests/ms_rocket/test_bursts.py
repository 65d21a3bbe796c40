from pathlib import Path

import edfio
import numpy as np
import pytest
from sklearn.metrics import matthews_corrcoef

import eegrid
from common.data.timeline import RecordingInfo, Timeline
from common.model_files.model_file import ModelFile
from common.results.result_file import read_result
from eegrid import Grid, InputError
from ms_rocket.bursts.detection import detect, measure
from ms_rocket.bursts.scores import weighted_median
from ms_rocket.bursts.simulate import write_infants
from tests.real_tasks import spindles
from tests.recordings import dataset_of, noise, source_of, write_edf
from tests.support import read_csv


def examples_of(annotations, **options):
    write_edf(Path("a.edf"), noise(1, 20))
    Path("a.csv").write_text(f"onset,end,label\n{annotations}")
    Path("manifest.csv").write_text("file,subject,annotations\na.edf,A,a.csv")
    return dataset_of("manifest.csv", "bursts", **options)


def test_training_epochs_are_pure_and_test_epochs_take_the_label_at_their_centre():
    examples = examples_of("5.1,10,burst")
    onsets_s, labels = examples.timeline.onset_s, examples.labels
    assert (examples.sources[0].layout.samples, examples.sources[0].layout.rate_hz) == (128, 64)
    np.testing.assert_array_equal(onsets_s[examples.scored], np.arange(0, 18.1, 0.125))
    np.testing.assert_array_equal(labels, (onsets_s + 1 >= 5.1) & (onsets_s + 1 < 10))
    assert onsets_s[examples.trained & (labels == 1)].tolist() == [5, 5.5, 6, 6.5, 7, 7.5, 8]
    assert onsets_s[examples.trained & (labels == 0)][5:9].tolist() == [2.5, 3, 10, 10.5]


def test_where_both_classes_are_annotated_the_rest_is_left_out():
    examples = examples_of(
        "2,6,burst\n10,15,inter-burst", epoch_s=1, train_step_s=0.3, test_step_s=0.5
    )
    centres_s = examples.timeline.centre_s
    assert centres_s[examples.scored].tolist() == [*np.arange(2, 6, 0.5), *np.arange(10, 15, 0.5)]
    np.testing.assert_allclose(np.diff(centres_s[examples.trained & (examples.labels == 1)]), 0.3)


def test_one_channel_must_be_chosen():
    write_edf(Path("a.edf"), noise(3))
    with pytest.raises(InputError, match=r"needs one channel.*It has F3, F4, C3"):
        source_of("a.edf", "bursts")


def test_the_weighted_median_is_the_median_of_the_repeated_values():
    rng = np.random.default_rng(0)
    values, weights = np.r_[rng.normal(size=8), np.nan], rng.integers(3, size=(50, 9))
    expected = [np.nanmedian(values.repeat(row)) for row in weights]
    np.testing.assert_allclose(weighted_median(values, weights), expected)


def test_the_clinicians_measures():
    onsets_s = np.arange(0, 120, 0.5) - 0.75  # so that the epochs stand for 0 to 120 s
    zeros = np.zeros(len(onsets_s), dtype=int)
    timeline = Timeline((RecordingInfo("a"),), (), 2, zeros, zeros, onsets_s)
    # There is a flicker of each kind.
    raw = [(10, 14), (14.5, 20), (26, 30), (35, 35.5), (40, 44), (64, 70)]
    probability = sum((start < timeline.centre_s) & (timeline.centre_s < end) for start, end in raw)
    runs = detect(timeline, np.arange(len(onsets_s)), probability, 0.5)
    np.testing.assert_allclose(runs[0][1], [(10, 20), (26, 30), (40, 44), (64, 70)])
    assert measure(runs) == {
        "longest_ibi_s": 50,
        "median_ibi_s": 10,
        "bursts_per_minute": 2,
        "burst_share": 0.2,
    }


@pytest.fixture
def infants(tmp_path):
    write_infants(tmp_path / "data", subjects=6, minutes=1)
    return Grid(problem="bursts", data="data", pipelines=["msrocket40"])


def test_the_table_has_each_subjects_mcc_and_no_second_verdict(infants):
    outcome = Grid(**vars(infants) | {"pipelines": ["msrocket40", "stats"]}).cross_validate()
    best, _ = outcome.results
    cells = {cell.pipeline: cell for cell in read_result(outcome.files[0]).cells}
    held_out = cells[best["pipeline"]].held_out["all"]
    own = [held_out.rows.groups == group for group in range(6)]
    mcc = [
        matthews_corrcoef(held_out.rows.labels[r], held_out.probabilities[r].argmax(1)) for r in own
    ]
    assert list(best["subjects"].values()) == pytest.approx(mcc)
    assert best["score"] == pytest.approx(np.median(mcc))
    (table,) = outcome.tables
    assert table["rows"][0][1] == f"{np.median(mcc):.3f}"


def test_the_amplitude_scale_comes_from_training_subjects_alone(infants):
    def first_fold(grid):
        held_out = read_result(grid.cross_validate().files[0]).cells[0].held_out["all"]
        return held_out.probabilities[held_out.rows.folds == 0][:300]

    before = first_fold(infants)
    signal = edfio.read_edf("data/Simulated_1.edf", lazy_load_data=False).signals[0]
    louder = np.r_[signal.data[: 45 * 128], 30 * signal.data[45 * 128 :]]  # only past those epochs
    write_edf(Path("data/Simulated_1.bdf"), [louder], 128, ["F4-C4"])
    manifest = Path("data/manifest.csv")
    manifest.write_text(manifest.read_text().replace("Simulated_1.edf", "Simulated_1.bdf"))
    np.testing.assert_allclose(first_fold(infants), before, atol=0.01)
    model = ModelFile(infants.train().files[0])
    assert model.card.pipeline_expression == "AmplitudeScale() | MSRocket(n_kernels=40)"


def test_balanced_classes_find_more_of_the_rarer_one(infants):
    plain = infants.cross_validate().results[0]["measures"]
    balanced = Grid(**vars(infants) | {"options": {"class-weights": "balanced"}}).cross_validate()
    assert balanced.results[0]["measures"]["sensitivity"] > plain["sensitivity"]


def test_the_demos_model_finds_the_bursts_of_a_real_recording(real_data, cli):
    outcome = eegrid.demo("bursts")
    assert outcome.results[0]["score"] > 0.7
    assert "Traces with detections" in outcome.files[-1].read_text()
    (model,) = [path for path in outcome.files if path.suffix == ".eegrid"]
    data = real_data / "bursts" / "eeg_burst_eg.edf"
    events, measures, picture = cli(
        "predict", "--model", model, "--data", data, "--channel", "F4-C4", "--json"
    ).json["files"]
    bursts = np.cumsum(np.loadtxt(events, skiprows=1, usecols=(0, 1)), axis=1)
    for time_s in (21, 63, 81, 126, 143, 198):
        assert ((bursts[:, 0] - 1 < time_s) & (time_s < bursts[:, 1] + 1)).any()
    assert float(read_csv(measures)[0]["burst_share"]) < 0.5
    assert Path(picture).read_bytes().startswith(b"\x89PNG")


def test_real_spindles_are_detected(real_data):
    assert spindles(real_data, "msrocket500").cross_validate().results[0]["score"] >= 0.53


def test_detecting_the_pauses_gives_the_same_measures(infants):
    def measures(**options):
        files = Grid(**vars(infants) | {"options": options}).predict().files
        return float(read_csv(files[1])[0]["burst_share"])

    expected = measures()
    for path in Path("data").glob("*.tsv"):
        edges_s = np.cumsum(np.loadtxt(path, skiprows=1, usecols=(0, 1)), axis=1).ravel()
        pauses = [
            f"{a}\t{min(b, 60)}\tIBI"
            for a, b in np.r_[0, edges_s, 60].reshape(-1, 2)
            if a < min(b, 60)
        ]
        path.write_text("\n".join(["onset\tend\tlabel", *pauses]))
    assert measures(label="ibi") == pytest.approx(expected, abs=0.05)
    assert expected < 0.45


def test_best_trains_with_the_settings_that_were_scored(infants):
    Grid(**vars(infants) | {"options": {"epoch-s": 1}}).cross_validate()
    (path,) = Grid(problem="bursts", data="data").train(best=True).files
    assert ModelFile(path).card.layout.samples == 64


def test_events_shorter_than_an_epoch_are_explained():
    with pytest.raises(InputError, match=r"No burst covers over 90% of a window of 2 s.*epoch-s"):
        examples_of("5,6,burst")
