"""Pooling and a network as one classifier. torch is imported only to fit or to predict."""

import functools
import statistics
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from common.errors import InputError, suggest
from common.extras import require
from common.hashing import digest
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
    from region_pooling.nn.training import Model

_COUNTS = ("splits", "min_nodes", "kernels", "depth", "filters", "length", "epochs", "batch_size")


class RegionNetwork(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Region based pooling in front of an Inception network. The defaults are the paper's choice.

    pooling: `average`, `rocket`, `continuous` or `head`; a baseline, `zero-fill` or `spline`; or
        `none`, which takes the channels as they are.
    splits, min_nodes, kernels: of the pooling.
    depth, filters, length: of the Inception network.
    network: in its place, a function of the numbers of channels and of logits that makes a module.
    device: `auto` takes a GPU where torch finds one.
    threads: for each fit. Their number changes the rounding, so it does not follow `--jobs`.
    """

    takes_signals = True
    is_threaded = False
    slow_import = "region_pooling.nn.training"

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
        """`montages` are those that the model must serve besides the batches' commonest."""
        _require_torch()
        from region_pooling.nn.training import Schedule, repeatable, train

        _check_signals(batches)
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        # Each fold has other groups, and so gets other splits.
        seed = int(digest(repr((self.seed, groups is None or np.unique(groups).tolist())))[:8], 16)
        self.design_ = self._design(batches, montages, seed)
        examples = [each for batch in batches for each in self.design_.examples(batch)]
        is_aside = validation.validation_rows(numbers, groups, seed)
        views = validation.views(
            [examples[row] for row in np.flatnonzero(is_aside)], numbers[is_aside], montages
        )

        def merit(model: "Model") -> tuple[float, float]:
            size = self.batch_size
            return validation.merit([(model.probabilities(x, size), y) for x, y in views])

        with repeatable(self.device, self.threads, seed) as device:
            self.state_, merits = train(
                self._model().to(device),
                [examples[row] for row in np.flatnonzero(~is_aside)],
                numbers[~is_aside],
                Schedule(self.epochs, self.batch_size, self.learning_rate, seed),
                merit,
            )
        self.validation_aucs_ = merits[:, 0] if views else np.empty(0)
        return self

    def predict_proba(self, batches: Sequence[Batch]) -> Array:
        _require_torch()
        from region_pooling.nn.training import repeatable

        _check_signals(batches)
        # A model that was trained on a GPU still predicts on a machine without one.
        with repeatable("cpu" if self.device == "cpu" else "auto", self.threads, 0) as device:
            model = self._model()
            model.load(self.state_)
            examples = [each for batch in batches for each in self.design_.examples(batch)]
            return model.to(device).probabilities(examples, self.batch_size)

    def predict(self, batches: Sequence[Batch]) -> Array:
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
        from region_pooling.nn.training import Model

        sizes = {"depth": self.depth, "filters": self.filters, "length": self.length}
        network = self.network or functools.partial(Inception, **sizes)
        return Model(self.design_, network, len(self.classes_))

    def _check_parameters(self) -> None:
        _require_torch()
        if self.pooling not in (choices := (*POOLINGS, *BASELINES, "none")):
            hint = suggest(str(self.pooling), choices)
            raise InputError(f"RegionNetwork has no pooling {self.pooling!r}. {hint}")
        for name, least in {**dict.fromkeys((*_COUNTS, "threads"), 1), "seed": 0}.items():
            if not (
                isinstance(value := getattr(self, name), Integral) and least <= int(value) < 2**32
            ):
                raise InputError(
                    f"RegionNetwork's {name} must be a whole number of at least {least}, but it "
                    f"is {value!r}."
                )
        rate: object = self.learning_rate
        if not (isinstance(rate, Real) and 0 < float(rate) < np.inf):
            raise InputError(f"RegionNetwork's learning_rate must be above 0, but it is {rate!r}.")
        is_module = hasattr(self.network, "state_dict") and not isinstance(self.network, type)
        if is_module or not (self.network is None or callable(self.network)):
            raise InputError(
                "RegionNetwork's network must make a new module for each fit, as in "
                "network=lambda channels, outputs: MyNetwork(channels, outputs)."
            )


def _require_torch() -> None:
    plain = "--pipeline regions3_bandpower --classifier lrC0.01"
    require("torch", "A network", f"Without it, {plain} works across montages too.")


def _check_signals(batches: Sequence[Batch]) -> None:
    if not (isinstance(batches, Sequence) and all(isinstance(each, Batch) for each in batches)):
        raise InputError(
            "RegionNetwork takes a list of Batch(signals, rate, channels), not a table."
        )
    if shapes := [each.data.shape[1:] for each in batches if each.data.ndim != 3]:
        raise InputError(
            f"RegionNetwork needs examples shaped (channels, samples), but they are shaped "
            f"{shapes[0]}. Give it a pipeline that keeps the signal, such as raw."
        )
