"""Any torch module as a classifier or a regressor. torch is imported only once one is made."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from common.errors import InputError
from common.extras import require
from common.models.blend import softmax
from common.models.fitting import balancing
from common.networks.preparing import check_numbers, check_signals, validation_rows
from common.pipeline import Array, Batch
from common.pipeline.estimators import short_name


class Network(BaseEstimator):  # type: ignore[misc]
    """A torch module as a classifier of signals, or as a regressor where the labels are numbers.

    Give it to a `Grid` as a classifier, with a pipeline that keeps the signal; by default `raw`.
    Each channel is centred and scaled by the training examples. It is trained with AdamW, and keeps
    the epoch with the least loss on a quarter of the training groups, which it does not train on.
    In a grid it leaves checkpoints, from which a run that was cut off goes on.

    Parameters
    ----------
    module : callable
        A class of torch modules, or a function that makes one. It is given those of `n_chans`,
        `n_times`, `sfreq` and `n_outputs` that it names, as braindecode's are; `channels`,
        `samples`, `rate` and `outputs` serve too. The module maps (examples, channels, samples) to
        (examples, outputs): a logit for each class, or one number. Use `functools.partial` for
        further arguments.
    epochs : int, default 100
        The most passes over the training examples.
    patience : int, default 20
        Training stops after so many epochs without a better one.
    batch_size : int, default 32
    learning_rate : float, default 1e-3
    weight_decay : float, default 0.01
    class_weight : {"balanced"}, optional
        Whether each class weighs the same. The setting `class-weights` does that too.
    seed : int, default 0
        It decides the validation groups, the first weights, dropout and the examples' order.
    device : str, default "auto"
        A torch device such as "cpu" or "cuda". "auto" takes a GPU where torch finds one.
    threads : int, default 1
        The CPU threads of each fit. Their number changes the rounding, so it does not follow
        `--jobs`.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted; empty for numbers.
    validation_losses_ : ndarray
        The loss after each epoch; empty if no group could be set aside.

    Examples
    --------
    >>> from eegrid.nn import Inception, Network
    >>> Network(Inception, epochs=30).epochs
    30
    """

    takes_signals = True
    is_threaded = False
    slow_import = "common.networks.modules"
    default_pipeline = "raw"

    def __init__(
        self,
        module: Callable[..., Any],
        *,
        epochs: int = 100,
        patience: int = 20,
        batch_size: int = 32,
        learning_rate: float = 1e-3,
        weight_decay: float = 0.01,
        class_weight: str | None = None,
        seed: int = 0,
        device: str = "auto",
        threads: int = 1,
    ) -> None:
        self.module, self.epochs, self.patience = module, epochs, patience
        self.batch_size, self.learning_rate = batch_size, learning_rate
        self.weight_decay, self.class_weight = weight_decay, class_weight
        self.seed, self.device, self.threads = seed, device, threads
        require("torch", "A network")
        counts = "epochs", "patience", "batch_size", "threads"
        check_numbers(self, {**dict.fromkeys(counts, 1), "seed": 0})
        if not (isinstance(weight_decay, int | float) and weight_decay >= 0):
            raise InputError(f"Network's weight_decay must be at least 0, not {weight_decay!r}.")
        if class_weight not in (None, "balanced"):
            raise InputError(f"Network's class_weight is 'balanced' or None, not {class_weight!r}.")
        if not callable(module) or (hasattr(module, "state_dict") and not isinstance(module, type)):
            raise InputError(
                "Each fit needs a new module, so give Network its class, as in "
                f"Network({type(module).__name__ if callable(module) else 'EEGNet'}), or a "
                "function that makes one."
            )

    @property
    def cell_name(self) -> str:
        """What a ranking calls it."""
        module = getattr(getattr(self.module, "func", self.module), "__name__", "").strip("<>")
        return short_name(self).replace("network", f"network-{module.lower()}".strip("-"), 1)

    def fit(
        self,
        batches: Sequence[Batch],
        labels: Array,
        groups: Array | None = None,
        sample_weight: Array | None = None,
        shares: Array | None = None,
    ) -> Self:
        """Train a new module.

        Parameters
        ----------
        batches : sequence of Batch
            The signals, shaped (examples, channels, samples) in each batch.
        labels : ndarray, shaped (examples,)
            Classes; or, as floats, numbers to predict.
        groups : ndarray, shaped (examples,), optional
            The subject of each example. Without any, the last epoch is kept, with a warning.
        sample_weight : ndarray, shaped (examples,), optional
        shares : ndarray, shaped (examples, classes), optional
            Each class's share of the votes, to learn in place of the labels.

        Returns
        -------
        Network
            This estimator, fitted.
        """
        from common.networks import modules
        from common.networks.training import Schedule, repeatable, train

        check_signals(self, batches)
        self.layout_ = (*batches[0].data.shape[1:], batches[0].rate_hz)
        signals, targets = self._joined(batches), self._targets(np.asarray(labels), shares)
        self.centre_ = signals.mean(axis=(0, 2), dtype=float)[:, np.newaxis].astype(np.float32)
        signals -= self.centre_
        self.scale_ = np.sqrt(
            np.einsum("ict,ict->c", signals, signals, dtype=float) / signals[:, 0].size
        )
        self.scale_ = np.where(self.scale_ > 0, self.scale_, 1)[:, np.newaxis].astype(np.float32)
        signals /= self.scale_
        numbers = targets.argmax(axis=1) if len(self.classes_) else targets[:, 0]
        weights = np.ones(len(targets)) if sample_weight is None else np.asarray(sample_weight)
        if self.class_weight and len(self.classes_):
            weights = weights * balancing(numbers)
        is_aside = validation_rows(numbers, groups, self.seed)
        kept, aside = np.flatnonzero(~is_aside), signals[is_aside]

        def loss(rows: Array) -> Any:
            own = kept[rows]
            return modules.loss(modules.forward(module, signals[own]), targets[own], weights[own])

        def merit() -> tuple[float]:
            if not len(aside):
                return (0.0,)
            found = modules.outputs(module, aside, self.batch_size)
            return (-float(modules.loss(found, targets[is_aside], weights[is_aside])),)

        about = self.batch_size, self.learning_rate, self.seed, self.patience, self.weight_decay
        with repeatable(self.device, self.threads, self.seed) as device:
            module = self._made(device)
            self.state_, merits = train(
                module, loss, len(kept), Schedule(self.epochs, *about), merit
            )
        self.validation_losses_ = -merits[:, 0] if len(aside) else np.empty(0)
        return self

    def predict_proba(self, batches: Sequence[Batch]) -> Array:
        """Predict the probability of each class for each example.

        Parameters
        ----------
        batches : sequence of Batch
            Signals in the shape and the unit that `fit` was given.

        Returns
        -------
        ndarray, shaped (examples, classes)
        """
        return softmax(self._outputs(batches))

    def predict(self, batches: Sequence[Batch]) -> Array:
        """Predict each example's likeliest class, or its number.

        Parameters
        ----------
        batches : sequence of Batch
            Signals in the shape and the unit that `fit` was given.

        Returns
        -------
        ndarray, shaped (examples,)
        """
        found = self._outputs(batches)
        if len(self.classes_):
            return np.asarray(self.classes_[found.argmax(axis=1)])
        return np.asarray(self.level_ + self.spread_ * found[:, 0])

    def _targets(self, labels: Array, shares: Array | None) -> Array:
        """Make a column for each class, or one of standardised numbers."""
        if labels.dtype.kind == "f":
            self.classes_ = np.empty(0, dtype=int)
            self.level_, self.spread_ = float(labels.mean()), float(labels.std()) or 1.0
            return np.asarray((labels[:, np.newaxis] - self.level_) / self.spread_)
        self.classes_ = np.unique(labels) if shares is None else np.flatnonzero(shares.any(axis=0))
        return (
            np.equal.outer(labels, self.classes_) * 1.0
            if shares is None
            else shares[:, self.classes_]
        )

    def _joined(self, batches: Sequence[Batch]) -> Array:
        if odd := [each for each in batches if each.data.shape[1:] != self.layout_[:2]]:
            raise InputError(
                f"A Network needs one shape for all examples, but has {self.layout_[:2]} and "
                f"{odd[0].data.shape[1:]}. Begin the pipeline with zero-fill or interpolate."
            )
        return np.concatenate([each.data for each in batches], dtype=np.float32)

    def _made(self, device: Any) -> Any:
        from common.networks.modules import make_module

        told = dict(zip(("channels", "samples", "rate"), self.layout_, strict=True))
        return make_module(self.module, told | {"outputs": len(self.classes_) or 1}, device)

    def _outputs(self, batches: Sequence[Batch]) -> Array:
        from common.networks.modules import outputs
        from common.networks.training import load, repeatable

        check_signals(self, batches)
        signals = (self._joined(batches) - self.centre_) / self.scale_
        # A model that was trained on a GPU still predicts on a machine without one.
        with repeatable("cpu" if self.device == "cpu" else "auto", self.threads, 0) as device:
            load(module := self._made(device), self.state_)
            return np.asarray(outputs(module, signals, self.batch_size).double().numpy())
