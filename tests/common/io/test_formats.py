import gzip
import re
import time
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

import eegrid
from common.io.readers import open_recording
from eegrid import BandPower, EegridWarning, InputError
from tests.recordings import (
    noise,
    open_gap,
    windows_of,
    write_brainvision,
    write_edf,
    write_recording,
)

LABELS = ["F3", "F4", "C3"]
FORMS = [
    *("edf", "bdf", "vhdr", "set", "fif", "npy", "csv", "csv.gz", "csv.xz"),
    *("mat 5", "mat 7.3", "mat 5 fieldtrip", "mat 7.3 fieldtrip"),
]


@pytest.mark.parametrize("unit", ["V", "mV", "uV"])
@pytest.mark.parametrize("form", FORMS)
def test_one_signal_gives_the_same_features_in_each_format_and_unit(tmp_path, form, unit):
    signals = noise(seconds=30)
    path, options = write_recording(tmp_path, form, signals, 128, LABELS, unit)
    _, found = windows_of(path, window_s=2, step_s=2, **options)
    expected = signals.reshape(3, 15, 256).swapaxes(0, 1)
    step_uv = 0.004 if form == "edf" else 3e-5  # 16 bits, or else 24, over 250 µV
    np.testing.assert_allclose(found, expected, atol=step_uv)
    features = [BandPower().transform(each, rate=128) for each in (found, expected)]
    np.testing.assert_allclose(*features, atol=step_uv / 10)


