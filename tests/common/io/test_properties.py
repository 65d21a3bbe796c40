"""Seeded property tests of intervals, numbers, times, and windows over gaps."""

import datetime
import itertools
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.data import intervals
from common.io.numbers import EPOCH, NumberReader, seconds_of_clock, seconds_of_date
from common.io.readers.edf import read_record_clock
from tests import fuzz
from tests.recordings import windows_of
from tests.support import ROOT

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
spans = st.lists(st.tuples(st.integers(0, 59), st.integers(0, 59)), max_size=6).map(
    lambda rows: np.reshape(rows, (-1, 2))
)


@seeded
@given(spans, spans)
def test_interval_arithmetic_agrees_with_masks(a, b):
    times_s = np.arange(60) + 0.5
    in_a, in_b = (((x[:, :1] < times_s) & (times_s < x[:, 1:])).any(axis=0) for x in (a, b))
    for made, mask in [
        (intervals.union(a, b), in_a | in_b),
        (intervals.intersection(a, b), in_a & in_b),
        (intervals.without(a, b), in_a & ~in_b),
    ]:
        np.testing.assert_array_equal(intervals.contains(made, times_s), mask)
        assert (np.diff(made.ravel()) > 0).all()
    outside = intervals.share_covered(intervals.complement(a), np.arange(0.0, 60, 4), 4)
    np.testing.assert_allclose(outside, 1 - in_a.reshape(-1, 4).mean(axis=1))


@seeded
@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=5),
    st.sampled_from([0, 1, 2, 3, 4]),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
)
def test_a_number_is_read_right_or_refused_in_every_locale(wholes, decimals, marks):
    point, groups = marks
    values = [whole / 10**decimals for whole in wholes]
    cells = [f"{v:,.{decimals}f}".translate({ord("."): point, ord(","): groups}) for v in values]
    reader = NumberReader(cells, ";" if point == "," else "\t")
    for cell, value in zip(cells, values, strict=True):
        try:
            found = reader.number(cell)
        except ValueError:
            assert cell[-4] in ".,", "only what ends like 1,234 can be ambiguous"
        else:
            assert found == value


@seeded
@given(st.datetimes(datetime.datetime(1971, 1, 1), datetime.datetime(2068, 1, 1)))
def test_a_time_is_the_same_in_every_spelling(moment):
    moment = moment.replace(microsecond=0)
    expected = (moment - EPOCH).total_seconds()
    for day in ("%Y-%m-%d ", "%Y-%m-%dT", "%Y/%m/%d ", "%d.%m.%Y ", "%d.%m.%y "):
        for clock in ("%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S,000"):
            assert seconds_of_date(moment.strftime(day + clock)) == (expected, 0)
            assert seconds_of_clock(moment.strftime(clock)) == expected % 86_400
    if moment.day > 12:
        for day in ("%d/%m/%Y", "%m/%d/%Y"):
            assert seconds_of_date(moment.strftime(f"{day} %H:%M:%S"))[0] == expected


@seeded
@given(
    st.lists(st.tuples(st.integers(1, 400), st.floats(0.05, 5000)), min_size=1, max_size=5),
    st.floats(0.998, 1.002),
)
def test_each_edf_record_is_placed_within_half_a_sample_of_its_time(pieces, slowness):
    steps_s = np.concatenate([[*[slowness] * (n - 1), slowness + gap_s] for n, gap_s in pieces])
    clock_s = np.round(np.cumsum(steps_s) - steps_s, 6)
    stretches, found = read_record_clock(clock_s, 1, 1 / 512)
    placed_s = [onset_s + found * np.arange(round(d / found)) for onset_s, d in stretches]
    np.testing.assert_allclose(np.concatenate(placed_s), clock_s, atol=1 / 512, rtol=0)


@settings(seeded, max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 1), st.integers(100, 999), st.integers(1, 60)), max_size=6),
    st.integers(5, 100),
    st.integers(1, 60),
)
def test_windows_hold_their_own_samples_and_fill_all_room_between_gaps(
    tmp_path_factory, holes, window, step
):
    signals = np.tile(np.arange(1000.0), (2, 1))
    for channel, first, count in holes:
        signals[channel, first : first + count] = np.nan
    np.save(path := tmp_path_factory.mktemp("gaps") / "a.npy", signals)
    with warnings.catch_warnings(action="ignore"):
        source, windows = windows_of(
            path, rate=50, unit="uV", window_s=window / 50, step_s=step / 50
        )
    edges = np.flatnonzero(np.diff(np.r_[False, np.isfinite(signals).all(axis=0), False]))
    firsts = np.concatenate([np.arange(a, b - window + 1, step) for a, b in edges.reshape(-1, 2)])
    np.testing.assert_allclose(50 * source.onsets_s, firsts, atol=1e-6)
    np.testing.assert_array_equal(windows[:, 1], firsts[:, np.newaxis] + np.arange(window))


@pytest.mark.parametrize("target", ["edf", "table", "text", "xdf"])
def test_a_damaged_file_is_read_or_refused_but_nothing_crashes(target):
    assert 30 < sum(itertools.islice(fuzz.outcomes(target), 300)) < 290


@pytest.mark.parametrize("target", ["model", "result"])
def test_a_stored_file_with_odd_parts_is_used_or_refused_within_a_cap_on_memory(target):
    arguments = [sys.executable, "-m", "tests.fuzz", target, "60", "--inputs"]
    finished = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True, check=False)
    assert re.search(r" [1-9]\d* inputs read, [1-9]\d* refused", finished.stdout), finished.stderr
