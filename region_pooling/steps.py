"""Steps that turn any montage into the same channels, so that any pipeline can follow them."""

from collections.abc import Sequence

from common.errors import InputError
from common.pipeline import Array, Batch, LearningStep, Step, checks
from common.steps.references import Mixing
from region_pooling.filling import interpolation, zero_filling
from region_pooling.montage import Montage, check_same_places, in_name_order, listed, located
from region_pooling.regions import Regions, draw_regions


class MontageStep(LearningStep):
    """A step that learns only where the electrodes lie.

    A problem that knows its montages can therefore fit it once, ahead of the folds.
    """

    def settled(self, montages: Sequence[Montage]) -> Step:
        """Make the plain step for a model that must serve these montages."""
        raise NotImplementedError

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        return self.settled([located(batch, repr(self))[1]])


class RegionAverage(MontageStep):
    """Average the electrodes in each region of the head, for several random splits into regions.

    Fitting draws the splits on the sparsest montage, and removes the regions that any of the
    montages leaves empty. Afterwards every montage gives the same channels: if a later one leaves a
    region empty, the region borrows the electrode nearest its centre, with a warning.

    The input is shaped (examples, channels, samples), and `channels=` must be a `Montage` or names
    of the 10–5 system. The output is shaped (examples, regions, samples), in the input's unit.

    Parameters
    ----------
    splits : int, default 3
        The number of independent splits of the head, from 1 to 1000.
    min_nodes : int, default 1
        The fewest electrodes that a region has on the sparsest montage, at least 1.
    seed : int, default 0
        The seed of the splits, from 0 to 2**32 − 1.
    montages : Montage or sequence of Montage, default ()
        The montages that it must serve besides the one that it is fitted on.

    References
    ----------
    Tveitstøl et al. (2024).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Montage, RegionAverage
    >>> lab = Montage.standard("biosemi32")
    >>> clinic = lab.pick(["F3", "F4", "T7", "C3", "Cz", "C4", "T8", "O1", "O2"])
    >>> dense, sparse = np.ones((4, 32, 100)), np.ones((4, 9, 100))
    >>> fitted = RegionAverage(montages=[clinic]).fit(dense, channels=lab)
    >>> fitted.transform(dense, channels=lab).shape  # 23 regions × 100 samples
    (4, 2300)
    >>> fitted.transform(sparse, channels=clinic).shape
    (4, 2300)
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
    """Map any montage to the training montage, with zeros for the electrodes that it lacks.

    An electrode counts as present if one of its name lies within 30°, or else if it and another are
    each other's nearest and lie within 10°. An input in which none is present is an error.

    The step must be fitted, and `channels=` must be a `Montage` or names of the 10–5 system. The
    output is shaped (examples, electrodes, samples), with the training montage's electrodes sorted
    by name. In the problem `montages`, that montage is the fullest declared one.

    References
    ----------
    A baseline in Tveitstøl et al. (2024).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import ZeroFill
    >>> fitted = ZeroFill().fit(np.ones((1, 5, 1)), channels=["C3", "C4", "Cz", "F3", "F4"])
    >>> fitted.transform(np.ones((1, 4, 1)), channels=["C3", "C4", "F3", "F4"])
    array([[1., 1., 0., 1., 1.]])
    """

    def get_name(self) -> str:
        return "zero-fill"

    def settled(self, montages: Sequence[Montage]) -> Step:
        return Filled(fullest(montages), by_spline=False)


class Interpolate(MontageStep):
    """Map any montage to the training montage, with spherical splines for absent electrodes.

    Electrodes that are present, by the rule of `ZeroFill`, keep their signals. The others are
    interpolated from all the given ones. The spline has MNE's constants: a stiffness of 4, 50
    Legendre terms and a regularisation of 1e-5.

    The step must be fitted, and `channels=` must be a `Montage` or names of the 10–5 system. The
    output is shaped (examples, electrodes, samples), with the training montage's electrodes sorted
    by name. In the problem `montages`, that montage is the fullest declared one.

    References
    ----------
    Perrin et al. (1989); a baseline in Tveitstøl et al. (2024).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Interpolate
    >>> fitted = Interpolate().fit(np.ones((1, 5, 1)), channels=["C3", "C4", "Cz", "F3", "F4"])
    >>> fitted.transform(np.ones((1, 4, 1)), channels=["C3", "C4", "F3", "F4"]).round(2)
    array([[1., 1., 1., 1., 1.]])
    """

    def get_name(self) -> str:
        return "interpolate"

    def settled(self, montages: Sequence[Montage]) -> Step:
        return Filled(fullest(montages), by_spline=True)


class AveragedRegions(Step):
    """A fitted RegionAverage, which holds the regions that were drawn."""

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
    """A fitted ZeroFill or Interpolate, which holds the montage to fill in."""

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
    """Pick a montage's electrodes for a pipeline of fixed channels; a missing one is an error."""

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
