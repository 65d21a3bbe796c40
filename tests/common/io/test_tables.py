"""Seeded property tests: however a table is saved, it reads the same or is refused."""

import csv
import datetime
import io
import random
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import eegrid
from common.errors import Faults
from common.io.annotations.files import read_annotation_table
from common.io.manifest import read_manifest
from eegrid import EegridWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*read as Windows-1252")


def saved(rng, header, rows):
    """The table in a random one of the forms that people's programs give it."""
    delimiter = rng.choice([",", ";", "\t", " ", "xlsx"])
    order = rng.sample(range(len(header)), len(header))
    spell = rng.choice([str, str.upper, str.title])
    lines = [[spell(header[i]) for i in order], *([row[i] for i in order] for row in rows)]
    for _ in range(rng.randint(0, 2)):
        lines.insert(
            rng.randint(0, len(lines)), [] if delimiter == " " else [""] * rng.randint(0, 3)
        )
    if rng.random() < 0.4:
        lines[:0] = [["Étude 7, saved on Monday; final"], []]
    if delimiter == "xlsx":
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append(line)
        book.save("table.xlsx")
        return Path("table.xlsx").absolute()

    def text(cell):
        is_decimal_comma = isinstance(cell, float) and delimiter == ";"
        return (
            str(cell).replace(".", ",")
            if is_decimal_comma
            else str(cell) or "n/a" * (delimiter == " " and any(line))
        )

    file = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(
        file, delimiter=delimiter, lineterminator=rng.choice(["\n", "\r\n", "\r"]), quoting=quoting
    )
    for line in lines:
        writer.writerow(map(text, line))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    Path("table.csv").write_bytes(file.getvalue().encode(encoding))
    return Path("table.csv").absolute()


def clock(seconds):
    return str(datetime.timedelta(seconds=seconds)).zfill(8)


def test_annotations_read_the_same_in_every_form():
    for seed in range(300):
        rng = random.Random(seed)
        events = sorted(
            (
                rng.randrange(80_000) / rng.choice([1, 4, 100]),
                rng.randrange(1, 4000) / 4,
                rng.choice(["sz", "crise légère, 2"]),
            )
            for _ in range(rng.randint(1, 6))
        )
        time = rng.choice([float, clock])
        if rng.random() < 0.5:
            header, rows = (
                ["onset", "duration", "eventType"],
                [(time(a), d, n) for a, d, n in events],
            )
        else:
            header = ["Start time (s)", "end_time", "label"]
            rows = [(time(a), time(round(a + d, 2)), n) for a, d, n in events]
        found = read_annotation_table(saved(rng, header, rng.sample(rows, len(rows)))).of(Path("x"))
        assert [a.label for a in found] == [label for *_, label in events], seed
        np.testing.assert_allclose([a[:2] for a in found], [e[:2] for e in events], atol=1e-9)


