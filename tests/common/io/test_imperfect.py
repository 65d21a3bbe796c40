"""Files that bend their standard, have holes, or lack a part. All inputs are simulated."""

import datetime
import struct
import sys
import time
from pathlib import Path

import mne
import numpy as np
import pytest

import eegrid
from common.io.readers import open_recording
from eegrid import EegridWarning, InputError
from tests.recordings import (
    channels_of,
    marks_of,
    noise,
    patch,
    source_of,
    stretches_of,
    windows_of,
    write_brainvision,
    write_edf,
    write_eeglab,
    write_fif,
    write_manifest,
)

LABELS = ["F3", "F4", "C3"]


def assert_holds(path, signals, tolerance_uv=0.01, **options):
    found = np.hstack(list(windows_of(path, window_s=1, step_s=1, **options)[1]))
    np.testing.assert_allclose(found, signals, atol=tolerance_uv)


def overwrite(path, at, new):
    content = Path(path).read_bytes()
    Path(path).write_bytes(content[:at] + new + content[at + len(new) :])


def test_an_edf_that_ends_within_its_last_record_keeps_the_others():
    path = write_edf("a.edf", noise())
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.warns(EegridWarning, match="cut short .* 19 of its 20"):
        assert_holds(path, noise()[:, : 19 * 128])


def test_decimal_commas_in_an_edf_header():
    content = bytearray(write_edf("a.edf", noise()).read_bytes())
    limits = slice(256 + 3 * 104, 256 + 3 * 120)
    content[limits] = content[limits].replace(b".", b",")
    Path("a.edf").write_bytes(content)
    with pytest.warns(EegridWarning, match="decimal commas"):
        assert_holds("a.edf", noise())


def test_a_date_in_place_of_an_edfs_version():
    overwrite(write_edf("a.edf", noise()), 0, b"20150102")
    with pytest.warns(EegridWarning, match="version field is '20150102'"):
        assert_holds("a.edf", noise())


def test_an_edf_header_that_is_padded_with_nul():
    content = write_edf("a.edf", noise()).read_bytes()
    Path("a.edf").write_bytes(content[:1024].replace(b" ", b"\0") + content[1024:])
    assert_holds("a.edf", noise())


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk", "cp437", "utf-8", "latin-1"])
def test_a_micro_sign_in_any_code_page(encoding):
    unit = ("µV" if encoding in ("cp437", "latin-1") else "μV").encode(encoding)
    patch(write_edf("a.edf", noise()), b"uV      ", unit.ljust(8))
    assert_holds("a.edf", noise())


def test_records_that_each_start_late_keep_annotations_at_their_samples():
    seconds, late, rate_hz = 3600, 1.0015, 16
    signal = np.zeros((1, seconds * rate_hz))
    signal[0, 3500 * rate_hz] = 100
    marks = [(0, None, "x" * 40), (3500, 1, "spike")]  # the first makes room in each record
    content = bytearray(write_edf("a.edf", signal, rate_hz, annotations=marks).read_bytes())
    size = (len(content) - 768) // seconds
    for n in range(seconds):
        lists = b"+%.4f\x14\x14\0" % (n * late)
        lists += b"+%.4f\x151\x14spike\x14\0" % (n * late) if n == 3500 else b""
        content[768 + n * size + 2 * rate_hz : 768 + (n + 1) * size] = lists.ljust(
            size - 2 * rate_hz, b"\0"
        )
    Path("a.edf").write_bytes(content.replace(b"EDF+C", b"EDF+D"))
    with pytest.warns(EegridWarning, match="a data record lasts 1.0015 s"):
        found = eegrid.inspect("a.edf")
    (mark,), (channel,) = found["annotations"], found["channels"]
    assert mark["onset"] * channel["rate"] == pytest.approx(3500 * rate_hz, abs=0.5)


@pytest.mark.parametrize(
    ("at", "claim", "message"),
    [
        (244, b"99999999", "sampling rate of 1.28e-06 Hz"),
        (244, b"1e-30   ", "sampling rate of"),
        (236, b"99999999", "claims 99,999,999 data records"),
        (252, b"9999", "header of its 9999 signals"),
        (256 + 3 * 216, b"99999999", "claims 20 data records, but it holds 0"),
    ],
)
def test_a_header_that_claims_the_absurd_is_refused(at, claim, message):
    overwrite(write_edf("a.edf", noise()), at, claim)
    with pytest.raises(InputError, match=message):
        windows_of("a.edf")


