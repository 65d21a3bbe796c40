import mne
import numpy as np
import pytest

import eegrid
from common.io.channels import looks_like_eeg, parse
from eegrid import EegridWarning, Grid, InputError
from tests.recordings import channels_of, noise, windows_of, write_edf, write_fif, write_manifest


@pytest.mark.parametrize(
    ("label", "name"),
    [
        *(
            (label, "F4")
            for label in ("EEG F4-Ref", "f4", "F4..", "EEG F4-REF", "eeg_f4", "EEGF4", "F4 Ref")
        ),
        ("Fc5.", "FC5"),
        ("T3", "T7"),
        ("FPZ", "Fpz"),
        ("EEG t4 - t6", "T8-P8"),
        ("T8-P8-1", "T8-P8"),
        ("[C3-A1]", "C3-A1"),
        ("EEG 001", "001"),
        ("LD-1", "LD-1"),
    ],
)
def test_spellings(label, name):
    assert str(parse(label)) == name


def test_what_is_not_eeg():
    others = [
        "ECG EKG-Ref",
        "EEG Effort-Ref",
        "EOG horizontal",
        "-",
        "VNS",
        "Status",
        "POL $A2",
        "LOC-ROC",
    ]
    assert not any(map(looks_like_eeg, others))
    assert all(map(looks_like_eeg, ["Cz", "E12", "LD_1", "ROC1", "FT9-FT10", "EEG Pz-Oz"]))


F4, C4, O2, A1 = SIGNALS = noise(4, seconds=2)


@pytest.mark.parametrize(
    "stored",
    [
        {"EEG F4-Ref": F4, "c4": C4},
        {"F4-C4": F4 - C4, "F4": O2, "C4": A1},
        {"C4-F4": C4 - F4},
        {"C4-A1": C4 - A1, "F4-A1": F4 - A1},
        {"F4-O2": F4 - O2, "O2-A1": O2 - A1, "C4-A1": C4 - A1},
    ],
    ids=" ".join,
)
def test_a_pair_is_taken_as_stored_or_derived(tmp_path, stored):
    path = write_edf(tmp_path / "a.bdf", list(stored.values()), labels=list(stored))
    np.testing.assert_allclose(windows_of(path, channel="f4-c4")[1][0, 0], F4 - C4, atol=1e-3)


def test_a_pair_across_two_references_is_missing_and_the_present_are_listed(tmp_path):
    path = write_edf(tmp_path / "a.edf", SIGNALS[:2], labels=["F4-A1", "C4-A2"])
    with pytest.raises(InputError, match=r"a\.edf has no channel F4-C4\. It has F4-A1, C4-A2"):
        windows_of(path, channel="F4-C4")


def test_copies_and_other_signals_are_left_out_but_a_namesake_is_not(tmp_path):
    path = write_edf(
        tmp_path / "a.edf", [F4, C4, F4, O2, A1], labels=["F4", "C4", "F4", "C4", "ECG"]
    )
    source, windows = windows_of(path)
    assert source.layout.channel_names == ("F4", "C4", "C4#2")
    np.testing.assert_allclose(windows[0], [F4, C4, O2], atol=0.004)


def test_real_montages(real_data):
    chb = windows_of(real_data / "chbmit" / "chb01_03_Seizure.edf")[0].layout.channel_names
    assert (len(chb), chb.count("T8-P8")) == (22, 1)
    assert windows_of(real_data / "bursts" / "eeg_burst_eg.edf")[0].layout.channels == 19
    assert windows_of(real_data / "formats" / "short_psg.edf")[0].layout.channel_names == (
        "Fpz-Cz",
        "Pz-Oz",
    )


def test_t3_and_t7_on_one_strip_are_two_contacts(tmp_path):
    path = write_edf(tmp_path / "a.edf", [F4, C4], labels=["T3", "T7"])
    np.testing.assert_allclose(windows_of(path, channel=["T7", "T3"])[1][0], [C4, F4], atol=0.004)


