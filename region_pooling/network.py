"""Pooling and a network as one classifier. torch is imported only once one is made."""

import functools
import statistics
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from common.errors import InputError, suggest
from common.extras import require
from common.hashing import digest
from common.networks.preparing import check_numbers, check_signals, validation_rows
from common.pipeline import Array, Batch
from region_pooling import validation
from region_pooling.channel_features import FIELD_S, ChannelKernels
from region_pooling.design import (
    BASELINES,
    POOLINGS,
    USE_FEATURES,
    Design,
    Front,
    channels_of,
    training_scale,
)
from region_pooling.montage import Montage, located
from region_pooling.regions import draw_regions
from region_pooling.steps import Filled, fullest

if TYPE_CHECKING:
    from region_pooling.nn.model import Model

_COUNTS = ("splits", "min_nodes", "kernels", "depth", "filters", "length", "epochs", "batch_size")


class RegionNetwork(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A classifier of signals from any montage: region based pooling, then an Inception network.

    It takes a list of `Batch`, each of one montage, in place of a table, and needs PyTorch (the
    extra `deep`). The defaults are the paper's choice, and at that size it wants a GPU. The counts
    below are whole numbers of at least 1.

    Parameters
    ----------
    pooling : str, default "rocket"
        What stands before the network: "average", "rocket", "continuous" or "head", as in
        `eegrid.nn.RegionPooling`; a baseline, "zero-fill" or "spline"; or "none", which takes the
        channels as they are, and so needs the same ones in every example.
    splits : int, default 25
        The number of independent splits of the head into regions.
    min_nodes : int, default 1
        The fewest electrodes that a region has on the sparsest montage.
    kernels : int, default 1000
        The number of ROCKET kernels for "rocket" and "head". Each spans at most 0.5 s, or 11
        samples if that is longer; without a rate, at most a whole example.
    depth : int, default 6
        The number of Inception modules.
    filters : int, default 32
        The number of filters in each branch of a module.
    length : int, default 40
        The length of a module's longest convolution, in samples.
    network : callable, optional
        A replacement for the Inception network: `network(channels, outputs)` must make a new torch
        module that maps (examples, channels, samples) to logits shaped (examples, outputs). Two
        classes take one output, and more take one each.
    epochs : int, default 50
        The number of passes over the training examples.
    batch_size : int, default 16
        The most examples in one step of training or prediction.
    learning_rate : float, default 1e-4
        Adam's learning rate, above 0.
    seed : int, default 0
        From 0 to 2**32 − 1. It decides the kernels and, together with the `groups` given to `fit`,
        the regions, the validation groups, the first weights and the order of the examples.
    device : str, default "auto"
        A torch device such as "cpu" or "cuda". "auto" takes a GPU where torch finds one.
    threads : int, default 1
        The CPU threads of each fit. Their number changes the rounding, so it does not follow
        `--jobs`.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted.
    validation_aucs_ : ndarray
        The validation AUC after each epoch; empty if no group could be set aside.

    References
    ----------
    Tveitstøl et al. (2024), with the network of Ismail Fawaz et al. (2020).

    Examples
    --------
    >>> from eegrid import RegionNetwork
    >>> RegionNetwork("average", splits=5, depth=3, epochs=12)
    RegionNetwork(depth=3, epochs=12, pooling='average', splits=5)
    """

    takes_signals = True
    is_threaded = False
    slow_import = "region_pooling.nn.model"

    def __init__(
        self,
        pooling: str = "rocket",
        *,
        splits: int = 25,
        min_nodes: int = 1,
        kernels: int = 1000,
        depth: int = 6,
        filters: int = 32,
        length: int = 40,
        network: Callable[[int, int], Any] | None = None,
        epochs: int = 50,
        batch_size: int = 16,
        learning_rate: float = 1e-4,
        seed: int = 0,
        device: str = "auto",
        threads: int = 1,
    ) -> None:
        self.pooling, self.splits, self.min_nodes, self.kernels = (
            pooling,
            splits,
            min_nodes,
            kernels,
        )
        self.depth, self.filters, self.length, self.network = depth, filters, length, network
        self.epochs, self.batch_size, self.learning_rate = epochs, batch_size, learning_rate
        self.seed, self.device, self.threads = seed, device, threads
        self._check_parameters()  # now, and not after hours of other cells

    def fit(
        self,
        batches: Sequence[Batch],
        labels: Array,
        groups: Array | None = None,
        montages: Sequence[Montage] = (),
    ) -> Self:
        """Train the network, and keep the weights of the epoch that validates best.

        A quarter of the groups is set aside, or up to half where a quarter would miss a class. The
        best epoch has the highest AUC on their examples, averaged over those examples as they are
        and cut down to each smaller montage of `montages`. Without groups, or with too few, the
        last epoch is kept, with a warning.

        Parameters
        ----------
        batches : sequence of Batch
            The signals, shaped (examples, channels, samples) in each batch. Unless `pooling` is
            "none", the channels need positions or names of the 10–5 system. All signals are divided
            by one standard deviation, rounded to a power of two.
        labels : ndarray, shaped (examples,)
            The class of each example, batch after batch.
        groups : ndarray, shaped (examples,), optional
            The subject of each example.
        montages : sequence of Montage, default ()
            The montages that the model must serve besides the batches' commonest.

        Returns
        -------
        RegionNetwork
            This classifier, fitted.
        """
        _require_torch()
        from common.networks.training import Schedule, repeatable, train

        check_signals(self, batches)
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        # Each fold has other groups, and so gets other splits.
        seed = int(digest(repr((self.seed, groups is None or np.unique(groups).tolist())))[:8], 16)
        self.design_ = self._design(batches, montages, seed)
        examples = [each for batch in batches for each in self.design_.examples(batch)]
        is_aside = validation_rows(numbers, groups, seed)
        views = validation.views(
            [examples[row] for row in np.flatnonzero(is_aside)], numbers[is_aside], montages
        )

        def merit() -> tuple[float, float]:
            size = self.batch_size
            return validation.merit([(model.probabilities(x, size), y) for x, y in views])

        with repeatable(self.device, self.threads, seed) as device:
            model, kept = self._model().to(device), np.flatnonzero(~is_aside)
            self.state_, merits = train(
                model,
                lambda rows: model.loss([examples[at] for at in kept[rows]], numbers[kept[rows]]),
                len(kept),
                Schedule(self.epochs, self.batch_size, self.learning_rate, seed),
                merit,
            )
        self.validation_aucs_ = merits[:, 0] if views else np.empty(0)
        return self

    def predict_proba(self, batches: Sequence[Batch]) -> Array:
        """Predict the probability of each class for each example.

        Parameters
        ----------
        batches : sequence of Batch
            Signals in the form, unit and rate that `fit` was given. Unless `pooling` is "none",
            their montages may differ from those of training.

        Returns
        -------
        ndarray, shaped (examples, classes)
            The examples are in the order of the batches, and the classes in that of `classes_`.
        """
        _require_torch()
        from common.networks.training import load, repeatable

        check_signals(self, batches)
        # A model that was trained on a GPU still predicts on a machine without one.
        with repeatable("cpu" if self.device == "cpu" else "auto", self.threads, 0) as device:
            model = self._model()
            load(model, self.state_)
            examples = [each for batch in batches for each in self.design_.examples(batch)]
            return model.to(device).probabilities(examples, self.batch_size)

    def predict(self, batches: Sequence[Batch]) -> Array:
        """Predict the most probable class of each example.

        Parameters
        ----------
        batches : sequence of Batch
            The signals, as `predict_proba` takes them.

        Returns
        -------
        ndarray, shaped (examples,)
            Labels from `classes_`, in the order of the batches.
        """
        return np.asarray(self.classes_[self.predict_proba(batches).argmax(axis=1)])

    def _design(self, batches: Sequence[Batch], montages: Sequence[Montage], seed: int) -> Design:
        front: Front = channels_of(batches[0])
        if self.pooling != "none":
            caps = [located(batch, "RegionNetwork")[1] for batch in batches]
            usual = statistics.mode(cap.names for cap in caps)
            if usual not in [montage.names for montage in montages]:
                montages = [*montages, next(cap for cap in caps if cap.names == usual)]
            if self.pooling in BASELINES:
                front = Filled(fullest(montages), by_spline=self.pooling == "spline")
            else:
                front = draw_regions(montages, self.splits, self.min_nodes, seed)
        kernels = None
        if self.pooling in USE_FEATURES:
            samples, rate_hz = batches[0].data.shape[-1], batches[0].rate_hz
            field = min(samples, round(FIELD_S * rate_hz)) if rate_hz else samples
            kernels = ChannelKernels.draw(self.kernels, field, self.seed)
        return Design(self.pooling, front, kernels, training_scale(batches))

    def _model(self) -> "Model":
        from region_pooling.nn.inception import Inception
        from region_pooling.nn.model import Model

        sizes = {"depth": self.depth, "filters": self.filters, "length": self.length}
        network = self.network or functools.partial(Inception, **sizes)
        return Model(self.design_, network, len(self.classes_))

    def _check_parameters(self) -> None:
        _require_torch()
        if self.pooling not in (choices := (*POOLINGS, *BASELINES, "none")):
            hint = suggest(str(self.pooling), choices)
            raise InputError(f"RegionNetwork has no pooling {self.pooling!r}. {hint}")
        check_numbers(self, {**dict.fromkeys((*_COUNTS, "threads"), 1), "seed": 0})
        is_module = hasattr(self.network, "state_dict") and not isinstance(self.network, type)
        if is_module or not (self.network is None or callable(self.network)):
            raise InputError(
                "RegionNetwork's network must make a new module for each fit, as in "
                "network=lambda channels, outputs: MyNetwork(channels, outputs)."
            )


def _require_torch() -> None:
    plain = "--pipeline regions3_bandpower --classifier lrC0.01"
    require("torch", "A network", f"Without it, {plain} works across montages too.")