def test_a_renamed_brainvision_set():
    write_brainvision("old.vhdr", noise(), 128, LABELS, "uV", "Mk1=Comment,seizure,513,512,0\n")
    for path in Path().glob("old.*"):
        path.rename(path.with_stem("new"))
    with pytest.warns(EegridWarning, match=r"names old\.\w+; new\.\w+ was read"):
        assert marks_of("new.vhdr") == [(4, 4, "Comment/seizure")]
    with pytest.warns(EegridWarning, match="was read in its place"):
        assert_holds("new.vhdr", noise())


@pytest.mark.parametrize("quirk", ["big-endian", "no coordinates", "Greek", "vectorized"])
def test_brainvision_as_its_specification_allows(quirk):
    write_brainvision("a.vhdr", noise(), 128, LABELS, "μV" if quirk == "Greek" else "µV")
    if quirk == "big-endian":
        patch("a.vhdr", b"[Binary Infos]\n", b"[Binary Infos]\nUseBigEndianOrder=YES\n")
        Path("a.eeg").write_bytes(noise().T.astype(">f4").tobytes())
    elif quirk == "no coordinates":
        places = b"[Coordinates]\nCh1=0,0,0\nCh2=1,60,51\nCh3=0,0,0\n"
        patch("a.vhdr", b"[Channel Infos]", places + b"[Channel Infos]")
    elif quirk == "vectorized":
        patch("a.vhdr", b"MULTIPLEXED", b"VECTORIZED")
        Path("a.eeg").write_bytes(noise().astype("<f4").tobytes())
    assert_holds("a.vhdr", noise())


def test_brainvision_is_read_as_mne_reads_it(real_data):
    path = real_data / "formats" / "test.vhdr"
    raw, reader = mne.io.read_raw(path, verbose="error"), open_recording(path)
    np.testing.assert_allclose(
        reader.read(range(26), 0, raw.n_times), 1e6 * raw.get_data(range(26)), rtol=1e-6
    )
    theirs = [(a["onset"], a["duration"], a["description"]) for a in raw.annotations]
    assert [a.label for a in reader.header.annotations] == [label for *_, label in theirs]
    np.testing.assert_allclose([a[:2] for a in reader.header.annotations], [a[:2] for a in theirs])
    assert reader.header.start == raw.info["meas_date"].replace(tzinfo=None).isoformat()


def test_a_missing_marker_file_is_an_error_and_its_arrival_is_noticed():
    write_brainvision("a.vhdr", noise(seconds=10), 128, LABELS, "uV", "Mk1=New Segment,,641,1,0\n")
    Path("a.vmrk").rename("later")
    with pytest.raises(InputError, match=r"MarkerFile=a\.vmrk, but there is no such file"):
        source_of("a.vhdr")
    patch("a.vhdr", b"MarkerFile=a.vmrk\n", b"")
    time.sleep(0.06)  # until the index trusts the file's time
    before = source_of("a.vhdr", window_s=4)
    Path("later").rename("a.vmrk")
    after = source_of("a.vhdr", window_s=4)
    assert (len(before.onsets_s), after.onsets_s.tolist()) == (7, [0, 1, 5, 6])
    assert before.recipe.key != after.recipe.key


def test_nan_is_a_gap_in_the_channels_that_have_it():
    signals = noise(seconds=60)
    signals[:2, 10 * 128 : 11 * 128] = np.nan
    write_fif("a_raw.fif", signals, LABELS)
    with pytest.warns(EegridWarning, match="NaN .* gaps"):
        assert stretches_of("a_raw.fif") == [(0, 10), (11, 49)]
    with pytest.warns(EegridWarning, match="1 s that are NaN"):
        source, windows = windows_of("a_raw.fif")
    assert source.onsets_s.tolist() == [*range(9), *range(11, 59)]
    np.testing.assert_allclose(windows[9], signals[:, 11 * 128 : 13 * 128], atol=1e-4)
    assert len(source_of("a_raw.fif", channel=["C3"]).onsets_s) == 59


