"""Feed damaged files to the parsers. Each must give a result or an InputError, and soon.

    python -m tests.fuzz edf|table|text|xdf|model|result SECONDS

That caps the memory and each input's time. With --inputs, the number counts inputs from a fixed
seed. The test suite makes a short run of each.
Models and results are damaged part by part, and then get valid checksums.
"""

import contextlib
import datetime
import os
import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import psutil

import eegrid
from tests import fuzz_stored as stored
from tests.recordings import noise, open_gap, write_edf, write_xdf

MOST_BYTES, MOST_SECONDS = 2 * 2**30, 10
WORDS = [
    *(bytes([each]) for each in b'\0\n\r\t ",;|.:-+#%e019\x14\x15\x81\xff'),
    *b"nan inf n/a 1e308 -1e308 1e-320 99999999 0.0 -1 24:00:00 2020-02-30 0001-01-01".split(),
    *b"9999-12-31 1577872800 time onset end label file stage (ms) (samples) Z +02:00".split(),
    "²".encode(),
    "٣".encode(),
    b"9" * 400,
    b"1," * 600,
]


def edf_seeds():
    write_edf("seed.edf", noise(2, 6, 8), 8, annotations=[(1.5, 2, "a long enough label")])
    yield Path("seed.edf").read_bytes()
    open_gap(Path("seed.edf"), 3, 20)
    yield Path("seed.edf").read_bytes()
    yield write_edf("seed.bdf", noise(2, 6, 8), 8, labels=["C3", "Status"]).read_bytes()


def table_seeds():
    texts = [
        'onset,duration,label\n12.5,3,sz\n00:00:40,4.25,"a, b"\n',
        "Title\n\nfile;start (ms);end (ms)\na.edf;1.234,5;2000\n",
        "date,start,end\n01.01.2020,23:59:50,00:00:10\n",
        "start,duration\n2020-01-01T23:59:40+01:00,5\n2020-01-02 00:00:10Z,5\n",
        "latency,duration,type\n129,64,sz\n",
        "time,stage\n" + "".join(f"{5 * n},N{n // 4}\n" for n in range(12)),
        "1,2\n" + "0,1\n" * 30 + "1,\n" * 30,
        "[Hypnogram]\n" + "5\n" * 6 + "2\n" * 6,
        "# orig_time : 2020-01-01 23:59:40\n# onset, duration, description\n1,2,sz\n",
        "version = tse_v1.0.0\n\n0 20 bckg 1.0\n20 35 fnsz 1.0\n",
        "File Name: a.edf\nNumber of Seizures in File: 1\nSeizure Start Time: 5 seconds\n"
        "Seizure End Time: 9 seconds\n",
        "File name: a.edf\nRegistration start time: 23.59.30\nSeizure start time: 23.59.40\n"
        "Seizure end time: 00.00.10\n",
        "[spindles]\n 28.24 0.72\n 40.5 1\n",
    ]
    write_edf("a.edf", noise(1, 60, 8), 8, start="2020-01-01T23:59:30")
    Path("manifest.csv").write_text("file,subject,annotations\na.edf,A,input.csv\n")
    return [text.encode() for text in (*texts, "file,subject,rate,unit\na.edf,A,8 Hz,uV\n")]


def text_seeds():
    start = datetime.datetime(2020, 1, 1)
    forms = {
        "time,C3,Marker": lambda n: f"{n / 100},{n % 7}.5,{int(n == 9)}",
        "%Sample Rate = 100 Hz\n%Number of channels = 1": lambda n: (
            f"{n}, 1.5, 10:00:{n / 100:06.3f}"
        ),
        "Time;C3\nms;uV": lambda n: f"{10 * n};{n % 5},25",
        "timestamps,C3": lambda n: f"{1577872800 + n // 8 * 0.08 + n % 8 * 1e-4:.4f},{n % 3}",
        "TimeStamp,TP9,Elements": lambda n: (
            f"{start + datetime.timedelta(0, n / 100)},{n % 9}," + "blink" * (n == 5)
        ),
        "title:a, sampling:128, labels:COUNTER AF3, chan:2": lambda n: f"{n},{n % 4}",
    }
    return ["\n".join([top, *map(row, range(80))]).encode() for top, row in forms.items()]


