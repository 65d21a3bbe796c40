"""Steps that measure channels against others."""

import dataclasses

import numpy as np

from common.errors import InputError
from common.io.channels import derive
from common.io.header import Channel, Header
from common.pipeline import Array, Batch, checks
from common.pipeline.continuous import ContinuousStep
from common.pipeline.strip import Strip


class Mixing(ContinuousStep):
    """Mixes channels sample by sample, so it needs no rate."""

    def mixed(
        self, signals: Array, names: tuple[str, ...] | None
    ) -> tuple[Array, tuple[str, ...] | None]:
        raise NotImplementedError

    def continued(self, strip: Strip) -> Strip:
        signals, names = self.mixed(strip.signals, strip.channels)
        return dataclasses.replace(strip, signals=signals, channels=names)

    def process(self, batch: Batch) -> Batch:
        if batch.strip is not None:
            return super().process(batch)
        signals = checks.real_signals(self, batch, needs_channels=True)
        mixed, names = self.mixed(signals, batch.channels)
        return Batch(mixed, batch.rate_hz, names, batch.columns)

    def _derived(
        self, signals: Array, names: tuple[str, ...] | None, wanted: tuple[str, ...]
    ) -> Array:
        if names is None:
            raise InputError(f"{self!r} needs the channels' names. Pass channels=.")
        header = Header(tuple(Channel(name, None, 0) for name in names))
        rows = []
        for name in wanted:
            if (derivation := derive(name, header)) is None:
                raise InputError(f"{self!r} finds no {name} among {', '.join(names)}.")
            rows.append(sum(sign * signals[..., index, :] for index, sign in derivation))
        return np.stack(rows, axis=-2)


class Rereference(Mixing):
    """Subtract the mean of the named channels from each channel; by default the mean of all."""

    to: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if vars(self)["to"] == "average":
            vars(self)["to"] = ()
        checks.names(self, "to")

    def get_name(self) -> str:
        return f"reref-{'.'.join(self.to) or 'average'}"

    def mixed(
        self, signals: Array, names: tuple[str, ...] | None
    ) -> tuple[Array, tuple[str, ...] | None]:
        reference = self._derived(signals, names, self.to) if self.to else signals
        return signals - reference.mean(axis=-2, keepdims=True), names


class Bipolar(Mixing):
    """Pairs such as "F4-C4", each derived from its electrodes or taken as it is stored."""

    pairs: tuple[str, ...]

    def __post_init__(self) -> None:
        checks.names(self, "pairs", least=1)

    def get_name(self) -> str:
        return f"bipolar-{'.'.join(self.pairs)}"

    def mixed(
        self, signals: Array, names: tuple[str, ...] | None
    ) -> tuple[Array, tuple[str, ...] | None]:
        return self._derived(signals, names, self.pairs), self.pairs
