"""The whole network of region based pooling, as one module."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from common.errors import InputError
from common.pipeline import Array
from region_pooling.design import Design, Example
from region_pooling.nn.pooling import Filling, MontageLayer, Pooling
from region_pooling.regions import Regions
from region_pooling.steps import Filled

MakeNetwork: TypeAlias = Callable[[int, int], nn.Module]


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

    def loss(self, examples: Sequence[Example], labels: Array) -> Tensor:
        logs = self(examples)
        return functional.nll_loss(logs, torch.as_tensor(labels, device=logs.device))
