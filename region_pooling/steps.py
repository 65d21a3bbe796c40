"""Steps that turn any montage into the same channels, so that any pipeline can follow them."""

from collections.abc import Sequence

from common.errors import InputError
from common.pipeline import Array, Batch, LearningStep, Step, checks
from common.steps.references import Mixing
from region_pooling.filling import interpolation, zero_filling
from region_pooling.montage import Montage, check_same_places, in_name_order, listed, located
from region_pooling.regions import Regions, draw_regions


class MontageStep(LearningStep):
    """It learns only where the electrodes lie, so a problem that knows that can settle it early."""

    def settled(self, montages: Sequence[Montage]) -> Step:
        """The plain step for a model that must serve these montages."""
        raise NotImplementedError

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        return self.settled([located(batch, repr(self))[1]])


class RegionAverage(MontageStep):
    """The mean signal of each region, for several random splits of the head.

    min_nodes: the fewest electrodes that a region has on the sparsest montage.
    montages: those that it must serve besides the one that it is fitted on.
    """

    splits: int = 3
    min_nodes: int = 1
    seed: int = 0
    montages: tuple[Montage, ...] = ()

    def __post_init__(self) -> None:
        checks.whole_number(self, "splits", least=1, most=1000)
        checks.whole_number(self, "min_nodes", least=1)
        checks.whole_number(self, "seed", least=0, most=2**32 - 1)
        vars(self)["montages"] = as_montages(self.montages, "RegionAverage")

    def get_name(self) -> str:
        min_nodes = f"-m{self.min_nodes}" * (self.min_nodes != 1)
        return f"regions{self.splits}{min_nodes}{f'-seed{self.seed}' * bool(self.seed)}"

    def extra_bytes(self, input_bytes: int) -> int:
        return self.splits * input_bytes  # a split has at most one region for each electrode

    def settled(self, montages: Sequence[Montage]) -> Step:
        regions = draw_regions([*self.montages, *montages], self.splits, self.min_nodes, self.seed)
        return AveragedRegions(self.get_name(), regions)


class ZeroFill(MontageStep):
    """The electrodes of the training montage, with zeros for those that a recording lacks."""

    def get_name(self) -> str:
        return "zero-fill"

    def settled(self, montages: Sequence[Montage]) -> Step:
        return Filled(fullest(montages), by_spline=False)


class Interpolate(MontageStep):
    """The electrodes of the training montage, with spherical splines for those that are absent."""

    def get_name(self) -> str:
        return "interpolate"

    def settled(self, montages: Sequence[Montage]) -> Step:
        return Filled(fullest(montages), by_spline=True)


class AveragedRegions(Step):
    name: str
    regions: Regions

    def get_name(self) -> str:
        return self.name

    def process(self, batch: Batch) -> Batch:
        signals, montage = located(batch, "RegionAverage")
        pooled = self.regions.averaging(montage) @ signals
        return Batch(pooled, batch.rate_hz, self.regions.names, batch.columns, batch.bins_hz)

    def __repr__(self) -> str:
        return f"<{self.name}, with {len(self.regions.leaves)} regions>"


class Filled(Step):
    target: Montage
    by_spline: bool

    def get_name(self) -> str:
        return "interpolate" if self.by_spline else "zero-fill"

    def matrix(self, given: Montage) -> Array:
        return (interpolation if self.by_spline else zero_filling)(given, self.target)

    def process(self, batch: Batch) -> Batch:
        signals, montage = located(batch, "Interpolate" if self.by_spline else "ZeroFill")
        about = batch.rate_hz, self.target.names, batch.columns, batch.bins_hz
        return Batch(self.matrix(montage) @ signals, *about, positions=self.target.positions)


class SameElectrodes(Mixing):
    """Stands before a pipeline that works on fixed channels, which a recording must then have."""

    montage: Montage

    def get_name(self) -> str:
        return "same-electrodes"

    def process(self, batch: Batch) -> Batch:
        picked = super().process(batch)
        check_same_places(batch, self.montage)
        return picked

    def mixed(self, signals: Array, names: tuple[str, ...] | None) -> tuple[Array, tuple[str, ...]]:
        present = names or ()
        if missing := [name for name in self.montage if name not in present]:
            raise InputError(
                "This pipeline needs the same electrodes in every montage, but this one lacks "
                f"{listed(missing)}. Begin the pipeline with regions3, interpolate or zero-fill."
            )
        return signals[..., [present.index(name) for name in self.montage], :], self.montage.names


def fullest(montages: Sequence[Montage]) -> Montage:
    return in_name_order(max(montages, key=len))


def as_montages(value: object, owner: str) -> tuple[Montage, ...]:
    montages = (value,) if isinstance(value, Montage) else value
    if not isinstance(montages, list | tuple) or not all(isinstance(m, Montage) for m in montages):
        raise InputError(
            f"{owner}'s montages must be of the class Montage, but they are {value!r}."
        )
    return tuple(montages)