def test_a_channel_that_is_mostly_nan_is_refused_only_if_it_is_used():
    signals = noise()
    signals[1, 99:] = np.nan
    np.save("holes.npy", signals)
    with pytest.raises(InputError, match=r"'2' in .*holes\.npy holds NaN.* 2,461 of its 2,560"):
        windows_of("holes.npy", rate=128, unit="uV")
    assert channels_of("holes.npy", rate=128, unit="uV", channel=["1", "3"]) == ["1", "3"]


def test_what_the_recorder_skipped_is_a_gap():
    write_fif("a_raw.fif", noise(seconds=10), LABELS, annotations=[(4, 2, "BAD_ACQ_SKIP")])
    with pytest.warns(EegridWarning, match="2 s that are NaN or were skipped"):
        assert source_of("a_raw.fif").onsets_s.tolist() == [0, 1, 2, 6, 7, 8]


@pytest.mark.parametrize("kind", ["boundary", -99])
def test_eeglabs_boundaries_are_breaks(kind):
    other = "go" if kind == "boundary" else 7
    write_eeglab("a.set", noise(seconds=10), LABELS, [(kind, 0.5), (other, 129), (kind, 640.5)])
    assert stretches_of("a.set") == [(0, 5), (5, 5)]
    assert_holds("a.set", noise(seconds=10))


def test_files_of_epochs_are_stretches_and_trials():
    trials = noise(seconds=12).reshape(3, 3, 512)
    write_eeglab("a.set", trials.transpose(0, 2, 1), LABELS)
    info = mne.create_info(LABELS, 128, "eeg")
    epochs = mne.EpochsArray(1e-6 * trials.swapaxes(0, 1), info, verbose="error")
    epochs.save("a-epo.fif", verbose="error")
    for name in ("a.set", "a-epo.fif"):
        assert stretches_of(name) == [(0, 4), (4, 4), (8, 4)]
        assert source_of(name, "trials").count == 3
        assert_holds(name, noise(seconds=12))


def test_a_split_fif_is_one_recording_and_a_missing_piece_an_error():
    Path("data").mkdir()
    raw = mne.io.RawArray(
        1e-6 * noise(seconds=1500), mne.create_info(LABELS, 128, "eeg"), verbose="error"
    )
    raw.save("data/s_raw.fif", split_size="2MB", verbose="error")
    assert Path("data/s_raw-1.fif").exists()
    assert [(r["file"].name, r["seconds"]) for r in eegrid.inspect("data")["recordings"]] == [
        ("s_raw.fif", 1500)
    ]
    Path("data/s_raw-1.fif").unlink()
    with pytest.raises(InputError, match=r"s_raw-1\.fif"):
        eegrid.inspect("data/s_raw.fif")


def write_persyst(counts):
    names = "".join(f"{label}={n}\n" for n, label in enumerate(LABELS, start=1))
    Path("a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=128\nHeaderLength=0\n"
        "Calibration=1\nWaveformCount=3\nDataType=0\n[Patient]\nSex=m\nHand=r\nBirthDate=01/01/90\n"
        f"TestDate=01/02/2020\nTestTime=10:00:00\n[ChannelMap]\n{names}"
    )
    counts.T.astype("<i2").tofile("a.dat")
    return "a.lay"


def write_nicolet(counts):
    Path("a.head").write_text(
        f"start_ts=2020-01-02 10:00:00.000\nnum_samples={counts.shape[1]}\nsample_freq=128\n"
        f"conversion_factor=1\nnum_channels=3\nelec_names=[{','.join(LABELS)}]\npat_id=1\n"
        "adm_id=1\nrec_id=1\nduration_in_sec=20\nsample_bytes=2\n"
    )
    counts.T.astype("<i2").tofile("a.data")
    return "a.data"


def write_gdf(counts):
    def each(value, kind):
        return np.full(3, value, kind).tobytes()

    head = b"GDF 1.25" + b"X X".ljust(80) + b"X".ljust(80) + b"2020010210000000"
    head += np.int64(1024).tobytes() + bytes(44) + np.int64(20).tobytes()
    head += np.array([1, 1, 3], "<u4").tobytes()
    head += b"".join(label.encode().ljust(16) for label in LABELS) + b" " * 240 + b"uV".ljust(8) * 3
    head += each(-999, "<f8") + each(999, "<f8") + each(-999, "<i8") + each(999, "<i8")
    head += b" " * 240 + each(128, "<i4") + each(3, "<i4") + bytes(96)
    records = counts.reshape(3, 20, 128).swapaxes(0, 1).astype("<i2").tobytes()
    Path("a.gdf").write_bytes(head + records + b"\1" + bytes(7))
    return "a.gdf"


