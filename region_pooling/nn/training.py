"""Train a network epoch by epoch, so that a fit that is cut off can go on where it was."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from common.errors import InputError
from common.models.context import fit_context
from common.pipeline import Array
from region_pooling.design import Design, Example
from region_pooling.nn.pooling import Filling, MontageLayer, Pooling
from region_pooling.regions import Regions
from region_pooling.steps import Filled

State: TypeAlias = dict[str, Array]
MakeNetwork: TypeAlias = Callable[[int, int], nn.Module]

_SHARE_FOR_CHECKPOINTS = 0.05  # of the time


class Model(nn.Module):
    """The whole network: a design's pooling or filling of channels, then the classifying layers.

    Two classes take one logit, and more take one each.
    """

    def __init__(self, design: Design, make_network: MakeNetwork, classes: int) -> None:
        super().__init__()
        self.front: MontageLayer | None = None
        if isinstance(design.front, Regions):
            self.front = Pooling(design.pooling, design.front, design.kernels)
        elif isinstance(design.front, Filled):
            self.front = Filling(design.front)
        self.outputs = 1 if classes == 2 else classes
        channels = self.front.out_channels if self.front else len(design.front)  # type: ignore[arg-type]
        self.network = make_network(channels, self.outputs)

    def forward(self, examples: Sequence[Example]) -> Tensor:
        """Compute log probabilities, shaped (examples, classes)."""
        device = next(self.parameters()).device
        signals = [torch.as_tensor(each.signals, device=device) for each in examples]
        features = [
            torch.as_tensor(e.features, device=device) for e in examples if e.features is not None
        ]
        montages = [each.montage for each in examples]
        logits = self.network(
            self.front(signals, montages, features or None) if self.front else torch.stack(signals)
        )
        if logits.shape != (len(examples), self.outputs):
            raise InputError(
                f"The network must give logits shaped {(len(examples), self.outputs)}, but gave "
                f"{tuple(logits.shape)}."
            )
        return (functional.pad(logits, (1, 0)) if self.outputs == 1 else logits).log_softmax(dim=1)

    def probabilities(self, examples: Sequence[Example], batch_size: int) -> Array:
        self.eval()
        with torch.no_grad():
            starts = range(0, len(examples), batch_size)
            logs = torch.cat([self(examples[at : at + batch_size]) for at in starts])
        return np.asarray(logs.cpu().double().softmax(dim=1).numpy())

    def state(self) -> State:
        return {name: value.cpu().numpy().copy() for name, value in self.state_dict().items()}

    def load(self, state: Mapping[str, Array]) -> None:
        self.load_state_dict({name: torch.tensor(value) for name, value in state.items()})


@dataclass(frozen=True)
class Schedule:
    """The settings of training: its epochs, batch size, learning rate and seed."""

    epochs: int
    batch_size: int
    learning_rate: float
    seed: int


def train(
    model: Model,
    examples: Sequence[Example],
    labels: Array,
    schedule: Schedule,
    merit: Callable[[Model], tuple[float, ...]],
) -> tuple[State, Array]:
    """Train a model, and return its state after the best epoch, and each epoch's merit.

    The best epoch has the highest merit, and the later one wins a tie.
    """
    context = fit_context()
    optimiser = torch.optim.Adam(model.parameters(), schedule.learning_rate, fused=True)
    best: State = {}
    merits: list[tuple[float, ...]] = []
    if saved := context.restore():
        best, merits = _part(saved, "best"), list(map(tuple, saved["merits"].tolist()))
        model.load(_part(saved, "model"))
        _load_optimiser(optimiser, _part(saved, "adam"))
        context.report(len(merits))
    next_save = 0.0
    for epoch in range(len(merits), schedule.epochs):
        _run_epoch(model, optimiser, examples, labels, schedule, epoch)
        merits.append(merit(model))
        if merits[-1] >= max(merits):
            best = model.state()
        if (started := time.monotonic()) >= next_save and len(merits) < schedule.epochs:
            parts = {"best": best, "model": model.state(), "adam": _optimiser_state(optimiser)}
            flat = {f"{part}:{n}": v for part, state in parts.items() for n, v in state.items()}
            context.save({**flat, "merits": np.array(merits)})
            next_save = started + (time.monotonic() - started) / _SHARE_FOR_CHECKPOINTS
        context.report(len(merits))
    return best, np.array(merits)


def _run_epoch(
    model: Model,
    optimiser: torch.optim.Optimizer,
    examples: Sequence[Example],
    labels: Array,
    schedule: Schedule,
    epoch: int,
) -> None:
    """Train for one epoch.

    The epoch is seeded by its own number, so a resumed fit draws what an undisturbed one would.
    """
    rng = np.random.RandomState([schedule.seed, epoch])
    torch.manual_seed(rng.randint(2**31))
    order = rng.permutation(len(examples))
    model.train()
    for rows in np.array_split(order, -(-len(order) // schedule.batch_size)):
        logs = model([examples[row] for row in rows])
        loss = functional.nll_loss(logs, torch.as_tensor(labels[rows], device=logs.device))
        if not loss.isfinite():
            raise InputError(
                f"The network's loss is no longer finite in epoch {epoch + 1}. Choose a smaller "
                "learning_rate."
            )
        optimiser.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        optimiser.step()


@contextlib.contextmanager
def repeatable(device: str, threads: int, seed: int) -> Iterator[torch.device]:
    """Seed torch and yield the device to use; afterwards, restore its threads and generator."""
    found = torch.accelerator.current_accelerator(check_available=True)
    chosen = (found or torch.device("cpu")) if device == "auto" else torch.device(device)
    if chosen.type != "cpu" and (found is None or found.type != chosen.type):
        raise InputError(f"torch finds no device '{device}' here. Choose 'auto' or 'cpu'.")
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with (
            torch.random.fork_rng(devices=[]),
            torch.backends.cudnn.flags(enabled=True, deterministic=True),
        ):
            torch.manual_seed(seed)
            yield chosen
    finally:
        torch.set_num_threads(before)


def _part(saved: State, part: str) -> State:
    return {n.partition(":")[2]: v for n, v in saved.items() if n.startswith(f"{part}:")}


def _optimiser_state(optimiser: torch.optim.Optimizer) -> State:
    return {
        f"{number}:{name}": value.cpu().numpy()
        for number, moments in optimiser.state_dict()["state"].items()
        for name, value in moments.items()
    }


def _load_optimiser(optimiser: torch.optim.Optimizer, flat: State) -> None:
    state: dict[int, dict[str, Tensor]] = {}
    for key, value in flat.items():
        number, _, name = key.partition(":")
        state.setdefault(int(number), {})[name] = torch.tensor(value)
    optimiser.load_state_dict({**optimiser.state_dict(), "state": state})
