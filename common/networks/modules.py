"""Make a user's torch module for some signals, and compute its outputs and its loss."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from common.errors import InputError
from common.pipeline import Array

# What a module is told, under braindecode's names or under plain ones.
_NAMES = {"channels": "n_chans", "samples": "n_times", "rate": "sfreq", "outputs": "n_outputs"}


def make_module(
    make: Callable[..., Any], told: Mapping[str, Any], device: torch.device
) -> nn.Module:
    """Make a module with what its constructor names of `told`, and try it on two examples."""
    name = getattr(getattr(make, "func", make), "__name__", repr(make))
    parameters = inspect.signature(make).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    given = {n: v for plain, v in told.items() for n in (plain, _NAMES[plain]) if n in parameters}
    given = given or {_NAMES[plain]: value for plain, value in told.items() if takes_any}
    shape, wanted = (2, told["channels"], told["samples"]), (2, told["outputs"])
    remedy = f"Its constructor is told {', '.join(_NAMES.values())}, as far as it names them."
    try:
        module: nn.Module = make(**given).to(device).eval()
        with torch.no_grad():
            output = module(torch.zeros(shape, device=device))
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".")[:300]
        raise InputError(
            f"{name} cannot take signals shaped {shape} ({type(error).__name__}: {cause}). {remedy}"
        ) from None
    found = tuple(output.shape) if isinstance(output, Tensor) else f"a {type(output).__name__}"
    if found != wanted:
        raise InputError(
            f"{name} turns signals shaped {shape} into {found}, but must give {wanted}: a logit "
            f"for each class, or one number in a column of its own. {remedy}"
        )
    return module


def outputs(module: nn.Module, signals: Array, batch_size: int) -> Tensor:
    module.eval()
    with torch.no_grad():
        starts = range(0, len(signals), batch_size)
        return torch.cat([forward(module, signals[at : at + batch_size]) for at in starts]).cpu()


def forward(module: nn.Module, signals: Array) -> Tensor:
    found: Tensor = module(torch.as_tensor(signals, device=next(module.parameters()).device))
    return found


def loss(found: Tensor, targets: Array, weights: Array) -> Tensor:
    """Average the squared error of one number, or else the cross-entropy with shares of classes."""
    truth, each = (
        torch.as_tensor(a.astype(np.float32), device=found.device) for a in (targets, weights)
    )
    errors = (found - truth) ** 2 if found.shape[1] == 1 else -truth * found.log_softmax(dim=1)
    return (errors.sum(dim=1) * each).mean()
