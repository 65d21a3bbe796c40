"""A stream: chunks of signal go in, and a model's answers come out."""

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from common.compiled import saving_no_code
from common.data.context import places_of
from common.data.dataset import Dataset
from common.errors import InputError, warn
from common.live.answers import Answer, Answerer
from common.live.cutters import cutter_for, windows_of
from common.live.intake import Intake
from common.model_files.model_file import ModelFile
from common.pipeline import Array, chunks
from common.pipeline.strip import window_samples
from common.problems.decision import Event
from common.problems.loaders.base import Cadence
from common.problems.scorings.base import Scoring

_LATEST_CUE_S = 10  # a cue may come so long after its trial has ended
_LONGEST_PIECE_S = 30  # of a chunk, to be worked on at once
_LONGEST_WAIT_S = 0.5  # before samples are filtered, though no answer is due
_PATIENCE_S = 60  # for a first cue
_MOST_CUES = 100_000  # that wait for their signal


class Stream:
    """A model that answers as the signal arrives. `Model.stream` makes one.

    Its times are in seconds from its first sample, and count the gaps too. It keeps only as much of
    the past as the model needs.

    Attributes
    ----------
    rate : float
        The chunks' sampling rate, in hertz.
    step_s : float or None
        The time from one answer to the next, or None if it answers at cues.
    delay_s : float
        How much signal after an example's end the filters need before it can be answered. For a
        causal model that is none.
    time_s : float
        The time at the end of the last chunk.
    events : list of (onset_s, duration_s, label, confidence)
        For seizures and bursts, the last thousand. The last one may still be under way.

    Examples
    --------
    >>> import numpy as np
    >>> import eegrid
    >>> X = np.random.default_rng(0).normal(0, 10, (20, 2, 128))
    >>> X[1::2] *= 3
    >>> data = eegrid.Dataset(X, ["calm", "loud"] * 10, rate=128, unit="uV")
    >>> (path,) = eegrid.Grid(data=data, pipelines=["bandpower"], classifiers=["lr"]).train().files
    >>> stream = eegrid.load(path).stream()
    >>> [(answer.onset_s, answer.label) for answer in stream.push(np.hstack(X[:2]))]
    [(0.0, 'calm'), (1.0, 'loud')]
    """

    def __init__(
        self,
        model: ModelFile,
        examples: Dataset,
        scoring: Scoring,
        cadence: Cadence,
        intake: Intake,
        *,
        takes_cues: bool,
    ) -> None:
        """`examples` are any that the model's loader has cut from a recording like this stream."""
        self._model, (self._source,) = model, examples.sources
        self._cadence, self._intake, self._takes_cues = cadence, intake, takes_cues
        self.step_s = cadence.step_s
        windows = windows_of(self._source)
        self.rate, self._window_s = windows.signal.rate_hz, windows.window_s
        placed = places_of(examples, [each.end for each in model.fitted])
        self._cues_s: list[float] = []  # that wait for their signal, ascending
        self._has_had_cues, self._answered_s, self._stored = False, -math.inf, 0
        minds_pauses = not cadence.is_chosen
        new_answerer = partial(
            Answerer, model, scoring, placed, self._window_s, minds_pauses=minds_pauses
        )
        self._answerer = new_answerer()
        self._begin(0.0)
        self.delay_s = self._cutter.delay_s
        # A first answer loads and compiles code, which the signal should not have to wait for.
        samples = math.ceil((self._window_s + 1) * self.rate)
        noise = np.random.default_rng(0).normal(0, 10, (len(windows.signal.names), samples))
        self._cutter.feed(noise, is_last=True)
        with saving_no_code():
            self._answerer.answers(self._cutter.cut(np.zeros(1)), np.zeros(1))
        self._answerer = new_answerer()
        self._begin(0.0)

    @property
    def time_s(self) -> float:
        return self._start_s + self._samples / self.rate

    @property
    def events(self) -> list[Event]:
        return list(self._answerer.events)

    def push(self, chunk: ArrayLike, cues: Iterable[float] | None = None) -> list[Answer]:
        """Take the next samples, and answer for the examples that they complete.

        Parameters
        ----------
        chunk : array-like, shape (channels, samples)
            Any number of samples, in the stream's unit. A sample with NaN is part of a gap.
        cues : sequence of float, optional
            For a model of trials, the times of events, in seconds from the stream's first sample.
            A cue may come before its signal, or up to 10 s after its trial has ended. Once this
            argument has been given, the stream answers at cues alone.

        Returns
        -------
        list
            Each answer has `onset_s`, `duration_s`, `label` and `probabilities`; and for seizures
            and bursts `in_event`, and `event`, which is "begins", "ends" or None.
        """
        signals = self._intake.signals(chunk)
        if cues is not None:
            self._add_cues(cues)
        is_whole, answers = np.asarray(np.isfinite(signals).all(axis=0)), []
        if not len(is_whole) and self._samples:  # a late cue may need no more signal
            answers += self._answer(is_last=False)
        edges = [0, *(np.flatnonzero(is_whole[1:] != is_whole[:-1]) + 1).tolist(), len(is_whole)]
        for start, stop in itertools.pairwise(edges if len(is_whole) else ()):
            if is_whole[start]:
                answers += self._take(signals[:, start:stop])
            else:
                answers += self.skip((stop - start) / self.rate, stop - start)
        if not (self.step_s or self._has_had_cues) and self.time_s > _PATIENCE_S:
            self._has_had_cues = True
            warn(
                f"This model answers at cues, and has had none in {_PATIENCE_S} s. Give it cues, "
                "or a step at which to answer."
            )
        return answers

    def gap(self, duration_s: float = 0.0) -> list[Answer]:
        """Say that the next sample does not follow on from the last, so that filters start afresh.

        No example spans a gap, and the next window begins right after it. Call it at the end of the
        signal too, for the answers that a model with a delay still owes.

        Parameters
        ----------
        duration_s : float, default 0
            How much time is missing.

        Returns
        -------
        list
        """
        if not (isinstance(duration_s, Real) and 0 <= duration_s < math.inf):
            raise InputError(f"A gap must last 0 seconds or more, but it lasts {duration_s!r}.")
        return self.skip(duration_s, round(duration_s * self.rate))

    def _begin(self, start_s: float) -> None:
        """Begin an unbroken stretch. Onsets count from its start until they are answered."""
        self._start_s, self._samples, self._steps = round(start_s, 9), 0, 0
        self._kept_s = 0.0  # the earliest onset whose signal is still there
        self._waiting: list[Array] = []
        self._cutter = cutter_for(self._source, self._model.ends, self._stored)
        self._answerer.begin_stretch(self.step_s or self._window_s)

    def skip(self, duration_s: float, samples: int) -> list[Answer]:
        """Make a gap in which so many samples count for resampling, as those of a file do."""
        answers = self._answer(is_last=True) if self._samples else []
        self._stored += self._samples + samples
        self._begin(self.time_s + duration_s)
        return answers

    def _take(self, signals: Array) -> list[Answer]:
        answers, most = [], math.ceil(_LONGEST_PIECE_S * self.rate)
        for start in range(0, signals.shape[-1], most):
            self._waiting.append(signals[:, start : start + most])
            self._samples += self._waiting[-1].shape[-1]
            due_s = next(self._onsets_s(), math.inf) + self._window_s + self.delay_s
            waiting_s = sum(each.shape[-1] for each in self._waiting) / self.rate
            if due_s <= (self._samples + 1) / self.rate or waiting_s >= _LONGEST_WAIT_S:
                answers += self._answer(is_last=False)
        return answers

    def _answer(self, *, is_last: bool) -> list[Answer]:
        """Filter the samples that wait, and answer for all examples that are then complete."""
        waiting, self._waiting = self._waiting, []
        self._cutter.feed(np.hstack(waiting) if waiting else None, is_last=is_last)

        def is_complete(onset_s: float) -> bool:
            return self._fits(onset_s) and (is_last or self._cutter.holds(onset_s))

        onsets_s = np.array(list(itertools.takewhile(is_complete, self._onsets_s())))
        if self.step_s:
            self._steps += len(onsets_s)
        else:
            del self._cues_s[: len(onsets_s)]
        layout, answers = self._source.layout, []
        with saving_no_code():
            for rows in chunks.split(len(onsets_s), 8 * layout.channels * layout.samples):
                times_s = np.round(self._start_s + onsets_s[rows], 9)
                answers += self._answerer.answers(self._cutter.cut(onsets_s[rows]), times_s)
        self._answered_s = answers[-1].onset_s if answers else self._answered_s
        needed_s = self._samples / self.rate - self._window_s - self.delay_s
        needed_s -= _LATEST_CUE_S if self._takes_cues else 0
        self._kept_s = max(self._kept_s, min(needed_s, next(self._onsets_s(), math.inf)))
        self._cutter.forget_before(self._kept_s)
        return answers

    def _onsets_s(self) -> Iterator[float]:
        """List the onsets that have not been answered yet."""
        cadence = self._cadence
        if self.step_s:
            first_s = max(cadence.offset_s, cadence.earliest_s - self._start_s, 0)
            onsets_s = (first_s + self.step_s * n for n in itertools.count(self._steps))
            return map(self._on_sample, onsets_s) if cadence.is_on_samples else onsets_s
        while self._cues_s and not self._can_answer(self._cues_s[0]):
            warn(
                f"The cue at {self._cues_s.pop(0):g} s gets no answer: its trial is not wholly "
                "within the signal, or the cue came after a later one, after a gap, or too late."
            )
        return map(self._onset_of, self._cues_s)

    def _onset_of(self, cue_s: float) -> float:
        """Move the cue and the offset from it each to their nearest sample, as in training."""
        return self._on_sample(cue_s - self._start_s) + self._on_sample(self._cadence.offset_s)

    def _can_answer(self, cue_s: float) -> bool:
        onset_s = self._onset_of(cue_s) + 1e-7
        return onset_s >= self._kept_s and self._start_s + onset_s >= self._answered_s

    def _on_sample(self, time_s: float) -> float:
        return round(time_s * self.rate) / self.rate

    def _fits(self, onset_s: float) -> bool:
        """Return whether an example lies wholly within the samples so far."""
        length = self._window_s * self.rate
        if self._cadence.is_on_samples:
            length = window_samples(self._window_s, self.rate)
        return onset_s * self.rate + length <= self._samples + 1e-4

    def _add_cues(self, cues: Iterable[float]) -> None:
        try:
            times_s = np.array(
                [np.nan] if isinstance(cues, str) else list(cues), dtype=float
            ).reshape(-1)
        except (TypeError, ValueError):
            times_s = np.array([np.nan])
        if not np.isfinite(times_s).all():
            raise InputError(
                "cues must be a list of times, in seconds from the first sample, but it is "
                f"{cues!r}."
            )
        if len(times_s) and not self._takes_cues:
            raise InputError(
                f"This stream answers every {self.step_s:g} s, and takes no cues. Those are for a "
                "model of trials at events, in a stream without step_s."
            )
        if len(self._cues_s) + len(times_s) > _MOST_CUES:
            raise InputError(
                f"Over {_MOST_CUES:,} cues wait for their signal, which has reached "
                f"{self.time_s:g} s. Give their times in seconds from the first sample."
            )
        if self._takes_cues:
            self.step_s = None
            self._has_had_cues |= bool(len(times_s))
            for time_s in times_s.round(9).tolist():  # as annotations are, so that ties go alike
                bisect.insort(self._cues_s, time_s)
