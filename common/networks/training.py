"""Train a network epoch by epoch, so that a fit that is cut off can go on where it was."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor, nn

from common.errors import InputError
from common.models.context import fit_context
from common.pipeline import Array

State: TypeAlias = dict[str, Array]
Loss: TypeAlias = Callable[[Array], Tensor]
"""A function that computes the loss of some training examples, given their numbers."""

_SHARE_FOR_CHECKPOINTS = 0.05  # of the time


@dataclass(frozen=True)
class Schedule:
    """The settings of training. It stops after `patience` epochs without a better one."""

    epochs: int
    batch_size: int
    learning_rate: float
    seed: int
    patience: int | None = None
    weight_decay: float = 0.0


def train(
    model: nn.Module,
    loss: Loss,
    count: int,
    schedule: Schedule,
    merit: Callable[[], tuple[float, ...]],
) -> tuple[State, Array]:
    """Train on `count` examples, and return the state after the best epoch, and each one's merit.

    The best epoch has the highest merit, and the later one wins a tie.
    """
    context = fit_context()
    optimiser = torch.optim.AdamW(
        model.parameters(), schedule.learning_rate, weight_decay=schedule.weight_decay, fused=True
    )
    best: State = {}
    merits: list[tuple[float, ...]] = []
    if saved := context.restore():
        best, merits = _part(saved, "best"), list(map(tuple, saved["merits"].tolist()))
        load(model, _part(saved, "model"))
        _load_optimiser(optimiser, _part(saved, "adam"))
        context.report(len(merits))
    next_save = 0.0
    for epoch in range(len(merits), schedule.epochs):
        model.train()
        _run_epoch(optimiser, loss, count, schedule, epoch)
        merits.append(merit())
        if merits[-1] >= max(merits):
            best = _state(model)
        elif schedule.patience and max(merits[-schedule.patience :]) < max(merits):
            break
        if (started := time.monotonic()) >= next_save and len(merits) < schedule.epochs:
            parts = {"best": best, "model": _state(model), "adam": _optimiser_state(optimiser)}
            flat = {f"{part}:{n}": v for part, state in parts.items() for n, v in state.items()}
            context.save({**flat, "merits": np.array(merits)})
            next_save = started + (time.monotonic() - started) / _SHARE_FOR_CHECKPOINTS
        context.report(len(merits))
    return best, np.array(merits)


def _run_epoch(
    optimiser: torch.optim.Optimizer, loss_of: Loss, count: int, schedule: Schedule, epoch: int
) -> None:
    """Train for one epoch.

    The epoch is seeded by its own number, so a resumed fit draws what an undisturbed one would.
    """
    rng = np.random.RandomState([schedule.seed, epoch])
    torch.manual_seed(rng.randint(2**31))
    order = rng.permutation(count)
    for rows in np.array_split(order, -(-len(order) // schedule.batch_size)):
        loss = loss_of(rows)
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


def load(model: nn.Module, state: Mapping[str, Array]) -> None:
    model.load_state_dict({name: torch.tensor(value) for name, value in state.items()})


def _state(model: nn.Module) -> State:
    return {name: value.cpu().numpy().copy() for name, value in model.state_dict().items()}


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