@pytest.mark.parametrize("form", FORMS)
def test_a_truncated_file_is_named(tmp_path, form):
    path, options = write_recording(tmp_path, form, noise(seconds=30), 128, LABELS, "uV")
    cut = path.with_suffix({"vhdr": ".eeg", "set": ".fdt"}.get(form, path.suffix))
    content = cut.read_bytes()
    cut.write_bytes(content[: content.rindex(b",") if form == "csv" else len(content) * 2 // 3 + 1])
    # Where no header counts the samples, those before the cut are all that is known of.
    told = pytest.warns(EegridWarning) if form in ("csv", "vhdr") else pytest.raises(InputError)
    with told as caught:
        windows_of(path, **options)
    message = str(caught[0].message if form in ("csv", "vhdr") else caught.value)
    assert re.search(rf"{path.name}.*(truncated|damaged|cut short)", message)


def test_a_rate_or_a_unit_is_never_guessed(tmp_path):
    np.save("bare.npy", noise())
    with pytest.raises(InputError, match=r"bare\.npy does not give its sampling rate.*--rate"):
        windows_of("bare.npy", unit="uV")
    with pytest.raises(InputError, match=r"bare\.npy does not give its unit.*--unit"):
        windows_of("bare.npy", rate=128)
    with pytest.raises(InputError, match="does not give its unit"):
        windows_of(write_edf(tmp_path / "blank.edf", noise(), unit=""))
    with pytest.warns(EegridWarning, match="does not give its"):
        (channel, *_) = eegrid.inspect("bare.npy")["channels"]
    assert (channel["rate"], channel["std"], channel["samples"]) == (None, None, 2560)


def test_the_gaps_of_edf_plus_d_keep_their_times_and_no_window_spans_one(tmp_path):
    signals = noise(seconds=20)
    path = write_edf(tmp_path / "gap.edf", signals, annotations=[(3, 1, "a long enough label")])
    open_gap(path, after_record=11, gap_s=50)
    assert eegrid.inspect(path)["stretches"] == [
        {"onset": 0, "duration": 11},
        {"onset": 61, "duration": 9},
    ]
    source, windows = windows_of(path, window_s=4, step_s=2)
    assert source.onsets_s.tolist() == [0, 2, 4, 6, 61, 63, 65]
    np.testing.assert_allclose(windows[4], signals[:, 11 * 128 : 15 * 128], atol=0.004)


def test_a_channel_at_another_rate_leaves_the_eeg_alone(tmp_path):
    faster = edfio.EdfSignal(noise(1, rate_hz=512)[0], 512, label="Sensor", physical_dimension="uV")
    source, windows = windows_of(write_edf(tmp_path / "mixed.edf", noise(), extra=[faster]))
    assert (source.layout.rate_hz, source.layout.channel_names) == (128, tuple(LABELS))
    np.testing.assert_array_equal(
        windows, windows_of(write_edf(tmp_path / "plain.edf", noise()))[1]
    )


@pytest.mark.parametrize(("claimed", "outcome"), [(b"21", "claims 21 data records"), (b"-1", None)])
def test_the_count_of_data_records_is_checked(tmp_path, claimed, outcome):
    path = write_edf(tmp_path / "count.edf", noise())
    content = path.read_bytes()
    path.write_bytes(content[:236] + claimed.ljust(8) + content[244:])
    if outcome:
        with pytest.raises(InputError, match=outcome):
            eegrid.inspect(path)
    else:
        with pytest.warns(EegridWarning, match="all 20 in it were read"):
            assert eegrid.inspect(path)["channels"][0]["samples"] == 2560


def test_joins_in_brainvision_and_trials_in_fieldtrip_are_breaks(tmp_path):
    markers = "Mk1=New Segment,,1,1,0\nMk2=New Segment,,641,1,0\n"
    write_brainvision(tmp_path / "joined.vhdr", noise(seconds=10), 128, LABELS, "uV", markers)
    assert windows_of("joined.vhdr", window_s=4)[0].onsets_s.tolist() == [0, 1, 5, 6]
    trials = np.empty(2, dtype=object)
    trials[:] = [noise(seconds=5), noise(seconds=4)]
    about = {
        "label": np.array(LABELS, dtype=object),
        "fsample": 128,
        "sampleinfo": [[1, 640], [1281, 1792]],
    }
    savemat("trials.mat", {"data": {"trial": trials, **about}})
    assert windows_of("trials.mat", window_s=4, unit="uV")[0].onsets_s.tolist() == [0, 1, 10]


@pytest.mark.parametrize(
    "text",
    [
        "C3,C4\n1.5,-2\n3,4.25\n",
        "\ufeffMy EEG, as exported\r\n\r\nC3;C4;\r\n1,5;-2;\r\n;;\r\n3;4,25;\r\n",
        "# C3 C4\n  1.5   -2\n  3   4.25\n\n",
        "C3,C4\n1.5,−2\n3,4.25\n",
        "C3\tC4\n1,5\t-2\n3\t425e-2",
        ',C3,C4\n0,"1,5",-2\n1,3,"4,25"\n',
        "Patient,12\nRate,256\nC3,C4\n1.5,-2\n3,4.25\n",
        "time_sec,C3,C4\n0,1.5,-2\n0.01,3,4.25\n",
        "Time,C3,C4\ns,uV,uV\n0,1.5,-2\n0.01,3,4.25\n",
    ],
)
def test_text_as_people_save_it(text):
    Path("signal.txt").write_bytes(text.encode("utf-16" if "\t" in text else "utf-8"))
    reader = open_recording(Path("signal.txt"))
    assert [channel.label for channel in reader.header.channels] == ["C3", "C4"]
    assert reader.read([0, 1], 0, 2).tolist() == [[1.5, 3], [-2, 4.25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,25\n", "one channel with decimal commas or two"),
        ("C3,C4\n1.5,2\n3\n4,5\n", "Line 3 .* 1 values"),
        ("C3,C4\n1.5,2\n3,x\n", "Line 3 .* 'x'"),
        ("time,C3\nn/a,1.5\n0.01,2.5\n", "missing at sample 1"),
        ("C3,C4\nleft,right\n1.5,2\n", "two rows of headings"),
        ("C3;C4\n1,5;2.5\n", "one decimal mark"),
        ("C3,C4,Cz\n1.5,2\n", "3 headings over 2 columns"),
        ("time,C3\n0.0,1\n0.02,1\n0.01,1\n", "runs backwards"),
        ("timestamp,C3\n0,1.5\n4,1\n8,1\n12,1\n400,1\n", "its unit is unclear"),
        ("words\nand more words\n", "no row of numbers"),
        pytest.param("1.5," * 2000, "a row for each sample", id="transposed"),
    ],
)
def test_doubtful_text_is_refused_with_its_cause(text, message):
    Path("signal.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        open_recording(Path("signal.csv"))


@pytest.mark.parametrize(("rate_hz", "decimals"), [(256, 3), (200, 3), (512, 2), (399.5, 6)])
def test_a_rounded_time_column_gives_the_rate_and_the_gaps(rate_hz, decimals):
    times_s = np.r_[np.arange(4000) / rate_hz, 60 + np.arange(2000) / rate_hz]
    rows = np.column_stack([times_s, times_s])
    np.savetxt("timed.csv", rows, f"%.{decimals}f", ",", header="time,C3", comments="")
    header = open_recording(Path("timed.csv")).header
    assert header.channels[0].rate_hz == pytest.approx(rate_hz, rel=1e-6)
    np.testing.assert_allclose(
        header.stretches, [(0, 4000 / rate_hz), (60, 2000 / rate_hz)], rtol=1e-6
    )


def test_compressed_text_that_would_fill_memory_is_refused():
    Path("bomb.csv.gz").write_bytes(gzip.compress(b"0\n" * 2**22) * 1000)
    with pytest.raises(InputError, match="limit of 300 times its size"):
        open_recording(Path("bomb.csv.gz"))


def test_a_changed_companion_file_changes_the_key(tmp_path):
    keys = []
    for seed in (0, 1):
        write_brainvision(tmp_path / "a.vhdr", noise(seed=seed), 128, LABELS, "uV")
        time.sleep(0.06)
        keys.append(windows_of("a.vhdr")[0].recipe.key)
    assert keys[0] != keys[1]


def second_reading(path):
    """Microvolts by channel: by MNE for EDF and BDF, and otherwise straight from the bytes."""
    from scipy.io import loadmat

    if path.suffix.lower() in (".edf", ".bdf"):
        labels = [channel.label for channel in open_recording(path).header.channels]
        if (
            len(set(labels)) < len(labels)
            or len({c.rate_hz for c in open_recording(path).header.channels}) == 1
        ):
            return list(1e6 * mne.io.read_raw(path, verbose="error").get_data())
        # One at a time, since MNE would resample the slower ones.
        return [
            1e6 * mne.io.read_raw(path, include=[n], verbose="error").get_data()[0] for n in labels
        ]
    if path.suffix == ".txt":
        return [np.loadtxt(path, skiprows=1)]
    if path.suffix == ".set":
        return list(loadmat(path, appendmat=False)["data"])
    if path.suffix == ".mat":
        return list(loadmat(path.with_name("raw_v7.mat"), simplify_cells=True)["data"]["trial"])
    # The FIF file is a conversion of the BrainVision one, which has 0.5 µV to a step.
    return list(0.5 * np.fromfile(path.with_name("test.eeg"), "<i2").reshape(-1, 32).T[:26])


def test_every_real_recording_agrees_with_a_second_reader(real_data):
    endings = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".mat")
    paths = [
        p
        for folder in ("bursts", "chbmit", "eegmat", "eegmmidb", "formats")
        for p in real_data.glob(f"{folder}/*")
        if p.suffix.lower() in endings and "Hypnogram" not in p.name
    ]
    paths += real_data.glob("dreams/excerpt*.txt")
    assert len(paths) == 84
    for path in paths:
        reader, compared = open_recording(path), 0
        channels = reader.header.completed(
            1, "uV" if path.suffix in (".txt", ".mat") else None
        ).channels
        for index, (channel, expected) in enumerate(
            zip(channels, second_reading(path), strict=False)
        ):
            if channel.microvolts and channel.label != "Status":
                found = channel.microvolts * reader.read([index], 0, channel.samples)[0]
                np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-4, err_msg=str(path))
                compared += 1
        assert compared, path


def test_inspect_reports_native_rates_and_annotations_of_real_files(real_data, cli):
    formats = real_data / "formats"
    slow = cli("inspect", formats / "test_uneven_samp.edf", "--json").json["channels"]
    assert [(c["rate"], c["samples"]) for c in slow] == [(100, 11_000), (12.8, 1408)]
    expected = [np.std(values) for values in second_reading(formats / "test_uneven_samp.edf")]
    assert [channel["std"] for channel in slow] == pytest.approx(expected)
    for name in ("SC4001EC-Hypnogram.edf", "test_subsecond.edf", "test_utf8_annotations.edf"):
        found = cli("inspect", formats / name, "--json").json["annotations"]
        expected = [
            (a.onset, a.duration or 0, a.text) for a in edfio.read_edf(formats / name).annotations
        ]
        assert [tuple(each.values()) for each in found] == expected
    assert "EEG Fp2-Ref" in cli("inspect", formats / "MB0400FU.EDF").out
    labels = [a["label"] for a in eegrid.inspect(formats / "MB0400FU.EDF")["annotations"]]
    assert labels == ["Segment: REC START ALLE EEG", "A1+A2 OFF"]


def test_an_annotation_may_share_the_list_that_keeps_time(tmp_path):
    path = write_edf(tmp_path / "a.edf", noise(), annotations=[(0, None, "Lights off")])
    content = path.read_bytes().replace(
        b"+0\x14\x14\x00+0\x14Lights off\x14", b"+0\x14\x14Lights off\x14\0\0\0\0"
    )
    assert content != path.read_bytes()
    path.write_bytes(content)
    assert eegrid.inspect(path)["annotations"] == [
        {"onset": 0, "duration": 0, "label": "Lights off"}
    ]