def test_manifests_read_the_same_in_every_form(tmp_path):
    for seed in range(200):
        rng = random.Random(seed)
        rows = [
            (
                f"données{slash}rec {n}.edf",
                f"Zoë {n % 2}",
                rng.choice(["rest", ""]),
                rng.choice([256.0, 399.61]),
                "µV",
            )
            for n, slash in enumerate(rng.choices("/\\", k=rng.randint(1, 5)))
        ]
        faults = Faults()
        listed = read_manifest(
            saved(rng, ["file", "subject", "label", "rate", "unit"], rows), {}, None, faults
        )
        faults.check()
        expected = [
            (tmp_path / f.replace("\\", "/"), s, label or None, r, u) for f, s, label, r, u in rows
        ]
        assert [(r.file, r.subject, r.label, r.rate_hz, r.unit) for r in listed] == expected, seed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset\tduration\n1,234\t5\n", "Line 2 .*'1,234' could be 1234 or 1.234"),
        ("onset;duration\n1.234;5,5\n", "'1.234' could be 1234 or 1.234"),
        ("onset;duration\n850;40\n2.996;40\n", "'2.996' could be 2996 or 2.996"),
        ("subject,onset,duration\nA,1,2\nB,3,4\n", "Add a column 'file'"),
        ("onset,duration\n12:30,5\n", "hh:mm or mm:ss"),
        ("onset,duration\n12,5,3,5\n", "4 values under 2 headings"),
        ("onset,end\n20,10\n", "ends before it begins"),
        ("onset,duration,end\n20,10,50\n", "disagree"),
        ("onset,duration\n,5\n", "onset is missing"),
        ("onset (samples),duration\n1,5\n", "what its durations count"),
        ("onset (frames),duration\n1,5\n", "in seconds"),
        ("onset,onset,duration\n1,2,3\n", "two columns named 'onset'"),
        ('onset,duration,label\n1,2,"sz\n3,4,sz\n', "quotation mark is not closed"),
        ("10 20\n30 45\n", "durations or ends"),
        ("when,what\n1,2\n", "needs a header with 'onset'"),
        ("File Name: a.edf\nNumber of Seizures in File: 1\n", "each seizure that it counts"),
        pytest.param("onset,duration\n" + "1,2\n" * 500_001, "limits of a table", id="rows"),
        pytest.param("onset,duration" + ",x" * 1000, "limits of a table", id="columns"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, message):
    Path("table.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_annotation_table(Path("table.csv"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("onset (ms),duration [min]\n1500,2\n", [(1.5, 120, "")]),
        ("onset;duration\n1.234,5;1 000\n", [(1234.5, 1000, "")]),
        ("onset\tduration\n1,234\t5,5\n", [(1.234, 5.5, "")]),
        ("[vis1/C3]\n  282.24\t  0.72\n", [(282.24, 0.72, "")]),
        ("onset\tduration\ttrial_type\n", []),
        ("File name: x.edf\n# onset,end\n1,3\n# a comment\n", [(1, 2, "")]),
        ("# onset end\n1 3\n", [(1, 2, "")]),
        ("Onset\tDuration\tEvent Type\n1\t2\tno seizure\n", [(1, 2, "no seizure")]),
        ("file,start,stop\nother.edf,1,2\nx.edf,3,4\nx,5,6\n", [(3, 1, ""), (5, 1, "")]),
    ],
)
def test_units_marks_and_shared_tables(text, expected):
    Path("table.csv").write_text(text)
    found = read_annotation_table(Path("table.csv")).of(Path("/data/x.edf"))
    assert [mark.identity for mark in found] == expected


def test_a_code_page_is_announced_or_named():
    Path("table.csv").write_bytes("onset,duration,label\n1,2,záchvat č\n".encode("cp1250"))
    with pytest.warns(EegridWarning, match="read as Windows-1252"):
        eegrid.inspect("table.csv")
    assert eegrid.inspect("table.csv", encoding="cp1250")["annotations"][0]["label"] == "záchvat č"


def test_a_stray_byte_does_not_turn_utf_8_into_a_code_page():
    Path("table.csv").write_bytes("onset,duration,label\n1,2,légère\n".encode() + b"3,4,\xe9\n")
    with pytest.raises(InputError, match=r"Line 3 of table\.csv is not valid UTF-8"):
        read_annotation_table(Path("table.csv"))


def test_words_under_an_unknown_heading_are_pointed_out():
    Path("table.csv").write_text("onset,duration,kind\n1,2,blink\n")
    with pytest.warns(EegridWarning, match=r"every row counts as an event\. If 'kind'"):
        read_annotation_table(Path("table.csv"))


@pytest.mark.parametrize(
    ("patient", "count", "file", "seizures"),
    [
        ("chb01", 7, "chb01_03.edf", [(2996, 40)]),
        ("chb04", 4, "chb04_28.edf", [(1679, 102), (3782, 116)]),
        ("chb12", 40, "chb12_06.edf", [(1665, 61), (3415, 32)]),
    ],
)
def test_chb_mit_summaries_give_their_seizures(real_data, patient, count, file, seizures):
    path = real_data / "chbmit" / f"{patient}-summary.txt"
    assert len(eegrid.inspect(path)["annotations"]) == count
    assert [a[:2] for a in read_annotation_table(path).of(Path(file))] == seizures
    with pytest.raises(InputError, match="does not list"):
        read_annotation_table(path).of(Path("chb99_01.edf"))


def test_a_table_spread_over_several_sheets_is_refused():
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet()):
        sheet.append(["onset", "duration"])
    book.save("table.xlsx")
    with pytest.raises(InputError, match="Several sheets"):
        read_annotation_table(Path("table.xlsx"))


def test_a_name_too_long_for_any_file_is_refused():
    Path("manifest.csv").write_text(f"file,subject,label\n{'9' * 300}.edf,A,x\n")
    with pytest.raises(InputError, match="cannot be the name of a file"):
        eegrid.inspect("manifest.csv")