def test_a_column_of_labels_is_not_eeg():
    np.savetxt("a.csv", SIGNALS[:3].T, delimiter=",", header="C3,C4,Label")
    assert windows_of("a.csv", rate=128, unit="uV")[0].layout.channel_names == ("C3", "C4")


@pytest.mark.parametrize(
    "others",
    [
        ["Erg1", "Erg2", "Plet"],
        ["COUNTER", "CQ_AF3", "GYROX", "TIME_STAMP_s", "MARKER"],
        ["Accelerometer X", "Battery Level", "Validation Indicator"],
        ["Packet Counter", "Fp1 impedance", "Right AUX", "HSI_TP9"],
        ["EEG.RawCq", "poorSignal", "blinkStrength", "alphaLow", "ADC_Status", "eyeDetection"],
        ["MKR+", "PULS+", "xyz+", "Patient Event", "OSAT", "PR", "x_dir", "Photo", "Audio"],
        ["E1-M2", "L Leg", "Leg/L", "Lchin", "CPAP Flow", "Therm", "Cannula", "PTAF", "H.R."],
    ],
    ids=" ".join,
)
def test_other_sensors_are_not_eeg_even_in_microvolts(others):
    write_edf("a.edf", noise(2 + len(others)), labels=["C3", "C4", *(n[:16] for n in others)])
    assert channels_of("a.edf") == ["C3", "C4"]
    assert len(channels_of("a.edf", channel=["C3", others[0][:16]])) == 2


def test_depth_contacts_behind_nihon_kohdens_prefix_are_eeg():
    contacts = ["EEG A1-Ref", "EEG A2-Ref", "POL A3", "POL A4", "POL B1", "POL B2"]
    write_edf("a.edf", noise(8), labels=[*contacts, "POL DC01", "POL EKG1"])
    assert channels_of("a.edf") == ["A1", "A2", "A3", "A4", "B1", "B2"]
    assert channels_of("a.edf", channel=["B1"]) == ["B1"]
    write_edf(
        "scalp.edf", noise(5), labels=["EEG F3-Ref", "EEG F4-Ref", "POL E", "POL X1", "POL $A1"]
    )
    assert channels_of("scalp.edf") == ["F3", "F4"]


def test_a_fifs_types_and_marks_beat_the_names():
    kinds = ["seeg", "seeg", "ecog", "eeg", "eog"]
    raw = write_fif("a_raw.fif", noise(5), ["POL LA1", "DC1", "Y", "O2", "Fp1"], kinds)
    raw.info["bads"] = ["O2"]
    raw.save("a_raw.fif", overwrite=True, verbose="error")
    with pytest.warns(EegridWarning, match="marked as bad: O2"):
        assert channels_of("a_raw.fif") == ["LA1", "DC1", "Y"]


def test_a_model_gets_its_channels_whatever_a_new_file_says_of_them():
    for n in range(4):
        write_edf(f"{n}.edf", noise(seed=n) * [[1], [1], [1 + n % 2]], labels=["C3", "C4", "Erg1"])
    manifest = write_manifest(
        *(f"{n}.edf,{n},{n % 2}" for n in range(4)), header="file,subject,label"
    )
    options = {"channel": ["C3", "C4", "Erg1"]}
    cell = {"pipelines": ["stats"], "classifiers": ["lr"], "jobs": 1}
    model = eegrid.load(
        Grid(problem="labels", data=manifest, options=options, **cell).train().files[0]
    )
    signals = mne.io.read_raw("1.edf", verbose="error").get_data(units="uV")
    raw = write_fif(
        "new_raw.fif",
        np.r_[noise(1), signals[::-1]],
        ["Cz", "Erg1", "C4", "C3"],
        ["eeg", "misc", "eeg", "eeg"],
    )
    raw.info["bads"] = ["C4"]
    raw.info["chs"][1]["unit"] = raw.info["chs"][0]["unit"]
    raw.save("new_raw.fif", overwrite=True, verbose="error")
    with pytest.warns(EegridWarning, match="though marked as bad: C4"):
        found = model.predict_recording("new_raw.fif").probabilities
    np.testing.assert_allclose(found, model.predict_recording("1.edf").probabilities, atol=1e-5)
