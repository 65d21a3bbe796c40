"""A trained model in the user's own program: `load`, and the `Model` that it returns."""

import dataclasses
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from common.compiled import saving_no_code
from common.data.cleaning import cleaned
from common.data.context import places_of, warn_of_few_examples
from common.data.dataset import Dataset
from common.data.differences import warn_of_differences
from common.data.given import as_values
from common.errors import InputError, gathering_remarks
from common.live.stream import Stream
from common.model_files.model_file import ModelFile
from common.models.amplitude import amplitude_uv, relative_amplitude, warn_of_amplitudes
from common.pipeline import Array, Batch
from common.pipeline.chunks import map_chunks, thread_budget
from common.pipeline.continuous import leading_steps, reach_of
from common.pipeline.graph import EXAMPLE, SIGNAL, Node
from common.problems.decision import Decision, Predictions
from common.problems.loaders.arrays import source_of
from common.units import median_spread
from eegrid.actions.model_inputs import (
    examples_of,
    naming_arguments,
    problem_of,
    recording_path,
    tables_of,
)
from eegrid.actions.streams import open_stream


def load(path: str | Path) -> "Model":
    """Open a model file that `train` wrote, with this or any earlier release.

    Neither this nor the model writes a file or starts a process. A model with a foreign estimator
    or the user's own code holds a pickle, and loading it warns.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the file is missing or damaged, or is of a later release.

    Examples
    --------
    >>> import numpy as np
    >>> import eegrid
    >>> y = np.array(["calm", "loud"] * 10)
    >>> X = np.random.default_rng(0).normal(0, 10, (20, 2, 128))
    >>> X[y == "loud"] *= 3
    >>> data = eegrid.Dataset(X, y, rate=128, unit="uV")
    >>> (path,) = eegrid.Grid(data=data, pipelines=["bandpower"], classifiers=["lr"]).train().files
    >>> eegrid.load(path).predict(X[:2], unit="uV").tolist()
    ['calm', 'loud']
    """
    return Model(path)