def write_egi(counts):
    when = datetime.datetime(2020, 1, 2, 10).timetuple()[:6]
    head = np.array([4], ">i4").tobytes() + np.array(when, ">i2").tobytes() + bytes(4)
    head += np.array([128, 3, 1, 0, 0], ">i2").tobytes()
    head += np.array([counts.shape[1]], ">i4").tobytes() + bytes(2)
    Path("a.raw").write_bytes(head + counts.T.astype(">f4").tobytes())
    return "a.raw"


def write_nihon_kohden(counts):
    content = bytearray(0x1827 + 30)
    content[:16] = content[0x81:0x91] = b"EEG-1100A V01.00"
    content[0x91], content[0x92:0x96] = 1, np.uint32(0x400).tobytes()
    content[0x411], content[0x412:0x416] = 1, np.uint32(0x17FE).tobytes()
    content[0x17FE] = 1
    content[0x1818:0x181E] = np.uint16(128).tobytes() + np.uint32(200).tobytes()
    content[0x1824] = 3
    del content[0x1825:]
    content += b"".join(bytes([code]) + bytes(9) for code in (2, 3, 4))
    steps = np.round(counts * 32768 / 3200) + 32768
    content += np.r_[steps, [np.zeros(counts.shape[1])]].T.astype("<u2").tobytes()
    Path("a.EEG").write_bytes(content)
    return "a.EEG"


def write_neuroscan(counts):
    head, places = bytearray(900), [(-1, 1), (1, 1), (-1, 0)]
    struct.pack_into("<H4xH", head, 370, 3, 128)
    struct.pack_into("<i", head, 864, counts.shape[1])
    struct.pack_into("<i", head, 886, 900 + 3 * 75 + 2 * counts.size)
    head[225:243] = b"01/02/20\0\x0010:00:00"
    for label, place in zip(LABELS, places, strict=True):
        head += struct.pack("<19s2f32xf8xf", label.encode(), *place, 204.8, 1)
    Path("a.cnt").write_bytes(head + counts.T.astype("<i2").tobytes() + b"\2" + bytes(8))
    return "a.cnt"


def write_curry(counts):
    def listed(name, rows):
        return (
            f"\n{name} START\n{name} END\n{name} START_LIST\n"
            + "\n".join(rows)
            + f"\n{name} END_LIST\n"
        )

    Path("a.cdt.dpa").write_text(
        f"NumSamples = {counts.shape[1]}\nNumChannels = 3\nNumTrials = 1\nSampleFreqHz = 128\n"
        "StartYear = 2020\nStartMonth = 1\nStartDay = 2\nStartHour = 10\nStartMin = 0\n"
        "StartSec = 0\n"
        "StartMillisec = 0\nAmplifierInfo = A (B)\nSampleTimeUsec = 7812.5\nFileVersion = 804\n"
        "DataByteOrder = INTEL\nDEVICE_PARAMETERS START\nDataUnit = uV\nNumChanThisGroup = 3\n"
        "DEVICE_PARAMETERS END\n"
        + listed("LABELS", LABELS)
        + listed("SENSORS", ["50 -50 80", "-50 -50 80", "60 0 80"])
    )
    counts.T.astype("<f4").tofile("a.cdt")
    return "a.cdt"


@pytest.mark.parametrize(
    "write",
    [
        write_persyst,
        write_nicolet,
        write_gdf,
        write_egi,
        write_nihon_kohden,
        write_neuroscan,
        write_curry,
    ],
)
def test_other_formats_are_read_through_mne(write):
    counts = np.round(noise())
    assert_holds(write(counts), counts, tolerance_uv=0.1)
    assert len(eegrid.inspect(".")["recordings"]) == 1


def test_a_format_that_nobody_reads_is_not_called_damaged():
    Path("a.trc").write_bytes(bytes(1000))
    with pytest.raises(InputError, match="in no format that eegrid or MNE reads"):
        source_of(write_manifest("a.trc,A,"))


def test_a_library_that_mne_needs_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "curryreader", None)
    with pytest.raises(InputError, match="with the library curryreader"):
        source_of(write_curry(noise()))