def read_table(path):
    eegrid.inspect("manifest.csv")  # which places its times in a recording
    eegrid.inspect(path)


def read_recording(path):
    found = eegrid.inspect(path, unit="uV")
    stretches = np.reshape([list(each.values()) for each in found.get("stretches", [])], (-1, 2))
    assert np.isfinite(stretches).all()
    assert (np.diff(stretches[:, 0]) > 0).all()


def xdf_seeds():
    markers = [(5001.0, "left"), (5003.5, "right")]
    yield write_xdf(
        "seed.xdf", noise(2, 6, 16), 5000 + np.arange(96) / 16, 16, markers
    ).read_bytes()


def damaged(rng, seeds, *, keeps_length=False):
    content = bytearray(rng.choice(seeds))
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        numbers = [found.span() for found in re.finditer(rb"[\d.+-]+", content)] or [(0, 0)]
        at = rng.randrange(len(content) + 1)
        start, stop = rng.choice([rng.choice(numbers), (at, at + rng.choice([0, 1, 3, 40]))])
        other = rng.choice(seeds)
        piece = other[rng.randrange(len(other)) :][: rng.randrange(60)]
        new = rng.choice([rng.choice(WORDS), rng.choice(WORDS), b"%d" % rng.randrange(300), piece])
        content[start : start + len(new) if keeps_length else stop] = new
    return content[: rng.randrange(len(content) + 1)] if rng.random() < 0.05 else content


def bytewise(name, **how):
    return lambda rng, seeds: Path(name).write_bytes(damaged(rng, seeds, **how))


# Each has its seeds, a function that writes a damaged input, and one that reads it.
TARGETS = {
    "edf": (
        edf_seeds,
        bytewise("input.edf", keeps_length=True),
        lambda: read_recording("input.edf"),
    ),
    "table": (table_seeds, bytewise("input.csv"), lambda: read_table("input.csv")),
    "text": (text_seeds, bytewise("input.csv"), lambda: read_recording("input.csv")),
    "xdf": (
        xdf_seeds,
        bytewise("input.xdf", keeps_length=True),
        lambda: read_recording("input.xdf"),
    ),
    "model": (stored.model_seeds, stored.write_model, stored.use_model),
    "result": (stored.result_seeds, stored.write_result, stored.use_result),
}


def outcomes(target, seed=0):
    """Yield for ever whether the next input was read. It lies in the current folder."""
    make_seeds, write, read = TARGETS[target]
    rng, seeds = random.Random(seed), list(make_seeds())
    while True:
        write(rng, seeds)
        was_read = False
        with contextlib.suppress(eegrid.InputError), warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", eegrid.EegridWarning)
            read()
            was_read = True
        yield was_read


def main(target, amount, counts_inputs):
    def give_up(*_):
        raise SystemExit("One input took too long.")

    os.chdir(folder := tempfile.mkdtemp())
    print(f"The input of any failure stays in {folder}.")
    signal.signal(signal.SIGALRM, give_up)
    end, results = time.monotonic() + amount, []
    for was_read in outcomes(target, seed=0 if counts_inputs else time.time_ns()):
        results.append(was_read)
        if len(results) == 1:  # by now the libraries have taken their share
            most = psutil.Process().memory_info().vms + MOST_BYTES
            resource.setrlimit(resource.RLIMIT_AS, (most, most))
        signal.alarm(MOST_SECONDS * (6 if counts_inputs else 1))
        if len(results) == amount if counts_inputs else time.monotonic() > end:
            break
    signal.alarm(0)
    print(f"{target}: {sum(results):,} inputs read, {results.count(False):,} refused.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), "--inputs" in sys.argv)