class Model:
    """A trained model, as `load` returns it.

    It is a fitted classifier or regressor to scikit-learn's scorers and to `FrozenEstimator`.

    Parameters
    ----------
    path : str or path
        A file that `train` wrote.

    Attributes
    ----------
    classes_ : ndarray
        The classes, in the order of the columns of `predict_proba`. That is the order of training,
        which the setting `label` can give, so unlike scikit-learn's it need not be sorted: look a
        class's column up here. A model of numbers has none.
    channels : tuple of str, or None
        The names of the channels that it was trained on, if they had any.
    rate : float
        Their sampling rate, in hertz.
    samples : int
        The length of one example, at that rate.
    scope : {"example", "past", "recording"}
        What an answer depends on. With the last two, give a recording's examples all at once and in
        order of time: an array or an `Epochs` counts as one recording.
    """

    def __init__(self, path: str | Path) -> None:
        file = self._file = ModelFile(Path(path).expanduser().absolute())
        file.check_pickles()
        card = self._card = file.card
        file.members()
        with file.blamed():
            self._problem = problem_of(file, None)
            self._classes = as_values(card.classes, card.classes_are_texts)
        self.channels, self.rate = card.layout.channel_names, card.layout.rate_hz
        self.samples, self.scope = card.layout.samples, card.scope

    @property
    def classes_(self) -> Array:
        if not self._card.classes:
            raise AttributeError("A model of numbers has no classes_.")
        return np.asarray(self._classes[self._order()])

    def predict_proba(
        self,
        X: Any,
        *,
        unit: str | None = None,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
        columns: Mapping[str, ArrayLike] | None = None,
    ) -> Array:
        """Compute each example's probability of each class.

        Channels are picked by name, and another rate is resampled. Any other difference from the
        training examples is an `InputError` that names it. A warning says where the examples could
        not be made like those, as when they have no time to spare for a filter, or are far larger.

        Parameters
        ----------
        X : array-like, mne.Epochs, a list of Epochs, or Dataset
            Examples as long as the model's, or epochs with time to spare. An array is shaped
            (examples, channels, samples).
        unit : {"V", "mV", "uV"}, optional
            The unit of an array; by default microvolts.
        rate : float, optional
            The sampling rate of an array, in hertz; by default the model's.
        channels : sequence of str, or Montage, optional
            The names of an array's channels. Without them, they must be the model's, in its order.
        columns : mapping, optional
            For a pipeline with `Columns`: each example's values by heading, unless `X` has them.

        Returns
        -------
        ndarray, shape (examples, classes)
        """
        if not self._card.classes:
            raise InputError("A model of numbers has no probabilities. Call its predict.")
        return self._answers(X, rate, unit, channels, columns)[:, self._order()]

    def predict(
        self,
        X: Any,
        *,
        unit: str | None = None,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
        columns: Mapping[str, ArrayLike] | None = None,
    ) -> Array:
        """Find each example's likeliest class, or its number.

        Parameters
        ----------
        X, unit, rate, channels, columns
            As for `predict_proba`.

        Returns
        -------
        ndarray, shape (examples,)
        """
        answers = self._answers(X, rate, unit, channels, columns)
        return self._classes[answers.argmax(axis=1)] if self._card.classes else answers[:, 0]

    def score(self, X: Any, y: ArrayLike) -> float:
        """Compute the accuracy, or for numbers R², as scikit-learn's estimators do.

        Parameters
        ----------
        X
            As for `predict_proba`.
        y : array-like, shape (examples,)
            The true labels.

        Returns
        -------
        float
        """
        from sklearn.metrics import accuracy_score, r2_score

        return float((accuracy_score if self._card.classes else r2_score)(y, self.predict(X)))

    def predict_recording(
        self,
        recording: Any,
        *,
        unit: str | None = None,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
        options: Mapping[str, Any] | None = None,
        columns: Mapping[str, Any] | None = None,
    ) -> Decision:
        """Cut a continuous recording as in training, and find its events, its class or its grade.

        Parameters
        ----------
        recording : path, mne.io.Raw, or array-like shaped (channels, samples)
        unit : {"V", "mV", "uV"}, optional
            For a file that does not give its unit, and for an array, whose default is microvolts.
        rate : float, optional
            In hertz, for a file that does not give its rate, and for an array.
        channels : sequence of str, optional
            The names of an array's channels.
        options : mapping, optional
            Those of the problem's settings that `predict --model` takes, such as `channel`.
        columns : mapping, optional
            For a pipeline with `Columns`: the recording's value under each heading.

        Returns
        -------
        Decision
            Its `events`, or its `label` and `confidence`, with the examples' `probabilities`.
        """
        card, problem = self._card, problem_of(self._file, options)
        if not problem.loaders[-1].takes_recordings:
            raise InputError(
                f"A model of the problem {card.problem} takes clips, not recordings. Cut them to "
                f"{self.samples} samples, and give them to predict_proba."
            )
        path = recording_path(recording, card.layout, rate, unit, channels)
        with naming_arguments():
            examples = examples_of(self._file, problem, path, rate, unit, columns)
        examples = cleaned(examples, problem.options)
        predicted = Predictions(examples, self._predicted([examples]), card.classes, card.rule)
        decision = problem.scoring.decide(predicted)
        values = dict(zip(card.classes, self._classes.tolist(), strict=True))
        events = [
            event._replace(label=values.get(event.label, event.label)) for event in decision.events
        ]
        return dataclasses.replace(
            decision, label=values.get(decision.label, decision.label), events=events
        )

    def stream(
        self,
        *,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
        unit: str = "uV",
        step_s: float | None = None,
        options: Mapping[str, Any] | None = None,
        columns: Mapping[str, Any] | None = None,
    ) -> Stream:
        """Begin to answer for a signal that arrives in chunks.

        The answers are those that `predict_recording` would give for all of it. A model that was
        trained with the setting `causal` gives each as soon as its example is complete; any other
        waits for its filters, as the stream's `delay_s` says.

        Parameters
        ----------
        rate : float, optional
            The chunks' sampling rate, in hertz; by default the model's.
        channels : sequence of str, optional
            The names of their channels. Without them, they must be the model's, in its order.
        unit : {"V", "mV", "uV"}, default "uV"
        step_s : float, optional
            The time from one answer to the next. By default it is that of training, and a model of
            trials that do not follow each other answers at cues.
        options, columns
            As for `predict_recording`.

        Returns
        -------
        Stream
            Give its `push` each chunk.

        Raises
        ------
        InputError
            If the model needs the whole recording, or a channel that the chunks lack.
        """
        with naming_arguments():
            return open_stream(self._file, rate, channels, unit, step_s, options, columns)

    def __repr__(self) -> str:
        card, layout = self._card, self._card.layout
        labels = f"classes {', '.join(card.classes)}" if card.classes else "numbers"
        return (
            f"<Model of {card.problem} for {card.target}: {card.pipeline} with {card.classifier}; "
            f"{layout.channels} channels × {layout.samples} samples at {layout.rate_hz:g} Hz; "
            f"{labels}{'' if card.scope == EXAMPLE else f'; sees the {card.scope}'}>"
        )

    # What scikit-learn asks of a fitted estimator

    def fit(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "A loaded model is trained already. Train a new one with a Grid, or wrap this one in "
            "scikit-learn's FrozenEstimator."
        )

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_clone__(self) -> Self:
        return self

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, InputTags, RegressorTags, Tags, TargetTags

        has_classes = bool(self._card.classes)
        return Tags(
            estimator_type="classifier" if has_classes else "regressor",
            target_tags=TargetTags(required=True),
            classifier_tags=ClassifierTags() if has_classes else None,
            regressor_tags=None if has_classes else RegressorTags(),
            input_tags=InputTags(two_d_array=False, three_d_array=True),
        )

    def _order(self) -> Array:
        """Order the classes as in training, or sorted while one of scikit-learn's scorers asks.

        Its metrics take the columns for sorted whatever `classes_` says, and would turn an AUC
        around.
        """
        callers = (
            frame.f_globals.get("__name__", "")
            for frame, _ in traceback.walk_stack(sys._getframe())
        )
        is_scored = any(name.startswith("sklearn.metrics.") for name in callers)
        return np.argsort(self._classes) if is_scored else np.arange(len(self._classes))

    # Predicting

    def _answers(
        self, X: Any, rate: float | None, unit: str | None, channels: Any, columns: Any
    ) -> Array:
        conformed = self._problem.loaders[0].conformed
        tables = tables_of(X, self._card.layout, rate, unit, channels, columns)
        with gathering_remarks(), self._file.blamed():
            tables = [each.replace(sources=(conformed(source_of(each)),)) for each in tables]
        return self._predicted(tables)

    def _predicted(self, tables: Sequence[Dataset]) -> Array:
        sources = [each.sources[0] for each in tables]
        with saving_no_code(), self._file.blamed():
            warn_of_differences(sources, self._card.template, self._file.pipelines)
            warn_of_few_examples(tables, self._file.pipelines)
            return np.vstack([answers for each in tables for answers in self._in_chunks(each)])

    def _in_chunks(self, examples: Dataset) -> Iterator[Array]:
        """Compute the features that a run would store, in memory, and predict chunk by chunk."""
        table, rows = examples.seen_by(self.scope)
        ends = [fitted.end for fitted, _ in self._file.members()]
        (source,), places = table.sources, places_of(table, ends).wanting(rows)
        reach_s = max(
            reach_of(steps, source.layout.rate_hz) for steps in leading_steps(self._file.ends)
        )
        amplitudes_uv = []

        def features(chunk: slice) -> dict[Node, Batch]:
            signal = source.read(chunk, reach_s).at(places.take(chunk))
            amplitudes_uv.append(amplitude_uv(signal.data))
            return self._file.features({SIGNAL: signal}, lambda row: source.ids[chunk.start + row])

        blocks = map_chunks(features, source.chunks(), thread_budget())
        if self.scope != EXAMPLE:
            every = list(blocks)
            blocks = iter(
                [{n: Batch.concatenate([b.pop(n) for b in every]) for n in self._file.ends}]
            )
        yield from map(self._file.predict_one_block, blocks)
        relative = relative_amplitude(median_spread(amplitudes_uv), self._card.amplitude_uv)
        warn_of_amplitudes([(source.name, relative)])
