"""A trained model in the user's own program: `load`, and the `Model` that it returns."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from common.cache.index import NoIndex
from common.compiled import saving_no_code
from common.data.given import as_values
from common.data.source import Source
from common.errors import Faults, InputError, suggest
from common.io.manifest import ManifestRow
from common.model_files.model_file import ModelFile
from common.models.amplitude import amplitude_uv, relative_amplitude, warn_of_amplitudes
from common.models.probabilities import predict_batches
from common.pipeline import Array, Batch
from common.pipeline.chunks import map_chunks, thread_budget
from common.pipeline.continuous import reach_of, steps_to
from common.pipeline.graph import SIGNAL, Node, evaluate, in_order
from common.pipeline.outputs import non_finite, stored_type
from common.problems.base import DataRequest, Predictions
from common.problems.decision import Decision
from common.problems.recordings import RecordingsProblem
from common.units import checked_unit, median_spread
from eegrid.actions.conforming import Conformed, array_sources, recording_path
from eegrid.names import catalogue

_ARGUMENTS = {"--channel": "options={'channel': [...]}", "--rate": "rate=", "--unit": "unit="}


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

    Parameters
    ----------
    path : str or path
        A file that `train` wrote.

    Attributes
    ----------
    classes_ : ndarray
        The classes, in the order of the columns of `predict_proba`.
    channels : tuple of str, or None
        The names of the channels that it was trained on, if they had any.
    rate : float
        Their sampling rate, in hertz.
    samples : int
        The length of one example, at that rate.
    """

    def __init__(self, path: str | Path) -> None:
        file = ModelFile(Path(path).expanduser().absolute())
        file.check_pickles()
        card = self._card = file.card
        self._members, self._pipeline = file.members(), file.pipelines[0]
        self._problem = catalogue.problem_of_model(card, {})
        self._stored = [fitted.pipeline.attach(SIGNAL).stored() for fitted, _ in self._members]
        nodes = in_order([node for own in self._stored for node in own])
        self._heads = [steps_to(node) for node in nodes if node.step and node.step.is_continuous]
        self.classes_ = (
            np.array(card.classes) if card.classes_are_texts else as_values(card.classes)
        )
        self.channels, self.rate = card.layout.channel_names, card.layout.rate_hz
        self.samples = card.layout.samples

    def predict_proba(
        self,
        X: Any,
        *,
        unit: str | None = None,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
    ) -> Array:
        """Compute each example's probability of each class.

        Channels are picked by name, and another rate is resampled. Any other difference from the
        training examples is an `InputError` that names it. Signals that are far larger or smaller
        than those give a warning.

        Parameters
        ----------
        X : array-like, mne.Epochs, a list of Epochs, or Dataset
            Examples as long as the model's. An array is shaped (examples, channels, samples).
        unit : {"V", "mV", "uV"}, optional
            The unit of an array; by default microvolts.
        rate : float, optional
            The sampling rate of an array, in hertz; by default the model's.
        channels : sequence of str, or Montage, optional
            The names of an array's channels. Without them, they must be the model's, in its order.

        Returns
        -------
        ndarray, shape (examples, classes)
        """
        layout = self._card.layout
        given = array_sources(X, layout, rate, unit, channels)
        sources = [Conformed(each, layout, self._problem) for each in given]
        return np.vstack(list(map(self._probabilities, sources)))

    def predict(
        self,
        X: Any,
        *,
        unit: str | None = None,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
    ) -> Array:
        """Find each example's likeliest class.

        Parameters
        ----------
        X, unit, rate, channels
            As for `predict_proba`.

        Returns
        -------
        ndarray, shape (examples,)
        """
        probabilities = self.predict_proba(X, unit=unit, rate=rate, channels=channels)
        return np.asarray(self.classes_[probabilities.argmax(axis=1)])

    def predict_recording(
        self,
        recording: Any,
        *,
        unit: str | None = None,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
        options: Mapping[str, Any] | None = None,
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

        Returns
        -------
        Decision
            Its `events`, or its `label` and `confidence`, with the examples' `probabilities`.
        """
        card, free = self._card, self._problem.options_class.free_of_model
        given = {name.replace("_", "-"): value for name, value in (options or {}).items()}
        problem = catalogue.problem_of_model(card, given)
        if not isinstance(problem, RecordingsProblem):
            raise InputError(
                f"A model of the problem {card.problem} takes clips, not recordings. Cut them to "
                f"{self.samples} samples, and give them to predict_proba."
            )
        for name in sorted(given.keys() - free):
            raise InputError(f"A trained model has no free setting '{name}'. {suggest(name, free)}")
        path = recording_path(recording, card.layout, rate, unit, channels)
        row = ManifestRow(path, None, rate_hz=rate, unit=unit and checked_unit(unit))
        request = DataRequest(
            path, NoIndex(), (), problem.variant(self._pipeline), True, card.target
        )
        with _naming_arguments():
            (examples,) = problem.load_rows([row], request, Faults())
        (source,) = examples.sources
        card.check_suits(source)
        decision = problem.decide(
            Predictions(examples, self._probabilities(source), card.classes, card.rule)
        )
        values = dict(zip(card.classes, self.classes_.tolist(), strict=True))
        events = [event._replace(label=values[event.label]) for event in decision.events]
        return dataclasses.replace(decision, label=values.get(decision.label), events=events)

    def __repr__(self) -> str:
        card, layout = self._card, self._card.layout
        return (
            f"<Model of {card.problem} for {card.target}: {card.pipeline} with {card.classifier}; "
            f"{layout.channels} channels × {layout.samples} samples at {layout.rate_hz:g} Hz; "
            f"classes {', '.join(card.classes)}>"
        )

    def _probabilities(self, source: Source) -> Array:
        """Do in memory, a chunk at a time, what the engine's tasks do through the cache."""
        card, ends = self._card, dict.fromkeys(node for own in self._stored for node in own)
        reach_s = max((reach_of(steps, source.layout.rate_hz) for steps in self._heads), default=0)

        amplitudes_uv = []

        def features(chunk: slice) -> dict[Node, Batch]:
            signal = source.read(chunk, reach_s)
            amplitudes_uv.append(amplitude_uv(signal.data))
            outputs = evaluate(ends, {SIGNAL: signal}, Node.compute)
            return {node: _as_if_stored(node, batch, source, chunk) for node, batch in outputs}

        classes, parts = (np.array(card.trained_classes), len(card.classes)), []
        with saving_no_code():
            for found in map_chunks(features, source.chunks(), thread_budget()):
                members = [
                    predict_batches(estimator, [fitted.finish([found[n] for n in own])], *classes)
                    for (fitted, estimator), own in zip(self._members, self._stored, strict=True)
                ]
                parts.append(card.blend.apply(np.array(members)))
        relative = relative_amplitude(median_spread(amplitudes_uv), card.amplitude_uv)
        warn_of_amplitudes([(source.name, relative)])
        return np.vstack(parts)


@contextlib.contextmanager
def _naming_arguments() -> Iterator[None]:
    """Have an error name the arguments of `predict_recording`, in place of the command's flags."""
    try:
        yield
    except InputError as error:
        flags = rf"(?<= )({'|'.join(_ARGUMENTS)})\b"
        raise InputError(re.sub(flags, lambda flag: _ARGUMENTS[flag[0]], str(error))) from None


def _as_if_stored(node: Node, batch: Batch, source: Source, chunk: slice) -> Batch:
    if fault := non_finite(batch.data, lambda row: source.ids[chunk.start + row]):
        raise InputError(f"{node.name} {fault}")
    return dataclasses.replace(
        batch, data=np.asarray(batch.data, stored_type(batch.data)), strip=None
    )
